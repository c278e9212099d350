"""Inject faults under traffic, then audit. The seed fixes the faults' order, but not timing."""

import argparse
import random
import shutil
import sys
from collections import Counter
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from cli.output import progress_bars
from load_tests.faults.archives import ArchiveStack
from load_tests.faults.failovers import SETUPS, FailoverStack
from load_tests.faults.stack import Stack
from load_tests.faults.steps import StepStack
from load_tests.rig import ROOT

# Bugs that --sabotage puts into a copy of the product: (file, text to find, replacement).
SABOTAGE = {
    "dedupe": ("tec/store/scripts/feeding/append_events.lua", "'NX', ", ""),
    "close": ("tec/store/scripts/rounds/publish_round.lua", "revision ~= ARGV[1]", "false"),
    "forget": ("tec/store/scripts/feeding/put_offerings.lua", "new, counted}", "new, false}"),
    "clock": ("tec/store/clock.py", "clock is time.time", "False"),
    "stray": ("tec/store/repositories/heartbeat.py", "(beat := await self.read()) is None", "True"),
    "merge": ("tec/archive/compaction.py", "archive.merged_sources(keys)", "set()"),
    "wait": ("tec/store/redis/connection.py", "held < self._wait_replicas", "False"),
}


def main() -> None:
    """Run the faults, print what the audit found, and exit with 1 if it found a problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setup", choices=[*SETUPS, "bucket"], default="node", help="the servers")
    parser.add_argument("--faults", type=int, default=232, help="how many faults to inject")
    parser.add_argument("--seed", type=int, default=0, help="seed for the faults and the traffic")
    parser.add_argument("--only", default="", help="run only faults whose name contains this text")
    parser.add_argument("--sabotage", choices=SABOTAGE, help="add a bug that the audit must find")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep logs and data")
    given = parser.parse_args()
    if given.keep and given.keep.exists():
        parser.error(f"{given.keep} exists. Give --keep a new folder.")

    with TemporaryDirectory(prefix="tec-faults-") as name, progress_bars() as progress:
        folder = (given.keep or Path(name)).resolve()
        source = _broken_copy(folder, given.sabotage) if given.sabotage else ROOT
        stacks: list[Stack] = []
        in_bucket = given.setup == "bucket"
        if given.setup == "node":
            stacks.append(StepStack(folder / "steps", source, given.seed))
        if given.setup == "node" or in_bucket:
            stacks.append(ArchiveStack(folder / "files", source, given.seed, in_bucket=in_bucket))
        if not in_bucket:
            stacks.append(
                FailoverStack(folder / "failovers", source, given.seed, setup=given.setup)
            )
        kinds = [kind for stack in stacks for kind in stack.faults() if given.only in kind]
        if not kinds:
            parser.error(f"No fault of this set-up has {given.only!r} in its name.")
        rng = random.Random(given.seed)
        laps = [kind for _ in range(given.faults) for kind in rng.sample(kinds, len(kinds))]
        plan, done = laps[: given.faults], count(1)
        stacks = [stack for stack in stacks if stack.faults().keys() & plan]
        for stack in stacks:
            with stack:
                own = [kind for kind in plan if kind in stack.faults()]
                stack.run(own, after_each=lambda: progress("Faults", next(done) / len(plan)))

    totals = sum((stack.totals for stack in stacks), Counter[str]())
    problems = [problem for stack in stacks for problem in stack.problems]
    print(
        f"{totals['faults']} faults of {len(set(plan))} kinds, {totals['rounds']:,} rounds, "
        f"{totals['events']:,} events, {totals['states']:,} states of offerings, "
        f"{totals['lists']:,} lists, {totals['resends']:,} requests sent again.",
        *(line for stack in stacks for line in stack.figures()),
        *problems or ["Nothing was lost, counted twice or mixed."],
        sep="\n",
    )
    sys.exit(bool(problems))


def _broken_copy(folder: Path, name: str) -> Path:
    for package in ("cli", "scorer", "service", "tec"):
        shutil.copytree(ROOT / package, folder / "source" / package)
    file, piece, replacement = SABOTAGE[name]
    path = folder / "source" / file
    if piece not in (text := path.read_text()):
        raise LookupError(f"{file} does not contain {piece!r}. Update SABOTAGE.")
    path.write_text(text.replace(piece, replacement))
    return folder / "source"


if __name__ == "__main__":
    main()
