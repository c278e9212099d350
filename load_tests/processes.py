"""Child processes on loopback that a test may kill, pause and start again."""

import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from tec.embedded import find_server

T = TypeVar("T")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


def eventually(condition: Callable[[], T], seconds: float = 90) -> T:
    """Return the first true result of `condition`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("The condition never held.")
        time.sleep(0.02)
    return result


class Process(AbstractContextManager["Process"]):
    """Runs from its creation. With a `port`, starting waits until it listens there."""

    def __init__(self, command: Sequence[object], *, port: int = 0, **options: Any) -> None:
        self.port = port
        self._command = list(map(str, command))
        self._options: dict[str, Any] = {"stdout": subprocess.DEVNULL} | options
        self.start()

    def __exit__(self, *_: object) -> None:
        self.resume()
        self.child.terminate()
        try:
            self.child.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def start(self) -> None:
        self.child = subprocess.Popen(self._command, **self._options)
        try:
            if self.port:
                eventually(self._is_listening)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def pause(self) -> None:
        self.child.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.child.send_signal(signal.SIGCONT)

    def _is_listening(self) -> bool:
        if self.child.poll() is not None:
            raise RuntimeError(f"This ended with {self.child.returncode}: {self._command}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def start_redis(
    folder: Path, *arguments: object, binary: str | None = None, **options: Any
) -> Process:
    """Start a server with an append-only file, as in production, in a new folder inside that."""
    port = free_port()
    (own := folder / f"redis-{port}").mkdir()
    (own / "redis.conf").touch()
    command = [binary or find_server(), own / "redis.conf", "--bind", "127.0.0.1", "--port", port]
    command += ["--dir", own, "--appendonly", "yes", "--save", "", *arguments]
    return Process(command, port=port, **options)
