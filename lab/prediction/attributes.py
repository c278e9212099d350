"""Reads a file that describes templates or workers, with one row for each."""

import re

import numpy as np
import pandas as pd

from lab.analysis.tables import attribute_rows
from tec.errors import InputError
from tec.files import LINE, Column, Flag, Id, Reading
from tec.files.columns import Tags

_MOST_TAGS = 100
_LABEL = re.compile(r"(?i:(.*[\W_])?(id|code|zip|postcode))|.*[a-z](Id|ID|Code)")
# `tec import templates` takes these, and they say nothing about who would like a template.
_SETTINGS = ("paused", "default_probability")


def read_attributes(reading: Reading, key: str) -> pd.DataFrame:
    """Return `key`, `market`, `active` and the file's other columns, without the empty ones.

    A column with a name such as firm_id or zip_code stays text. Each of the most common `tags`
    becomes a column of 0 and 1.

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
    known += [Id(n, required=False) for n in reading.other_columns(known) if _LABEL.fullmatch(n)]
    frame = attribute_rows(reading, known).drop(columns=list(_SETTINGS))
    if frame.empty:
        raise InputError(f"{reading.name} has no usable rows.")

    tags = frame.pop("tags").explode().dropna()
    common = tags.value_counts().sort_index().nlargest(_MOST_TAGS).index
    flags = {f"tag {tag}": frame.index.isin(tags.index[tags == tag]) for tag in common}
    frame = frame.join(pd.DataFrame(flags, frame.index, dtype=float))

    frame = frame.drop_duplicates(frame.columns.drop(LINE))
    repeats = frame[frame[key].duplicated()]
    reading.refuse_many(
        np.asarray(repeats[LINE]),
        lambda row: f"{key} {repeats[key].iloc[row]!r} has other values in an earlier row",
    )
    reading.check()
    frame = frame.drop(index=repeats.index, columns=LINE)
    return frame.dropna(axis="columns", how="all").reset_index(drop=True)
