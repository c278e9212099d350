from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_winner_is_confirmed_afresh_and_the_service_takes_its_settings(tec, client):
    market = ["--candidates", EXAMPLES / "candidates.csv", "--demand", EXAMPLES / "demand.csv"]
    effort = ["--trials", 4, "--search-paths", 1, "--paths", 3, "--jobs", 1]
    found = tec.json("tune", *market, *effort, "--workers", 40, "--fatigue", 0.011)

    best = max(found["trials"], key=lambda trial: trial["job_finding_rate"])
    assert found["settings"] == best["settings"]
    assert found["policies"]["tuned"]["job_finding_rate"] != best["job_finding_rate"]
    assert found["gain"]["low"] <= found["gain"]["mean"] <= found["gain"]["high"]
    assert found["settings"].items() <= dict(client.put_market("m", **found["settings"])).items()
