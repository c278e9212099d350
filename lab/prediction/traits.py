"""Attribute columns of any type, as numbers, classes and places."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from lab.prediction.dataset import Values
from tec.errors import InputError

_BANDS = 8
_MOST_CLASSES = 5000
_EARTH_KM = 6371
_CODE = re.compile(r"(_id|(^|[_ ])(zip|(zip|post|postal)?code))$", re.IGNORECASE)


@dataclass(frozen=True)
class Traits:
    """What is known about workers or templates without any history."""

    numbers: list[Values]
    """The ranks of each numeric column, from 0 to 1. A gap is 0.5."""
    classes: list[sparse.csr_matrix]
    """For each column, which of its values each id has. Numbers are cut into bands."""
    places: Values | None
    """Points in space, in kilometres. A gap is NaN."""
    unused: list[str]
    """The columns that cannot tell one group of ids from another."""


def is_code(name: str) -> bool:
    """Tell whether a column's name says that its digits are labels, as in an id or a postcode."""
    return bool(_CODE.search(name))


def traits(table: pd.DataFrame) -> Traits:
    """Encode a table of attributes."""
    places = None
    if "lat" in table and "lon" in table:
        places, table = _places(table), table.drop(columns=["lat", "lon"])
    numbers, classes, unused = [], [], []
    for name, column in table.reset_index(drop=True).items():
        ranks = None if is_code(str(name)) else _ranks(column)
        members = _classes(_labels(column) if ranks is None else np.ceil(ranks * _BANDS).dropna())
        members.resize(len(table), members.shape[1])
        if ranks is not None and ranks.nunique() > 1:
            numbers.append(ranks.fillna(0.5).to_numpy(np.float32))
        if 0 < members.nnz < len(table) * members.shape[1]:
            classes.append(members)
        else:
            unused.append(str(name))
    return Traits(numbers, classes, places, unused)


def _ranks(column: pd.Series) -> "pd.Series | None":
    """Rank a column of numbers or times. Return None for any other."""
    if column.dtype.kind not in "iufmM":
        try:
            column = pd.to_numeric(column.astype("str"))
        except ValueError:
            return None
    return column.rank(pct=True).astype(float)


def _labels(column: pd.Series) -> pd.Series:
    """Return a row for each label of each id. A cell may hold a list, or texts parted by `|`."""
    labels = column.astype(object).explode().dropna().astype("str")
    labels = labels.str.split("|").explode().astype("str").str.strip()
    return labels[labels != ""]


def _classes(labels: pd.Series) -> sparse.csr_matrix:
    """Return a column for each of the commonest labels that several ids share."""
    counts = labels.value_counts()
    shared = counts.index[counts > 1][:_MOST_CLASSES]
    codes = shared.get_indexer(labels)
    rows, codes = labels.index.to_numpy(int)[codes >= 0], codes[codes >= 0]
    shape = (rows.max(initial=0) + 1, len(shared))
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, codes)), shape).sign()


def _places(table: pd.DataFrame) -> Values | None:
    try:
        lat, lon = (pd.to_numeric(table[name]).astype(float).to_numpy() for name in ("lat", "lon"))
    except (ValueError, TypeError) as error:
        raise InputError(f"The attributes lat and lon must be degrees: {error}") from error
    if (abs(lat) > 90).any() or (abs(lon) > 360).any():
        raise InputError("The attributes lat and lon are out of range. Are they swapped?")
    lat, lon = np.radians(lat), np.radians(lon)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    points[np.isnan(points).any(axis=1)] = np.nan
    return None if np.isnan(points).all() else _EARTH_KM * points
