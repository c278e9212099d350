from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_examples_are_written_and_no_edit_is_lost(tec, tmp_path):
    for _ in range(2):
        tec("examples")
        assert contents(tmp_path / "examples") == contents(EXAMPLES)
    (tmp_path / "examples/sync.toml").write_text("mine")
    assert "sync.toml exists" in tec("examples", status=1).stderr
    assert (tmp_path / "examples/sync.toml").read_text() == "mine"
    tec("examples", "a/b")
    assert contents(tmp_path / "a/b") == contents(EXAMPLES)
