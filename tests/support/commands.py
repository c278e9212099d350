"""Running the `tec` command as a user would."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import psutil

from load_tests.rig import ROOT, forked
from load_tests.rig.processes import eventually, fork_server, free_port
from tec.client import Client
from tests.support.warm import PRELOADED

FRESH = (sys.executable, "-m", "cli")


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def warm_command(**variables):
    """Yield the path of a program named `tec` that spends no time on imports. See warm.py."""
    environment = os.environ | variables
    paths = filter(None, [environment.get("PYTHONPATH"), ROOT])
    environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    with fork_server(*PRELOADED.split(), "tests.support.warm", env=environment) as address:
        program = Path(address).with_name("tec")
        run = shlex.join([sys.executable, "-SP", forked.__file__, "run", address])
        program.write_text(f'#!/bin/sh\nexec {run} "$@"\n')
        program.chmod(0o755)
        yield program


class Commands(AbstractContextManager):
    def __init__(self, environment, *, cwd, warm=None):
        self._warm = (warm,) if warm else FRESH
        self.environment = environment
        self.cwd = cwd
        self._started = []

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.terminate()
            process.wait(60)

    def __call__(self, *args, status=0, **variables):
        """Run a command to its end, and check its exit status."""
        # Other variables than the product's own may be read while Python starts.
        own = all(name.startswith(("TEC_", "TEST_")) for name in self.environment | variables)
        arguments = self._arguments(args, variables, self._warm if own else FRESH)
        done = subprocess.run(**arguments, capture_output=True, text=True, timeout=300)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)

    def start(self, *args, **variables):
        """Start a command. Its output goes to the file `process.log`."""
        log = self.cwd / f"{args[0]}-{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                **self._arguments(args, variables), stdout=output, stderr=output, process_group=0
            )
        process.log = log
        self._started.append(process)
        return process

    def start_api(self, *args, **variables):
        """Start a command that serves, and wait until it is ready at `process.url`."""
        port = free_port()
        process = self.start(*args, "--port", port, **variables)
        process.url = f"http://127.0.0.1:{port}"
        with Client(process.url) as client:
            eventually(lambda: client.is_ready() or process.poll() is not None)
        assert process.poll() is None, process.log.read_text()
        return process

    def _arguments(self, args, variables, command=FRESH):
        return {
            "args": [*command, *map(str, args)],
            "env": os.environ | self.environment | variables,
            "cwd": self.cwd,
        }
