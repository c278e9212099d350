import re
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_report_of_your_own_market_has_every_figure_and_keeps_ids_as_text(tec, tmp_path):
    for name in ("candidates.csv", "demand.csv"):
        (tmp_path / name).write_text((EXAMPLES / name).read_text().replace("cafe", "=1+<b>"))
    result = tec.json(
        *("simulate", "--candidates", "candidates.csv", "--demand", "demand.csv", "--workers", 30),
        *("--study", "all", "--paths", 1, "--jobs", 1, "--policies", "greedy, TEC"),
        *("--report", "out"),
    )
    assert list(result["policies"]) == ["greedy", "tec"]
    small, unfitted = result["warnings"]
    assert "too small for TEC" in small
    assert "If these values are only an order" in result["notes"][0]
    assert "not fitted to your fill rate" in unfitted
    assert 0 < result["policies"]["tec"]["job_finding_rate"] <= 1
    assert result["policies"]["tec"]["fill_rate_sd"] is None
    assert (result["market"]["workers"], len(result["robustness"]["rates"])) == (30, 36)

    page = (tmp_path / "out/index.html").read_text()
    assert page.count('<img src="data:image/png') == 6
    links = set(re.findall(r'<a href="(.*?)"', page))
    assert links | {"index.html"} == {path.name for path in (tmp_path / "out").iterdir()}
    assert ",'=1+<b>," in (tmp_path / "out/exposure.csv").read_text()


def test_short_candidate_lists_get_a_warning(tec, tmp_path):
    rows = "".join(f"w{n},t{(n + k) % 10},0.1\n" for n in range(10) for k in range(2))
    (tmp_path / "c.csv").write_text(f"worker_id,template_id,probability\n{rows}")
    rows = "".join(f"t{n},1\n" for n in range(10))
    (tmp_path / "d.csv").write_text(f"template_id,mean_capacity\n{rows}")
    done = tec(
        *("simulate", "--candidates", "c.csv", "--demand", "d.csv", "--json"),
        *("--paths", 1, "--jobs", 1, "--policies", "greedy"),
    )
    for output in (done.stderr, done.stdout):
        assert "The median worker has 2 of the 10 templates" in output
        assert "TEC" not in output


def test_bad_flags_are_named(tec):
    assert "'best' is not one of" in tec("simulate", "--policies", "best", status=2).stderr
    assert "--candidates" in tec("simulate", "--demand", "d.csv", status=2).stderr
    assert "needs --offerings" in tec("simulate", "--current-policy", "tec", status=2).stderr


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules['numba'] = None; from cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "simulate"], capture_output=True, text=True)
    assert done.returncode == 1
    assert "make lab" in done.stderr


def test_the_map_takes_a_ranking_and_slots_and_no_files(tec):
    small = ("simulate", "--scenario", "map", "--workers", 10, "--paths", 1, "--jobs", 1)
    flags = ("--policies", "tec", "--ranking", "true", "--slots-per-search", 9)
    result = tec.json(*small, *flags, TEST_LIVING_DAYS="30")
    assert (result["scenario"], result["ranking"]) == ("map", "true")
    assert 0 < result["policies"]["tec"]["fill_rate"] < 1 / 8
    assert "warnings" not in result
    assert "Leave --demand out" in tec(*small, "--demand", "d.csv", status=2).stderr
    assert "--ranking needs" in tec("simulate", "--ranking", "live", status=2).stderr
