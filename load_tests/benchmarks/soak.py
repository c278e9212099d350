"""Memory over 1,000 short rounds of recorded traffic."""

from collections.abc import Iterator
from itertools import islice
from statistics import mean

from load_tests.arrivals import send_at_rate
from load_tests.recording import record
from load_tests.rig import Rig, resident_bytes
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import background
from load_tests.trace import MARKET

_ROUNDS = 1000
_RATE = 400


def measure() -> Iterator[Figure]:
    """Yield the memory of Redis, the API and the scorer, its growth, and the count of errors."""
    trace = record(rounds=5)
    # Stored event ids grow by design until the dedupe window is full, so use a short window.
    with Rig(dedupe_seconds=5) as rig:
        api = rig.start_api()
        send_at_rate(api.url, trace.setup, per_second=200)
        requests, samples, errors = trace.laps(), [], 0
        with background(rig, "score", "--round-seconds", 0.1) as scorer:
            while (number := rig.open_round(MARKET)) < _ROUNDS and scorer.child.poll() is None:
                errors += send_at_rate(api.url, islice(requests, _RATE), per_second=_RATE).errors
                sizes = [rig.used_memory(), resident_bytes(api), resident_bytes(scorer)]
                samples.append((number, sizes))

    for column, name in enumerate(("Redis", "API", "scorer")):
        middle, last = (
            mean(sizes[column] for number, sizes in samples if start <= number < start + 200)
            for start in (400, 800)
        )
        yield Figure(f"MB in rounds 800 to 1,000, {name}", last / 1e6)
        yield Figure(f"Ratio to rounds 400 to 600, {name}", last / middle, at_most=1.03)
    yield Figure("Errors", errors, at_most=0)
