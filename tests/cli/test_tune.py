from dataclasses import replace

import pytest
from scipy.stats import ttest_rel

from lab.parallel import Pool
from lab.simulation import POLICIES, Tec, steady_state
from lab.stand_in import stand_in_market


def gain_by_paired_t_test(settings, *, paths, seed, **changes):
    """Play the winner and the paper's TEC again, and leave the interval to SciPy."""
    market = replace(stand_in_market(workers=200), **changes)
    parameters = dict(settings)
    pair = {"winner": POLICIES[parameters.pop("policy")](**parameters), "paper": Tec()}
    played = steady_state(market, pair, paths=paths, seed=seed, pool=Pool(1))
    winner, paper = (played.paths["job_finding_rate"][name].to_numpy() for name in pair)
    low, high = ttest_rel(winner, paper).confidence_interval(0.95)
    return {"mean": winner.mean() - paper.mean(), "low": low, "high": high}


def test_the_winner_is_confirmed_afresh_and_the_service_takes_its_settings(tec, client):
    effort = ["--policies", "price", "--trials", 1, "--search-paths", 1, "--paths", 3, "--jobs", 1]
    found = tec.json("tune", *effort, "--fatigue", 0.011, TEST_LIVING_DAYS="30", TEST_WORKERS="200")

    assert found["gains"].keys() == {"paper", "living"}
    rates = [trial["job_finding_rate"] for trial in found["trials"]]
    assert found["policies"]["tuned"]["job_finding_rate"] not in rates
    # With --seed 0, the search draws from seed 1 and the confirmation from seed 2.
    gain = gain_by_paired_t_test(found["settings"], paths=3, seed=2, fatigue=0.011)
    assert gain["mean"] != 0
    assert found["gain"] == found["gains"]["paper"] == pytest.approx(gain)
    assert found["settings"].items() <= dict(client.put_market("m", **found["settings"])).items()
