"""Child processes on loopback that a test may kill, pause and start again."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from load_tests.rig import forked
from tec.embedded import find_server

T = TypeVar("T")


def free_port() -> int:
    """Return a loopback port that is free at this moment."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


def eventually(condition: Callable[[], T], seconds: float = 90) -> T:
    """Call `condition` until its result is true, and return that result.

    Raises:
        TimeoutError: `seconds` have passed. The limit is there only so that a failure cannot hang.
    """
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("The condition never held.")
        time.sleep(0.02)
    return result


class Process(AbstractContextManager["Process"]):
    """A child process that starts when this object is created, and stops when its block ends.

    Args:
        command: The program and its arguments.
        port: If given, starting waits until the process listens on this loopback port.
        **options: Passed to `subprocess.Popen`.
    """

    def __init__(self, command: Sequence[object], *, port: int = 0, **options: Any) -> None:
        self.port = port
        self._command = list(map(str, command))
        self._options: dict[str, Any] = {"stdout": subprocess.DEVNULL} | options
        self.start()

    def __exit__(self, *_: object) -> None:
        self.resume()
        self.child.send_signal(signal.SIGTERM)
        try:
            self.child.wait(20)
        except (subprocess.TimeoutExpired, TimeoutError):
            self.kill()

    @property
    def url(self) -> str:
        """The HTTP URL of the process's port."""
        return f"http://127.0.0.1:{self.port}"

    @property
    def is_running(self) -> bool:
        """Whether the process is alive and not paused."""
        return self.child.poll() is None and not self._paused

    def start(self) -> None:
        """Start the process, or start it again after `kill`. Wait for its port, if it has one."""
        self.child = self._spawn()
        self._paused = False
        try:
            if self.port:
                eventually(self._is_listening)
        except BaseException:
            self.kill()
            raise

    def start_on_new_port(self) -> None:
        """After `kill`, start the process with another value for its `--port` argument."""
        self.port = free_port()
        self._command[self._command.index("--port") + 1] = str(self.port)
        self.start()

    def kill(self) -> None:
        """Kill the process with SIGKILL, and wait for it to exit."""
        self.child.send_signal(signal.SIGKILL)
        self.child.wait()

    def pause(self) -> None:
        """Freeze the process with SIGSTOP. Its connections stay open, but it does not answer."""
        self.child.send_signal(signal.SIGSTOP)
        self._paused = True

    def resume(self) -> None:
        """Let a paused process continue."""
        self.child.send_signal(signal.SIGCONT)
        self._paused = False

    def _spawn(self) -> subprocess.Popen[bytes] | forked.Forked:
        return subprocess.Popen(self._command, **self._options)

    def _is_listening(self) -> bool:
        if (status := self.child.poll()) is not None:
            raise RuntimeError(f"The process ended with {status}: {self._command}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class ForkedCommand(Process):
    """`tec` with the arguments in `command`. Its options are `server`, `env` and `stdout`."""

    def _spawn(self) -> forked.Forked:
        options, log = self._options, self._options["stdout"].fileno()
        return forked.Forked(options["server"], self._command, options["env"], [0, log, log])


@contextmanager
def fork_server(*modules: str, env: dict[str, str]) -> Iterator[str]:
    """Start the server of forked.py, and yield its address. Its commands end with the block."""
    with TemporaryDirectory() as folder:  # The caller's own folder may be too long for a socket.
        command = [sys.executable, "-P", forked.__file__, "serve", f"{folder}/socket", *modules]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, process_group=0) as server:
            try:
                if not (server.stdout and server.stdout.readline()):
                    raise RuntimeError("The fork server did not start.")
                yield f"{folder}/socket"
            finally:
                os.killpg(server.pid, signal.SIGKILL)


def start_redis(
    folder: Path, *arguments: object, binary: str | None = None, **options: Any
) -> Process:
    """Start Redis on a free loopback port, with an append-only file as in production.

    Args:
        folder: The server's files go into a new folder inside this one.
        *arguments: More command-line arguments for the server.
        binary: The server program. By default, the one that `find_server` returns.
        **options: Passed to `subprocess.Popen`.
    """
    port = free_port()
    (own := folder / f"redis-{port}").mkdir()
    (own / "redis.conf").touch()
    command = [binary or find_server(), own / "redis.conf", "--bind", "127.0.0.1", "--port", port]
    command += ["--dir", own, "--appendonly", "yes", "--save", "", *arguments]
    return Process(command, port=port, **options)
