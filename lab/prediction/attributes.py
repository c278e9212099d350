"""Reads a file that describes templates or workers, with one row for each."""

import numpy as np
import pandas as pd

from lab.analysis.tables import attribute_rows
from tec.errors import InputError
from tec.files import LINE, Column, Flag, Id, Reading
from tec.files.columns import Tags

# `tec import templates` takes these, and they say nothing about who would like a template.
_SETTINGS = ("paused", "default_probability")


def read_attributes(reading: Reading, key: str) -> pd.DataFrame:
    """Return `key`, `market`, `active` and the file's other columns, without the empty ones.

    A column whose name ends in `_id` stays text. A list of `tags` is joined with `|`.

    Raises:
        InputError: The file is a stream, cannot be read, has no rows, or has bad rows that
            `reading` does not skip. A row that differs from an earlier one with its id is bad.
    """
    for path in reading.paths:
        if str(path) == "-" or path.is_fifo():
            raise InputError("Attributes cannot come from a pipe. Save them to a file first.")
    known: list[Column] = [
        Id(key),
        Flag("active", required=False),
        Tags("tags", required=False),
        *(Id(name, required=False) for name in ("market", *_SETTINGS)),
    ]
    known += [Id(n, required=False) for n in reading.other_columns(known) if n.endswith("_id")]
    frame = attribute_rows(reading, known).drop(columns=list(_SETTINGS))
    if frame.empty:
        raise InputError(f"{reading.name} has no usable rows.")

    frame["tags"] = frame["tags"].map("|".join, na_action="ignore")
    frame = frame.drop_duplicates(frame.columns.drop(LINE))
    repeats = frame[frame[key].duplicated()]
    reading.refuse_many(
        np.asarray(repeats[LINE]),
        lambda row: f"{key} {repeats[key].iloc[row]!r} has other values in an earlier row",
    )
    reading.check()
    frame = frame.drop(index=repeats.index, columns=LINE)
    return frame.dropna(axis="columns", how="all").reset_index(drop=True)
