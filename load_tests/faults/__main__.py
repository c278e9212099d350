"""Inject faults under traffic, then audit. The seed fixes the faults' order, but not timing."""

import argparse
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from cli.output import progress_bars
from load_tests.faults.audit import archive_violations, published_tables, violations
from load_tests.faults.stack import Stack
from load_tests.faults.traffic import Traffic
from load_tests.rig import ROOT
from tec.client import Client

# Bugs that --sabotage puts into a copy of the product: (Lua script, text to find, replacement).
SABOTAGE = {
    "dedupe": ("append_events", "'NX', ", ""),
    "close": ("publish_round", "revision ~= ARGV[1]", "false"),
}


def main() -> None:
    """Run the faults, print what the audit found, and exit with 1 if it found a problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=216, help="how many faults to inject")
    parser.add_argument("--seed", type=int, default=0, help="seed for the faults and the traffic")
    parser.add_argument("--only", default="", help="run only faults whose name contains this text")
    parser.add_argument("--sabotage", choices=SABOTAGE, help="add a bug that the audit must find")
    given = parser.parse_args()
    rng = random.Random(given.seed)

    with TemporaryDirectory(prefix="tec-faults-") as name:
        folder = Path(name)
        source = _broken_copy(folder, given.sabotage) if given.sabotage else ROOT
        with Stack(folder, source, rng) as stack:
            stack.start()
            clients = [stack.enter_context(Client(api.url, retries=0)) for api in stack.apis]
            traffic = Traffic(clients, given.seed)
            traffic.load()
            stack.start_scorers()
            kinds = [kind for kind in stack.faults() if given.only in kind]
            laps = [kind for _ in range(given.faults) for kind in rng.sample(kinds, len(kinds))]
            _run(stack, traffic, plan := laps[: given.faults])
        tables = published_tables(folder)
        found = [*violations(traffic, tables), *archive_violations(traffic, folder / "archive")]
        if "Traceback" in (log := (folder / "tec.log").read_text()):
            found.append(f"A process logged a traceback: {log[log.index('Traceback') :][:2000]}")

    print(
        f"{len(plan)} faults of {len(set(plan))} kinds, {len(tables):,} rounds, "
        f"{len(traffic.events):,} events, {len(traffic.answers):,} lists, "
        f"{traffic.resends:,} requests sent again."
    )
    print(*found or ["Nothing was lost, counted twice or mixed."], sep="\n")
    sys.exit(bool(found))


def _run(stack: Stack, traffic: Traffic, plan: list[str]) -> None:
    with ThreadPoolExecutor() as threads, progress_bars() as progress:
        clients = [threads.submit(traffic.send_events), threads.submit(traffic.fetch_lists)]
        try:
            for done, kind in enumerate(plan, 1):
                stack.wait_for_rounds(1)
                stack.faults()[kind]()
                progress("Faults", done / len(plan))
        finally:
            traffic.stop.set()
            for client in clients:
                client.result()
    stack.wait_for_rounds(3)
    stack.wait_for_archive()


def _broken_copy(folder: Path, name: str) -> Path:
    for package in ("cli", "scorer", "service", "tec"):
        shutil.copytree(ROOT / package, folder / "source" / package)
    script, piece, replacement = SABOTAGE[name]
    path = folder / f"source/tec/store/scripts/{script}.lua"
    path.write_text(path.read_text().replace(piece, replacement))
    return folder / "source"


if __name__ == "__main__":
    main()
