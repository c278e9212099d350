"""The compose file's own commands, environment and health checks, run as local processes.

Only the addresses are changed: service names become loopback, and ports and folders free ones.
"""

import graphlib
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import yaml

from load_tests.processes import eventually, free_port
from tec.embedded import find_server

ROOT = Path(__file__).parents[2]


def localized(name, ports):
    text = (ROOT / name).read_text().replace("\\\n", "")
    text = re.sub(r"\$\{\w+:-(.*?)\}", lambda match: json.dumps(match[1]), text)
    text = re.sub(
        r"//(redis|api):|0\.0\.0\.0", lambda m: "//127.0.0.1:" if m[1] else "127.0.0.1", text
    )
    return re.sub("|".join(ports), lambda match: str(ports[match[0]]), text)


def test_compose_up_gives_a_list_and_rounds_close(tmp_path):
    ports = {"6379": free_port(), "8000": free_port()}
    services = yaml.safe_load(localized("docker-compose.yml", ports))["services"]
    assert all(p.startswith("127.0.0.1:") for s in services.values() for p in s.get("ports", []))
    services = {name: service for name, service in services.items() if "profiles" not in service}
    image = dict(re.findall(r"^(\w+) (.*)", localized("Dockerfile", ports), re.MULTILINE))
    image_check = ["CMD", *json.loads(image["HEALTHCHECK"].partition("CMD")[2])]
    image_environment = dict(re.findall(r"(TEC_\w+)=(\S+)", image["ENV"]))

    tools = tmp_path / "bin"
    tools.mkdir()
    server = Path(find_server())
    (tools / "redis-server").symlink_to(server)
    (tools / "redis-cli").symlink_to(server.with_name(server.name.replace("server", "cli")))
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])

    local = {"PATH": path, "TEC_DATA_DIR": str(tmp_path)}

    def options(service):
        variables = image_environment | service.get("environment", {})
        return {"env": os.environ | variables | local, "cwd": tmp_path}

    def is_healthy(service):
        kind, *check = service.get("healthcheck", {}).get("test", image_check)
        done = subprocess.run(
            check, shell=kind == "CMD-SHELL", capture_output=True, **options(service)
        )
        return done.returncode == 0

    needs = {name: service.get("depends_on", {}) for name, service in services.items()}
    with ExitStack() as running:
        for name in graphlib.TopologicalSorter(needs).static_order():
            for other, need in needs[name].items():
                if need["condition"] == "service_healthy":
                    eventually(lambda other=other: is_healthy(services[other]))
            service = services[name]
            entrypoint = json.loads(image["ENTRYPOINT"]) if "build" in service else []
            local_only = [] if entrypoint else ["--bind", "127.0.0.1"]
            command = [*entrypoint, *service["command"], *local_only]
            process = running.enter_context(subprocess.Popen(command, **options(service)))
            running.callback(process.terminate)

        [published] = services["api"]["ports"]
        url = f"http://{published.rpartition(':')[0]}/recommendations/w1"
        eventually(lambda: httpx.get(url, trust_env=False).json().get("round"))
        assert len(httpx.get(url, trust_env=False).json()["templates"]) == 16
        assert is_healthy(services["scorer"])
