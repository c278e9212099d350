"""Random tables, written in every supported layout, read back as the same rows."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tec.files import Reading, ReadOptions, layouts

NAMES = ["worker_id", "template_id", "probability", "market"]
THEIRS = dict(zip(NAMES, ["user", "Item No", "p", "region"], strict=True))

odd = ["007", "7", "1e3", "NA", "a,b", "a;b|c", 'say "hi"', "a/b=c%20", "青森", "é", "a\tb", "a\nb"]
ids = st.sampled_from(odd) | st.text("ab01-", min_size=1, max_size=4)
tables = st.lists(
    st.tuples(ids, ids, st.integers(0, 1000).map(lambda n: n / 1000), st.none() | ids),
    min_size=1,
    max_size=12,
)


def delimited(delimiter, *, header=True, encoding="utf-8"):
    def write(names, rows):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows([names] * header + rows)
        return text.getvalue().encode(encoding)

    return write


def objects(names, rows):
    return [dict(zip(names, row, strict=True)) for row in rows]


def as_parquet(records):
    pq.write_table(pa.Table.from_pylist(records), buffer := io.BytesIO(), row_group_size=5)
    return buffer.getvalue()


def as_json_lines(records):
    return "\n".join(map(json.dumps, records)).encode()


def as_workbook(names, rows):
    book = openpyxl.Workbook()
    for row in [names, *rows]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def by_worker(names, rows, *, parallel):
    """Return one record for each run of a worker's rows, which holds the pairs as lists."""
    worker, template, probability, *market = names
    records = []
    for (name, *home), run in groupby(rows, lambda row: (row[0], *row[3:])):
        pairs = [row[1:3] for row in run]
        lists = {"candidates": objects([template, probability], pairs)}
        if parallel:
            lists = {template: [t for t, _ in pairs], probability: [p for _, p in pairs]}
        records.append({worker: name, **lists, **dict(zip(market, home, strict=True))})
    return records


FORMATS = {
    "csv": delimited(","),
    "tsv": delimited("\t"),
    "bars in utf-16": delimited("|", encoding="utf-16"),
    "no header": delimited(",", header=False),
    "json lines": lambda *table: as_json_lines(objects(*table)),
    "json array": lambda *table: json.dumps(objects(*table), indent=1).encode(),
    "parquet": lambda *table: as_parquet(objects(*table)),
    "xlsx": as_workbook,
    "nested json": lambda *table: as_json_lines(by_worker(*table, parallel=False)),
    "parallel json": lambda *table: as_json_lines(by_worker(*table, parallel=True)),
    "nested parquet": lambda *table: as_parquet(by_worker(*table, parallel=False)),
    "parallel parquet": lambda *table: as_parquet(by_worker(*table, parallel=True)),
}


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", content)
    return buffer.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=40)
@given(
    rows=tables,
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zstd, zipped]),
    shape=st.sampled_from(["file", "paths", "folder", "hive"]),
    renamed=st.booleans(),
)
def test_a_table_is_read_back_as_it_was_written(name, rows, pack, shape, renamed):
    names = [THEIRS[own] if renamed else own for own in NAMES]
    size = len(rows) if shape == "file" else 3
    parts = {f"part-{n:02}": rows[n : n + size] for n in range(0, len(rows), size)}
    if shape == "hive":
        parts, key, names = {}, names[3], names[:3]
        for *row, market in rows:
            value = quote(market or "__HIVE_DEFAULT_PARTITION__", safe="")
            parts.setdefault(f"{key}={value}/part-0", []).append(row)

    with TemporaryDirectory() as folder:
        paths = [Path(folder, part) for part in parts]
        for path, own in zip(paths, parts.values(), strict=True):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(pack(FORMATS[name](names, own)))
        Path(folder, "_SUCCESS").touch()
        options = ReadOptions(
            columns=THEIRS if renamed else {},
            header=names if name == "no header" else (),
            # This must not change a typed number. It would change text.
            decimal="point" if FORMATS[name].__name__ == "write" else "comma",
        )
        given_paths = {"file": paths[0], "paths": paths}.get(shape, folder)
        table = Reading(given_paths, options).table(layouts.CANDIDATES)

    found = [tuple(row.values()) for row in table.select(NAMES).to_pylist()]
    assert sorted(found, key=repr) == sorted(rows, key=repr) if shape == "hive" else found == rows
