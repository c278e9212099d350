"""One Redis server, and how to question any server."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

from redis import Redis, RedisError

from load_tests.rig.processes import Process, eventually, start_redis

T = TypeVar("T")


def ask(server: Process, *command: object, **options: Any) -> Any:
    """Send one command on a new connection, and return the reply. `options` go to `Redis`."""
    with Redis("127.0.0.1", server.port, protocol=2, **options) as redis:
        return redis.execute_command(*command)


def until(condition: Callable[[], T], seconds: float = 90) -> T:
    """Wait as `eventually` does. An error from Redis means that the condition does not hold yet."""

    def attempt() -> Any:
        with suppress(RedisError):
            if result := condition():
                return result
        time.sleep(0.03)  # Asking Redis costs more than the conditions that `eventually` suits.
        return None

    result: T = eventually(attempt, seconds)
    return result


class OneNode(ExitStack):
    """One server, started with the command-line `arguments`."""

    binary: str | None = None

    def __init__(self, folder: Path, *arguments: object) -> None:
        super().__init__()
        self.server = self.enter_context(start_redis(folder, *arguments, binary=self.binary))
        self.url = f"redis://127.0.0.1:{self.server.port}"
