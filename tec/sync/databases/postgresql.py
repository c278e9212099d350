"""PostgreSQL, through ADBC, which streams a query's rows as Arrow batches."""

import math
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from threading import Thread
from typing import Any, TypeVar

import pyarrow as pa
from adbc_driver_manager import Error
from adbc_driver_postgresql import dbapi

from tec.errors import InputError
from tec.sync.databases.snapshot import CONNECT_SECONDS, Result, Snapshot

T = TypeVar("T")

# The keepalives end a connection whose server has vanished. The URL's own options override these.
_DEFAULTS = (
    f"connect_timeout={CONNECT_SECONDS}&keepalives_idle=15&keepalives_interval=5"
    "&keepalives_count=3&tcp_user_timeout=30000&fallback_application_name=tec-sync"
)
_BATCH_BYTES = 2**21
_AS_THEY_ARE = {"boolean", "bytea", "real", "double precision", "smallint", "integer", "bigint"}
_AS_TEXT = {"numeric": "trim_scale({})::text", "json": "{} #>> '{{}}'", "jsonb": "{} #>> '{{}}'"}


class Database(Snapshot):
    """A repeatable-read transaction. Its settings end with it, so a pooler passes none on."""

    errors = (Error,)
    comments = r"--[^\n]*|/\*(?:/\*.*?\*/|.)*?\*/"
    quotes = r"""\b[eE]'(?:\\.|''|[^'\\])*'|'[^']*'|"[^"]*"|(?<!\w)(?P<tag>\$\w*\$).*?(?P=tag)"""

    def begin(self, address: str, stack: ExitStack) -> float:
        """Connect until `stack` closes."""
        self._opened = ExitStack()
        stack.callback(self._close)
        return self._in_time(lambda: self._connect(address))

    def since_sql(self, found: re.Match[str]) -> str:
        """Read the time from a setting, since ADBC does not stream a query that has parameters."""
        return "(current_setting('tec.since')::timestamptz)"

    @contextmanager
    def execute(self, query: str, since: datetime) -> Iterator[Result]:
        """Start the query, and cancel it if the user interrupts the run."""
        try:
            schema, batches = self._in_time(lambda: self._start(query, since))

            def in_time() -> Iterator[pa.RecordBatch]:
                while (batch := self._in_time(lambda: next(batches, None))) is not None:
                    yield batch

            yield schema, in_time()
        except KeyboardInterrupt:
            with suppress(Error):
                self._connection.adbc_cancel()
            wait([self._last_call], CONNECT_SECONDS)  # Or the call could return during the exit.
            raise

    def _in_time(self, call: Callable[[], T]) -> T:
        """Call the driver in a thread, which is left behind if the server does not answer.

        ADBC has no timeout for reading. A frozen server enforces no `statement_timeout`, and its
        kernel still answers the keepalives. An executor's thread would hold up Python's exit.
        """
        answer: Future[T] = Future()

        def run() -> None:
            try:
                answer.set_result(call())
            except Exception as error:
                answer.set_exception(error)

        self._last_call: Future[Any] = answer
        Thread(target=run, daemon=True).start()
        if not wait([answer], seconds := self.timeout_seconds + CONNECT_SECONDS).done:
            raise InputError(f"the server has not answered for {seconds:g} seconds.")
        return answer.result()

    def _close(self) -> None:
        """Close the connection, at once or when a call that was left behind returns."""
        self._last_call.add_done_callback(lambda _: self._opened.close())

    def _connect(self, address: str) -> float:
        """Connect, and read a standby's lag before the snapshot starts, so that it is a bound."""
        server, _, options = address.partition("?")
        url = f"postgresql://{server}?{_DEFAULTS}&{options}".removesuffix("&")
        self._connection = self._opened.enter_context(dbapi.connect(url, autocommit=True))
        age = self._value(
            "SELECT CASE WHEN pg_is_in_recovery() THEN extract(epoch FROM "
            "clock_timestamp() - pg_last_xact_replay_timestamp())::float8 ELSE 0 END"
        )
        if age is None:
            raise InputError(
                "this standby has replayed no transaction since it started, so its lag is "
                "unknown. Commit any write on the primary, or connect to the primary."
            )
        with self._connection.cursor() as cursor:
            cursor.adbc_statement.set_sql_query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            cursor.adbc_statement.execute_update()
        self._set("statement_timeout", str(math.ceil(self.timeout_seconds * 1000)))
        self._set("DateStyle", "ISO")
        self._set("client_encoding", "UTF8")
        if copied := self._value(
            "SELECT min(srrelid::regclass::text) FROM pg_subscription_rel "
            "WHERE has_any_column_privilege(srrelid, 'SELECT')"
        ):
            raise InputError(
                f"the table {copied} is a logical replica, whose lag is unknown. Connect to its "
                "publisher, or as a user who may not read that table."
            )
        return max(float(age), 0)

    def _start(self, query: str, since: datetime) -> Result:
        """Start the query, with the server writing as text whatever Arrow may not hold."""
        self._set("TimeZone", str(since.tzinfo))
        self._set("tec.since", since.isoformat())
        cursor = self._opened.enter_context(self._connection.cursor())
        schema = cursor.adbc_execute_schema(query)
        own = [f"c{number}" for number in range(len(schema))]
        table = f"({query}\n) AS query ({', '.join(own)})"
        # No row is read. COALESCE turns a domain into its base type.
        types = ", ".join(f"pg_typeof(COALESCE({name}, NULL))::text" for name in own)
        kinds = self._value(f"SELECT ARRAY[{types}] FROM (SELECT) one LEFT JOIN {table} ON false")
        columns = ", ".join(map(_readable, own, kinds))
        cursor.adbc_statement.set_options(
            **{"adbc.postgresql.batch_size_hint_bytes": str(_BATCH_BYTES)}
        )
        cursor.execute(f"SELECT {columns} FROM {table}")
        reader = cursor.fetch_record_batch()
        named = pa.schema(zip(schema.names, reader.schema.types, strict=True))
        return named, (batch.rename_columns(schema.names) for batch in reader)

    def _set(self, setting: str, value: str) -> None:
        self._value("SELECT set_config($1, $2, true)", setting, value)

    def _value(self, query: str, *parameters: str) -> Any:
        with self._connection.cursor() as cursor:
            cursor.execute(query, parameters or None)
            return cursor.fetchall()[0][0]


def _readable(column: str, kind: str) -> str:
    """Return the SQL that selects a column. Times are text too, since they may be `infinity`."""
    if kind.removesuffix("[]") in _AS_THEY_ARE:
        return column
    if kind.endswith("[]"):
        return f"{column}::text[]"
    return _AS_TEXT.get(kind, "{}::text").format(column)
