"""What typed cells, ids and marks of missing values mean."""

import json
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tec.errors import InputError
from tec.files import Id, Number, Reading, ReadOptions, Time

NAN = float("nan")
UUIDS = ["0f8fad5b-d9cb-469f-a165-70867728950e", "41414141-4141-41c3-a941-414141414141"]


def parquet(path, cells, **how):
    pq.write_table(pa.table({"x": cells, "n": range(len(cells))}), path, **how)


def workbook(path, cells):
    book = openpyxl.Workbook()
    for row in [("x", "n"), *((cell, 1) for cell in cells)]:
        book.active.append(row)
    book.save(path)


def json_lines(path, cells):
    path.write_text("\n".join(json.dumps({"x": cell, "n": 1}) for cell in cells))


def text(path, cells):
    path.write_text("x\tn\n" + "".join(f"{cell}\t1\n" for cell in cells))


@pytest.fixture
def read(tmp_path):
    def through(write, cells, column, **options):
        write(tmp_path / "file", cells)
        reading = Reading(tmp_path / "file", ReadOptions(**options))
        return reading.table([column, Number("n")])["x"].to_pylist()

    return through


@pytest.mark.parametrize("write", [parquet, workbook, json_lines])
@pytest.mark.parametrize("cells", [[1.125, 2.5], [1.125, None, 1000, -3.001]])
def test_the_decimal_mark_leaves_typed_numbers_alone(read, write, cells):
    assert read(write, cells, Number("x", blanks=True), decimal="comma") == cells


@pytest.mark.parametrize("write", [workbook, json_lines])
def test_text_beside_typed_numbers_follows_the_decimal_mark(read, write):
    cells = ["1.125", 1.125, "1,125", 2.5]
    assert read(write, cells, Number("x"), decimal="comma") == [1125, 1.125, 1.125, 2.5]
    with pytest.raises(InputError, match=r"(?s)2 bad rows.*'1.125' is not.*2.5 is not"):
        read(write, cells, Number("x", high=2), decimal="comma")


@pytest.mark.parametrize("last", [[], [None]])
def test_decimals_are_numbers(read, last):
    cells = [Decimal("1.125"), Decimal("0.009"), *last]
    assert read(parquet, cells, Number("x", blanks=True), decimal="comma") == [1.125, 0.009, *last]


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (pa.array([7, 80, 0], pa.decimal128(38, 9)), ["7", "80", "0"]),
        (pa.array([Decimal(10**30 + 1)]), [str(10**30 + 1)]),
        (pa.array([2.0**53 - 1]), [str(2**53 - 1)]),
        (pa.array([2**24 - 1], pa.float32()), [str(2**24 - 1)]),
        (pa.array([UUID(name).bytes for name in UUIDS], pa.binary(16)), UUIDS),
        (pa.array([UUID(name).bytes for name in UUIDS], pa.binary()), UUIDS),
        (pa.array([UUID(name).bytes for name in UUIDS], pa.uuid()), UUIDS),
        (pa.array([b"sixteen-letters!"], pa.binary(16)), ["sixteen-letters!"]),
        (pa.array(["12e345", "a+b", "NULL", "NA"]), ["12e345", "a+b", "NULL", "NA"]),
    ],
)
def test_typed_ids(read, cells, ids):
    assert read(parquet, cells, Id("x")) == ids


@pytest.mark.parametrize(
    ("write", "cells"),
    [
        (parquet, [1.2345678901234568e18]),
        (parquet, pa.array([2.0**24], pa.float32())),
        (json_lines, ["w", 2.0**53]),
        (text, ["w", "1.23457E+11"]),
        (text, ["1,23457E+17"]),
    ],
)
def test_ids_that_have_lost_digits_are_refused(read, write, cells):
    with pytest.raises(InputError, match=r"(?s)1 bad row.*has lost digits"):
        read(write, cells, Id("x"))


@pytest.mark.parametrize("column", [Id, Number, Time])
@pytest.mark.parametrize(
    ("write", "cell"), [(parquet, NAN), (json_lines, NAN), (text, r"\N"), (text, "NULL")]
)
def test_a_missing_value_in_an_optional_column_is_empty(read, column, write, cell):
    assert read(write, [cell], column("x", required=False)) == [None]


def test_na_may_be_a_market_and_a_missing_value_is_never_an_id(read):
    assert read(text, ["NA", "NULL"], Id("x", required=False)) == ["NA", None]
    for write, cell in [(parquet, NAN), (text, r"\N")]:
        with pytest.raises(InputError, match="empty"):
            read(write, [cell], Id("x"))


@pytest.mark.parametrize(("int96", "hour"), [(True, 20), (False, 11)])
def test_int96_times_are_utc_and_other_naive_times_are_local(read, int96, hour):
    def write(path, cells):
        parquet(path, cells, use_deprecated_int96_timestamps=int96)

    cells = [datetime.fromisoformat(f"{year}-01-12T20:00") for year in (2026, 2500)]
    assert read(write, cells, Time("x"), timezone=ZoneInfo("Asia/Tokyo")) == [
        datetime(year, 1, 12, hour, tzinfo=UTC) for year in (2026, 2500)
    ]
