"""What programs may rely on. Adding to it is free; nothing in it may change or go.

After an addition, run this with UPDATE_SURFACE=1, and check that the diff only adds.
"""

import dataclasses
import inspect
import json
import os
from importlib import import_module
from pathlib import Path

import typer.main
from pydantic import BaseModel

from cli.main import app
from service.app import create_app
from tec.settings import Settings

MODULES = (
    *("tec.algorithms", "tec.schemas", "tec.errors", "tec.client", "tec.archive"),
    *("lab.market", "lab.demand", "lab.stand_in", "lab.simulation", "lab.analysis"),
)


def check(name, text):
    path = Path(__file__).parent / "fixtures" / name
    if os.environ.get("UPDATE_SURFACE"):
        path.write_text(text)
    assert text == path.read_text()


def parameters(function):
    found = inspect.signature(function).parameters.values()
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [marks.get(p.kind, "") + p.name + "?" * (p.default is not p.empty) for p in found]


def python_names(module):
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    for name in sorted(getattr(module, "__all__", own)):
        value = getattr(module, name)
        if name.startswith("_"):
            continue
        if inspect.isfunction(value):
            yield f"{name}({', '.join(parameters(value))})"
        elif inspect.isclass(value) and issubclass(value, BaseModel):
            yield from (f"{name}.{field}" for field in value.model_fields)
        elif inspect.isclass(value):
            yield name
            if dataclasses.is_dataclass(value):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
            for member, function in vars(value).items():
                is_own_init = member == "__init__" and not dataclasses.is_dataclass(value)
                if inspect.isfunction(function) and (is_own_init or member[0] != "_"):
                    yield f"{name}.{member}({', '.join(parameters(function)[1:])})"
        else:
            yield name


def commands(command, name):
    yield f"{name} {' '.join(p.opts[0] for p in command.params)}".strip()
    for word, below in sorted(getattr(command, "commands", {}).items()):
        yield from commands(below, f"{name} {word}")


def test_python_names():
    lines = [f"{name}.{line}\n" for name in MODULES for line in python_names(import_module(name))]
    check("python.txt", "".join(lines))


def test_commands_flags_and_variables():
    variables = [f"TEC_{name.upper()}" for name in Settings.model_fields]
    check(
        "commands.txt", "\n".join([*commands(typer.main.get_command(app), "tec"), *variables, ""])
    )


def test_the_openapi_document(settings):
    """It is kept with a line for each operation and each schema."""
    document = create_app(settings).openapi()
    parts = {f"{m} {p}": o for p, methods in document["paths"].items() for m, o in methods.items()}
    parts |= document["components"]["schemas"]
    lines = (f"{json.dumps(k)}: {json.dumps(v, sort_keys=True)}" for k, v in sorted(parts.items()))
    check("openapi.json", "{\n" + ",\n".join(lines) + "\n}\n")
