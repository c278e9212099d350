"""The baseline server: FastAPI, with one async redis-py GET of a list stored beforehand.

It uses hiredis and the same uvicorn options as the real service, and does no other work.
"""

import os
import sys

import uvicorn
from fastapi import FastAPI, Response
from redis.asyncio import Redis

from service.server import UVICORN_OPTIONS


def list_key(worker_id: str) -> str:
    """Return the Redis key of a worker's stored list."""
    return f"baseline:{worker_id}"


def create_app(redis_url: str) -> FastAPI:
    """Return an app whose only route answers with a worker's stored list, or with 404."""
    app = FastAPI()
    redis = Redis.from_url(redis_url, socket_timeout=None)

    @app.get("/recommendations/{worker_id}")
    async def recommendations(worker_id: str) -> Response:
        stored = await redis.get(list_key(worker_id))
        return Response(stored, 200 if stored else 404, media_type="application/json")

    return app


if __name__ == "__main__":
    uvicorn.run(create_app(os.environ["TEC_REDIS_URL"]), port=int(sys.argv[1]), **UVICORN_OPTIONS)
