import errno

import pyarrow as pa
import pytest

from lab.prediction.output import check_output, write_candidates
from lab.prediction.predictor import SCHEMA
from tec.errors import InputError
from tec.files import Reading
from tec.files.columns import layouts

IDS = ["007", "=1+1", "-2+3", "-4", "@a", 'a,"b"', "東京"]
BATCH = pa.record_batch(
    {"worker_id": IDS, "template_id": IDS, "probability": [0.25] * 7, "market": [None] * 7}, SCHEMA
)


@pytest.mark.parametrize("name", ["out.csv", "out.PARQUET"])
def test_the_importer_reads_back_the_same_ids(tmp_path, name):
    assert write_candidates([BATCH, BATCH], tmp_path / name) == 14
    table = Reading(tmp_path / name).table(layouts.CANDIDATES)
    assert table.select(BATCH.schema.names).to_pylist() == BATCH.to_pylist() * 2
    start = (tmp_path / name).read_bytes()
    assert start.startswith(b"PAR1") == (name == "out.PARQUET")
    if name == "out.csv":
        assert b'"007","007",0.25,\n"\t=1+1","\t=1+1",0.25,\n"\t-2+3",' in start


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path, failure, raised):
    def batches():
        yield BATCH
        raise failure

    (out := tmp_path / "out.parquet").write_text("earlier")
    with pytest.raises(raised):
        write_candidates(batches(), out)
    with pytest.raises(InputError, match="No active worker"):
        write_candidates([], out)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {out: "earlier"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xlsx", "must end in .parquet or .csv"),
        ("missing/out.csv", "cannot be written: No such file"),
        ("link.csv", "is also an input"),
        ("parts/out.csv", "is inside the input"),
        ("folder.csv", "is not a file"),
    ],
)
def test_an_output_that_cannot_be_used(tmp_path, name, message):
    (tmp_path / "in.csv").touch()
    (tmp_path / "link.csv").symlink_to("in.csv")
    (tmp_path / "parts").mkdir()
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [tmp_path / "in.csv", tmp_path / "parts"])
