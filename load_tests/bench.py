"""`make bench`: measure the product against its targets. docs/performance.md has the results."""

import argparse
import sys
from importlib import import_module

BENCHMARKS = (
    *("serving", "options", "tail", "scale", "outage", "dashboard", "soak"),
    *("closing", "intake", "offerings", "importing", "parts"),
    *("simulation", "analysis", "predicting"),
)
STUDIES = ("policies", "carousel", "placebo", "size", "power", "learning", "movielens")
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
        package = "studies" if name in STUDIES else "benchmarks"
        benchmark = import_module(f"load_tests.{package}.{name}")
        print(f"{name}: {str(benchmark.__doc__).splitlines()[0]}", flush=True)
        for figure in benchmark.measure():
            print(figure, flush=True)
            missed |= figure.missed
    sys.exit(missed)


if __name__ == "__main__":
    main()
