"""Routes that store, read and erase a worker's profile, candidates, favorites and blocks."""

from fastapi import APIRouter

from service.http.context import Service
from service.http.problems import documented
from tec.schemas import Worker, WorkerReceipt, WorkerUpdate
from tec.schemas.fields import Id

router = APIRouter(tags=["workers"], responses=documented(422))


@router.put("/workers/{worker_id:id}", responses=documented(400, 413))
async def put_worker(service: Service, worker_id: Id, update: WorkerUpdate) -> WorkerReceipt:
    """Create a worker, or replace the fields that the body names.

    Templates that the service does not know yet are created in the worker's market.
    """
    return await service.store.workers.put(worker_id, update)


@router.get("/workers/{worker_id:id}", responses=documented(404))
async def get_worker(service: Service, worker_id: Id) -> Worker:
    """Return the worker's stored market, profile, candidates, favorites and blocks."""
    return await service.store.workers.get(worker_id)


@router.delete("/workers/{worker_id:id}", status_code=204)
async def delete_worker(service: Service, worker_id: Id) -> None:
    """Erase the worker from Redis. This succeeds even if there is no such worker."""
    await service.store.workers.erase(worker_id)
