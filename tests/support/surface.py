"""The public surface as facts about each name, and which changes to those facts break a program.

A fact says what a program may do, so it must stay true. A fact that starts with "needs" says what
a program must do, so a released name may lose one but never gain one.

Run as a script, this file writes python.txt, commands.txt and documented.txt into the folder that
it is given. Do that only for a release, with a checkout of the release first on PYTHONPATH.
"""

import dataclasses
import inspect
import re
import sys
from contextlib import AbstractContextManager
from datetime import date, tzinfo
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeVar

import typer.main
from pydantic import BaseModel

import tec
from cli.main import app
from tec.settings import Settings

MODULES = (
    *("tec.algorithms", "tec.schemas", "tec.errors", "tec.client", "tec.archive"),
    *("tec.settings", "tec.store.backup"),
    *("lab.market", "lab.demand", "lab.stand_in", "lab.simulation", "lab.analysis"),
    *("tec.importing", "tec.files", "tec.policies", "lab.prediction"),
)
SINGLE_NAMES = (
    *("service.app:create_app", "cli.main:main", "tec.store:open_store", "tec.store:with_store"),
    *("lab.simulation.steady:Gain", "lab.analysis.history:market_days"),
    *(f"lab.analysis.power:{name}" for name in ("Estimate", "Plan", "Power", "power_analysis")),
    *(f"tec.policies.thresholds:{name}" for name in ("OpenPolicy", "ThresholdPolicy")),
    *("tec.policies.price:WeightPolicy", "tec.policies.base:ServedPolicy"),
)

_LIBRARIES = {"builtins", "abc", "contextlib", "typing", "pydantic", "pydantic_settings"}


def breaks(released, current):
    """Compare two surfaces, each a list of facts by name, and describe what would break."""
    found = [f"{name} is gone" for name in released if name not in current]
    for name in released.keys() & current.keys():
        old, new = set(released[name]), set(current[name])
        found += [f"{name} lost: {fact}" for fact in old - new if not fact.startswith("needs ")]
        found += [f"{name} {fact}" for fact in new - old if fact.startswith("needs ")]
    return sorted(found)


def read(path):
    rows = (line.split(" | ") for line in path.read_text().splitlines())
    return {name: facts for name, *facts in rows}


def documented_names(root):
    """Return the dotted paths of the product that a checkout's pages name or import."""
    pages = [root / "README.md", *root.glob("docs/**/*.md")]
    text = "\n".join(page.read_text() for page in pages)
    path = r"(?:tec|lab|cli|service|scorer)(?:\.\w+)+"
    names = set(re.findall(rf"(?<![\w/.-]){path}", text))
    for module, imported in re.findall(rf"from ({path}) import ([\w, ]+)", text):
        names |= {f"{module}.{name.strip()}" for name in imported.split(",")}
    return sorted(names)


def python_surface(names):
    """Describe each `module:name` that exists, wherever it is defined."""
    surface = {}
    for name in names:
        try:
            value = resolve_name(name)
        except (ImportError, AttributeError):
            continue
        surface |= describe(name, value)
    return surface


def describe(name, value):
    if not inspect.isclass(value):
        return {name: _facts(value)}
    surface = {name: list(_class_facts(value))}
    fields = [*getattr(value, "model_fields", ()), *getattr(value, "__dataclass_fields__", ())]
    surface |= {f"{name}.{field}": ["value"] for field in fields if field[0] != "_"}
    own = [base for base in value.__mro__ if base.__module__.split(".")[0] not in _LIBRARIES]
    for member in dict.fromkeys(member for base in own for member in vars(base)):
        if not (member.startswith(("_", "model_")) or member in fields):
            surface[f"{name}.{member}"] = _member_facts(value, member)
    return surface


def command_surface():
    variables = {
        f"TEC_{name.upper()}": [
            "needs a value" if field.is_required() else _default("default", field.default)
        ]
        for name, field in Settings.model_fields.items()
    }
    return describe_command("tec", typer.main.get_command(app)) | variables


def describe_command(name, command):
    surface = {name: []}
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        word = p.name if p in arguments else p.opts[0]
        if p in arguments:
            facts = [f"{word} at {arguments.index(p)}"]
        else:
            facts = [flag + " VALUE" * (not p.is_flag) for flag in p.opts + p.secondary_opts]
        facts += [f"{word} repeats"] * (p.nargs == -1 or p.multiple)
        for spelling in [word] if p in arguments else p.opts:
            facts += [] if p.required else [_default(spelling, p.default)]
        surface[name] += facts + [f"needs {word}"] * p.required
    for word, below in sorted(getattr(command, "commands", {}).items()):
        surface |= describe_command(f"{name} {word}", below)
    return surface


def _facts(value):
    if inspect.isroutine(value) and callable(value):
        return list(_call_facts(value))
    return ["value", *([f"is {value!r}"] if isinstance(value, int | float | str) else [])]


def _member_facts(owner, member):
    value = getattr(owner, member)
    if isinstance(inspect.getattr_static(owner, member), classmethod | staticmethod):
        return ["on the class", *_call_facts(value)]
    return list(_call_facts(value, skip=1)) if inspect.isfunction(value) else _facts(value)


def _class_facts(kind):
    yield from (
        f"needs a method {name}" for name in sorted(getattr(kind, "__abstractmethods__", ()))
    )
    if issubclass(kind, Exception):
        yield from (f"caught as {base.__name__}" for base in kind.__mro__[1:-2])
    if issubclass(kind, AbstractContextManager):
        yield "context manager"
    if issubclass(kind, tuple):
        yield f"unpacks into {len(kind._fields)}"
    if issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{field.alias or name} by name"
            default = field.get_default(call_default_factory=True)
            yield f"needs {name}" if field.is_required() else _default(name, default)
    elif not getattr(kind, "_is_protocol", False) and kind.__init__ is not Exception.__init__:
        yield from _call_facts(kind)


def _call_facts(function, *, skip=0):
    yield "awaited" if inspect.iscoroutinefunction(function) else "called"
    fields = getattr(function, "__dataclass_fields__", {})
    for position, p in enumerate(list(inspect.signature(function).parameters.values())[skip:]):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield "*args" if p.kind is p.VAR_POSITIONAL else "**kwargs"
            continue
        if p.kind is not p.KEYWORD_ONLY:
            yield f"{p.name} at {position}"
        if p.kind is not p.POSITIONAL_ONLY:
            yield f"{p.name} by name"
        factory = fields[p.name].default_factory if p.name in fields else dataclasses.MISSING
        default = p.default if factory is dataclasses.MISSING else factory()
        yield f"needs {p.name}" if default is p.empty else _default(p.name, default)


def _default(name, value):
    if isinstance(value, Path | date | tzinfo):
        value = str(value)
    if value is None or isinstance(value, int | float | str | tuple | list | dict):
        return f"{name} = {value!r}"
    return f"{name} = <{getattr(value, '__name__', type(value).__name__)}>"


def _public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    defined = re.findall(
        r"^(?:class |def |async def )?([A-Za-z]\w*)(?:[(:]| =)", inspect.getsource(module), re.M
    )
    return {
        name
        for name in defined
        if name in vars(module) and not isinstance(vars(module)[name], TypeVar)
    }


if __name__ == "__main__":
    names = [f"{m}:{name}" for m in MODULES for name in sorted(_public_names(import_module(m)))]
    surfaces = {"python": python_surface([*names, *SINGLE_NAMES]), "commands": command_surface()}
    surfaces["documented"] = dict.fromkeys(documented_names(Path(tec.__file__).parents[1]), ())
    for stem, surface in surfaces.items():
        lines = (" | ".join([name, *facts]) + "\n" for name, facts in surface.items())
        Path(sys.argv[1], f"{stem}.txt").write_text("".join(lines))
