"""`make load`: replay the trace with Locust, then at a fixed arrival rate, and write a report.

Without --url, it starts its own Redis, API and scorer. With --against, it only compares the p99
of lists with that of another commit.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from statistics import median

from load_tests.arrivals import send_at_rate
from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import background
from load_tests.trace import DEFAULT_PATH, Trace

_TURNS = 5


def main() -> None:
    """Run both load tests and write the report. Exit with 1 if any request failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="the service to test; a simulated market is left in it")
    parser.add_argument("--users", type=int, default=16, help="concurrent users in the Locust run")
    parser.add_argument("--rate", type=int, default=200, help="requests a second, fixed-rate run")
    parser.add_argument("--seconds", type=int, default=20, help="the length of each run")
    parser.add_argument("--web", action="store_true", help="use Locust's web page, on port 8089")
    parser.add_argument("--trace", type=Path, default=DEFAULT_PATH, help="the trace file to replay")
    parser.add_argument("--report", type=Path, default=Path("build/load"), help="the output folder")
    parser.add_argument("--against", metavar="COMMIT", help="the commit to compare with")
    given = parser.parse_args()
    if given.against:
        compared = list(compare(given.against, Trace.load(given.trace), given.rate, given.seconds))
        print(*compared, sep="\n")
        sys.exit(any(figure.missed for figure in compared))
    given.report.mkdir(parents=True, exist_ok=True)

    with ExitStack() as stack:
        if not (url := (given.url or "").rstrip("/")):
            url = _start_service(stack.enter_context(Rig(pin=False)))
        locust = [sys.executable, "-m", "locust", "-f", Path(__file__).with_name("locustfile.py")]
        locust += ["--host", url, "--users", given.users, "--spawn-rate", given.users]
        locust += ["--run-time", given.seconds, "--only-summary"]
        locust += ["--html", given.report / "locust.html", "--csv", given.report / "locust"]
        locust += ["--web-host", "127.0.0.1"] if given.web else ["--headless"]
        failed = subprocess.call(
            list(map(str, locust)), env=os.environ | {"TRACE": str(given.trace)}
        )
        requests = islice(Trace.load(given.trace).laps(), given.rate * given.seconds)
        try:
            timing = send_at_rate(
                url, requests, per_second=given.rate, api_key=os.environ.get("TEC_API_KEY")
            )
        except (OSError, ValueError) as error:
            sys.exit(f"The fixed-rate run against {url} failed: {error}")

    figures = json.dumps({"per_second": given.rate, **timing._asdict()}, indent=2)
    (given.report / "fixed_rate.json").write_text(figures)
    print(f"At a fixed arrival rate: {figures}\nThe report is in {given.report}")
    sys.exit(bool(failed or timing.errors))


def compare(commit: str, trace: Trace, rate: int, seconds: int) -> Iterator[Figure]:
    """Yield the p99 of lists here and at `commit`, from fixed-rate runs that take turns."""
    with Rig(pin=False) as ours, Rig(pin=False, commit=commit) as theirs:
        urls, errors = [_start_service(rig) for rig in (ours, theirs)], 0
        for url in urls:
            for part in (trace.setup[:1], trace.setup[1:]):  # The templates come first.
                errors += send_at_rate(url, part, per_second=2 * rate).errors
        # As recorded, no list meets a batch of events, so that p99 is the machine's own.
        orders = (("as recorded", trace, None), ("among writes", trace.mixed(), 0.333))
        for order, replayed, target in orders:
            laps, p99s = replayed.laps(), []
            for _ in range(_TURNS):
                requests = list(islice(laps, rate * seconds // _TURNS))
                timings = [send_at_rate(url, requests, per_second=rate) for url in urls]
                errors += sum(timing.errors for timing in timings)
                p99s.append([timing.route_p99_ms["/recommendations"] for timing in timings])
            here, there = map(median, zip(*p99s, strict=True))
            yield Figure(f"p99 of lists {order}, ms", here)
            yield Figure(f"The same at {commit}", there)
            yield Figure("The first over the second", here / there, at_most=target)
    yield Figure("Errors", errors, at_most=0)


def _start_service(rig: Rig) -> str:
    url = rig.start_api().url
    rig.enter_context(background(rig, "score", "--round-seconds", 2))
    return url


if __name__ == "__main__":
    main()
