"""The SQL and the jobs of docs/postgresql.md, as they stand, on a PostgreSQL of the test's own."""

import os
import pwd
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "postgresql.md").read_text()

# Debian keeps the server's programs off PATH.
_FOLDERS = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.environ["PATH"]]
INITDB = shutil.which("initdb", path=os.pathsep.join(_FOLDERS))

pytestmark = pytest.mark.skipif(
    not (INITDB and shutil.which("curl")), reason="Needs PostgreSQL's server, and curl"
)


def blocks(language, page=PAGE):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


@pytest.fixture
def postgresql():
    """The variables with which psql reaches a new server. It listens on a private socket only."""
    programs = Path(INITDB).resolve().parent
    # PostgreSQL refuses to run as root, and no other user may enter pytest's own folders.
    with tempfile.TemporaryDirectory(prefix="tec-pg-") as folder:
        owner = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)

        def run(program, *args):
            command = [programs / program, "--pgdata", "data", *args]
            subprocess.run(command, cwd=folder, env={"PATH": os.defpath}, check=True, **owner)

        run("initdb", "--username=tec", "--auth=trust", "--encoding=UTF8", "--no-sync")
        # The zone is not UTC, so a misread offset would move the shifts by hours.
        options = f"-c listen_addresses= -k {folder} -c fsync=off -c timezone=Asia/Tokyo"
        run("pg_ctl", "start", "--log=log", "--options", options)
        try:
            path = os.pathsep.join([str(Path(sys.executable).parent), str(programs), *_FOLDERS])
            yield {"PGHOST": folder, "PGUSER": "tec", "PGDATABASE": "postgres", "PATH": path}
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@pytest.fixture
def shell(postgresql, settings, url, warm, tmp_path):
    """A function that runs commands with the test's database and store, and returns the output."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
    environment = inherited | settings.as_environment() | postgresql | {"no_proxy": "*"}
    environment["PATH"] = f"{warm.parent}{os.pathsep}{environment['PATH']}"

    def run(commands, *, stdin=""):
        done = subprocess.run(
            ["bash", "-ec", commands.replace("http://127.0.0.1:8000", url)],
            input=stdin,
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, commands + done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


def test_the_page_leads_from_tables_to_a_running_market(shell, client, settings, tmp_path):
    def sql(statements):
        shell("psql -X -v ON_ERROR_STOP=1", stdin=statements)

    def last_round():
        last = client.rounds("north")[-1]
        return last.posted, last.unfilled, last.open_capacity

    def listed(worker_id):
        return {entry.template_id for entry in client.recommendations(worker_id).templates}

    sql("".join(blocks("sql")))
    *jobs, first_run = blocks("sh")
    for job in jobs:
        (tmp_path / job.splitlines()[1].removeprefix("# ")).write_text(job)

    output = shell(first_run)
    assert "created 4, updated 0, unchanged 0, outdated 0, history 0" in output
    assert "Ignored" not in output
    assert last_round() == (21, 4, 14)
    assert "21 slots posted, 4 unfilled and 14 still open" in PAGE
    assert listed("w1") == {"depot", "farm"}
    assert client.template("depot").tags == ["night work", "warehouse"]

    sql("""
        DELETE FROM shifts WHERE id = 2;
        UPDATE shifts SET cancelled_at = now() WHERE id = 3;
        UPDATE bookings SET cancelled_at = now() WHERE shift_id = 4 AND worker_id = 'w2';
        INSERT INTO templates (id, region) VALUES ('inn', 'north');
        INSERT INTO shifts VALUES (6, 'inn', now() + interval '1 hour', 30), (7, 'inn', now(), -1);
        UPDATE templates SET on_hold = true WHERE id = 'farm';
        UPDATE templates SET tags = NULL WHERE id = 'depot';
        UPDATE favorites SET removed_at = now();
        INSERT INTO favorites (worker_id, template_id) VALUES ('w2', 'depot');
    """)
    output = shell("./tec-hourly; tec score --now")
    assert "created 1, updated 3, unchanged 1, outdated 0, history 0" in output
    assert "capacity '-1'" in output
    assert last_round() == (30 - 8 - 5, 1, 1 + 30)
    assert listed("w1") == {"cafe", "depot", "inn"}
    assert listed("w2") == {"cafe", "inn"}
    assert client.template("depot").tags == []

    # The new template has a prediction for one worker, and so stops standing in for the other.
    sql("INSERT INTO predictions VALUES ('w1', 'inn', 0.3)")
    output = shell("./tec-nightly; ./tec-hourly; tec score --now")
    assert "created 0, updated 0, unchanged 5" in output
    assert last_round() == (0, 0, 31)
    assert listed("w1") == {"cafe", "depot", "inn"}
    assert listed("w2") == {"cafe"}

    archive = settings.archive_folder
    changes = pd.read_parquet(archive / "offerings")["offering_id"]
    assert changes.value_counts().to_dict() == {"1": 1, "2": 2, "3": 2, "4": 2, "6": 1}
    [query] = blocks("sql", (DOCS / "archive.md").read_text())
    latest = duckdb.sql(query.replace("'archive/", f"'{archive}/")).order("offering_id")
    assert latest.select("filled, cancelled").fetchall() == [
        (1, False),
        (0, True),
        (0, True),
        (1, False),
        (0, False),
    ]
    events = pd.read_parquet(archive / "events")["type"]
    assert events.value_counts().to_dict() == {"matched": 3, "favorited": 1, "unfavorited": 1}


def test_the_page_predicts_from_bookings(shell):
    bookings = """
        INSERT INTO bookings (shift_id, worker_id, created_at)
        SELECT 1 + n % 3, 'v' || n % 40, now() - n * interval '1 hour'
        FROM generate_series(1, 120) n;
    """
    shell("psql -X -v ON_ERROR_STOP=1", stdin="".join(blocks("sql")) + bookings)
    [job] = blocks("bash")
    assert "Imported candidates: workers 42, candidates 126" in shell(job)
