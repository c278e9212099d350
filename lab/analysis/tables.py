"""Users' own tables, through the same reader as every other file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lab.analysis.balance import KEYS
from lab.analysis.designs import Design
from tec.errors import InputError
from tec.files import LINE, Id, Number, Reading, Time
from tec.files.columns import Column, Dialect
from tec.files.headers import header_key
from tec.files.spelling import AmbiguousNumberError


def read_design(reading: Reading, design: Design, *others: str) -> pd.DataFrame:
    """Read the design's columns, and `others` as text. Times are of the start's kind."""
    names = [design.outcome, design.unit, design.time]
    if len(set(map(header_key, names))) < len(names):
        raise InputError("--outcome, --unit and --time must name three different columns.")
    time = Number(design.time) if isinstance(design.start, float) else Time(design.time)
    columns = [Number(design.outcome, blanks=True), Id(design.unit), time]
    extra = [Id(name) for name in others if name not in names]
    frame = reading.table([*columns, *extra]).to_pandas()
    if isinstance(time, Time):
        frame[design.time] = frame[design.time].dt.tz_convert(reading.options.timezone)
    return frame


@dataclass(frozen=True)
class _Attribute(Column):
    """Text, in which a number is respelled as Python spells it."""

    type = pa.string()

    def parse(self, text: str, dialect: Dialect) -> str:
        try:
            return repr(Number(self.name).parse(text, dialect))
        except AmbiguousNumberError:
            raise
        except ValueError:
            return text


def read_attributes(reading: Reading) -> pd.DataFrame:
    """Read every column. One that holds mostly numbers must hold nothing else."""
    keys = [Id(name, required=False) for name in KEYS]
    others = [_Attribute(name, required=False) for name in reading.other_columns(keys)]
    frame: Any = reading.table([*keys, *others]).to_pandas()
    for name in (column.name for column in others):
        numbers = pd.to_numeric(frame[name], errors="coerce")
        if 2 * numbers.count() > frame[name].count():
            bad = frame[numbers.isna() & frame[name].notna()]
            reasons = [f"{name} {text[:50]!r} is not a number" for text in bad[name]]
            reading.refuse_many(np.asarray(bad[LINE]), reasons.__getitem__)
            frame[name] = numbers
    reading.check()
    return frame.drop(columns=LINE)
