"""The manual's commands and code run as they stand, page by page, and its links lead somewhere.

Only the port changes, and simulations are made small. A service is up already, so commands that
would start one, and those of make, are only checked to exist. Docker, pip and pipx are passed over.
The page on sync needs a database, and tests/tec/sync/test_manual.py runs it.
The page on deployment has only Docker's commands, which tests/end_to_end/test_compose.py checks.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

SHELL = r"""
set -e
curl() { command curl --silent --show-error --fail-with-body --noproxy '*' "$@"; }
make() { command make --dry-run --directory "$ROOT" "$@" >/dev/null; }
docker() { :; }
pipx() { :; }
pip() { :; }
tec() {
  case $1 in
    up | demo) command tec "$@" --help; [ "$2" != --sync ] || command tec sync "$3" ;;
    simulate) "$WARM" "$1" --policies greedy,tec "${@:2}" --study steady --paths 1 ;;
    tune) "$WARM" "$@" --policies price --trials 1 --search-paths 1 --paths 2 --jobs 1 ;;
    experiment) "$WARM" "$@" --workers 100 --before-days 3 --days 3 ;;
    *) command tec "$@" ;;
  esac
}
"""


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


CHECKED_ELSEWHERE = ("sync.md", "deployment.md")
RUNNABLE = [page for page in PAGES if blocks(page) and page.name not in CHECKED_ELSEWHERE]


@pytest.mark.skipif(not shutil.which("curl"), reason="The manual's commands need curl")
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_page_runs(page, settings, url, warm, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "build").mkdir()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if page.name != "README.md":  # That page runs the installed command.
        path = f"{warm.parent}{os.pathsep}{path}"
    environment = os.environ | settings.as_environment() | {"PATH": path, "ROOT": str(ROOT)}
    environment |= {"WARM": str(warm), "TEST_LIVING_DAYS": "8", "TEST_WORKERS": "200"}
    before = [("sh", "tec sync examples/sync.toml")] if page.name == "integration.md" else []
    for language, code in before + blocks(page):
        code = code.replace("http://127.0.0.1:8000", url)
        command = ["bash", "-c", SHELL + code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings
            ]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_python_reference_is_current():
    render = runpy.run_path(str(ROOT / "docs/python_reference.py"))["render"]
    assert (ROOT / "docs/reference/python.md").read_text() == render(), (
        "Run docs/python_reference.py"
    )
