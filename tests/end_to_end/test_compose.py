"""The Compose files and the Kubernetes manifest.

`make image-test` runs the tests that take `image` again, with processes from the built image.
"""

import argparse
import re
import shlex
import shutil
import subprocess

import httpx
import pytest
import redis
import typer.main
import yaml

import tec
from cli.main import app
from tec.errors import SettingsError
from tec.settings import Settings, load_settings
from tests.support.compose import DOCKERFILE, ROOT, Local, Stack, read_services

SIMULATED, REAL = "docker-compose.yml", "docker-compose.real.yml"


@pytest.fixture
def image(tmp_path):
    return Local(tmp_path)


def test_the_simulated_stack_gives_a_list_and_keeps_nothing_for_long(image, tmp_path):
    with (
        Stack(SIMULATED, image, tmp_path, TEC_ROUND_SECONDS="2") as stack,
        httpx.Client(base_url=stack.url, trust_env=False, timeout=30) as http,
        redis.from_url(f"redis://127.0.0.1:{stack.services['redis']['command'][2]}") as store,
    ):
        assert stack.url.startswith("http://127.0.0.1:")
        event_id = stack.eventually(lambda: next(store.scan_iter("*:seen:*", 10_000), None))
        assert 0 < store.ttl(event_id) <= 60
        played = http.get("/recommendations/w1").json()["round"]
        stack.eventually(lambda: http.get("/recommendations/w1").json()["round"] > played + 1)
        assert len(http.get("/recommendations/w1").json()["templates"]) == 16
        assert stack.is_healthy("demo-scorer")
        stack.eventually(lambda: not store.keys("*:backlog") and not store.keys("*:served:*"))
    assert not list(image.folder.rglob("*.parquet"))
    assert all(each["logging"]["options"]["max-size"] for each in stack.services.values())


def test_the_real_stack_serves_what_the_documented_command_imports(image, tmp_path):
    command = re.search(r"scorer (import .*)", (ROOT / REAL).read_text())[1]
    assert command in (ROOT / "docs/how-to/deployment.md").read_text()
    shutil.copytree(ROOT / "examples", image.folder / "in")
    command = command.replace("/in/", "in/" if isinstance(image, Local) else "/data/in/")
    with Stack(REAL, image, tmp_path, TEC_API_KEY="key", TEC_TIMEZONE="Asia/Tokyo") as stack:
        assert stack.start("scorer", shlex.split(command)).wait(120) == 0
        stack.eventually(lambda: stack.is_healthy("api") and stack.is_healthy("scorer"))
        with httpx.Client(base_url=stack.url, trust_env=False, timeout=30) as http:
            assert http.get("/recommendations/w1").status_code == 401
            http.headers["Authorization"] = "Bearer key"
            assert http.get("/recommendations/w1").json()["templates"]
            assert http.get("/status").json()["markets"][0]["effective_timezone"] == "Asia/Tokyo"


def test_the_real_stack_syncs_the_file_that_it_mounts(tmp_path):
    image = Local(tmp_path)
    variables = {"COMPOSE_PROFILES": "sync", "DATABASE_URL": "sqlite:///own", "TEC_API_KEY": "key"}
    stack = Stack(REAL, image, tmp_path, **variables)
    sync, api = stack.services["sync"], stack.services["api"]
    assert sync["environment"] == api["environment"] | {"DATABASE_URL": "sqlite:///own"}
    outside, inside, _ = sync["volumes"][0].split(":")
    shutil.copytree(ROOT / "examples", tmp_path / outside)
    sync["command"] = [word.replace(f"{inside}/", f"{outside}/") for word in sync["command"]]
    key = {"Authorization": "Bearer key"}
    with stack, httpx.Client(base_url=stack.url, headers=key, trust_env=False) as http:
        stack.eventually(lambda: stack.is_healthy("api"))
        stack.eventually(lambda: http.get("/recommendations/w1").json().get("round"))


def test_the_real_stack_passes_every_setting():
    given = {f"TEC_{name.upper()}": f"own-{name}" for name in Settings.model_fields}
    fixed = {"TEC_HOST": "0.0.0.0", "TEC_DATA_DIR": "/data", "TEC_ARCHIVE_DIR": ""}
    services = read_services(REAL, given)
    assert services["api"]["environment"] == services["scorer"]["environment"] == given | fixed
    assert services["api"]["ports"] == ["own-host:own-port:own-port"]


@pytest.mark.parametrize(
    ("line", "is_cut"),
    [
        *((f"TEC_API_KEY={key}", True) for key in ("ab$cd", '"ab$cd"', "$cd", "ab$$$_c")),
        ("export TEC_REDIS_URL = redis://:ab$cd@host", True),
        ("DATABASE_URL=mysql://a:ab$cd@host", True),
        *((f"TEC_API_KEY={key}", False) for key in ("'ab$cd'", "ab$$cd", r'"ab\$cd"', "ab$1")),
        *((line, False) for line in ("TEC_API_KEY=${OWN}", "TEC_API_KEY=a # $b", "OTHER=a$b")),
    ],
)
def test_the_real_stack_does_not_start_with_a_value_that_compose_cuts(line, is_cut, tmp_path):
    services = read_services(REAL, {})
    for name in ("api", "scorer"):
        assert services[name]["depends_on"]["env-check"]["condition"].endswith("successfully")
    (tmp_path / ".env").write_text(f"TEC_PORT=9000\n{line}\n")
    command = services["env-check"]["entrypoint"] + services["env-check"]["command"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == is_cut
    assert ("Compose cuts " in done.stdout) == is_cut
    assert "cd" not in done.stdout


def test_the_two_stacks_share_no_project_volume_or_tec_service():
    simulated, real = (yaml.safe_load((ROOT / name).read_text()) for name in (SIMULATED, REAL))
    assert simulated["name"] != real["name"]
    assert not simulated["volumes"].keys() & real["volumes"].keys()
    assert simulated["services"].keys() & real["services"].keys() == {"redis"}


def documented(tool):
    """Return the arguments of each `docker TOOL` command in the page on deployment."""
    text = (ROOT / "docs/how-to/deployment.md").read_text().replace("\\\n", "")
    lines = re.findall(rf"^docker {tool} (.*)", text, re.MULTILINE)
    assert lines
    return [shlex.split(line, comments=True) for line in lines]


def parse(words, *, values="", flags=""):
    """Read the options before the first other word, and refuse unknown ones."""
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for name in values.split():
        parser.add_argument(name)
    for name in flags.split():
        parser.add_argument(name, action="store_true")
    parser.add_argument("rest", nargs=argparse.REMAINDER)
    return parser.parse_args(words)


def check_tec_accepts(words):
    command, words = typer.main.get_command(app), list(words)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    command.make_context("tec", words)


def test_the_documented_images_are_the_dockerfiles_and_run_a_command():
    tags = {}
    for words in documented("build"):
        build = parse(words, values="-t --target")
        assert (ROOT / build.rest[0] / "Dockerfile").exists()
        assert not build.target or f" AS {build.target}\n" in DOCKERFILE
        tags[build.target] = build.t
    name = f"tec-recommender:{tec.__version__}"
    assert tags == {None: name, "lab": f"{name}-lab"}
    for words in documented("run"):
        run = parse(words, values="-p", flags="--rm")
        assert run.rest[0] in tags.values()
        assert run.p.endswith(f":{Settings.model_fields['port'].default}")
        check_tec_accepts(run.rest[1:])


@pytest.mark.parametrize("words", documented("compose"), ids=" ".join)
def test_a_documented_compose_command_fits_its_file(words):
    compose = parse(words, values="-f")
    services, (action, *words) = read_services(compose.f or SIMULATED, {}), compose.rest
    flags = {"up": "--detach --build", "down": "-v", "run": "--rm", "exec": ""}[action]
    given = parse(words, flags=flags, values="-v" if action == "run" else "")
    if action in ("up", "down"):
        assert set(given.rest) <= services.keys()
        return
    service, *command = given.rest
    assert "build" in services[service]
    if action == "exec":  # It skips the image's entry point.
        assert command.pop(0) == "tec"
    else:
        outside, inside, _ = given.v.replace("$PWD", str(ROOT)).split(":")
        command[-1] = command[-1].replace(f"{inside}/", f"{outside}/", 1)
        assert (ROOT / command[-1]).is_file()
    check_tec_accepts(command)


def test_kubernetes_runs_the_scorer_but_no_predictions_by_default():
    documents = yaml.safe_load_all((ROOT / "deploy/kubernetes.yml").read_text())
    suspended = [each["metadata"]["name"] for each in documents if each["spec"].get("suspend")]
    assert suspended == ["tec-predict"]


def pods():
    for document in yaml.safe_load_all((ROOT / "deploy/kubernetes.yml").read_text()):
        spec = document["spec"].get("jobTemplate", document)["spec"]
        if "template" in spec:
            pod = spec["template"]["spec"]
            containers = pod.get("initContainers", []) + pod["containers"]
            yield pytest.param(pod, containers, id=document["metadata"]["name"])


@pytest.mark.parametrize(("pod", "containers"), list(pods()))
class TestPods:
    def test_they_meet_the_restricted_level(self, pod, containers):
        assert pod["securityContext"]["runAsNonRoot"] is True
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert not {"hostNetwork", "hostPID", "hostIPC"} & pod.keys()
        for volume in pod.get("volumes", []):
            assert volume.keys() <= {"name", "configMap"}
        for container in containers:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
            }

    def test_they_use_this_versions_image(self, pod, containers):
        assert " AS lab\n" in DOCKERFILE
        for container in containers:
            suffix = "-lab" if container["args"][0] == "predict" else ""
            assert container["image"] == f"tec-recommender:{tec.__version__}{suffix}"

    def test_they_take_every_setting_from_the_secret(self, pod, containers):
        for container in containers:
            assert container["envFrom"] == [{"secretRef": {"name": "tec"}}]
            assert not any(word.startswith("/data") for word in container["args"])
            check_tec_accepts(container["args"])

    def test_they_run_on_any_node_and_keep_their_files_in_the_bucket(self, pod, containers):
        assert not {"affinity", "nodeSelector", "nodeName"} & pod.keys()
        for container in containers:
            env = {each["name"]: each.get("value") for each in container["env"]}
            if container["args"][0] in ("score", "predict"):
                assert env["TEC_ARCHIVE_DIR"] == "$(BUCKET_URL)/archive"
            assert ("BUCKET_URL" in env) == ("$(BUCKET_URL)" in str(container))

    def test_they_need_a_redis_url(self, pod, containers, monkeypatch):
        for container in pod["containers"]:
            source, url, *_ = container["env"]
            assert source["valueFrom"] == {"secretKeyRef": {"name": "tec", "key": "TEC_REDIS_URL"}}
            reference = f"$({source['name']})"
            monkeypatch.setenv(url["name"], url["value"].replace(reference, "redis://own"))
            assert load_settings().redis_url.get_secret_value() == "redis://own"
            monkeypatch.setenv(url["name"], url["value"].replace(reference, ""))
            with pytest.raises(SettingsError, match="TEC_REDIS_URL"):
                load_settings()
