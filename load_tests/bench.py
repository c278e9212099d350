"""`make bench`: the endpoint beside the lookup baseline, and what candidates cost in Redis."""

import httpx

from cli.running import with_store
from load_tests.baseline import list_key
from load_tests.population import Population
from load_tests.rig import Rig
from load_tests.wrk import Target, interleave, middle, ratio


def main() -> None:
    population = Population()
    with Rig() as rig:
        with_store(rig.settings, population.add_templates)
        before = rig.used_memory()
        with_store(rig.settings, population.add_workers)
        per_candidate = (rig.used_memory() - before) / population.workers / population.candidates
        with_store(rig.settings, population.add_demand)

        api, baseline = rig.start_api(), rig.start_baseline()
        answer = httpx.get(f"{api.url}/recommendations/w0", trust_env=False).content
        rig.redis.mset({list_key(f"w{n}"): answer for n in range(population.workers)})
        targets = {
            "tec": Target(api.url, population.workers),
            "baseline": Target(baseline.url, population.workers),
        }
        runs = interleave(targets, connections=64, seconds=3, pairs=5)

    for name, each in runs.items():
        print(f"{name}: {middle(each).per_second:,.0f} requests a second")
    print(f"ratio: {ratio(runs['tec'], runs['baseline']).per_second:.2f}")
    print(f"Redis: {per_candidate:.2f} bytes per candidate, with keys and 20 favorites per worker")


if __name__ == "__main__":
    main()
