"""`tec predict` and `lab.prediction.predict`, on the simulated examples."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from lab.prediction import predict
from tec.errors import InputError
from tec.files import ReadOptions
from tests.support.bodies import close_rounds, event

BOOKINGS, TEMPLATES, WORKERS = (
    Path(__file__).parents[2] / "examples" / f"{name}.csv"
    for name in ("bookings", "template_attributes", "worker_attributes")
)


def test_bookings_become_lists_and_every_flag_counts(tec, client, tmp_path):
    bookings = pd.read_csv(BOOKINGS, dtype=str).rename(columns={"worker_id": "user"})
    bookings.to_csv(tmp_path / "bookings.csv", index=False)
    workers = pd.read_csv(WORKERS, dtype=str).set_index("worker_id")
    workers["active"] = workers.index != "w2"
    workers.to_csv(tmp_path / "workers.csv")
    flags = ["--templates", TEMPLATES, "--workers", "workers.csv", "--column", "worker_id=user"]
    flags += ["--top", 20, "--seed", 3, "--budget-seconds", 0, "--market", "north"]

    report = tec.json("predict", "bookings.csv", "--out", "out.parquet", *flags)
    assert (report["workers"], report["candidates"], report["settings_tried"]) == (120, 2400, 1)
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert "w2" not in set(written["worker_id"])
    assert "florist" in set(written["template_id"])  # It has attributes and no bookings.
    assert "ski-lift" not in set(written["template_id"])

    for seed in (3, 4):
        steps = []
        result = predict(
            bookings,
            tmp_path / "same.parquet",
            templates=str(TEMPLATES),
            workers=workers,
            top=20,
            seed=seed,
            budget_seconds=0,
            market="north",
            options=ReadOptions(columns={"worker_id": "user"}),
            progress=steps.append,
        )
        assert pd.read_parquet(tmp_path / "same.parquet").equals(written) == (seed == 3)
        assert (result.rows, steps[0], steps[-1][:7]) == (2400, "Reading", "Writing")

    tec("import", "candidates", "out.parquet")
    tec("score", "--now")
    for worker_id in ("007", "w120"):  # The second has no bookings.
        served = client.recommendations(worker_id)
        assert (served.market, served.personalized, len(served.templates)) == ("north", True, 16)


def test_a_query_reshapes_the_history_and_not_the_attributes(tec, tmp_path):
    query = "SELECT * REPLACE ('q' || worker_id AS worker_id) FROM input"
    flags = ["--templates", TEMPLATES, "--query", query, "--top", 3, "--budget-seconds", 0]
    tec("predict", BOOKINGS, "--out", "out.parquet", *flags)
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert set(written["worker_id"]) == set("q" + pd.read_csv(BOOKINGS, dtype=str)["worker_id"])

    how = {"templates": TEMPLATES, "options": ReadOptions(query=query)}
    predict(BOOKINGS, tmp_path / "same.parquet", top=3, budget_seconds=0, **how)
    assert pd.read_parquet(tmp_path / "same.parquet").equals(written)


def test_a_query_is_refused_where_the_archive_is_the_only_history(tec, client, settings, tmp_path):
    client.put_worker("w", {"a": 0.5})
    client.send_events([event("favorited", "a", "w")])
    close_rounds(settings)
    query = "SELECT * FROM input"
    refusal = tec("predict", "--out", "out.csv", "--query", query, status=2)
    assert "applies to none of these files" in refusal.stderr
    with pytest.raises(InputError, match="not to an archive"):
        predict(settings.archive_folder, tmp_path / "out.csv", options=ReadOptions(query=query))


def test_the_output_is_checked_before_the_history_and_a_small_one_writes_nothing(tmp_path):
    few = pd.read_csv(BOOKINGS, dtype=str).head(5)
    with pytest.raises(InputError, match="cannot be written"):
        predict(few, tmp_path / "missing" / "out.csv")
    with pytest.raises(InputError, match="too small"):
        predict(few, tmp_path / "out.csv")
    with pytest.raises(InputError, match="No table has the column 'day'"):
        predict(few, tmp_path / "out.csv", options=ReadOptions(columns={"occurred_at": "day"}))
    assert not list(tmp_path.iterdir())


def test_more_candidates_than_an_import_takes_are_refused(tec, tmp_path):
    done = tec("predict", BOOKINGS, "--out", "out.csv", "--top", 10**6, status=1)
    assert "top must be from 1 to" in done.stderr
    with pytest.raises(InputError, match="top must be from 1 to"):
        predict(BOOKINGS, tmp_path / "out.csv", top=10**6)


def test_without_the_lab_extra_the_command_says_how_to_install_it(tec, tmp_path):
    (tmp_path / "pandas.py").write_text("raise ModuleNotFoundError(name='pandas')")
    done = tec("predict", BOOKINGS, "--out", "out.csv", status=1, PYTHONPATH=str(tmp_path))
    assert "make lab" in done.stderr


STOPPED_WHILE_WRITING = """
import signal, cli.main, lab.prediction.output
lab.prediction.output._without_formulas = lambda batch: signal.raise_signal(signal.SIGTERM)
cli.main.main()
"""


def test_sigterm_during_the_write_leaves_only_the_earlier_file(tmp_path):
    (out := tmp_path / "out.csv").write_text("earlier")
    arguments = ["predict", BOOKINGS, "--out", out, "--budget-seconds", "0"]
    done = subprocess.run([sys.executable, "-c", STOPPED_WHILE_WRITING, *arguments], check=False)
    assert done.returncode == 143
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {out: "earlier"}
