import random
import re
import subprocess
import sys
from itertools import pairwise

import pytest

from load_tests.faults import __main__ as fault_run
from load_tests.faults.shifts import Shifts
from load_tests.rig import ROOT

pytestmark = pytest.mark.long


def faults(*args):
    command = [sys.executable, "-m", "load_tests.faults", *args]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400)


@pytest.mark.parametrize(
    ("setup", "kinds", "backups"), [("node", 36, 10), ("sentinel", 9, 9), ("cluster", 10, 10)]
)
def test_one_fault_of_each_kind_loses_nothing(setup, kinds, backups):
    done = faults("--setup", setup, "--faults", str(kinds))
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith(f"{kinds} faults of {kinds} kinds")
    assert re.search(r" [1-9][\d,]* states of offerings, ", done.stdout)
    whole, refused = re.search(r"(\d+) backups restored .* (\d+) were", done.stdout).groups()
    assert int(whole) + int(refused) == backups
    assert int(whole) > 0


@pytest.mark.parametrize(
    ("broken", "fault", "finding"),
    [
        ("dedupe", "to append", "slots were counted twice"),
        ("close", "before publish", "slots were counted twice"),
        (
            "forget",
            "to put offerings",
            r"counted twice: (?=.*posted)(?=.*unfilled)(?=.*open_capacity)",
        ),
        ("stray", "archive off", "events were lost"),
        ("merge", "during compaction", "events were archived twice"),
        ("wait", "lag and kill", r"(?s)events were lost.*states of offerings were lost"),
    ],
)
def test_the_run_fails_on_a_product_that_was_broken_on_purpose(broken, fault, finding):
    done = faults("--faults", "2", "--only", fault, "--sabotage", broken)
    assert done.returncode == 1
    assert re.search(finding, done.stdout), done.stdout + done.stderr


def test_every_change_to_a_shift_differs_from_its_last_state(monkeypatch):
    monkeypatch.setattr(Shifts, "_start", lambda _: "the same start")
    shifts = Shifts(random.Random(0))
    states = [shifts.post("t"), *(shifts.change() for _ in range(500))]
    assert all(old[:-1] != new[:-1] for old, new in pairwise(states))


def test_a_sabotage_that_would_change_nothing_is_refused(monkeypatch):
    monkeypatch.setitem(fault_run.SABOTAGE, "wait", ("tec/errors.py", "no such text", ""))
    monkeypatch.setattr(sys, "argv", ["faults", "--faults", "1", "--sabotage", "wait"])
    with pytest.raises(LookupError, match="does not contain 'no such text'"):
        fault_run.main()
