import subprocess
import sys

from tec.replacing import replacing

KILLED = """
import os, pathlib, tec.replacing
with tec.replacing.replacing(pathlib.Path("a")):
    os.kill(os.getpid(), 9)
"""


def test_the_file_of_a_killed_run_is_deleted_and_that_of_a_live_run_is_not(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, check=False)
    [left] = tmp_path.iterdir()
    (tmp_path / ".tec-notes.part").write_text("the user's")
    with replacing(tmp_path / "a", mode=0o600) as first:
        assert not left.exists()
        first.write(b"first")
        with replacing(tmp_path / "b") as second:
            second.write(b"second")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == {"a": "first", "b": "second", ".tec-notes.part": "the user's"}
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
