"""A URL or "-" is refused wherever it would be taken for the name of a local file."""

import re
import shutil
from pathlib import Path

import pytest

from lab.experiment import run_trial
from lab.prediction import predict
from lab.report import Report
from tec.archive import Archive
from tec.errors import InputError, SettingsError
from tec.files import Reading
from tec.locations import local_path
from tec.settings import load_settings

BOOKINGS = str(Path(__file__).parents[2] / "examples/bookings.csv")
URL = "s3://name:secret@bucket/a.csv"
REFUSAL = re.compile(r"s3:// address(es are not supported| has the form)|standard input or output")
each_mistake = pytest.mark.parametrize("given", [URL, "-"])


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """A working directory that must stay empty."""
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    yield folder
    assert not list(folder.iterdir())


@pytest.mark.parametrize("kind", [str, Path])
@pytest.mark.parametrize(
    "url", [URL, "gs://", "S3A://b", "file:///a", "git+ssh://h/a", "jdbc:mysql://name:secret@h"]
)
def test_any_scheme_is_refused_without_showing_a_password(url, kind):
    with pytest.raises(
        InputError, match=f"^(An )?{re.escape(url.split('/')[0])}// address"
    ) as refused:
        local_path(kind(url))
    assert "secret" not in str(refused.value)


@pytest.mark.parametrize("path", ["", "at-10:30.gz", "a:b/c", "a/s3://b", "/s3:/b", "/-", "-a"])
def test_other_names_with_a_colon_or_dash_are_local(path):
    assert local_path(path) == Path(path)


@each_mistake
@pytest.mark.parametrize("variable", ["TEC_DATA_DIR", "TEC_ARCHIVE_DIR"])
def test_settings_refuse(variable, given, monkeypatch, empty):
    monkeypatch.setenv(variable, given)
    with pytest.raises(SettingsError, match=f"{variable}: .*({REFUSAL.pattern})"):
        load_settings()


@each_mistake
@pytest.mark.parametrize(
    "call",
    [
        Archive,
        lambda given: Report(given, "Title"),
        lambda given: predict(BOOKINGS, given),
        lambda given: run_trial(Path(given), 2, 2, 100, 0, print),
    ],
)
def test_functions_refuse(call, given, empty):
    with pytest.raises(InputError, match=REFUSAL):
        call(given)


def test_inputs_refuse_a_url(empty):
    for call in (lambda: Reading([BOOKINGS, URL]), lambda: predict(URL, "out.csv")):
        with pytest.raises(InputError, match=REFUSAL):
            call()


@each_mistake
@pytest.mark.parametrize("command", ["backup", "restore", "status --data-dir"])
def test_commands_refuse(tec, command, given, tmp_path):
    assert REFUSAL.search(" ".join(tec(*command.split(), given, status=1).stderr.split()))
    assert not (tmp_path / Path(given).parts[0]).exists()


def test_predict_reads_standard_input(monkeypatch, tmp_path):
    with Path(BOOKINGS).open() as bookings:
        monkeypatch.setattr("sys.stdin", bookings)
        assert predict("-", tmp_path / "out.csv", top=1, budget_seconds=0).rows


def test_predict_without_a_history_reads_the_archive_of_the_key_prefix(tec, tmp_path):
    (archive := tmp_path / "data/archive-own").mkdir(parents=True)
    shutil.copy(BOOKINGS, archive)  # A folder of files is read like an archive, and is simpler.
    variables = {"TEC_DATA_DIR": str(archive.parent), "TEC_KEY_PREFIX": "own"}
    tec("predict", "--out", "out.csv", "--budget-seconds", 0, TEC_ARCHIVE_DIR="", **variables)
    assert "w1" in (tmp_path / "out.csv").read_text()
