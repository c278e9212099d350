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
    assert 0 < result["policies"]["tec"]["job_finding_rate"] <= 1
    assert result["policies"]["tec"]["fill_rate_sd"] is None
    assert (result["market"]["workers"], len(result["robustness"]["rates"])) == (30, 36)

    page = (tmp_path / "out/index.html").read_text()
    assert page.count('<img src="data:image/png') == 6
    links = set(re.findall(r'<a href="(.*?)"', page))
    assert links | {"index.html"} == {path.name for path in (tmp_path / "out").iterdir()}
    assert ",'=1+<b>," in (tmp_path / "out/exposure.csv").read_text()


def test_bad_flags_are_named(tec):
    assert "'best' is not one of" in tec("simulate", "--policies", "best", status=2).stderr
    assert "--candidates" in tec("simulate", "--demand", "d.csv", status=2).stderr


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules['numba'] = None; from cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "simulate"], capture_output=True, text=True)
    assert done.returncode == 1
    assert "tec-recommender[lab]" in done.stderr
