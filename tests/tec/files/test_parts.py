import bz2
import gzip
import io
import itertools
import lzma
import os
import pickle
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, orc

from tec.errors import InputError
from tec.files import LINE, Id, Reading, ReadOptions, layouts
from tec.files.formats.parquet_pages import delta_prefixes
from tec.files.sources import compression
from tec.files.temporary import TemporaryRows

NAMES = ["worker_id", "template_id", "probability"]
HEADER = b"worker_id,template_id,probability\n"
A, B = HEADER + b"w1,a,0.5\n", HEADER + b"w2,b,0.25\n"
BOTH = [("w1", "a", 0.5, None), ("w2", "b", 0.25, None)]
CODECS = {
    "gzip": gzip.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
}


def written(write):
    write(out := io.BytesIO())
    return out.getvalue()


def parquet(*columns, names=NAMES, **options):
    return written(lambda out: pq.write_table(pa.table(list(columns), names), out, **options))


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(NAMES)
    book.active.append(["w2", "b", 0.25])
    return written(book.save)


@pytest.fixture
def folder(tmp_path):
    def make(files):
        (tmp_path / "out").mkdir(exist_ok=True)
        for name, content in files.items():
            (path := tmp_path / "out" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return tmp_path / "out"

    return make


def read(path, **options):
    reading = Reading(path, ReadOptions(**options))
    table = reading.table(layouts.CANDIDATES).drop_columns(LINE)
    return [tuple(row.values()) for row in table.to_pylist()], reading.notes


@pytest.mark.parametrize("packed", [False, True])
def test_parts_are_read_in_order_without_markers_and_empty_parts(folder, packed):
    files = {
        "part-10": parquet([0.25], ["b"], ["w2"], names=NAMES[::-1]),
        "part-2": gzip.compress(A),
        "part-3": b"",
        "part-4": gzip.compress(b""),
        "part-5": HEADER,
        "part-6": parquet(names=[]),
    } | dict.fromkeys(["_SUCCESS", ".part-2.crc", "part-2.md5", "__MACOSX/a", "manifest"], b"\0x")
    assert read(folder({"all.zip": zipped(files)} if packed else files)) == (BOTH, [])


def test_a_path_given_twice_is_read_once(folder):
    out = folder({"a": A, "b": B, "_SUCCESS": b"{}"})
    (out / "loop").symlink_to(out)
    (out / "link").symlink_to(out / "a")
    assert read([out / "a", out / "_SUCCESS", out, str(out / "b")]) == (BOTH, [])


def test_hive_partitions_are_text_columns(folder):
    part = parquet([0.5], names=["probability"])
    out = folder(
        {
            "market=a%2Fb+%E6%9D%B1/worker_id=007/template_id=t/p": part,
            "market=__HIVE_DEFAULT_PARTITION__/worker_id=8/template_id=t/p": b"probability\n1\n",
        }
    )
    assert read(out) == ([("8", "t", 1, None), ("007", "t", 0.5, "a/b+東")], [])
    folder({"market=x/worker_id=__HIVE_DEFAULT_PARTITION__/template_id=t/p": part})
    with pytest.raises(InputError, match=r"row 1 of .*market=x.*: worker_id is empty"):
        read(out)


def test_a_part_keeps_its_partition_however_it_is_named(folder, monkeypatch):
    out = folder({"market=north/day=1/p": b'{"worker_id":"w","template_id":"t","probability":1}'})
    monkeypatch.chdir(out / "market=north/day=1")
    for path in (out, out / "market=north", ".", "p"):
        rows, notes = read(path)
        assert rows == [("w", "t", 1, "north")]
        assert "Ignored partitions: 'day'." in notes
    assert "The name of the file's folder gives market." in notes
    assert read(out, columns={"market": "day"})[0] == [("w", "t", 1, "1")]
    assert Reading(out).other_columns([Id("worker_id")])[-2:] == ["market", "day"]


def test_a_row_that_contradicts_its_folder_gets_a_notice(folder):
    rows, [note] = read(folder({"market=n/p": b"market," + HEADER + b"s,w1,a,1\n,w2,a,1\n"}))
    assert [row[3] for row in rows] == ["s", "n"]
    assert "differ from their folder in market" in note


def test_parts_whose_columns_differ(folder):
    out = folder({"a": A, "b": b"market," + HEADER + b"north,w2,b,0.25\n"})
    rows, [note] = read(out)
    assert [row[3] for row in rows] == [None, "north"]
    assert note.startswith("Only some parts have the column market")
    assert note.endswith("out/a.")
    with pytest.raises(InputError, match=r"^\S+out/c: there is no column worker_id"):
        read(folder({"c": b"w3,a,0.5\n"}))


def test_bad_rows_name_their_part_and_line(folder):
    out = folder({"a": A + b"w,t,0,5\n", "b.zip": zipped({"c": parquet(["w"], ["t"], [2.0])})})
    with pytest.raises(
        InputError, match=r"line 3 of \S+out/a: 4 cells.*\n.*row 1 of \S+b.zip/c: probability"
    ):
        read(out)


def test_the_lines_of_later_parts_are_higher(folder):
    lines = Reading(folder({"a": A + b"w3,a,1\n", "b": B})).table(layouts.CANDIDATES)[LINE]
    assert 3 == lines[1].as_py() < lines[2].as_py()


@pytest.mark.parametrize(
    ("sign", "cause"),
    [
        ("_delta_log/0.json", "a Delta table"),
        ("metadata/v1.metadata.json", "an Iceberg table"),
        (".hoodie/hoodie.properties", "a Hudi table"),
        ("_temporary/0/part-1", "has not finished"),
    ],
)
def test_folders_that_are_more_than_parts_are_refused(folder, sign, cause):
    out = folder({"market=n/a": A, sign: B})
    for path in (out, out / "market=n", list(out.iterdir())):
        with pytest.raises(InputError, match=cause):
            read(path)
    assert cause in read(out / "market=n/a")[1][0]


@pytest.mark.parametrize("files", [{}, {"_SUCCESS": b"", "a": b""}, {"a": HEADER}])
def test_no_rows_give_a_warning(folder, files):
    out = folder(files)
    assert read(out / "a" if files.get("a") else out) == ([], ["There are no rows to read."])


@pytest.mark.parametrize("name", CODECS)
def test_every_stream_is_read_or_the_file_is_refused(folder, name):
    first, second = CODECS[name](A), CODECS[name](b"w2,b,0.25\n")
    assert read(folder({"a": first + second}) / "a") == (BOTH, [])
    for damaged in (second[:-5], b"??" + second[2:]):
        with pytest.raises(InputError, match=f"{name} file is damaged"):
            read(folder({"a": first + damaged}))


def test_a_workbook_may_be_a_part(folder):
    assert read(folder({"z": zipped({"a": A, "b": workbook()})})) == (BOTH, [])


def tar(out):
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def sqlite():
    database = sqlite3.connect(":memory:")
    database.execute("create table t (a)")
    content = database.serialize()
    database.close()
    return content


TABLE = pa.table({"a": [1]})
ONE = parquet(["w1"], ["a"], [0.5])
SNAPPY = pa.compress(A * 9, "snappy", asbytes=True)
REFUSED = {
    "an ORC file": written(lambda out: orc.write_table(TABLE, out)),
    "Arrow or Feather": written(lambda out: feather.write_feather(TABLE, out)),
    "a tar archive": written(tar),
    "SQLite": sqlite(),
    "pickle": pickle.dumps([1, 2, 3]),
    "lz4": pa.compress(A, "lz4", asbytes=True),
    "Snappy": SNAPPY,
    "a Snappy file": (len(A) * 9).to_bytes(4) + len(SNAPPY).to_bytes(4) + SNAPPY,  # Hadoop's.
    "NumPy": written(lambda out: np.save(out, [1])),
    "Avro": b"Obj\x01\x04",
    "pg_dump": b"--\n-- PostgreSQL database dump\n",
    "OpenDocument": zipped({"mimetype": b"", "META-INF/manifest.xml": b""}),
    "Parquet files run together": ONE + parquet(["w2"], ["b"], [0.2]),
    "several Parquet files": ONE + parquet(names=[]),
    "zip or .xlsx files run together": zipped({"a": A}) + zipped({"b": B}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_is_named(folder, name):
    with pytest.raises(InputError, match=f"out/a: this is .*{name}"):
        read(folder({"a": REFUSED[name]}))


@pytest.mark.parametrize("first", [b"ORCID", b"BZh1", b"PARENT", b"x"])
def test_text_is_not_taken_for_another_format(folder, first):
    assert read(folder({"a": first + b"," + HEADER + b"1,w1,a,0.5\n"}))[0] == BOTH[:1]


@pytest.mark.parametrize("pack", [*CODECS.values(), lambda data: zipped({"a": data})])
def test_only_a_file_that_expands_too_far_meets_the_limit(folder, monkeypatch, pack):
    monkeypatch.setattr(compression, "FREE_BYTES", 2**21)
    rows = b"".join(b"w%d,t,0.5,%s\n" % (n, b"same" * 50) for n in range(12_000))
    assert (
        len(read(folder({"a": pack(b"worker_id,template_id,probability,x\n" + rows)}))[0]) == 12e3
    )
    with pytest.raises(InputError, match=r"expands to over [\d,]+ times"):
        read(folder(dict.fromkeys("abcdef", pack(A + b" " * 10**6))))


def long_dictionary(length, rows):
    cells = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), ["w" * length])
    return parquet(cells, cells, np.zeros(rows), store_schema=False, compression="zstd")


def swollen_workbook():
    with zipfile.ZipFile(io.BytesIO(workbook())) as book:
        files = {name: book.read(name) for name in book.namelist()}
    return zipped(files | {"xl/sharedStrings.xml": b" " * 20_000_000})


def delta(*columns, **options):
    """A Parquet file in which each text is stored as what it adds to the one before."""
    names = ["worker_id", "template_id", "template_id.list.element"]
    encodings = dict.fromkeys(names, "DELTA_BYTE_ARRAY")
    return parquet(
        *columns, use_dictionary=False, column_encoding=encodings, store_schema=False, **options
    )


def repeated(length, count):
    """Return `count` views of one text, which take no more memory than the text."""
    return pa.concat_arrays([pa.array(["t" * length], pa.string_view())] * count)


MEASURE = """
import resource, sys
from tec.errors import InputError
from tec.files import Reading, layouts
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
resource.setrlimit(resource.RLIMIT_FSIZE, (5 * 10**8, 5 * 10**8))
for path in sys.argv[1:]:
    try:
        Reading(path).table(layouts.CANDIDATES)
    except InputError as error:
        print(error)
"""


def test_files_that_expand_to_gigabytes_are_refused_within_1_gb(folder):
    files = {
        "gzip": gzip.compress(b"w,t,0.5\n" * 10**6) * 500,
        "xlsx": swollen_workbook(),
        "long": long_dictionary(100_000, 100_000),
        "many": long_dictionary(900, 1_000_000),
        "delta": delta(repeated(100_000, 12_000), ["t"] * 12_000, np.ones(12_000)),
    }
    paths = [folder(files) / name for name in files]
    done = subprocess.run(
        [sys.executable, "-c", MEASURE, *paths], capture_output=True, text=True, check=True
    )
    assert ["expands to" in line for line in done.stdout.splitlines()] == [True] * len(files)


def test_an_empty_first_list_does_not_hide_a_long_dictionary(folder):
    cells = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int8), ["t" * 100_000])
    lists = [pa.ListArray.from_arrays([0, 0, 1000], items) for items in (cells, np.zeros(1000))]
    with pytest.raises(InputError, match="expands to 100,000 bytes a cell"):
        read(folder({"a": parquet(["v", "w"], *lists, store_schema=False)}))


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "zstd", "brotli", "lz4"])
def test_delta_encoded_texts_are_measured_and_read(folder, version, codec):
    how = {"data_page_version": version, "compression": codec, "data_page_size": 1000}
    ids = [f"worker-{n * 7919 % 3001}" for n in range(3000)]
    out = folder({"a": delta([*ids, None], [*ids, None], np.ones(3001), **how)})
    assert sorted(row[0] for row in read(out, skip_bad_rows=True)[0]) == sorted(ids)

    pages = list(delta_prefixes(out / "a", pq.read_metadata(out / "a"), 0, 0))
    shared = [len(os.path.commonprefix(pair)) for pair in itertools.pairwise(["", *ids])]  # noqa: RUF071
    assert all(found in (0, own) for found, own in zip(pages, shared, strict=True))
    assert pages.count(0) < 10  # Only the first text of a page shares nothing.


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_a_list_does_not_hide_long_delta_encoded_texts(folder, version):
    items = repeated(100_000, 1000), np.zeros(1000)
    lists = [pa.ListArray.from_arrays([0, 0, 1000], own) for own in items]
    content = delta(["v", "w"], *lists, data_page_version=version)
    with pytest.raises(InputError, match=r"expands to 99,\d+ bytes a cell"):
        read(folder({"a": content}))


def test_damage_to_a_delta_encoded_page_is_an_input_error(folder):
    sound = delta(["w1", "w2", "w3"], ["a", "b", "c"], np.ones(3), compression="none")
    refused = 0
    for place, byte in itertools.product(range(4, 90), b"\x00\x1c\xff"):
        try:
            read(folder({"a": sound[:place] + bytes([byte]) + sound[place + 1 :]}))
        except InputError:
            refused += 1
    assert refused > 50


def test_one_long_parquet_cell_is_only_a_bad_row(folder):
    ids = ["w" * 100_000, *map(str, range(5000))]
    content = parquet(ids, ids, [0.5] * len(ids))
    assert len(read(folder({"a": content}), skip_bad_rows=True)[0]) == 5000


def test_a_missing_temporary_folder_is_named(folder, monkeypatch):
    out = folder({"a": gzip.compress(A)})
    monkeypatch.setattr(tempfile, "tempdir", str(out / "gone"))
    for use in (TemporaryRows, lambda: read(out)):
        with pytest.raises(InputError, match=r"temporary folder .* No such file.* TMPDIR"):
            use()
