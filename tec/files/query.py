"""Running the user's SQL over the rows that our own readers decode.

The rows are copied to a temporary DuckDB file, so that a query may scan them twice and memory stays
bounded. DuckDB opens none of the user's files.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tec.errors import InputError
from tec.files.columns import ZERO_DATES, Column, Id
from tec.files.columns.advice import sql_name
from tec.files.columns.headers import header_key
from tec.files.formats.arrow import arrow_cells
from tec.files.formats.scan import RECORD, Cells, Scan
from tec.files.options import ReadOptions
from tec.files.sources import Part
from tec.files.temporary import temporary_folder

_CONFIG: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "memory_limit": "512MB",
    "threads": 2,
}
_BATCH_ROWS = 100_000
_MOST_FIELDS = 200
_NULLS = ("", *Id.nulls, *ZERO_DATES)
_WORD = re.compile(r"""'[^']*'|"([^"]+)"|(\w+)""")
_PARTITION = "#partition "


class Query(Part):
    """The result of `options.query` over the parts that were added, as one part."""

    def __init__(self, database: Any, options: ReadOptions) -> None:
        super().__init__("the query's result", alone=False, start=1, share=0)
        self._database, self._sql = database, options.query or ""
        self._tables: list[pa.Schema] = []
        self._names: dict[str, str] = {}
        """The first spelling of each column's name, by its normalized name."""
        self._semicolons = False

    def likely_columns(self, wanted: Sequence[Column]) -> list[Column]:
        """Return `wanted` and the query's words, by which a header is told from a title."""
        words = {
            header_key(quoted or bare): quoted or bare for quoted, bare in _WORD.findall(self._sql)
        }
        known = {"", *(header_key(column.name) for column in wanted)}
        return [*wanted, *(Id(w, required=False) for key, w in words.items() if key not in known)]

    def add(self, part: Part, scan: Scan, batches: Cells) -> None:
        """Copy a part's rows, with its partition, to the table `input`."""
        count = 0
        for lines, cells in batches:
            is_text, count = not scan.is_typed and RECORD not in cells, count + len(lines)
            self._insert({n: _or_null(c) if is_text else c for n, c in cells.items()}, part)
        if not count and scan.empty:
            self._insert(scan.empty, part)
        self._semicolons |= scan.semicolons

    def batches(self, scan: Scan) -> Cells:
        """Run the query, and yield the wanted columns of its result."""
        import duckdb

        if not self._tables:
            return
        scan.semicolons = self._semicolons
        try:
            selects, names = zip(*map(self._select, range(len(self._tables))), strict=True)
            for name in sorted(set.union(*names) - set.intersection(*names)):
                scan.notes.append(f"Only some parts have the column {name}. It is NULL in others.")
            self._database.execute(f"CREATE VIEW input AS {' UNION ALL BY NAME '.join(selects)}")
            with self._database.sql(self._sql).to_arrow_reader(_BATCH_ROWS) as rows:
                yield from arrow_cells(scan, rows.schema, lambda names: rows)
        # A failure after the first batch comes through Arrow.
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            raise InputError(f"the query failed: {error}") from None

    def _insert(self, cells: dict[str, pa.Array], part: Part) -> None:
        size = len(next(iter(cells.values())))
        for name, value in part.partition.items():
            cells[_PARTITION + name] = pa.repeat(pa.scalar(value or None, pa.string()), size)
        rows = self._database.from_arrow(batch := pa.table(cells))
        if self._tables[-1:] == [batch.schema]:
            rows.insert_into(f"part_{len(self._tables) - 1}")
        else:
            rows.create(f"part_{len(self._tables)}")
            self._tables.append(batch.schema)

    def _select(self, number: int) -> tuple[str, set[str]]:
        """Return the SQL that gives one table's share of `input`, and the names of its columns."""
        source = f"part_{number}"
        if RECORD in self._tables[number].names:
            record = sql_name(RECORD)
            [shape] = self._database.execute(
                f"SELECT json_group_structure({record}::JSON) FROM {source}"
            ).fetchone()
            types = json.dumps({name: _typed(own) for name, own in json.loads(shape).items()})
            fields = f"unnest(from_json({record}, {_literal(types)}))"
            source = f"(SELECT {fields}, * EXCLUDE ({record}) FROM {source})"
        columns: dict[str, str] = {}
        for own in self._database.sql(f"FROM {source}").columns:
            plain = own.removeprefix(_PARTITION)
            name = self._names.setdefault(header_key(plain), plain)
            if name in columns and own != plain:  # A row's own value wins over its folder's.
                columns[name] = f"coalesce({columns[name]}::TEXT, {sql_name(own)})"
            else:
                columns[own if name in columns else name] = sql_name(own)
        listed = ", ".join(f"{value} AS {sql_name(name)}" for name, value in columns.items())
        return f"SELECT {listed} FROM {source}", set(columns)


@contextmanager
def open_query(options: ReadOptions) -> Iterator[Query]:
    """Yield a query with no rows yet. Any failure of DuckDB is raised as an `InputError`."""
    try:
        import duckdb
    except ImportError:
        raise InputError(
            "A query needs DuckDB, which is part of the sync extra. Install it with: "
            "pip install 'duckdb>=2,<3'"
        ) from None
    try:
        with (
            temporary_folder() as folder,
            duckdb.connect(Path(folder) / "rows.duckdb", config=_CONFIG) as database,
        ):
            # These two would otherwise follow the machine's zone and locale.
            zone = _literal(getattr(options.timezone, "key", None) or "UTC")
            database.execute(f"SET TimeZone = {zone}; SET Calendar = 'gregorian'")
            database.execute("SET enable_progress_bar = false; SET lock_configuration = true")
            kinds = [own.type for own in database.extract_statements(options.query or "")]
            if kinds != [duckdb.StatementType.SELECT]:
                raise InputError("The query must be one SELECT statement over the table input.")
            yield Query(database, options)
    except duckdb.Error as error:
        raise InputError(f"The query failed: {error}") from None


def _or_null(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(_NULLS)), None, cells)


def _typed(shape: object) -> object:
    """Return DuckDB's types for JSON, with text for mixed values and JSON for a large map."""
    if isinstance(shape, dict):
        fits = 0 < len(shape) <= _MOST_FIELDS
        return {name: _typed(own) for name, own in shape.items()} if fits else "JSON"
    if isinstance(shape, list):
        return list(map(_typed, shape))
    return "VARCHAR" if shape in ("JSON", "NULL") else shape


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
