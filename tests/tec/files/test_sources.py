from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tec import importing
from tec.errors import InputError
from tec.files import Reading, ReadOptions, layouts
from tec.files.sources import ArrowRows

pytestmark = pytest.mark.anyio

PAIRS = {"Worker ID": [1, 1, 2], "job": ["a", "b", "a"], "probability": [0.1, 0.2, 0.3]}
JOB = {"template_id": "job"}


def in_memory(cells, **options):
    batches = pa.table(cells).to_reader(max_chunksize=2)
    return Reading(ArrowRows("the query", batches), ReadOptions(**options))


async def test_every_import_takes_rows_from_memory(store):
    templates = in_memory({"template_id": ["a", "b"], "tags": [["x"], []], "lat": [None, None]})
    assert (await importing.import_templates(store, templates))["created"] == 2
    counts = await importing.import_candidates(store, in_memory(PAIRS, columns=JOB))
    assert counts == {"workers": 2, "candidates": 3, "new_templates": 0}
    favorites = in_memory({"worker_id": [1, 2], "favorites": [["a", "b"], []]})
    counts = await importing.import_favorites(store, favorites)
    assert counts == {"workers": 2, "favorites": 2, "new_templates": 0}
    slots = {"template_id": ["a"], "capacity": [3]}
    events = in_memory({"event_id": ["e"], "type": ["posted"], **slots})
    assert (await importing.import_events(store, events))["accepted"] == 1
    tomorrow = datetime.fromtimestamp(store.clock(), ZoneInfo("UTC")) + timedelta(days=1)
    offerings = in_memory({"offering_id": ["o"], "starts_at": [tomorrow], **slots})
    assert (await importing.import_offerings(store, offerings))["created"] == 1


async def test_a_bad_row_is_numbered_across_batches_and_nothing_is_stored(store):
    reading = in_memory(PAIRS | {"probability": [0.1, 0.2, None]}, columns=JOB)
    with pytest.raises(InputError) as refusal:
        await importing.import_candidates(store, reading)
    assert str(refusal.value) == (
        "the query has 1 bad row, so none of it was used. Fix the rows, or give --skip-bad-rows.\n"
        "  row 3: probability is empty"
    )
    assert await store.markets.names() == []


def test_rows_in_memory_are_read_as_the_same_rows_in_a_file(tmp_path):
    columns = {
        "offeringId": [1, 2, 3],
        "job": pa.array(["a", "b", "c"]).dictionary_encode(),
        "starts_at": pa.array([0, 1, 2], pa.timestamp("s")),
        "capacity": pa.array(["1", "x", "3"], pa.large_string()),
        "extra": [1, 2, 3],
    }
    pq.write_table(pa.table(columns), tmp_path / "rows")
    memory = in_memory(columns, columns=JOB, skip_bad_rows=True, timezone=ZoneInfo("Asia/Tokyo"))
    file = Reading(tmp_path / "rows", memory.options)
    assert memory.table(layouts.OFFERINGS) == file.table(layouts.OFFERINGS)
    assert memory.reasons == file.reasons == ["row 2: capacity 'x' is not a number"]
    assert memory.notes == file.notes == ["Ignored columns: 'extra'."]


def test_the_header_is_checked_even_with_no_rows():
    with pytest.raises(InputError, match=r"^the query: there is no column template_id\."):
        in_memory(pa.table(PAIRS).schema.empty_table()).table(layouts.CANDIDATES)


def test_a_function_is_read_again_and_a_used_reader_is_refused():
    again = Reading(ArrowRows("the query", pa.table(PAIRS).to_reader), ReadOptions(columns=JOB))
    assert again.other_columns(layouts.FAVORITES) == ["probability"]
    assert len(again.table(layouts.FAVORITES)) == 3
    once = in_memory(PAIRS, columns=JOB)
    assert len(once.table(layouts.FAVORITES)) == 3
    with pytest.raises(InputError, match=r"^the query: these rows can be read only once"):
        once.table(layouts.FAVORITES)
