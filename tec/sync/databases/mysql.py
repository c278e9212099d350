"""MySQL and MariaDB, through PyMySQL's streaming cursor."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl, unquote, unquote_to_bytes, urlsplit

import pymysql
from pymysql.constants import ER, FIELD_TYPE
from pymysql.converters import encoders
from pymysql.cursors import DictCursor, SSCursor

from tec.errors import InputError
from tec.sync.databases.snapshot import CONNECT_SECONDS, Result, Snapshot, fetched

_OPTIONS = ("ssl_mode", "ssl_ca", "ssl_cert", "ssl_key", "unix_socket", "charset")
_SSL_MODES = ("disabled", "preferred", "required", "verify_ca", "verify_identity")
# All other types stay text, so that a zero date is a bad row like any other.
_DECODERS: dict[Any, Any] = {
    **dict.fromkeys((FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24, FIELD_TYPE.LONG), int),
    **dict.fromkeys((FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE), float),
    FIELD_TYPE.LONGLONG: int,
    FIELD_TYPE.NEWDECIMAL: Decimal,
    FIELD_TYPE.BIT: int.from_bytes,
}


class Database(Snapshot):
    """A consistent snapshot, which covers the tables of InnoDB."""

    errors = (pymysql.Error,)
    comments = r"(?:--(?=\s|$)|#)[^\n]*|/\*(?!M?!).*?\*/"  # The server runs what is in /*! */.
    quotes = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""

    def begin(self, address: str, stack: ExitStack) -> float:
        """Connect, and read a replica's lag before the snapshot starts, so that it is a bound."""
        self._connection = pymysql.connect(
            **_arguments(address),
            conv=encoders | _DECODERS,
            autocommit=True,
            connect_timeout=CONNECT_SECONDS,
            read_timeout=CONNECT_SECONDS,
            write_timeout=CONNECT_SECONDS,
        )
        stack.callback(self._close)
        is_mariadb = "MariaDB" in self._run("SELECT VERSION() AS version")[0]["version"]
        age, seconds = self._age(is_mariadb), self.timeout_seconds
        if is_mariadb:
            self._run("SET max_statement_time = %s", seconds)
        else:
            self._run("SET max_execution_time = %s", math.ceil(seconds * 1000))
        # The server's own values of the two limits would cut a result short, with no error.
        self._run(
            "SET sql_select_limit = %s, group_concat_max_len = %s, net_write_timeout = %s",
            *(2**64 - 1, 2**24, math.ceil(seconds)),
        )
        self._run("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        self._run("START TRANSACTION WITH CONSISTENT SNAPSHOT")
        # PyMySQL has no public way to give queries longer than the greeting.
        vars(self._connection)["_read_timeout"] = seconds + CONNECT_SECONDS
        return age

    def since_sql(self, found: re.Match[str]) -> str:
        """Read the time from a variable, so that the driver leaves the query's % signs alone."""
        return "CAST(@tec_since AS DATETIME(6))"

    @contextmanager
    def execute(self, query: str, since: datetime) -> Iterator[Result]:
        """Start the query in the offset of `since`, where DATETIME and TIMESTAMP agree on it."""
        offset = since.isoformat()[-6:]
        self._run("SET time_zone = %s, @tec_since = %s", offset, since.replace(tzinfo=None))
        self._connection.decoders[FIELD_TYPE.TIMESTAMP] = lambda text: text + offset
        self._cursor = self._connection.cursor(SSCursor)
        self._cursor.execute(query)
        yield fetched([column[0] for column in self._cursor.description], self._cursor.fetchmany)

    def _close(self) -> None:
        # Otherwise PyMySQL tries to read the rest of an abandoned result from the closed socket.
        if result := vars(self._connection)["_result"]:
            result.unbuffered_active = False
        self._connection.close()

    def _run(self, statement: str, *parameters: object) -> list[dict[str, Any]]:
        with self._connection.cursor(DictCursor) as cursor:
            cursor.execute(statement, parameters or None)
            return list(cursor.fetchall())

    def _age(self, is_mariadb: bool) -> float:
        [server] = self._run("SELECT @@read_only OR @@innodb_read_only AS is_read_only")
        try:
            sources = self._run("SHOW ALL SLAVES STATUS" if is_mariadb else "SHOW REPLICA STATUS")
        except pymysql.OperationalError as error:
            if error.args[0] != ER.SPECIFIC_ACCESS_DENIED_ERROR:
                raise
            running = self._run("SHOW GLOBAL STATUS LIKE 'Slave_running'")
            if server["is_read_only"] or any(row["Value"] == "ON" for row in running):
                right = "SLAVE MONITOR" if is_mariadb else "REPLICATION CLIENT"
                raise InputError(
                    "this server may be a replica, and the user may not see its lag. "
                    f"Run GRANT {right} ON *.* TO the user, or connect to the primary."
                ) from None
            return 0
        if not sources and not server["is_read_only"]:
            return 0
        lags = [
            row.get("Seconds_Behind_Source", row.get("Seconds_Behind_Master")) for row in sources
        ]
        if not lags or None in lags:
            raise InputError(
                "this server is a replica or is read-only, and is not replicating, so its lag is "
                "unknown. Run START REPLICA on it, or connect to the primary."
            )
        # A replica that is cut off reports no lag until this timeout. The lag is rounded down.
        [silence] = self._run(f"SELECT @@{'slave' if is_mariadb else 'replica'}_net_timeout AS s")
        return float(max(lag or 0 for lag in lags) + silence["s"] + 1)


def _arguments(address: str) -> dict[str, Any]:
    """Return PyMySQL's arguments for a URL without its scheme."""
    url = urlsplit(f"//{address}")
    options: dict[str, Any] = {n.replace("-", "_"): value for n, value in parse_qsl(url.query)}
    if unknown := options.keys() - _OPTIONS:
        raise InputError(f"the URL has the option {min(unknown)}. Use {', '.join(_OPTIONS)}.")
    tls = {
        name: options.pop(f"ssl_{name}")
        for name in ("ca", "cert", "key")
        if f"ssl_{name}" in options
    }
    default = "verify_identity" if "ca" in tls else "required" if tls else "preferred"
    if (mode := options.pop("ssl_mode", default).lower()) not in _SSL_MODES:
        raise InputError(f"the URL's ssl_mode must be one of {', '.join(_SSL_MODES)}.")
    if mode.startswith("verify") and "ca" not in tls:
        raise InputError(f"ssl_mode={mode} needs ssl_ca, the file of the certificate authority.")
    if tls or mode == "required":
        options["ssl"] = tls | {"check_hostname": mode == "verify_identity"}
    return options | {
        "ssl_disabled": mode == "disabled",
        "charset": "utf8mb4",
        "host": url.hostname,
        "port": url.port,
        "user": unquote(url.username or ""),
        "password": unquote_to_bytes(url.password or ""),
        "database": unquote(url.path[1:]) or None,
    }
