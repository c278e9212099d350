"""A million workers with 200 candidates each, 100,000 templates and 47 markets."""

from collections.abc import Iterator

from load_tests.rig import Rig, resident_bytes
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.wrk import Target, interleave, middle, ratio


def measure() -> Iterator[Figure]:
    """Yield the throughput, its ratio to that of the default population, and the memory used."""
    small, large = Population(), Population(1_000_000, 200, templates=100_000, markets=47)
    with Rig() as small_rig, Rig() as large_rig:
        small.load(small_rig)
        per_worker = large.load(large_rig)
        api = large_rig.start_api()
        targets = {
            "small": Target(small_rig.start_api().url, small.workers),
            "large": Target(api.url, large.workers),
        }
        runs = interleave(targets, connections=64, seconds=2, pairs=9)
        api_bytes = resident_bytes(api)

    yield Figure("Requests a second", middle(runs["large"]).per_second)
    share = ratio(runs["large"], runs["small"]).per_second
    yield Figure("Throughput relative to 20,000 workers", share, at_least=0.8)
    yield Figure("Redis bytes per worker", per_worker, at_most=8 * large.candidates + 300)
    yield Figure("MB in an API process", api_bytes / 1e6, at_most=500)
