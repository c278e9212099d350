"""The Redis server that commands start for themselves when `TEC_REDIS_URL` is not set."""

from tec.embedded.server import find_server, prepare_folder, redis_url

__all__ = ["find_server", "prepare_folder", "redis_url"]
