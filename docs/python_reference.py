"""Run this file to write docs/reference/python.md from the signatures and docstrings."""

import inspect
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parent / "reference/python.md"

OPENING = """\
<!-- Written by python_reference.py from the docstrings. Change those, and run it again. -->
# Python reference

These are the main names, each with its docstring's summary. `help(NAME)` gives the
arguments, results and errors. Before you import these into an application, see
[which package names must be free](../integration.md#calling-the-service).
"""

# By module: a heading, a line to introduce it, and the names to list.
MODULES = {
    "tec.client": (
        "The clients",
        "[Integration](../integration.md#the-python-client) has examples. `AsyncClient` has the "
        "same arguments\nand methods as `Client`. The results are models from `tec.schemas`.",
        "Client AsyncClient",
    ),
    "tec.errors": (
        "Errors",
        "Each class is shown with its base class.",
        "TecError ApiError ServiceUnreachableError InputError NotFoundError StoreError",
    ),
    "tec.algorithms": (
        "Algorithms",
        "[Algorithm](algorithm.md#the-library) has an example.",
        "update_scores cap_scores compute_thresholds rank_candidates select_tec "
        "select_price worker_offset",
    ),
    "tec.importing": (
        "Importing",
        "What `tec import` does. [Files](files.md#from-python) has an example.",
        "import_templates import_workers import_candidates import_favorites import_offerings "
        "import_events",
    ),
    "tec.files": (
        "Reading files",
        "The reader behind every command that takes a file.",
        "Reading ReadOptions",
    ),
    "lab.prediction": (
        "Predicting",
        "The `lab` modules need the `lab` extra. [Predicting](../how-to/predict.md#from-python) "
        "has an example.",
        "predict fit Predictor",
    ),
    "lab.simulation": (
        "Simulation",
        "[Simulation](../how-to/simulation.md#add-a-policy) has an example.",
        "steady_state robustness transition tune paper_policies Policy lists_by_weight "
        "lists_by_threshold lists_by_quota",
    ),
    "lab.analysis": (
        "Analysis",
        "[Experiments](../how-to/experiments.md#any-table) has an example.",
        "analyze_rollout Design did distribution_did fixed_effects assign",
    ),
    "lab.analysis.power": ("Power", "What `tec analyze power` does.", "power_analysis Plan"),
}

WITH_METHODS = {"Client", "Reading", "Predictor", "Policy"}
# Callers get these from a function, or subclass them, so their constructors are not shown.
WITHOUT_ARGUMENTS = {"AsyncClient", "Predictor", "Policy"}


def summary(item: object) -> str:
    """Return the first paragraph of the item's docstring, on one line."""
    text = inspect.getdoc(item)
    if not text:
        raise ValueError(f"{item} has no docstring.")
    return " ".join(text.partition("\n\n")[0].split()).replace("|", r"\|")


def arguments(item: Any) -> str:
    """Return the parameters in parentheses, without types. Only simple defaults are spelt out."""
    words: list[str] = []
    for name, parameter in inspect.signature(item).parameters.items():
        default = parameter.default
        if parameter.kind is parameter.KEYWORD_ONLY and not any(w[0] == "*" for w in words):
            words.append("*")
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            words.append(str(parameter.replace(annotation=parameter.empty)))
        elif default is not parameter.empty:
            simple = isinstance(default, str | int | float | None) or default == ()
            words.append(f"{name}={repr(default) if simple else '...'}")
        elif name != "self":
            words.append(name)
    return f"({', '.join(words)})"


def rows(name: str, item: Any) -> Iterator[str]:
    """Yield the table's row for a function or a class, and those of the class's methods."""
    if inspect.isclass(item) and issubclass(item, Exception):
        call = f"{name}({item.__bases__[0].__name__})"
    else:
        call = name if name in WITHOUT_ARGUMENTS else name + arguments(item)
    yield f"| `{'async ' * inspect.iscoroutinefunction(item)}{call}` | {summary(item)} |"
    if name in WITH_METHODS:
        for member, value in vars(item).items():
            if inspect.isfunction(value) and not member.startswith("_"):
                yield from rows(f".{member}", value)


def render() -> str:
    """Return the text of the page."""
    lines = [OPENING]
    for path, (heading, introduction, names) in MODULES.items():
        module = import_module(path)
        lines += [f"## {heading}\n", f"{introduction}\n"]
        lines += [f"| In `{path}` | Summary |", "| --- | --- |"]
        for name in names.split():
            lines += rows(name, getattr(module, name))
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render())
