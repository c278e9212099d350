"""A store, a backup and an archive that each release wrote still open whole.

The scripts in tests/fixtures/released made them, and recorded each release's answers.
"""

import gzip
import json
import tarfile
from base64 import b64decode
from functools import partial

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from lab.analysis.estimators import inference
from service.snapshots.cache import MarketSnapshot
from service.snapshots.ranking import MarketRanking
from tec.archive import Archive
from tec.archive.schemas import SCHEMAS
from tec.store.backup import restore
from tests.fixtures.released import record
from tests.fixtures.released.record import DAY, NEXT_CLOSE, RECORDED_AT, RETIRING
from tests.support.bodies import offering

RETIRING_TABLE = f"/markets/{RETIRING}/thresholds"

format_1 = pytest.mark.parametrize("release", ["9de7182"])
format_2 = pytest.mark.parametrize("release", ["d2da369"])


def recorded(release, name):
    return json.loads(gzip.decompress((record.FOLDER / release / f"{name}.json.gz").read_bytes()))


async def load_keys(store, release):
    for suffix, (life_ms, value) in recorded(release, "store").items():
        await store.redis.call("RESTORE", store.keys.prefix + suffix, life_ms, b64decode(value))


@pytest.fixture(params=["store", "backup"])
def settings(settings, request, release):
    with tarfile.open(record.FOLDER / release / "archive.tar.xz") as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            path = settings.archive_folder / member.name.removeprefix("archive/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    loads = {
        "store": partial(load_keys, release=release),
        "backup": partial(restore, path=record.FOLDER / release / "store.backup"),
    }
    record.in_store(settings, RECORDED_AT, loads[request.param])
    return settings


@pytest.fixture(autouse=True)
def cold_starts_as_released(monkeypatch):
    """Turn off the two changes to cold starts, whose exposure would change every later count.

    A stranger's location now orders their list, and a traveller no longer gets an empty one.
    """
    monkeypatch.setattr(MarketRanking, "for_worker", lambda *_: None)
    monkeypatch.setattr(MarketSnapshot, "has_any", lambda *_: True)


def differences(new, old, path=""):
    """Yield where `new` departs from `old`. It may add fields, and reword a verdict's detail."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old.keys() - {"detail"}:
            yield from differences(new.get(name, "missing"), old[name], f"{path} {name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(new, old, strict=True)):
            yield from differences(*pair, f"{path} {index}")
    elif new != (pytest.approx(old, abs=1e-9, nan_ok=True) if isinstance(old, float) else old):
        yield f"{path}: {new!r:.200} was {old!r:.200}"


def scores(page):
    return {row["template_id"]: row["score"] for row in page["templates"]}


def follows_weights(path):
    return (
        "priced" in path and not path.endswith(("/priced", "/rounds")) and "/workers/" not in path
    )


@format_2
def test_format_2_gives_every_answer_the_next_close_and_the_analysis(
    settings, release, monkeypatch
):
    # The release's test for few markets is now the option that does not allow for drift.
    test = inference._over_time
    monkeypatch.setattr(inference, "_over_time", lambda *given: test(*given[:-1], drift=False))
    old = recorded(release, "answers")
    del old["analysis"]["decision"]["costs"]  # Their sentences were reworded.
    events, offerings = old.pop("events"), old.pop("offerings")
    new = record.carry_on(settings, old["before"], events, offerings)
    assert new["resent"]["duplicates"] == len(events)
    assert new["offered"]["unchanged"] == len(offerings)
    assert list(differences(new | {"analysis": record.analysis(settings)}, old)) == []


@format_1
def test_every_answer_and_the_next_close_are_as_released(settings, release):
    old = recorded(release, "answers")
    events, _ = old.pop("events"), old.pop("analysis")
    new = record.carry_on(settings, old["before"], events)
    assert new["resent"]["duplicates"] == len(events)

    # The released code dropped a retired template's score. The rest of its market must get it.
    for moment in ("before", "after"):
        was = scores(old[moment].pop(RETIRING_TABLE))
        share = 40 - sum(was.values()) / len(was)
        assert abs(share) > 1
        expected = {name: score + share for name, score in was.items()}
        assert scores(new[moment][RETIRING_TABLE]) == pytest.approx(expected)
    for row in old["archive"]["templates"][RETIRING]:
        if row["round"] == record.CLOSED_ROUNDS:
            row["score"] += share
            del row["capped_score"], row["threshold"]

    # `price` has a new formula, which applies from the next close to the sums that were stored.
    weights = [answers["after"]["/markets/priced/templates"]["templates"] for answers in (new, old)]
    now, was = ({row["template_id"]: row["weight"] for row in rows} for rows in weights)
    assert pd.Series(now).corr(pd.Series(was), method="spearman") > 0.8
    for answers in (new, old):
        after, archive = answers["after"], answers["archive"]
        answers["after"] = {path: after[path] for path in after if not follows_weights(path)}
        for row in archive["templates"]["priced"]:
            if row["round"] == record.CLOSED_ROUNDS:
                del row["weight"]

    # The two releases encode a served list differently. So a list that both of them serve in one
    # round is archived twice, though its exposure counts once.
    for market, rows in new["archive"]["impressions"].items():
        was = old["archive"]["impressions"][market]
        untimed = [row | {"served_at": None} for row in was if row["round"] == record.CLOSED_ROUNDS]
        rows[:] = [row for row in rows if row in was or row | {"served_at": None} not in untimed]

    assert list(differences(new, old)) == []


@format_1
def test_offerings_count_in_released_markets_and_join_their_archive(settings, release):
    old, markets = recorded(release, "answers"), [*record.MARKETS, RETIRING]

    def shifts(**changes):
        return [
            offering(f"{market} {day}", f"{market}/t1", RECORDED_AT + day * DAY, 5, **changes)
            for market in markets
            for day in (0.25, 1, 9)
        ]

    with record.serving(settings, RECORDED_AT) as send:
        assert send("/offerings", "PUT", shifts(filled=1))["created"] == 3 * len(markets)
    first = record.close(settings, NEXT_CLOSE)
    assert [(s.posted, s.unfilled, s.open_capacity) for s in first] == [
        (summary["posted"] + 15, summary["unfilled"] + 4, 8) for summary in old["closed"]
    ]
    with record.serving(settings, NEXT_CLOSE) as send:
        assert send("/offerings", "PUT", shifts(filled=3))["updated"] == 3 * len(markets)
    second = record.close(settings, NEXT_CLOSE + DAY)
    # The first shift's 4 unfilled slots are corrected to 2, and the second shift adds its 2.
    assert [(s.posted, s.unfilled, s.open_capacity) for s in second] == [(0, 0, 2)] * len(markets)

    archive, folder = Archive(settings.archive_folder), settings.archive_folder
    tables = {name: pa.concat_tables(archive.read(name, markets)) for name in SCHEMAS}
    for name, table in tables.items():
        assert table.schema == SCHEMAS[name]
        assert len(pd.read_parquet(folder / name)) == len(table)
    assert len(tables["offerings"]) == 6 * len(markets)
    assert sorted(tables["events"]["event_id"].to_pylist()) == sorted(
        event["event_id"] for event in old["events"]
    )

    # Without a schema, pandas and DuckDB take the columns of the first file, which is an old one.
    query = "select * from read_parquet(?, union_by_name = true)"
    for frame in (
        tables["templates"].to_pandas(),
        pd.read_parquet(folder / "templates", schema=SCHEMAS["templates"]),
        duckdb.execute(query, [f"{folder}/templates/*/*/*.parquet"]).df(),
    ):
        rows = frame[frame["template_id"] == "north/t1"].sort_values("round")
        assert rows["open_capacity"].fillna(-1).tolist() == [-1] * record.CLOSED_ROUNDS + [8, 2]


@format_1
@pytest.mark.parametrize("settings", ["backup"], indirect=True)
def test_a_rollout_that_spans_old_and_new_files_gives_the_released_estimates(settings, release):
    old = recorded(release, "answers")
    record.carry_on(settings, old["before"], old["events"])
    new = record.analysis(settings)
    assert new["days_before"] + new["days_after"] > record.ARCHIVED_ROUNDS
    # These events match slots that were not posted that day, so the released fill rate and open
    # slots were wrong. The released errors were too small, and are now a column of their own.
    released = old["analysis"]
    assert new["skipped"].keys() == {"did.fill_rate", "impression_models.favorited_with_open_slot"}
    del released["did"]["fill_rate"]
    released["impression_models"] = {"favorited": released["impression_models"]["favorited"]}
    for effect in released["did"].values():
        effect["driscoll_kraay_std_error"] = effect["std_error"]
    corrected = tuple(f" {name}" for name in ("std_error", "p_value", "low", "high", "errors"))
    changed = differences(new, released)
    assert [line for line in changed if not line.partition(":")[0].endswith(corrected)] == []
