"""The lookup baseline: FastAPI, and one async redis-py GET of a list that was stored beforehand.

It runs under the product's own uvicorn options, with hiredis, and does nothing else.
"""

import os
import sys

import uvicorn
from fastapi import FastAPI, Response
from redis.asyncio import Redis

from service.server import UVICORN_OPTIONS


def list_key(worker_id: str) -> str:
    return f"baseline:{worker_id}"


def create_app(redis_url: str) -> FastAPI:
    app = FastAPI()
    redis = Redis.from_url(redis_url, socket_timeout=None)

    @app.get("/recommendations/{worker_id}")
    async def recommendations(worker_id: str) -> Response:
        stored = await redis.get(list_key(worker_id))
        return Response(stored, 200 if stored else 404, media_type="application/json")

    return app


if __name__ == "__main__":
    uvicorn.run(create_app(os.environ["TEC_REDIS_URL"]), port=int(sys.argv[1]), **UVICORN_OPTIONS)
