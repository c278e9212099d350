"""What editors, type checkers and mocks see of the two clients."""

import inspect
import subprocess
import sys
from pathlib import Path
from unittest.mock import create_autospec

import pytest

from tec.client import AsyncClient, Client, data, lists, markets
from tec.schemas import Recommendations
from tec.schemas.requests import ExplanationOptions, ListOptions

PROGRAM = """
from typing import assert_type
from tec.client import AsyncClient, Client
from tec.schemas import Market, Recommendations

async def use(client: Client, other: AsyncClient) -> None:
    assert_type(client.recommendations("w", tag="food"), Recommendations)
    assert_type(await other.recommendations(worker_id=7, only={"a"}), Recommendations)
    assert_type(await other.markets(), list[Market])
    client.recommendations("w", limit="4")  # type: ignore[arg-type]
    other.delete_worker("w")  # type: ignore[unused-coroutine]

class Logged(Client):
    def markets(self) -> list[Market]:
        return super().markets()
"""


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_client_has_every_call_under_its_own_name(kind):
    calls = {
        name: call.__doc__
        for module in (lists, data, markets)
        for name, call in inspect.getmembers(module, inspect.isfunction)
        if call.__module__ == module.__name__ and not name.startswith("_")
    }
    methods = {name: m.__doc__ for name, m in vars(kind).items() if not name.startswith("_")}
    assert methods == calls | {"close": Client.close.__doc__}


def test_every_option_of_a_request_is_an_argument():
    for name, model in (("recommendations", ListOptions), ("explanation", ExplanationOptions)):
        arguments = inspect.signature(getattr(Client, name)).parameters.keys()
        assert arguments == {"self", "worker_id", *model.model_fields}


def test_a_mock_checks_its_arguments():
    assert inspect.signature(Client.recommendations).return_annotation is Recommendations
    mock = create_autospec(Client, instance=True)
    mock.recommendations("w", limit=4)
    with pytest.raises(TypeError):
        mock.recommendations("w", limt=4)


def test_mypy_tells_a_result_from_an_awaitable():
    pytest.importorskip("mypy", reason="`make lint` installs mypy")
    command = [sys.executable, "-m", "mypy", "--config-file=", "--strict", "-c", PROGRAM]
    command += ["--follow-imports=silent", "--cache-dir=.mypy_cache/client"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
