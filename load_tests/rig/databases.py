"""Real databases for sync to read: PostgreSQL and MariaDB on loopback, and SQLite."""

import os
import pwd
import shutil
import sqlite3
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import pyarrow as pa
import pymysql
from adbc_driver_postgresql import dbapi

from load_tests.rig.processes import Process, free_port

PASSWORD = "made-up-s3cret"

# Debian keeps the servers' programs off PATH.
_FOLDERS = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.environ["PATH"], "/usr/sbin"]
_PATH = os.pathsep.join(_FOLDERS)


class NotInstalledError(Exception):
    """This machine lacks the database's server."""


@dataclass
class Database(ABC):
    """A database, as its owner uses it. `url` is that of a user who may only SELECT."""

    url: str
    owner_url: str
    connection: Any
    port: int = 0
    kind: ClassVar[str]

    def run(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        """Run and commit one statement, with ? for each parameter, and return any rows."""
        if parameters:
            first, *rest = sql.split("?")
            sql = first + "".join(self._mark(n) + text for n, text in enumerate(rest, 1))
        with closing(self.connection.cursor()) as cursor:
            cursor.execute(sql, *([parameters] if parameters else []))
            return list(cursor.fetchall()) if cursor.description else []

    def load(self, table: str, rows: pa.Table) -> None:
        """Append a few thousand values at most to a table that has columns of the same names."""
        marks = ", ".join([f"({', '.join('?' * rows.num_columns)})"] * len(rows))
        values = [value for row in rows.to_pylist() for value in row.values()]
        self.run(f"INSERT INTO {table} ({', '.join(rows.column_names)}) VALUES {marks}", *values)

    @abstractmethod
    def clear(self) -> None:
        """Drop everything in the schema."""

    def _mark(self, number: int) -> str:
        return "?"


class _PostgreSQL(Database):
    kind = "postgresql"

    def clear(self) -> None:
        self.run("DROP SCHEMA public CASCADE")
        self.run("CREATE SCHEMA public")
        self.run("GRANT USAGE ON SCHEMA public TO reader")

    def _mark(self, number: int) -> str:
        return f"${number}"


class _MariaDB(Database):
    kind = "mariadb"

    def clear(self) -> None:
        self.run("CREATE OR REPLACE DATABASE platform CHARACTER SET utf8mb4")
        self.run("USE platform")

    def _mark(self, number: int) -> str:
        return "%s"


class _SQLite(Database):
    kind = "sqlite"

    def clear(self) -> None:
        for kind, name in self.run("SELECT type, name FROM sqlite_master"):
            if not name.startswith("sqlite_"):
                self.run(f'DROP {kind} IF EXISTS "{name}"')


@contextmanager
def postgresql(folder: Path, *, standby_of: Database | None = None) -> Iterator[Database]:
    """Start a PostgreSQL, or a streaming standby of one. Its log is written into `folder`."""
    programs, port = _find("initdb").resolve().parent, free_port()
    # PostgreSQL refuses to run as root, and no other user may enter pytest's own folders.
    with TemporaryDirectory(prefix="tec-pg-") as own, (folder / f"pg-{port}.log").open("w") as log:
        options: dict[str, Any] = {"cwd": own, "env": {"PATH": _PATH}, "stdout": log, "stderr": log}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(own, nobody.pw_uid, nobody.pw_gid)

        def run(program: str, *arguments: str) -> None:
            subprocess.run([programs / program, "-D", "data", *arguments], check=True, **options)

        if standby_of:
            run("pg_basebackup", "-d", standby_of.owner_url, "-R", "-c", "fast", "--no-sync")
        else:
            Path(own, "password").write_text(PASSWORD)
            Path(own, "password").chmod(0o644)
            run("initdb", "-U", "owner", "--pwfile=password", "-A", "md5", "-E", "UTF8", "-N")
        # The zone is not UTC, so that a misread offset would move the times by hours.
        settings = f"-h 127.0.0.1 -p {port} -k {own} -c fsync=off -c timezone=America/Denver"
        run("pg_ctl", "start", "--options", settings)
        try:
            urls = _urls("postgresql", port, "postgres")
            with dbapi.connect(urls[1], autocommit=True) as connection:
                database = _PostgreSQL(*urls, connection, port)
                if not standby_of:
                    database.run(f"CREATE USER reader PASSWORD '{PASSWORD}'")
                    database.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader")
                yield database
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@contextmanager
def mariadb(folder: Path, *arguments: str) -> Iterator[Database]:
    """Start a MariaDB, with its files in `folder` and with more `arguments` for the server."""
    server, port = _find("mariadbd"), free_port()
    data = folder.absolute() / f"mariadb-{port}"
    shared = ["--no-defaults", f"--datadir={data}", "--innodb-log-file-size=16M"]
    install = [str(_find("mariadb-install-db")), *shared, "--skip-test-db", "--skip-name-resolve"]
    subprocess.run(
        [*install, "--auth-root-authentication-method=normal"], check=True, capture_output=True
    )
    command = [server, *shared, f"--user={pwd.getpwuid(os.geteuid()).pw_name}", "--socket=socket"]
    command += ["--bind-address=127.0.0.1", f"--port={port}", f"--server-id={port}"]
    command += ["--skip-name-resolve", "--log-error=log", "--innodb-flush-log-at-trx-commit=0"]
    command += ["--default-time-zone=-07:00", "--skip-ssl", *arguments]
    with (
        Process(command, port=port, stderr=subprocess.DEVNULL),
        pymysql.connect(host="127.0.0.1", port=port, user="root", autocommit=True) as connection,
    ):
        database = _MariaDB(*_urls("mariadb", port, "platform"), connection, port)
        database.clear()
        database.run(f"GRANT SELECT ON platform.* TO reader IDENTIFIED BY '{PASSWORD}'")
        database.run(f"GRANT ALL ON *.* TO owner IDENTIFIED BY '{PASSWORD}'")
        yield database


@contextmanager
def sqlite(folder: Path) -> Iterator[Database]:
    """Create a SQLite file in `folder`, in the WAL mode, where a reader blocks no writer."""
    path = folder.absolute() / "platform.db"
    with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as own:
        database = _SQLite(f"sqlite:///{path}", f"sqlite:///{path}", own)
        database.run("PRAGMA journal_mode = WAL")
        database.run("PRAGMA synchronous = OFF")
        yield database


def _find(program: str) -> Path:
    if not (found := shutil.which(program, path=_PATH)):
        raise NotInstalledError(f"Needs the database's program {program}, which is not installed")
    return Path(found)


def _urls(scheme: str, port: int, name: str) -> tuple[str, str]:
    rest = f"{PASSWORD}@127.0.0.1:{port}/{name}"
    return f"{scheme}://reader:{rest}", f"{scheme}://owner:{rest}"
