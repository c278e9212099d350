import random

import pytest

from scorer.closing import close_round
from tec import importing
from tec.errors import InputError
from tec.files import Reading
from tec.schemas import MarketSettings
from tests.support.bodies import put_worker

pytestmark = pytest.mark.anyio

CANDIDATES = "worker_id,template_id,probability,market"


async def test_candidates_in_any_order_are_stored_as_a_put_stores_them(store, file, monkeypatch):
    monkeypatch.setattr("tec.files.formats.text_rows._BATCH_ROWS", 50)
    rng = random.Random(0)
    workers = {f"w{w}": {f"t{t}": rng.randrange(4) / 4 for t in range(12)} for w in range(30)}
    rows = [f"{w},{t},{p}," for w, own in workers.items() for t, p in own.items()]
    rng.shuffle(rows)
    counts = await importing.import_candidates(store, file(CANDIDATES, *rows))
    assert counts == {"workers": 30, "candidates": 360, "new_templates": 12}
    for name, own in workers.items():
        await put_worker(store, "twin", own)
        imported, twin = await store.workers.get(name), await store.workers.get("twin")
        assert imported.candidates == twin.candidates


async def test_bad_rows_store_nothing_unless_they_are_skipped(store, file):
    rows = [CANDIDATES, "w,a,0.1,north", "w,a,0.2,", "w,b,0.3,south", "v,c,2,", "w,d,0.4,"]
    with pytest.raises(
        InputError, match=r"(?s)3 bad.*line 3: .* on line 2.*line 4: market.*line 5"
    ):
        await importing.import_candidates(store, file(*rows))
    assert await store.markets.names() == []

    reading = file(*rows, skip_bad_rows=True)
    assert (await importing.import_candidates(store, reading))["new_templates"] == 2
    worker = await store.workers.get("w")
    assert [(c.template_id, c.probability) for c in worker.candidates] == [("d", 0.4), ("a", 0.1)]
    assert (worker.market, reading.bad_rows) == ("north", 3)


async def test_a_reload_keeps_the_market_and_the_favorites(store, file):
    await put_worker(store, "w", {"a": 0.1}, market="north", favorites=["a"])
    await importing.import_favorites(store, file("worker_id,template_id", "w,b", "w,b"))
    await importing.import_candidates(store, file(CANDIDATES, "w,c,0.5"))
    worker = await store.workers.get("w")
    assert (worker.market, worker.favorites, len(worker.candidates)) == ("north", ["b"], 1)
    assert await store.markets.names() == ["north"]


async def test_templates_that_contradict_each_other_are_refused(store, file):
    with pytest.raises(InputError, match="line 3: template 'a' differs from line 2"):
        await importing.import_templates(store, file("template_id,active", "a,yes", "a,no"))
    await importing.import_templates(store, file("template_id,active", "a,", "b,FALSE"), market="m")
    assert (await store.templates.catalog()).active_in("m").tolist() == [True, False]


async def test_events_count_once_and_need_a_home(store, file):
    rows = ["event_id,type,template_id,capacity,worker_id", "1,Posted,a,3.0,", "2,matched,a,1,w"]
    with pytest.raises(InputError, match=r"line 2: .*unknown template"):
        await importing.import_events(store, file(*rows))
    with pytest.raises(InputError, match="line 4: capacity"):
        await importing.import_events(store, file(*rows, "3,posted,a,,"), market="m")
    assert (await importing.import_events(store, file(*rows), market="m"))["accepted"] == 2
    assert (await importing.import_events(store, file(*rows)))["duplicates"] == 2
    assert (await close_round(store, "m", 0)).posted == 3


OFFERINGS = "offering_id,template_id,starts_at,capacity,filled,cancelled"


async def test_offerings_are_read_as_postgresql_writes_them(store, file):
    rows = ["1,a,2099-01-05 09:00:00+09,3,1,f", "2,a,2099-01-05 09:00:00+09,4,,t"]
    reading = file(OFFERINGS, *rows, "3,b,2020-01-05 09:00:00+09,5,5,f")
    counts = await importing.import_offerings(store, reading, market="m")
    assert counts == {
        "created": 2,
        "updated": 0,
        "unchanged": 0,
        "outdated": 0,
        "history": 1,
        "new_templates": 2,
    }
    assert "score nothing" in reading.notes[0]
    summary = await close_round(store, "m", 0)
    assert (summary.posted, summary.open_capacity) == (3, 2)


async def test_bad_offerings_are_named_by_line_and_the_good_ones_can_count(store, file):
    good, moved = "1,a,2099-01-05,3,,", "1,b,2099-01-05,3,,"
    lines = [OFFERINGS, good, "2,a,2099-01-05,-1,,", "3,a,,1,,"]
    with pytest.raises(InputError, match=r"(?s)none of it.*line 3: capacity.*line 4: starts_at"):
        await importing.import_offerings(store, file(*lines), market="m")
    assert await store.markets.names() == []
    await importing.import_offerings(store, file(*lines, skip_bad_rows=True), market="m")
    await importing.import_offerings(
        store, file(OFFERINGS, moved, "4,a,2099-01-05,1,,"), market="m"
    )
    assert (await close_round(store, "m", 0)).posted == 4


async def test_slips_in_an_export_of_offerings_do_not_pass_in_silence(store, file):
    head = "offering_id,template_id,starts_at,capacity,booked,Canceled"
    with pytest.raises(InputError, match="line 3: offering '1' has capacity 4"):
        await importing.import_offerings(
            store, file(head, "1,a,2099-01-05,3,1,f", "1,a,2099-01-05,4,1,f"), market="m"
        )
    reading = file(head, "1,a,2099-01-05,3,1,f", "2,a,2099-01-05,4,1,t")
    await importing.import_offerings(store, reading, market="m")
    assert "every slot counts as free" in "".join(reading.notes)
    assert (await close_round(store, "m", 0)).posted == 3


@pytest.mark.parametrize("limit", [None, 24.0])
async def test_an_import_of_old_events_says_what_it_will_do(store, file, limit):
    await store.markets.configure("m", MarketSettings(max_event_age_hours=limit))
    rows = [f"{n},posted,a,1,2020-01-01T00:00Z" for n in range(3)] + ["9,posted,a,1,"]
    reading = file("event_id,type,template_id,capacity,occurred_at", *rows)
    counts = await importing.import_events(store, reading, market="m")
    assert counts.get("too_old") == (3 if limit else None)
    assert [note[:10] for note in reading.notes] == ([] if limit else ["3 of the 4"])


@pytest.mark.parametrize(
    ("lines", "tags"),
    [
        (["template_id,tags", "a,x|y z"], ["x", "y z"]),
        (["template_id\ttags", 'a\t{x,NULL, "y, z"}'], ["x", "y, z"]),
        (["template_id,tags", 'a,"[""x"", 7]"'], ["7", "x"]),
        (['{"template_id": "a", "tags": ["x", "y|z"]}'], ["x", "y|z"]),
        (["template_id,tags", "a,{}"], []),
        (["template_id,tags", "a,"], ["old"]),
    ],
)
async def test_tags_are_read_in_the_forms_that_lists_take(store, file, lines, tags):
    head = "template_id,tags,paused,default_probability"
    await importing.import_templates(store, file(head, "a,old,yes,0.25"))
    await importing.import_templates(store, file(*lines))
    stored = await store.templates.get("a")
    assert (stored.tags, stored.paused, stored.default_probability) == (tags, True, 0.25)


async def test_tags_with_commas_are_refused_as_ambiguous(store, file):
    with pytest.raises(InputError, match=r"line 2: tags .* a\|b"):
        await importing.import_templates(store, file("template_id,tags", 'a,"x,y"'))


async def test_parts_are_one_table_in_which_the_later_row_wins(store, tmp_path):
    def parts(name, header, *rows):
        (folder := tmp_path / name).mkdir()
        for number, row in enumerate(rows, 9):
            (folder / f"part-{number}").write_text(f"{header}\n{row}")
        return Reading(folder)

    await importing.import_candidates(store, parts("c", CANDIDATES, "w,a,0.5", "w,b,0.25"))
    events = "1,favorited,a,w\n2,unfavorited,b,w", "3,unfavorited,a,w\n4,favorited,b,w"
    await importing.import_events(store, parts("e", "event_id,type,template_id,worker_id", *events))
    worker = await store.workers.get("w")
    assert ([c.template_id for c in worker.candidates], worker.favorites) == (["a", "b"], ["b"])
    with pytest.raises(InputError, match=r"line 2 of \S+part-10: .* on line 2 of \S+part-9"):
        await importing.import_candidates(store, parts("d", CANDIDATES, "w,a,0.5", "w,a,0.25"))
