"""Writes a file of candidates for `tec import`, either whole or not at all."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from lab.own_market import ORDER_ONLY
from lab.prediction.predictor import SCHEMA
from tec.buckets import BucketPath, data_path
from tec.errors import InputError
from tec.replacing import replacing, unfinished_file, writing_to

_FORMULA = r"^([=+@]|-.*\D)"


def check_output(out: Path, inputs: Iterable[Path]) -> None:
    """Raise `InputError` unless `out` can be written, and is neither an input nor inside one."""
    if (out := data_path(out)).suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"The name of the output must end in .parquet or .csv, and is {out}.")
    inputs = [data_path(path) for path in inputs if str(path) != "-"]
    in_bucket = isinstance(out, BucketPath)
    with writing_to(out), nullcontext() if in_bucket else unfinished_file(out.resolve().parent):
        if out.exists() and not out.is_file():
            raise InputError(f"{out} exists, and is not a file. Name another output.")
        for path in (path for path in inputs if isinstance(path, BucketPath) == in_bucket):
            if out == path if in_bucket else out.exists() and path.exists() and out.samefile(path):
                raise InputError(f"{out} is also an input. Name another output.")
            if out.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"{out} is inside the input {path}, where the next run could read it as "
                    "history. Name another output."
                )


def write_candidates(
    batches: Iterable[pa.RecordBatch], out: Path, *, calibrated: bool = True
) -> int:
    """Write the batches as Parquet or CSV, by the extension of `out`. Return the number of rows.

    Raises:
        InputError: There are no rows, or the file cannot be written. An earlier file stays.
    """
    out = data_path(out)
    rows, is_csv = 0, out.suffix.lower() == ".csv"
    schema = SCHEMA if calibrated else SCHEMA.with_metadata({ORDER_ONLY: b"true"})
    with writing_to(out), replacing(out.resolve()) as file:
        with (csv.CSVWriter if is_csv else pq.ParquetWriter)(file, schema) as writer:
            for batch in batches:
                writer.write_batch(_without_formulas(batch) if is_csv else batch)
                rows += len(batch)
        if not rows:
            raise InputError("No active worker has an active template in their market.")
        if not isinstance(out, BucketPath) and out.exists():
            os.fchmod(file.fileno(), out.stat().st_mode)
    return rows


def _without_formulas(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Put a tab before each id that a spreadsheet would run. `tec import` trims ids."""
    columns = [
        pc.replace_substring_regex(column, _FORMULA, "\t\\1", max_replacements=1)
        if column.type == pa.string()
        else column
        for column in batch.columns
    ]
    return pa.record_batch(columns, SCHEMA)
