"""The manual's sync file, its commands and its SQL, as they stand, on a real PostgreSQL."""

import re
import shlex
from pathlib import Path

import pytest

from load_tests.rig.processes import eventually
from tests.support.bodies import ids

DOCS = Path(__file__).parents[3] / "docs"
PAGE = "".join((DOCS / name).read_text() for name in ("sync.md", "how-to/upgrading.md"))

pytestmark = pytest.mark.parametrize("database", ["postgresql"], indirect=True)

PLATFORM = """
CREATE TABLE jobs (id text, region text, lat float8, lon float8, tags text[], published boolean);
CREATE TABLE users (id int, region text, lat float8, lon float8);
CREATE TABLE shifts (id int, job_id text, starts_at timestamp, capacity int, status text);
CREATE TABLE bookings (id int, shift_id int, user_id int, created_at timestamptz DEFAULT now());
CREATE TABLE favorites (user_id int, job_id text);
INSERT INTO jobs VALUES ('cafe', 'north', 40.8, 140.7, '{food}', true),
  ('depot', 'north', 40.81, 140.7, NULL, true), ('farm', 'north', 40.82, 140.7, '{}', true),
  ('far', 'north', 42, 140.7, '{}', true), ('draft', 'north', 40.8, 140.7, '{}', false);
INSERT INTO users VALUES (1, 'north', 40.8, 140.7);
INSERT INTO shifts VALUES (1, 'depot', now() + '2 days', 8, 'open'),
  (2, 'farm', now() + '2 days', 5, 'open'), (3, 'farm', now() + '2 days', 9, 'draft');
INSERT INTO bookings VALUES (1, 1, 1);
INSERT INTO favorites VALUES (1, 'cafe');
GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader
"""

TRIGGER = """
CREATE TABLE deleted_shifts (id bigint);
CREATE FUNCTION record_deleted_shift() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN INSERT INTO deleted_shifts VALUES (OLD.id); RETURN OLD; END $$;
CREATE TRIGGER shift_deleted AFTER DELETE ON shifts FOR EACH ROW
  EXECUTE FUNCTION record_deleted_shift();
CREATE VIEW tec_offerings AS TABLE deleted_shifts;
GRANT DELETE ON shifts TO reader
"""


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def run(database, script):
    for statement in filter(str.strip, script.split(";\n")):
        database.run(statement)


def test_the_pages_file_feeds_a_market(database, tec, client):
    run(database, PLATFORM)
    (tec.cwd / "sync.toml").write_text(blocks("toml")[0])
    (tec.cwd / ".env").write_text(f"DATABASE_URL={database.url}")
    trial, once, every = (shlex.split(n, comments=True)[1:] for n in blocks("sh")[0].splitlines())
    assert "depot" in tec(*trial).stdout
    assert "Synced bookings: rows 1, added 1." in tec(*once).stdout
    eventually(lambda: set(ids(client.recommendations("1"))) == {"depot", "farm"})

    database.run("DELETE FROM shifts WHERE id = 2")
    tec.start(*every)
    eventually(lambda: client.market("north").round)
    assert client.rounds("north")[0].open_capacity == 7


@pytest.mark.parametrize("cure", blocks("sql"), ids=["drop", "mend"])
def test_the_old_trigger_no_longer_fails_a_delete(database, cure):
    run(database, PLATFORM)
    run(database, TRIGGER)

    def delete_as_the_application():
        database.run("SET ROLE reader")
        try:
            return database.run("DELETE FROM shifts WHERE id = 1 RETURNING id")
        finally:
            database.run("RESET ROLE")

    with pytest.raises(Exception, match="permission denied"):
        delete_as_the_application()
    run(database, cure)
    assert delete_as_the_application() == [(1,)]
