"""What the scorer noticed about a market's last rounds. `tec status` turns it into findings."""

from typing import Literal

from pydantic import BaseModel, TypeAdapter

NOTICE_SECONDS = 24 * 3600
OLD_EVENT_HOURS = 48


class Notice(BaseModel):
    """One kind of doubtful or missing demand, as of the last round that had it."""

    code: Literal["dominant_template", "old_events", "retired_demand", "events_lost"]
    at: float
    """When that round closed, in epoch seconds."""
    slots: int = 0
    share: float = 0.0
    template_ids: list[str] = []


NOTICES = TypeAdapter(list[Notice])
