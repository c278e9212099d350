"""A server that has imported the product already, and forks to run each `tec` command.

Imports take a second or two, which is most of the time of most commands. A forked command is still
a process of its own, with the caller's arguments, variables, folder and standard streams. Variables
that Python or a library reads on start-up have no effect on it.

    python forked.py serve SOCKET MODULE...
    python -S forked.py run SOCKET ARGUMENT...

`run` starts once for each command, so this file imports only light parts of the standard library.
Signals that are sent to `run` do not reach the command.
"""

import atexit
import gc
import marshal
import os
import select
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress


class Forked:
    """A command that the server at `address` runs, with the methods of `subprocess.Popen`."""

    def __init__(
        self, address: str, arguments: Sequence[str], env: dict[str, str], streams: Sequence[int]
    ) -> None:
        self._status = -1
        self._connection = socket.socket(socket.AF_UNIX)
        self._connection.connect(address)
        socket.send_fds(self._connection, [b"-"], streams)
        self._connection.sendall(marshal.dumps((list(arguments), os.getcwd(), env)))  # noqa: PTH109
        self.pid = int.from_bytes(self._connection.recv(4))
        if not self.pid:
            raise ConnectionError("The fork server ended before it could run the command.")

    def poll(self) -> int | None:
        """Return the exit status, or None if the command is still running."""
        with suppress(BlockingIOError):
            return self.wait(0)
        return None

    def wait(self, timeout: float | None = None) -> int:
        """Return the exit status, or -1 after a crash or a kill. May raise `TimeoutError`."""
        while self._connection.fileno() >= 0:
            self._connection.settimeout(timeout)
            if status := self._connection.recv(1):
                self._status = status[0]
            else:
                self._connection.close()
        return self._status

    def send_signal(self, number: int, /) -> None:
        """Send a signal to the command, unless it has ended."""
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)


def _serve(address: str, *modules: str) -> None:
    """Import `modules`, and run the `main` function of the last one for each connection."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen()
    print("listening", flush=True)
    atexit.register(_end_at_once)  # The first to be registered is the last to run.
    gc.disable()
    for name in modules:
        __import__(name)
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system then reaps the commands.
    # Standard input ends when the server's parent does, even if the parent is killed.
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        connection, _ = listener.accept()
        if os.fork() == 0:
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            _become_command(connection, modules[-1])
        connection.close()


def _end_at_once() -> None:
    """Python would take longer to free every module than most commands take to run."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(0)  # The caller has the command's status already.


def _become_command(connection: socket.socket, module: str) -> None:
    _, streams, *_ = socket.recv_fds(connection, 1, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    with connection.makefile("rb") as request:
        sys.argv[1:], folder, variables = marshal.load(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    connection.sendall(os.getpid().to_bytes(4))
    # The system closes the socket when this process has ended, and the caller waits for that.
    answer = connection.detach()
    try:
        sys.exit(sys.modules[module].main())
    except SystemExit as ending:
        os.write(answer, bytes([1 if isinstance(ending.code, str) else ending.code or 0]))
        raise


def _run(address: str, *arguments: str) -> None:
    status = Forked(address, arguments, dict(os.environ), [0, 1, 2]).wait()
    sys.exit(status if status >= 0 else "The command crashed. Traceback, if any, above.")


if __name__ == "__main__":
    (_serve if sys.argv[1] == "serve" else _run)(*sys.argv[2:])
