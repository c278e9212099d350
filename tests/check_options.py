"""Each test in the table of test_every_option.py fails when the code ignores its option.

`make test-options` runs this file. `make test` does not, because it starts pytest for each option.
In a copy of the source, an option is still accepted and stored, but the code reads its default.
"""

import inspect
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from load_tests.rig.processes import free_port
from tec.client import Client
from tec.schemas import MarketSettings, MarketUpdate
from tec.settings import Settings
from tests.test_every_option import ROOT, TEST_OF, file_of

IGNORE_FIELD = """
def _ignoring(self, name):
    if name == {name!r} and type(self) is {owner}:
        return {instead} or {owner}.model_fields[name].default
    return object.__getattribute__(self, name)
{owner}.__getattribute__ = _ignoring
"""
IGNORE_ARGUMENT = """
def _ignoring(self, *args, _init={owner}.__init__, **kwargs):
    from inspect import signature
    given = signature(_init).bind(self, *args, **kwargs).arguments
    given[{name!r}] = {instead} or signature(_init).parameters[{name!r}].default
    _init(**given)
{owner}.__init__ = _ignoring
"""


@pytest.fixture
def source(tmp_path):
    left_out = shutil.ignore_patterns(".*", "build", "node_modules")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=left_out)


@pytest.fixture
def safe_defaults(tmp_path):
    """Code for values that replace the defaults with port 8000 or the user's own data folder."""
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        yield {
            "Client.base_url": repr(url),
            "TEC_PORT": repr(free_port()),
            "TEC_DATA_DIR": f"Path({str(tmp_path / 'data')!r})",
        }


def ignore(option, source, instead):
    if option.startswith("Client."):
        owner, name, patch = Client, option.removeprefix("Client."), IGNORE_ARGUMENT
    elif option.startswith("TEC_"):
        owner, name, patch = Settings, option.removeprefix("TEC_").lower(), IGNORE_FIELD
    else:
        owner = MarketSettings if option in MarketSettings.model_fields else MarketUpdate
        name, patch = option, IGNORE_FIELD
    with (source / Path(inspect.getfile(owner)).relative_to(ROOT)).open("a") as module:
        module.write(patch.format(owner=owner.__name__, name=name, instead=instead))


def run(source, *tests):
    """Run tests up to the first that does not pass, and return how it ended, and the output."""
    report = source / "report.xml"
    command = [sys.executable, "-m", "pytest", "-xq", f"--junitxml={report}"]
    command += ["-k", " or ".join(tests), *{file_of(test) for test in tests}]
    environment = os.environ | {"PYTHONPATH": str(source)}
    command.append(f"--basetemp={source.with_name('t')}")
    done = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
    cases = ElementTree.parse(report).findall(".//testcase")
    assert cases, done.stdout + done.stderr
    return {ending.tag for case in cases for ending in case}, done.stdout


def test_the_tests_pass_in_an_unchanged_copy(source):
    endings, output = run(source, *set(TEST_OF.values()))
    assert not endings, output


@pytest.mark.parametrize("option", TEST_OF)
def test_ignoring_an_option_fails_its_test(option, source, safe_defaults):
    ignore(option, source, safe_defaults.get(option))
    endings, output = run(source, TEST_OF[option])
    print(output)
    assert "failure" in endings  # An error in a fixture would prove nothing about the test.
