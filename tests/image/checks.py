"""Checks of the built image. tests/image/run starts them, in a network that has only loopback."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

from load_tests.rig.processes import eventually
from tests.end_to_end.test_compose import (  # noqa: F401  # They run here with this file's `image`.
    test_the_real_stack_serves_what_the_documented_command_imports,
    test_the_simulated_stack_gives_a_list_and_keeps_nothing_for_long,
)
from tests.support.compose import ROOT

OTHER_USER = "12345"


class Image:
    """Starts processes as an engine would: in the image's files, each as process 1."""

    def __init__(self, container):
        def buildah(command):
            return subprocess.check_output(["buildah", command, container], text=True).strip()

        self._config = json.loads(buildah("inspect"))["Docker"]["config"]
        self._root = Path(buildah("mount"))
        subprocess.check_call(["mount", "--rbind", "/dev", self._root / "dev"])
        self.check = self._config["Healthcheck"]["Test"]
        self.folder = self._root / "data"

    def start(self, command, variables, entrypoint=None, user=None, **options):
        config = self._config
        user = user or config["User"]
        return subprocess.Popen(
            [
                *(shutil.which("unshare"), "--pid", "--fork", "--mount-proc"),
                *("--root", self._root, "--wd", config["WorkingDir"]),
                *("--setuid", user, "--setgid", user),
                *(config["Entrypoint"] if entrypoint is None else entrypoint),
                *command,
            ],
            env=dict(each.split("=", 1) for each in config["Env"]) | variables,
            **options,
        )

    def stop(self, process):
        """Send SIGTERM to process 1. Return its exit status, or fail if it has to be killed."""
        if process.poll() is None:
            for first in psutil.Process(process.pid).children():
                first.terminate()
                try:
                    process.wait(30)
                finally:
                    with suppress(psutil.NoSuchProcess):
                        first.kill()
        return process.wait()


@pytest.fixture(scope="session")
def image():
    return Image(os.environ["SERVICE_CONTAINER"])


def test_the_demo_under_another_user_and_port_is_healthy_behind_a_proxy(image):
    variables = {"TEC_PORT": "9000", "http_proxy": "http://127.0.0.1:9"}

    def health():
        options = {"entrypoint": (), "user": OTHER_USER, "stderr": subprocess.DEVNULL}
        return image.start(image.check[1:], variables, **options).wait(60)

    assert health() == 1
    demo = image.start(["demo"], variables, user=OTHER_USER, stdout=subprocess.PIPE, text=True)
    try:
        assert "The demo is running" in demo.stdout.readline()
        # A published port arrives on the container's own address, not on 127.0.0.1.
        answer = httpx.get("http://127.0.0.2:9000/recommendations/w1", trust_env=False, timeout=30)
        assert answer.json()["templates"]
        assert health() == 0
    finally:
        status = image.stop(demo)
    assert status == 0


def test_sigterm_during_start_up_stops_the_container(image):
    api = image.start(["serve"], {"TEC_API_KEY": "key"})
    family = psutil.Process(api.pid)
    eventually(lambda: any(each.name() == "tec" for each in family.children(recursive=True)))
    assert image.stop(api) == 128 + signal.SIGTERM


def test_only_the_lab_target_predicts_and_any_user_can_store_the_result(image):
    predict = ["predict", "/data/examples/bookings.csv", "--out", "/data/candidates.csv"]
    refused = image.start(predict, {}, stderr=subprocess.PIPE, text=True)
    assert "--target lab" in refused.communicate()[1]

    lab = Image(os.environ["LAB_CONTAINER"])
    shutil.copytree(ROOT / "examples", lab.folder / "examples")
    for command in (predict, ["import", "candidates", predict[-1]]):
        assert lab.start(command, {}, user=OTHER_USER).wait(120) == 0


def test_the_embedded_redis_is_debians_which_every_architecture_has(image):
    code = "from tec.embedded import find_server; print(find_server())"
    found = image.start(["-c", code], {}, entrypoint=["python"], stdout=subprocess.PIPE, text=True)
    assert found.communicate()[0] == "/usr/bin/valkey-server\n"
