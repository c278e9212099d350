from dataclasses import replace
from pathlib import Path

import pytest
from scipy.stats import ttest_rel

from lab.own_market import own_market, read_demand
from lab.parallel import Pool
from lab.simulation import POLICIES, Tec, steady_state
from tec.files import Reading, ReadOptions

EXAMPLES = Path(__file__).parents[2] / "examples"


def gain_by_paired_t_test(settings, *, paths, seed, **changes):
    """Play the winner and the paper's TEC again, and leave the interval to SciPy."""
    candidates, demand = (
        Reading(EXAMPLES / name, ReadOptions()) for name in ("candidates.csv", "demand.csv")
    )
    market = replace(own_market(candidates, read_demand(demand)), **changes)
    parameters = dict(settings)
    pair = {"winner": POLICIES[parameters.pop("policy")](**parameters), "paper": Tec()}
    played = steady_state(market, pair, paths=paths, seed=seed, pool=Pool(1))
    winner, paper = (played.paths["job_finding_rate"][name].to_numpy() for name in pair)
    low, high = ttest_rel(winner, paper).confidence_interval(0.95)
    return {"mean": winner.mean() - paper.mean(), "low": low, "high": high}


def test_the_winner_is_confirmed_afresh_and_the_service_takes_its_settings(tec, client):
    market = ["--candidates", EXAMPLES / "candidates.csv", "--demand", EXAMPLES / "demand.csv"]
    effort = ["--trials", 4, "--search-paths", 1, "--paths", 3, "--jobs", 1]
    found = tec.json("tune", *market, *effort, "--workers", 40, "--fatigue", 0.011)

    best = max(found["trials"], key=lambda trial: trial["job_finding_rate"])
    assert found["settings"] == best["settings"]
    assert found["policies"]["tuned"]["job_finding_rate"] != best["job_finding_rate"]
    # With --seed 0, the search draws from seed 1 and the confirmation from seed 2.
    gain = gain_by_paired_t_test(found["settings"], paths=3, seed=2, workers=40, fatigue=0.011)
    assert gain["mean"] != 0
    assert found["gain"] == pytest.approx(gain)
    assert found["settings"].items() <= dict(client.put_market("m", **found["settings"])).items()
