import re
import shlex
import sys
import tomllib
from importlib import util
from pathlib import Path

import httpx
import pytest

from cli.commands.demo import _refuse_real_data
from cli.lab import lab_extra
from load_tests.rig.processes import eventually, free_port
from tec.errors import TecError


def test_off_loopback_the_demo_asks_for_the_key(tec):
    # The service does not count 127.1 as loopback, although it is.
    port = free_port()
    demo = tec.start("demo", "--port", port, TEC_HOST="127.1", TEC_API_KEY="key", no_proxy="*")
    eventually(lambda: "need TEC_API_KEY" in demo.log.read_text() or demo.poll() is not None)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=30) as http:
        assert http.get("/workers/w1").status_code == 401
        listed = http.get("/recommendations/w1", headers={"Authorization": "Bearer key"})
        assert listed.json()["ranked_by"] == "profile"


def test_traffic_leaves_real_data_alone_unless_told_to_overwrite(tec, client, url):
    tec.environment["TEST_WORKERS"] = "50"
    client.put_worker("w1", {"t100": 0.5})
    before = client.worker("w1")
    assert "'t100'" in tec("traffic", "--url", url, "--rounds", 1, status=1).stderr
    assert client.worker("w1") == before
    assert [each.market for each in client.markets()] == ["default"]

    tec("traffic", "--url", url, "--rounds", 1, "--overwrite")
    assert client.worker("w1") != before
    _refuse_real_data(client)  # Restarted traffic accepts its own data.
    for market in ("tokyo", "default"):
        client.put_templates([{"template_id": "cafe", "market": market}])
        with pytest.raises(TecError, match=f"'cafe' in the market '{market}'"):
            _refuse_real_data(client)


@pytest.mark.parametrize("has_pip", [True, False])
def test_the_lab_hint_installs_the_extras_libraries_into_this_python(has_pip, monkeypatch):
    monkeypatch.setattr(util, "find_spec", lambda name: has_pip)
    with pytest.raises(TecError) as raised, lab_extra():
        raise ModuleNotFoundError(name="pandas")
    words = shlex.split(str(raised.value).splitlines()[-1])
    pip = [sys.executable, "-m", "pip", "install"]
    installer = pip if has_pip else ["uv", "pip", "install", "--python", sys.executable]
    assert words[: len(installer)] == installer

    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    wanted, named = (
        {re.split("[<>]", each)[0] for each in requirements}
        for requirements in (project["optional-dependencies"]["lab"], words[len(installer) :])
    )
    assert {"numba", "pandas"} <= named <= wanted
