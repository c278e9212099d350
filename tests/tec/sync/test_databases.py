"""Reading real databases through the importer's own reader."""

import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from time import time
from uuid import UUID
from zoneinfo import ZoneInfo

import psutil
import pyarrow as pa
import pytest

from load_tests.rig import databases
from load_tests.rig.databases import PASSWORD
from load_tests.rig.processes import eventually
from tec.errors import InputError
from tec.files.columns import Flag, Id, Number, Tags, Time
from tec.files.options import ReadOptions
from tec.files.reading import Reading
from tec.sync.databases import open_snapshot
from tests.support.platforms import Platform

TOKYO = ZoneInfo("Asia/Tokyo")
SINCE = datetime(2026, 3, 1, 3, tzinfo=UTC)  # Noon in Tokyo.
LATER = SINCE + timedelta(minutes=1)
KEY = UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")
ID = Id("v")
BAD = object()


def only(*kinds):
    return pytest.mark.parametrize("database", kinds, indirect=True)


def opened(url, timeout_seconds=60):
    return open_snapshot(url, timeout_seconds=timeout_seconds)


def reading(snapshot, query, zone=TOKYO):
    options = ReadOptions(timezone=zone, skip_bad_rows=True)
    return Reading(snapshot.rows("shifts", query, since=SINCE.astimezone(TOKYO)), options)


def values(snapshot, query="SELECT v FROM t", column=ID):
    return reading(snapshot, query).table([column])["v"].to_pylist()


def read(url, *arguments):
    with opened(url) as snapshot:
        return values(snapshot, *arguments)


def fill(database, kind, *literals):
    database.run(f"CREATE TABLE t (v {kind})")
    for literal in literals:
        database.run(f"INSERT INTO t VALUES ({literal})")


def test_all_queries_see_the_moment_of_opening(database):
    fill(database, "integer", 1)
    with opened(database.url) as snapshot:
        database.run("INSERT INTO t VALUES (?)", 2)
        assert values(snapshot) == ["1"]
        database.run("DELETE FROM t WHERE v = 1")
        assert values(snapshot) == ["1"]
        assert values(snapshot, "SELECT v FROM t WHERE v = 9") == []
        assert snapshot.age_seconds == 0
    assert read(database.url) == ["2"]


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM t RETURNING v",
        "DROP TABLE t",
        "SELECT v FROM t; DELETE FROM t",
        "SELECT v INTO copied FROM t",
        "WITH gone AS (DELETE FROM t RETURNING v) SELECT v FROM gone",
        "WITH one AS (SELECT 1) DELETE FROM t RETURNING v",
        "-- nothing",
    ],
)
def test_even_the_owner_may_only_select(database, query):
    fill(database, "integer", 1)
    with pytest.raises(InputError, match=r"^shifts: "):
        read(database.owner_url, query)
    assert database.run("SELECT v FROM t") == [(1,)]


def test_since_is_found_only_in_code(database):
    fill(database, "timestamp", "'2026-03-05 00:00:00'")
    query = """-- It's :since; really
        SELECT 'it''s :since; 5%s' AS v, 1 AS ":since" /* ' :since; */
        FROM t WHERE t.v>:since AND t.v >= :since AND 'a' LIKE '%'; -- The end"""
    assert read(database.url, query) == ["it's :since; 5%s"]


@pytest.mark.parametrize(
    ("database", "text", "expected"),
    [
        ("postgresql", "$a$ :since; $a$::text || E'\\':since' /* /* */ ; */", ":since; ':since"),
        ("postgresql", ":since::date", "2026-03-01"),
        ("mariadb", "'\\':since;' # it's :since\n", "':since;"),
    ],
    indirect=["database"],
)
def test_each_dialect_has_its_own_quotes(database, text, expected):
    assert read(database.url, f"SELECT {text} AS v") == [expected]


@pytest.mark.parametrize(
    ("database", "kind", "before", "after", "has_zone"),
    [
        ("postgresql", "timestamp", "'2026-03-01 11:59'", "'2026-03-01 12:01'", False),
        ("postgresql", "timestamptz", "'2026-03-01 02:59Z'", "'2026-03-01 03:01Z'", True),
        ("mariadb", "datetime", "'2026-03-01 11:59'", "'2026-03-01 12:01'", False),
        ("mariadb", "timestamp(3)", "'2026-02-28 19:59'", "'2026-02-28 20:01'", True),
        ("sqlite", "datetime", "'2026-03-01 11:59:00'", "'2026-03-01 12:01:00'", False),
        ("sqlite", "text", "'2026-03-01T11:59'", "'2026-03-01T12:01'", False),
        ("sqlite", "text", "'2026-03-01T15:59+13:00'", "'2026-03-01T03:01Z'", True),
        ("sqlite", "integer", 1772333940, 1772334060, True),
        ("sqlite", "datetime", 1772333940000, 1772334060000, True),
    ],
    indirect=["database"],
)
def test_since_compares_rightly_and_times_keep_their_zone(database, kind, before, after, has_zone):
    fill(database, kind, before, after, "NULL")
    with opened(database.url) as snapshot:
        table = reading(snapshot, "SELECT v FROM t WHERE v > :since", UTC).table([Time("v")])
    assert table["v"].to_pylist() == [LATER if has_zone else LATER + timedelta(hours=9)]


@only("sqlite")
def test_sqlite_hides_no_row_behind_a_comparison_that_it_cannot_make(database):
    fill(database, "", "'soon'")
    assert read(database.url, "SELECT v FROM t WHERE v > :since") == ["soon"]
    with pytest.raises(InputError, match="starts_at > :since"):
        read(database.url, "SELECT v FROM t WHERE v > date(:since)")


CELLS = {
    "postgresql": [
        ("numeric", ID, {"7.00": "7", "12345678901234567890123": "12345678901234567890123"}),
        ("numeric", Number("v"), {"1.234": 1.234, "'NaN'": BAD, "NULL": BAD}),
        ("amount", ID, {"7": "7"}),
        ("uuid", ID, {f"'{KEY}'": str(KEY)}),
        ("bytea", ID, {f"'\\x{KEY.hex}'": str(KEY)}),
        ("bit", Flag("v"), {"B'1'": True, "B'0'": False}),
        ("boolean", Flag("v"), {"true": True}),
        ("timestamptz", Time("v"), {"'infinity'": BAD, "'-infinity'": BAD, f"'{LATER}'": LATER}),
        ("date", Time("v"), {"'infinity'": BAD, "'2026-03-01'": SINCE - timedelta(hours=12)}),
        ("text[]", Tags("v"), {"ARRAY['a,b', 'c']": ["a,b", "c"], "'{}'": []}),
        ("uuid[]", Tags("v"), {f"'{{{KEY}}}'": [str(KEY)]}),
        ("mood", ID, {"'calm'": "calm"}),
        ("mood[]", Tags("v"), {"'{calm}'": ["calm"]}),
        ("jsonb", Tags("v"), {"""'["a"]'""": ["a"], """'{"a": 1}'""": BAD}),
        ("json", ID, {"""'"東京"'""": "東京"}),
    ],
    "mariadb": [
        ("decimal(9, 2)", ID, {"7": "7"}),
        ("decimal(9, 3)", Number("v"), {"1.234": 1.234, "NULL": BAD}),
        ("bigint unsigned", ID, {2**64 - 1: str(2**64 - 1)}),
        ("binary(16)", ID, {f"x'{KEY.hex}'": str(KEY)}),
        ("bit", Flag("v"), {"1": True, "0": False}),
        ("datetime", Time("v"), {"'0000-00-00'": BAD, "'2026-03-01 12:01'": LATER}),
        ("timestamp", Time("v"), {"'0000-00-00'": BAD}),
        ("enum('東京')", ID, {"'東京'": "東京"}),
        ("json", Tags("v"), {"""'["a"]'""": ["a"]}),
    ],
    "sqlite": [
        ("", ID, {"1": "1", "2.0": "2", "'007'": "007", "1e17": BAD, "NULL": BAD}),
        ("", ID, {"1": "1", f"x'{KEY.hex}'": str(KEY), "x'ff'": BAD}),
        ("", Number("v"), {"1": 1, "1.234": 1.234, "'3'": 3, "'many'": BAD, "9e999": BAD}),
    ],
}


@pytest.mark.parametrize(
    ("database", "kind", "column", "cells"),
    [(name, *case) for name, cases in CELLS.items() for case in cases],
    indirect=["database"],
)
def test_each_type_gives_a_good_value_or_a_named_bad_row(database, kind, column, cells):
    if database.kind == "postgresql":
        database.run("CREATE DOMAIN amount AS numeric(9, 2)")
        database.run("CREATE TYPE mood AS ENUM ('calm')")
    fill(database, kind, *cells)
    with opened(database.url) as snapshot:
        rows = reading(snapshot, "SELECT v FROM t")
        assert rows.table([column])["v"].to_pylist() == [v for v in cells.values() if v is not BAD]
    bad = [f"row {n}" for n, value in enumerate(cells.values(), 1) if value is BAD]
    assert [reason.partition(":")[0] for reason in rows.reasons] == bad


ENDLESS = "SELECT a.v FROM t a, t b, t c, t d"


def fill_many(database):
    fill(database, "integer")
    database.load("t", pa.table({"v": range(1000)}))


def test_a_slow_query_times_out(database):
    fill_many(database)
    with (
        opened(database.url, timeout_seconds=0.3) as snapshot,
        pytest.raises(InputError, match=r"^shifts: .*(timeout|max_statement_time)"),
    ):
        values(snapshot, "SELECT sum(a.v + b.v + c.v + d.v) AS v FROM t a, t b, t c, t d")


def test_rows_are_streamed_one_query_at_a_time(database):
    fill_many(database)
    with opened(database.url) as snapshot:
        rows = reading(snapshot, "SELECT v FROM t")
        assert len(rows.table([ID])) == 1000
        assert len(rows.table([ID])) == 1000
        batches = reading(snapshot, ENDLESS).batches([ID])
        assert len(next(batches))
        with pytest.raises(InputError, match="did not end"):
            values(snapshot)
        batches.close()


@only("postgresql", "mariadb")
def test_a_connection_lost_in_mid_stream_is_an_error(database):
    fill_many(database)
    with opened(database.url) as snapshot:
        batches = reading(snapshot, ENDLESS).batches([ID])
        next(batches)
        if database.kind == "mariadb":
            database.run("KILL USER reader")
        else:
            database.run(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'reader'"
            )
        with pytest.raises(InputError, match=r"(?i)^shifts: .*connection"):
            list(batches)


@only("postgresql")
@pytest.mark.parametrize("is_streaming", [False, True])
def test_a_frozen_server_is_given_up_and_let_go_when_it_wakes(database, monkeypatch, is_streaming):
    fill_many(database)
    monkeypatch.setattr("tec.sync.databases.postgresql.CONNECT_SECONDS", 2)
    sessions = "SELECT pid FROM pg_stat_activity WHERE usename = 'reader'"
    eventually(lambda: not database.run(sessions))
    with ExitStack() as waking, opened(database.url, timeout_seconds=2) as snapshot:
        batches = reading(snapshot, ENDLESS).batches([ID])
        if is_streaming:
            next(batches)
        [(pid,)] = database.run(sessions)
        (server := psutil.Process(pid)).suspend()
        waking.callback(server.resume)
        with pytest.raises(InputError, match=r"^shifts: the server has not answered for 4 seconds"):
            list(batches)
    eventually(lambda: not database.run(sessions))


def test_a_failed_query_names_its_section_and_cause(database):
    with pytest.raises(InputError, match=r"^shifts: .*absent") as error:
        read(database.url, "SELECT v FROM absent")
    assert str(error.value).count("shifts") == 1


@only("postgresql", "mariadb")
@pytest.mark.parametrize("more", ["x", "@x", "/x", "#x", "?x", "%zz", "[x"])
def test_no_password_is_printed(database, more):
    with pytest.raises(InputError, match=r"^database: ") as error:
        read(database.url.replace(PASSWORD, PASSWORD + more + PASSWORD))
    assert "s3cret" not in str(error.value)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"oracle://a:{PASSWORD}@127.0.0.1/b", "must start with"),
        (f"postgres://a:{PASSWORD}", "USER:PASSWORD@HOST"),
        ("sqlite:///absent.db", "no file"),
        ("sqlite://absent.db", "relative/path"),
    ],
)
def test_a_bad_url_is_refused(url, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause) as error:
        read(url)
    assert PASSWORD not in str(error.value)
    assert not list(tmp_path.glob("absent*"))


@only("mariadb")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("sslmode=require", "option sslmode"),
        ("ssl-mode=always", "must be one of"),
        ("ssl_mode=VERIFY_CA", "needs ssl_ca"),
        ("ssl_mode=required", "SSL is required"),
        ("ssl_ca=/absent.pem", "No such file"),
    ],
)
def test_a_tls_option_is_never_ignored(database, options, cause):
    with pytest.raises(InputError, match=cause):
        read(f"{database.url}?{options}")


@only("mariadb")
@pytest.mark.skipif(not shutil.which("openssl"), reason="Needs openssl")
def test_tls_checks_the_server(database, tmp_path):
    for name in ("own", "other"):
        command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=db.test"
        command += f" -keyout {name}.key -out {name}.pem"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    own, other = tmp_path / "own.pem", tmp_path / "other.pem"
    tls = (
        "--ssl",
        f"--ssl-cert={own}",
        f"--ssl-key={tmp_path}/own.key",
        "--require-secure-transport",
    )
    with databases.mariadb(tmp_path, *tls) as server:
        for options in ("", "ssl_mode=required", f"ssl_mode=verify_ca&ssl_ca={own}"):
            assert read(f"{server.url}?{options}", "SELECT 1 AS v") == ["1"]
        for options, cause in {
            f"ssl_ca={own}": "mismatch",
            f"ssl_mode=verify_ca&ssl_ca={other}": "verify failed",
            "ssl_mode=disabled": "denied|insecure",
        }.items():
            with pytest.raises(InputError, match=cause):
                read(f"{server.url}?{options}")


@only("mariadb")
def test_the_limits_of_the_server_cut_nothing_short(database):
    fill_many(database)
    database.run("SET GLOBAL sql_select_limit = 5, GLOBAL group_concat_max_len = 5")
    try:
        assert len(read(database.url)) == 1000
        assert read(database.url, "SELECT length(group_concat(v)) AS v FROM t") == ["3889"]
    finally:
        database.run("SET GLOBAL sql_select_limit = DEFAULT, GLOBAL group_concat_max_len = DEFAULT")


@pytest.mark.parametrize("url", ["postgres://a@{}/b?connect_timeout=1", "mysql://a@{}/b"])
def test_a_server_that_never_answers_is_given_up(url, monkeypatch):
    monkeypatch.setattr("tec.sync.databases.mysql.CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=r"^database: .*time"):
            read(url.format(address))


@only("mariadb")
def test_a_missing_driver_names_the_extra(database, monkeypatch):
    monkeypatch.delitem(sys.modules, "tec.sync.databases.mysql", raising=False)
    monkeypatch.setitem(sys.modules, "pymysql", None)
    with pytest.raises(InputError, match="sync extra"):
        read(database.url)


@only("postgresql")
def test_a_paused_standby_is_as_old_as_its_data(database, tmp_path):
    with databases.postgresql(tmp_path, standby_of=database) as standby:
        fill(database, "integer", 1)
        [(position,)] = database.run("SELECT pg_current_wal_lsn()::text")
        eventually(lambda: standby.run(f"SELECT pg_last_wal_replay_lsn() >= '{position}'")[0][0])
        standby.run("SELECT pg_wal_replay_pause()::text")
        eventually(lambda: standby.run("SELECT pg_get_wal_replay_pause_state()") == [("paused",)])
        missed = time()
        database.run("UPDATE t SET v = 2")
        now = time()
        with opened(standby.url) as snapshot:
            assert values(snapshot) == ["1"]
            assert missed - 60 < now - snapshot.age_seconds < missed


@only("mariadb")
def test_a_mariadb_replica_has_an_age_or_is_refused(database, tmp_path):
    def age():
        with opened(database.url) as snapshot:
            return snapshot.age_seconds

    def replicates():
        return database.run("SHOW STATUS LIKE 'Slave_running'") == [("Slave_running", "ON")]

    with databases.mariadb(tmp_path, "--log-bin=changes") as primary:
        primary.run("RESET MASTER")
        database.run(
            f"CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = {primary.port}, "
            f"MASTER_USER = 'owner', MASTER_PASSWORD = '{PASSWORD}', MASTER_DELAY = 3600"
        )
        try:
            database.run("START REPLICA")
            eventually(replicates)
            with pytest.raises(InputError, match="GRANT SLAVE MONITOR"):
                age()
            database.run("GRANT SLAVE MONITOR ON *.* TO reader")
            assert age() > 60
            primary.run("SET timestamp = unix_timestamp() - 1000")
            fill(primary, "integer", 1)
            eventually(lambda: age() > 1000)
            database.run("STOP REPLICA")
            with pytest.raises(InputError, match="START REPLICA"):
                age()
            database.run("REVOKE SLAVE MONITOR ON *.* FROM reader")
            database.run("SET GLOBAL read_only = 1")
            with pytest.raises(InputError, match="GRANT SLAVE MONITOR"):
                age()
        finally:
            for statement in ("STOP REPLICA", "RESET REPLICA ALL", "SET GLOBAL read_only = 0"):
                database.run(statement)


@only("postgresql")
def test_a_logical_replica_is_refused(database, tmp_path):
    with databases.postgresql(tmp_path) as subscriber:
        fill(database, "integer")
        fill(subscriber, "integer")
        database.run("CREATE PUBLICATION changes FOR TABLE t")
        try:
            subscriber.run(
                f"CREATE SUBSCRIPTION changes CONNECTION '{database.owner_url}' "
                "PUBLICATION changes WITH (create_slot = false, enabled = false)"
            )
        finally:
            database.run("DROP PUBLICATION changes")
        with pytest.raises(InputError, match="table t is a logical replica"):
            read(subscriber.url)
        subscriber.run("REVOKE SELECT ON t FROM reader")
        assert read(subscriber.url, "SELECT 1 AS v") == ["1"]


@only("postgresql")
def test_ctrl_c_ends_the_command_and_its_query(database, tec):
    query = "SELECT 'a' AS template_id FROM pg_sleep(200)"
    file = f'database = "{database.url}"\n[templates]\nquery = "{query}"'
    (tec.cwd / "sync.toml").write_text(file)
    sleeping = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    sync = tec.start("sync", "sync.toml")
    eventually(lambda: database.run(sleeping))
    sync.send_signal(signal.SIGINT)
    assert sync.wait(30) == 130
    assert "Traceback" not in sync.log.read_text()
    eventually(lambda: not database.run(sleeping))


@only("postgresql")
def test_a_call_that_was_left_behind_does_not_hold_up_the_exit(database, tec):
    query = "SELECT 'a' AS template_id FROM pg_sleep(200)"
    file = f'database = "{database.url}"\ntimeout = "3s"\n[templates]\nquery = "{query}"'
    (tec.cwd / "sync.toml").write_text(file)
    sleeping = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    sync = tec.start("sync", "sync.toml")
    eventually(lambda: database.run(sleeping))
    (server := psutil.Process(database.run(sleeping)[0][0])).suspend()
    try:
        assert sync.wait(60) == 1
    finally:
        server.resume()
    assert "has not answered" in sync.log.read_text()


@only("postgresql")
@pytest.mark.anyio
async def test_a_worker_whose_list_is_null_keeps_their_favorites(database, store, tmp_path):
    platform = Platform(database, store, tmp_path)
    platform.run("CREATE TABLE lists (person text, jobs text[])")
    platform.insert("jobs", ("j1", "north", None, "live"))
    platform.insert("lists", ("ann", "{j1}"), ("bo", "{j1}"))
    query = "person AS worker_id, jobs AS template_ids FROM lists"
    platform.write_file('max_rejected = "50%"', favorites=query)
    await platform.sync()
    platform.run("UPDATE lists SET jobs = NULL WHERE person = 'bo'")
    assert await platform.sync() == {"favorites": {"rejected": 1}}
