import json
import os
import subprocess
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tec.errors import InputError
from tec.files import LINE, Id, Number, Reading, ReadOptions, Time, layouts

ID, VALUE = Id("id"), Number("value", required=False)
NESTED = [
    {"input": {"userId": "w1"}, "output": {"items": ["a", "b"], "scores": [0.5, 1]}, "error": None},
    {"input": {"userId": 2}, "output": {"items": ["b"], "scores": [0.25]}},
]


def rows(path, query, columns=(ID, VALUE), **options):
    table = Reading(path, ReadOptions(query=query, **options)).table(columns)
    return [tuple(row.values()) for row in table.drop_columns(LINE).to_pylist()]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.csv").write_text("code,n\n007,1\n008,\n009,NULL\n")
    return tmp_path / "a.csv"


def test_cells_are_text_and_empty_ones_are_null(path):
    query = "SELECT code AS id, coalesce(n::INT + 1, -1) AS value FROM input;"
    assert rows(path, query) == [("007", 2), ("008", -1), ("009", -1)]


def test_a_query_may_scan_its_input_twice(path, monkeypatch):
    monkeypatch.setattr("tec.files.formats.text_rows._BATCH_ROWS", 2)
    query = "SELECT a.code AS id, count(*) AS value FROM input a, input b GROUP BY 1 ORDER BY 1"
    assert rows(path, query) == [("007", 3), ("008", 3), ("009", 3)]


def test_our_reader_finds_the_encoding_the_delimiter_and_the_header(path):
    path.write_bytes("一覧, 一月\n\n店舗;Mean Size\n渋谷の喫茶店;1,5\n".encode("cp932"))
    query = 'SELECT 店舗 AS id, "Mean Size" AS value FROM input'
    assert rows(path, query) == [("渋谷の喫茶店", 1.5)]


def test_the_querys_words_choose_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("data")
    for row in (["Title"], ["code", "n"], ["a", 0.5], ["b", "2"]):
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert rows(path, "SELECT code AS id, n AS value FROM input") == [("a", 0.5), ("b", 2)]


@pytest.mark.parametrize("kind", ["json", "parquet"])
@pytest.mark.parametrize("item", ["unnest({})", "{}"])
def test_a_query_reaches_into_objects(path, kind, item):
    path.write_text("\n".join(map(json.dumps, NESTED)))
    if kind == "parquet":
        pq.write_table(
            pa.Table.from_pylist([NESTED[0], NESTED[1] | {"input": {"userId": "2"}}]), path
        )
    query = (
        f"SELECT input.userId AS worker_id, {item.format('output.items')} AS template_id, "
        f"{item.format('output.scores')} AS probability FROM input WHERE error IS NULL"
    )
    expected = [("w1", "a", 0.5, None), ("w1", "b", 1, None), ("2", "b", 0.25, None)]
    assert rows(path, query, layouts.CANDIDATES) == expected


def test_without_a_query_the_advice_names_the_fields_inside_objects(path):
    path.write_text("\n".join(map(json.dumps, NESTED)))
    with pytest.raises(InputError, match=r"with --query.*'input.userId', 'output.items'") as error:
        Reading(path).table(layouts.CANDIDATES)
    assert "--column" not in str(error.value)


def test_parts_of_any_format_are_joined_by_name_with_their_partitions(tmp_path):
    for town, text in {"a": "The Id,n\nx,1", "b": '{"the_id": "y", "town": "own"}'}.items():
        (tmp_path / f"town={town}").mkdir()
        (tmp_path / f"town={town}" / "part").write_text(text)
    query = """SELECT "The Id" || town AS id, n AS value FROM input"""
    assert rows(tmp_path, query) == [("xa", 1), ("yown", None)]


@pytest.mark.parametrize("text", ["id,value\n", "[]"])
def test_a_file_with_no_rows_gives_none(path, text):
    path.write_text(text)
    assert rows(path, "SELECT id FROM input") == []


def test_bad_rows_of_the_file_and_of_the_result_both_count(path):
    path.write_text("id,value\na,1,extra\nb,many\nc,3\n")
    reading = Reading(path, ReadOptions(query="FROM input", skip_bad_rows=True))
    assert reading.table([ID, VALUE])["id"].to_pylist() == ["c"]
    places = [reason.partition(":")[0] for reason in reading.reasons]
    assert places == ["line 2", "row 1 of the query's result"]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELEC 1", "syntax error"),
        ("SELECT cod AS id FROM input", '"cod" not found'),
        ("SELECT code FROM input", "result: there is no column id"),
        ("SELECT ('x' || code)::INT AS id FROM input", "query failed.*x007"),
        ("SELECT if(range < 9e5, range, error('late')) AS id FROM range(1000000)", "failed.*late"),
        ("SELECT code AS id FROM read_csv('{path}')", "disabled"),
        ("COPY input TO '{path}.out'", "one SELECT"),
        ("SET threads = 1; FROM input", "one SELECT"),
        ("", "one SELECT"),
    ],
)
def test_a_failed_query_names_its_cause(path, query, message):
    with pytest.raises(InputError, match=message):
        rows(path, query.format(path=path))


def test_duckdb_is_locked_with_extensions_and_outside_access_off(path):
    names = ["autoinstall_known_extensions", "autoload_known_extensions", "enable_external_access"]
    query = "SELECT name AS id, value = 'true' AS value FROM duckdb_settings()"
    settings = dict(rows(path, query, [ID, Id("value", required=False)]))
    assert [settings[n] for n in [*names, "lock_configuration"]] == ["False"] * 3 + ["True"]


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", None)
    with pytest.raises(InputError, match="sync extra"):
        rows(path, "FROM input")


def test_times_follow_the_option_and_not_the_machine(path):
    query = "SELECT '2026-01-12 09:00'::TIMESTAMPTZ AS t"
    tokyo = rows(path, query, [Time("t")], timezone=ZoneInfo("Asia/Tokyo"))
    assert tokyo == [(datetime(2026, 1, 12, tzinfo=UTC),)]
    code = (
        "from tec.files import *\n"
        f"print(Reading({str(path)!r}, ReadOptions(query={query!r})).table([Time('t')])['t'][0])"
    )
    machine = os.environ | {"TZ": "America/Chicago", "LC_ALL": "th_TH.UTF-8"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=machine, text=True)
    assert printed == "2026-01-12 09:00:00+00:00\n"
