import subprocess
import sys

import pytest

from load_tests.rig import ROOT


def faults(*args):
    command = [sys.executable, "-m", "load_tests.faults", *args]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400)


def test_one_fault_of_each_kind_loses_nothing():
    done = faults("--faults", "18")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("18 faults of 18 kinds")


@pytest.mark.parametrize(
    ("broken", "fault"), [("dedupe", "to append"), ("close", "before publish")]
)
def test_the_run_fails_on_a_product_that_was_broken_on_purpose(broken, fault):
    done = faults("--faults", "2", "--only", fault, "--sabotage", broken)
    assert done.returncode == 1
    assert "slots were counted twice" in done.stdout, done.stdout + done.stderr
