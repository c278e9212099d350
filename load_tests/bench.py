"""`make bench`: measure the product against its targets. docs/evidence has the results."""

import argparse
import sys
from collections.abc import Callable, Iterator
from importlib import import_module

from load_tests.rig.figures import Figure

BENCHMARKS = (
    *("serving", "options", "tail", "scale", "outage", "overload", "dashboard", "soak"),
    *("closing", "intake", "offerings", "importing", "parts", "profiles", "sync", "limits"),
    *("simulation", "analysis", "archive", "predicting"),
)
STUDIES = ("policies", "ranking", "carousel", "placebo", "size", "power", "learning", "movielens")
NAMES = BENCHMARKS + STUDIES


def main() -> None:
    """Run the named benchmarks and print their figures. Exit with 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all, or any of {', '.join(NAMES)}")
    names = parser.parse_args().names or ["serving"]
    if unknown := set(names) - {*NAMES, "all"}:
        parser.error(f"there is no benchmark {unknown.pop()!r}")

    missed = False
    for name in NAMES if "all" in names else names:
        title, measure = _find(name)
        print(f"{name}: {title.splitlines()[0]}", flush=True)
        for figure in measure():
            print(figure, flush=True)
            missed |= figure.missed
    sys.exit(missed)


def _find(name: str) -> tuple[str, Callable[[], Iterator[Figure]]]:
    """Return a benchmark's description, and the function that runs it."""
    if home := {"parts": "importing", "profiles": "importing", "archive": "analysis"}.get(name):
        measure = getattr(import_module(f"load_tests.benchmarks.{home}"), f"measure_{name}")
        return measure.__doc__, measure
    module = import_module(f"load_tests.{'studies' if name in STUDIES else 'benchmarks'}.{name}")
    return str(module.__doc__), module.measure


if __name__ == "__main__":
    main()
