"""`tec` commands that fork from one process, which has imported the product already.

A run starts dozens of commands, and each would otherwise spend over a second on imports.
"""

import multiprocessing.forkserver
import os
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

from load_tests.rig.processes import Process

_FORKING = multiprocessing.get_context("forkserver")
_FORKING.set_forkserver_preload(["cli.main", "scorer.schedule", "service.server"])


class ForkedCommand(Process):
    """A `Process` whose command is the arguments of `tec`, and whose options are `_Child`'s."""

    def _spawn(self) -> "_Child":
        return _Child(self._command, **self._options)


class _Child:
    """A forked command, with the methods of `subprocess.Popen` that `Process` calls.

    Args:
        arguments: The arguments of `tec`.
        cwd: The folder with the product's code. It must be the same for every command of a run.
        env: The command's environment.
        stdout: The file to which both of the command's output streams are appended.
    """

    def __init__(self, arguments: list[str], *, cwd: Path, env: dict[str, str], stdout: Path):
        with chdir(cwd):  # The forking process imports from the folder in which it starts.
            multiprocessing.forkserver.ensure_running()
        self._process = _FORKING.Process(target=_run, args=(arguments, cwd, env, stdout))
        self._process.start()
        assert self._process.pid
        self.pid = self._process.pid

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("tec", timeout or 0)
        return status

    def send_signal(self, number: int, /) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)


def _run(arguments: list[str], cwd: Path, env: dict[str, str], stdout: Path) -> None:
    from cli.main import main

    with stdout.open("a") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    os.chdir(cwd)
    os.environ.update(env)
    sys.argv[1:] = arguments
    main()
