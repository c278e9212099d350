"""Runs a Compose file's commands and health checks on loopback, without Docker."""

import graphlib
import json
import os
import re
import subprocess
import sys
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

import yaml

from load_tests.rig.processes import eventually, free_port
from tec.embedded import find_server

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def read_services(name, variables, ports=None):
    """Return the services that `docker compose up` would start, given the shell's variables."""

    def resolved(value):
        if isinstance(value, dict):
            return {key: resolved(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(resolved, value))
        if not isinstance(value, str):
            return value
        value = re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: variables.get(m[1]) or m[2], value)
        value = value.replace("$$", "$")
        return re.sub(r"\b\d{4}\b", lambda m: str((ports or {}).get(m[0], m[0])), value)

    services = yaml.safe_load((ROOT / name).read_text())["services"]
    started = (None, [variables.get("COMPOSE_PROFILES")])
    return {name: resolved(it) for name, it in services.items() if it.get("profiles") in started}


class Local:
    """Stands in for the image: `tec` runs from this environment, and listens on loopback only."""

    def __init__(self, folder):
        self.folder = folder
        self.check = ["CMD", *json.loads(re.search(r"    CMD (.*)", DOCKERFILE)[1])]

    def start(self, command, variables, entrypoint=("tec",), **options):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        own = {"PATH": path, "TEC_DATA_DIR": str(self.folder), "TEC_HOST": "127.0.0.1"}
        environment = os.environ | variables | own
        return subprocess.Popen(
            [*entrypoint, *command], env=environment, cwd=self.folder, **options
        )

    def stop(self, process):
        process.terminate()
        return process.wait(60)


class Stack(AbstractContextManager):
    """Starts the file's services in order: Redis from this machine, and the others from `image`."""

    def __init__(self, name, image, folder, **variables):
        ports = {"6379": free_port(), "8000": free_port()}
        self.services = read_services(name, variables, ports)
        self._image, self._folder = image, folder
        self._processes = {}
        [published] = (port for each in self.services.values() for port in each.get("ports", []))
        self.url = f"http://{published.rpartition(':')[0]}"

    def __enter__(self):
        (tools := self._folder / "bin").mkdir()
        server = Path(find_server())
        (tools / "redis-server").symlink_to(server)
        (tools / "redis-cli").symlink_to(server.with_name(server.name.replace("server", "cli")))
        self._on_host = {"env": os.environ | {"PATH": f"{tools}:{os.defpath}"}, "cwd": self._folder}
        needs = {name: each.get("depends_on", {}) for name, each in self.services.items()}
        with ExitStack() as running:
            for name in graphlib.TopologicalSorter(needs).static_order():
                for other, need in needs[name].items():
                    if need["condition"] == "service_healthy":
                        self.eventually(lambda other=other: self.is_healthy(other))
                command = self.services[name]["command"]
                if entrypoint := self.services[name].get("entrypoint"):  # A job, not a server.
                    subprocess.run([*entrypoint, *command], check=True, **self._on_host)
                    continue
                if "build" in self.services[name]:
                    process = self.start(name, command)
                    running.callback(self._image.stop, process)
                else:
                    process = subprocess.Popen([*command, "--bind", "127.0.0.1"], **self._on_host)
                    running.enter_context(process)
                    running.callback(process.terminate)
                self._processes[name] = process
            self._running = running.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()

    def eventually(self, condition):
        """Wait for the condition, and fail as soon as a service has stopped."""

        def holds():
            stopped = [name for name, each in self._processes.items() if each.poll() is not None]
            assert not stopped, f"{stopped} stopped"
            return condition()

        return eventually(holds)

    def start(self, name, command, **options):
        """Start a command with a service's environment, as `docker compose run` does."""
        variables = self.services[name]["environment"]
        variables = {key: self._on_loopback(value) for key, value in variables.items()}
        # The simulated stack uses the default port, which the test has replaced.
        variables.setdefault("TEC_PORT", self.url.rpartition(":")[2])
        return self._image.start(list(map(self._on_loopback, command)), variables, **options)

    def is_healthy(self, name):
        kind, *check = self.services[name].get("healthcheck", {}).get("test", self._image.check)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if "build" in self.services[name]:
            return self.start(name, check, entrypoint=(), **quiet).wait(60) == 0
        return subprocess.call(check, shell=kind == "CMD-SHELL", **quiet, **self._on_host) == 0

    def _on_loopback(self, text):
        return re.sub(f"//({'|'.join(self.services)}):", "//127.0.0.1:", text)
