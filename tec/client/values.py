"""Turns the values of NumPy and pandas into Python's own, without importing pandas."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

_AS_THEY_ARE = frozenset({str, int, bool, type(None)})


def plain(value: Any, missing: object = None) -> Any:
    """Return the value in types that JSON can hold, with `missing` for NaN, NaT and NA."""
    if type(value) in _AS_THEY_ARE:
        return value
    if isinstance(value, float | np.floating):
        return _number(value) if value == value else missing
    if isinstance(value, Mapping):
        return {plain(name): plain(item, missing) for name, item in value.items()}
    if isinstance(value, np.datetime64):
        # In nanoseconds, `item` would give an integer.
        return missing if np.isnat(value) else value.astype("datetime64[us]").item()
    if isinstance(value, np.timedelta64):
        raise TypeError("A timedelta64 cannot be sent. Give a number in the field's unit.")
    if isinstance(value, np.generic):
        return value.item()
    if type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return missing
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()], missing)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | bytearray | BaseModel):
        return [plain(item, missing) for item in value]
    return value


def _number(value: Any) -> float:
    """Return a whole number as an integer, since pandas keeps a column of ids with gaps as floats.

    One that is large enough to have lost digits stays a float, which is refused as an id.
    """
    is_double = isinstance(value, float)
    if value.is_integer() and abs(value) < 2 ** (53 if is_double else np.finfo(value).nmant + 1):
        return int(value)
    return float(value if is_double else str(value))  # float32's 0.1 is not 0.10000000149.


def plain_rows(rows: Any, *, keep_gaps: bool = True) -> Iterable[Any]:
    """Return each of the rows, or each row of a data frame, as plain values.

    Without `keep_gaps`, a row leaves out its missing values, except for a None in a dict.
    """
    if is_frame := hasattr(rows, "itertuples"):
        # By column, because pandas's own iterators widen a float32 and hide its lost digits.
        columns = [_cells(column) for _, column in rows.items()]
        names = list(rows.columns)
        rows = (dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True))
    for row in rows:
        values = plain(fields := _fields(row))
        if not keep_gaps and isinstance(values, dict):
            is_explicit = isinstance(row, Mapping) and not is_frame
            values = {
                name: value
                for name, value in values.items()
                if value is not None or (is_explicit and fields[name] is None)
            }
        yield values


def _cells(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column


def _fields(row: Any) -> Any:
    if isinstance(row, np.void) and row.dtype.names:
        return {name: row[name] for name in row.dtype.names}
    if hasattr(row, "_asdict"):  # `itertuples` adds the frame's index as a field.
        return {name: value for name, value in row._asdict().items() if name != "Index"}
    if hasattr(row, "iloc"):
        return dict(row.items())
    return row
