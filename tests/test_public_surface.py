"""What programs may rely on. Adding to it is free; nothing in it may change or go.

Each folder of fixtures/released describes one release, and an addition leaves it as it is.
After an addition to the OpenAPI document, run this with UPDATE_SURFACE=1, and check that the diff
only adds.
"""

import json
import os
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main

from service.app import create_app
from tests.support import surface

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = FIXTURES / "released"


def check(name, text):
    path = FIXTURES / name
    if os.environ.get("UPDATE_SURFACE"):
        path.write_text(text)
    assert text == path.read_text()


@pytest.mark.parametrize("release", ["9de7182", "d2da369"])
class TestRelease:
    def test_python_names(self, release):
        released = surface.read(RELEASED / release / "python.txt")
        names = [name for name in released if "." not in name.partition(":")[2]]
        assert surface.breaks(released, surface.python_surface(names)) == []

    def test_commands_flags_and_variables(self, release):
        released = surface.read(RELEASED / release / "commands.txt")
        assert surface.breaks(released, surface.command_surface()) == []

    def test_the_paths_that_its_docs_name_import(self, release):
        for name in surface.read(RELEASED / release / "documented.txt"):
            resolve_name(name)


def test_the_openapi_document(settings):
    """It is kept with a line for each operation and each schema."""
    document = create_app(settings).openapi()
    parts = {f"{m} {p}": o for p, methods in document["paths"].items() for m, o in methods.items()}
    parts |= document["components"]["schemas"]
    lines = (f"{json.dumps(k)}: {json.dumps(v, sort_keys=True)}" for k, v in sorted(parts.items()))
    check("openapi.json", "{\n" + ",\n".join(lines) + "\n}\n")


SAMPLE = """
from dataclasses import dataclass
from typing import NamedTuple
from pydantic import BaseModel
from typer import Option

LIMIT = 16
class Pair(NamedTuple):
    low: float
    high: float
class Body(BaseModel):
    size: int = 4
@dataclass
class Plan:
    days: int = 7
    @classmethod
    def of(cls, text): ...
    @property
    def weeks(self): ...
def draw(first, second, *, seed=0): ...
def command(kind: str, file: str, paths: int = 40, force: bool = False): ...
"""


def sample_surface(source):
    exec(source, names := {"__name__": __name__})
    (app := typer.Typer(add_completion=False)).command()(names["command"])
    found = surface.describe_command("command", typer.main.get_command(app))
    for name in ("LIMIT", "Pair", "Body", "Plan", "draw"):
        found |= surface.describe(name, names[name])
    return found


def breaks_after(old, new):
    assert SAMPLE.count(old) == 1
    return surface.breaks(sample_surface(SAMPLE), sample_surface(SAMPLE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("low:", "least:", "Pair.low is gone"),
        ("high: float", "high: float; mean: float = 0", "Pair lost: unpacks into 2"),
        ("def of", "def parse", "Plan.of is gone"),
        ("@classmethod", "", "Plan.of lost: on the class"),
        ("@property", "", "Plan.weeks lost: value"),
        ("seed=0", "seed=1", "draw lost: seed = 0"),
        ("= 7", "= 8", "Plan lost: days = 7"),
        ("size: int = 4", "size: int = 5", "Body lost: size = 4"),
        ("= 16", "= 15", "LIMIT lost: is 16"),
        ("first, second", "second, first", "draw lost: first at 0"),
        ("second, *", "*, second", "draw lost: second at 1"),
        ("seed=0", "seed=0, size", "draw needs size"),
        ("size: int = 4", "size: int = 4; name: str", "Body needs name"),
        ("= 40", "= 41", "command lost: --paths = 40"),
        ("force:", "replace:", "command lost: --force"),
        ("kind: str, file: str", "file: str, kind: str", "command lost: kind at 0"),
        ("= False", "= False, to: str = Option()", "command needs --to"),
    ],
)
def test_a_breaking_change_is_noticed(old, new, complaint):
    assert complaint in breaks_after(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("second, *, seed=0", "second: int = 2, seed=0, *, size=1, **more"),
        ("days: int = 7", "days: float = 7; name: str = ''"),
        ("size: int = 4", "name: str = ''; size: int = 4"),
        ("def weeks(self): ...", "def weeks(self): ...\nclass Plan(Plan):\n  def new(self): ..."),
        (
            "paths: int = 40, force: bool = False",
            "force: bool = False, n: int = 1, paths: int = 40",
        ),
    ],
)
def test_a_compatible_change_passes(old, new):
    assert breaks_after(old, new) == []
