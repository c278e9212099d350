"""The two baseline servers, which only read a list that was stored beforehand.

`route` is a plain FastAPI route with one redis-py GET. `bare` is an ASGI function with no
framework, and makes one MGET for concurrent requests. Both have the service's uvicorn options and
garbage collector settings.
"""

import os
import sys

import uvicorn
from fastapi import FastAPI, Response
from redis.asyncio import Redis
from starlette.types import ASGIApp, Receive, Scope, Send

from service.batcher import Batcher
from service.server import UVICORN_OPTIONS, calm_garbage_collector


def list_key(worker_id: str) -> str:
    """Return the Redis key of a worker's stored list."""
    return f"baseline:{worker_id}"


def route_app(redis: Redis) -> ASGIApp:
    """Return an app whose only route answers with a worker's stored list, or with 404."""
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False})

    @app.get("/recommendations/{worker_id}")
    async def recommendations(worker_id: str) -> Response:
        stored = await redis.get(list_key(worker_id))
        return Response(stored, 200 if stored else 404, media_type="application/json")

    return app


def bare_app(redis: Redis) -> ASGIApp:
    """Return an ASGI function that gives the same answers."""
    reads: Batcher[str, bytes | None] = Batcher(redis.mget)  # type: ignore[arg-type]

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        body = await reads.submit(list_key(scope["path"].rpartition("/")[2])) or b""
        headers = [(b"content-length", b"%d" % len(body)), (b"content-type", b"application/json")]
        status = 200 if body else 404
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    return app


if __name__ == "__main__":
    create = {"route": route_app, "bare": bare_app}[sys.argv[1]]
    served = create(Redis.from_url(os.environ["TEC_REDIS_URL"], socket_timeout=None))
    calm_garbage_collector()
    uvicorn.run(served, port=int(sys.argv[2]), lifespan="off", **UVICORN_OPTIONS)
