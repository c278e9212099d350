import gzip
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tec.errors import InputError
from tec.files import LINE, Id, Number, Reading, ReadOptions, Time
from tec.files.columns import Dialect, layouts

CLEAN = "worker_id,template_id,probability\n007,{0},0.25\nw2,b,0.125\n"
HEADER = ["worker_id", "template_id", "probability"]


def expected(name="a"):
    return [("007", name, 0.25), ("w2", "b", 0.125)]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


def read(file, content=None, columns=layouts.CANDIDATES[:3], **options):
    if content is not None:
        file.write_bytes(content.encode() if isinstance(content, str) else content)
    table = Reading(file, ReadOptions(**options)).table(columns).drop_columns(LINE)
    return [tuple(row.values()) for row in table.to_pylist()]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r").rstrip(),
        lambda text: text.replace("\n", ",\n\n , ,\n"),
        lambda text: text.replace(",", ", ").replace("007", '"007" '),
        lambda text: 'Predictions, "January\n\nworker_id\n' + text,
        lambda text: text.replace("worker_id,template_id", " Worker ID ,templateId"),
        lambda text: text.replace("0.25", "25%").replace("0.125", "１.２５E-1"),
        lambda text: text.replace("\n", ',"two\nlines"\n').replace('"two\nlines"', "note", 1),
        lambda text: text.replace("w2", ",".join(HEADER) + "\nw2"),
        lambda _: "\n".join(json.dumps(dict(zip(HEADER, r, strict=True))) for r in expected()),
        lambda _: json.dumps([dict(zip(HEADER, r, strict=True)) for r in expected()], indent=1),
    ],
)
def test_ordinary_variants_read_as_the_clean_file(file, change):
    assert read(file, change(CLEAN.format("a"))) == expected()


@pytest.mark.parametrize(("name", "encoding"), [("青森の倉庫①", "cp932"), ("Zoë’s café", "cp1252")])
def test_common_code_pages_are_recognised(file, name, encoding):
    assert read(file, CLEAN.format(name).encode(encoding)) == expected(name)


@pytest.mark.parametrize(("name", "encoding"), [("склад", "cp1251"), ("仓库工作", "gbk")])
def test_other_code_pages_are_not_guessed(file, name, encoding):
    with pytest.raises(InputError, match=r"line 2 .* --encoding"):
        read(file, CLEAN.format(name).encode(encoding))
    assert read(file, encoding=encoding) == expected(name)


def test_a_workbook_keeps_leading_zeros_and_asks_which_sheet(file):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("January")
    for row in (["Title"], [], HEADER, [7, "a", 0.25], ["w2", "b", 0.125]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(file)
    assert read(file) == expected()

    book.copy_worksheet(sheet)["B5"] = "#N/A"
    book.save(file)
    with pytest.raises(InputError, match="--sheet"):
        read(file)
    with pytest.raises(InputError, match="row 5: template_id holds the error #N/A"):
        read(file, sheet="January Copy")


def test_parquet_columns_of_any_type(file):
    columns = [
        pa.array([7, 8]),
        pa.array(["a", "b"]).dictionary_encode(),
        pa.array([0.25, 1], "f4"),
    ]
    pq.write_table(pa.table(columns, HEADER), file)
    assert read(file) == [("7", "a", 0.25), ("8", "b", 1)]
    pq.write_table(pa.table([[7.0, None], ["a", "b"], [0.5, float("nan")]], HEADER), file)
    with pytest.raises(InputError, match="row 2: worker_id is empty; probability nan"):
        read(file)
    assert read(file, skip_bad_rows=True) == [("7", "a", 0.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("worker,template_id,probability\n", "no column worker_id. The header has 'worker'"),
        ("worker_id,template_id,probability,probability\n", "2 columns are named probability"),
        (CLEAN.format('"a\nb"') + "w,t,1.5", "line 5: probability '1.5' is not a finite number"),
        (CLEAN.format("a") + "w,t,0,5", "line 4: 4 cells, but the header has 3"),
        (CLEAN.format("a") + "w,t,NaN", "line 4: probability 'NaN' is not a number"),
        (CLEAN.format("a" * 257), "line 2: template_id .* 256 characters"),
        (CLEAN.format('"a'), "line 2 has a quote that is never closed"),
        (
            '{"template_id": "a", "probability": 1}\n{"worker_id": [1]}\n{',
            "(?s)line 2: worker_id is not a .*line 3",
        ),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip file is damaged"),
        (b"PAR1 and no more", "Parquet file is damaged"),
        (b"PK\x03\x04 and no more", "not an .xlsx workbook"),
    ],
)
def test_a_refusal_names_its_cause(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read(file, content)


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-13T09:00:00+09:00",
        "2026-01-13 00:00:00 UTC",
        "2026/01/13 09:00",
        "2026/1/13 9:00",
        "2026年1月13日 9:00",
        "13.01.2026 09:00",
        "1/12/2026 7:00 PM -0500",
        "1768262400",
        "1768262400000",
    ],
)
def test_times(file, text):
    options = {"timezone": ZoneInfo("Asia/Tokyo"), "date_order": "mdy" if "PM" in text else None}
    assert read(file, f"at\n{text}", [Time("at")], **options) == [
        (datetime(2026, 1, 13, tzinfo=UTC),)
    ]


@pytest.mark.parametrize(
    ("column", "text", "flag", "choice", "value"),
    [
        (Time("x"), "01/02/2026", "date_order", "dmy", datetime(2026, 2, 1, tzinfo=UTC)),
        (Number("x"), "1,234", "decimal", "comma", 1.234),
        (Number("x", whole=True), "1.000", "decimal", "comma", 1000),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(file, column, text, flag, choice, value):
    with pytest.raises(InputError, match=f"line 2: .*--{flag.replace('_', '-')}"):
        read(file, f"x;y\n{text};1", [column])
    assert read(file, None, [column], **{flag: choice}) == [(value,)]


@given(st.sampled_from([Id("x"), Number("x")]), st.text("0123 .e-+\x1f\xa0e\u0301", max_size=5))
def test_the_fast_path_agrees_with_the_plain_one(column, text):
    dialect = Dialect(ReadOptions())
    alone = column.convert(pa.array([text]), dialect)[0]
    beside_a_null = column.convert(pa.array([text, None]), dialect)[0]
    assert alone[0] == beside_a_null[0]


def test_an_export_from_a_database_or_from_pandas(tmp_path):
    (path := tmp_path / "events.csv").write_text(
        "event_id,type,template_id,capacity,worker_id,occurred_at\n"
        "1,posted,NA,2,,\\N\n2,matched,NA,NULL,7.0,NA\n"
    )
    rows = (reading := Reading(path)).table(layouts.EVENTS).to_pydict()
    assert (rows["capacity"], rows["occurred_at"]) == ([2, None], [None, None])
    assert (rows["template_id"], rows["worker_id"]) == (["NA", "NA"], [None, "7.0"])
    [note] = reading.notes
    assert "worker_id end in .0" in note
