from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from cli.flags.files import FileFlags
from cli.lab.market_flags import MarketFlags
from lab.own_market import own_market, read_daily_demand, read_demand
from lab.prediction.output import write_candidates
from lab.prediction.predictor import SCHEMA
from tec.errors import InputError
from tec.files import Reading, ReadOptions

CANDIDATES = "worker_id,template_id,probability\nw2,b,0.2\nw1,b,0.5\nw1,007,0.5\nw2,c,0.9\nw3,c,0\n"


@pytest.fixture
def read(tmp_path):
    def reading(name, text, **options):
        (tmp_path / name).write_text(text)
        return Reading(tmp_path / name, ReadOptions(**options))

    return reading


def test_each_worker_is_a_type_and_disagreements_are_named(read):
    candidates = read("c.csv", CANDIDATES)
    demand = read("d.csv", "template_id,mean_capacity\nb,1.5\n7,1\nc,1.5\n")
    market = own_market(candidates, read_demand(demand))
    assert (market.template_ids, market.workers) == (["007", "7", "b", "c"], 3)
    assert market.preferences.templates.tolist() == [[0, 2], [3, 2], [3, -1]]
    assert market.demand.means.tolist() == [0, 1, 1.5, 1.5]
    assert "post nothing: 1 template ('007')" in candidates.notes[0]
    assert "25.0% of all capacity. Ids are compared as text, so '007' is not '7'" in demand.notes[0]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("B,1", "share no template.*'b' is not 'B'"),
        ("b,0", "no capacity above 0"),
        ("b,1\nb,2", "line 3: template 'b' differs from line 2"),
        ("b,-1", "line 2: mean_capacity"),
    ],
)
def test_demand_that_cannot_be_used_says_why(read, rows, reason):
    demand = read("d.csv", f"template_id,mean_capacity\n{rows}\n")
    with pytest.raises(InputError, match=reason):
        own_market(read("c.csv", CANDIDATES), read_demand(demand))


def test_posted_events_become_days_in_the_given_zone(read):
    events = """event_id,type,template_id,capacity,occurred_at
        1,posted,b,2,2026-01-01T14:00Z
        1,posted,b,2,2026-01-01T14:00Z
        2,posted,b,3,2026-01-01T16:00Z
        3,posted,b,1,2026-01-02T01:00Z
        4,unfilled,b,9,2026-01-09T01:00Z
        5,posted,c,7,2026-01-04 23:30
    """
    own = read_daily_demand(read("e.csv", events, timezone=ZoneInfo("Asia/Tokyo")))
    assert own.template_ids == ["b", "c"]
    assert own.demand.daily.tolist() == [[2, 0], [4, 0], [0, 0], [0, 7]]
    with pytest.raises(InputError, match="line 2: occurred_at is empty"):
        read_daily_demand(read("e.csv", "event_id,type,template_id,capacity\n1,posted,b,2"))


@pytest.mark.parametrize(
    ("name", "calibrated", "scores", "note"),
    [
        ("c.parquet", False, False, "These values are only an order"),
        ("c.parquet", True, False, "If these"),
        ("c.csv", False, False, "If these"),
        ("c.csv", True, True, "These values are only an order"),
    ],
)
def test_values_that_are_only_an_order_are_named(read, tmp_path, name, calibrated, scores, note):
    batch = pa.record_batch([["w"], ["t"], [0.5], ["m"]], SCHEMA)
    write_candidates([batch], tmp_path / name, calibrated=calibrated)
    demand, notes = read("d.csv", "template_id,mean_capacity\nt,1\n").path, []
    flags = MarketFlags(candidates=tmp_path / name, demand=demand, scores=scores)
    flags.market(FileFlags(), seed=0, notes=notes)
    assert note in " ".join(notes)
