"""The columns of each kind of file. Column names match the field names of the HTTP API."""

import math
from dataclasses import dataclass
from typing import Any

from tec.files.columns import Choice, Dialect, Flag, Id, Number, Tags, Time
from tec.files.columns.cancellations import Cancelling
from tec.files.columns.headers import Listed
from tec.schemas.events import EVENT_TYPES
from tec.schemas.limits import MAX_BLOCKED_TAGS, MAX_CAPACITY, MAX_QUALIFICATIONS, MAX_REQUIREMENTS


@dataclass(frozen=True)
class _ListedId(Listed, Id):
    pass


@dataclass(frozen=True)
class _Score(Listed, Number):
    """Any finite number, or minus infinity, with which a model masks a pair."""

    def parse(self, text: str, dialect: Dialect) -> float:
        return -math.inf if text.lower() in ("-inf", "-infinity") else super().parse(text, dialect)

    def _fits(self, values: Any) -> Any:
        return super()._fits(values) | (values == -math.inf)


@dataclass(frozen=True)
class _Probability(Listed, Number):
    def _checked(self, value: float) -> float:
        if math.isfinite(value) and not self._fits(value):
            raise ValueError("is not a finite number from 0 to 1. For scores, give --scores")
        return super()._checked(value)


_MARKET = Id("market", required=False)
_PLACE = (Number("lat", -90, 90, required=False), Number("lon", -180, 180, required=False))
_CANDIDATE = _ListedId(
    "template_id", lists=("candidates.template_id", "candidates.key", "template_ids", "candidates")
)
_PROBABILITIES = ("candidates.probability", "candidates.value", "probabilities")
_FAVORITE = _ListedId("template_id", lists=("favorites.template_id", "favorites", "template_ids"))
_BLOCK = _ListedId("template_id", lists=("blocked.template_id", "blocked", "template_ids"))

TEMPLATES = (
    Id("template_id"),
    _MARKET,
    Cancelling("active", ends=False, required=False),
    *_PLACE,
    Flag("paused", required=False),
    Number("default_probability", 0, 1, required=False),
    Tags("tags", required=False),
    Tags("requires", MAX_REQUIREMENTS, required=False),
)
WORKERS = (
    Id("worker_id"),
    _MARKET,
    *_PLACE,
    Tags("qualifications", MAX_QUALIFICATIONS, required=False),
    Tags("blocked_tags", MAX_BLOCKED_TAGS, required=False),
)
CANDIDATES = (
    Id("worker_id"),
    _CANDIDATE,
    _Probability("probability", 0, 1, lists=_PROBABILITIES),
    _MARKET,
)
SCORED_CANDIDATES = (*CANDIDATES[:2], _Score("probability", lists=_PROBABILITIES), _MARKET)
FAVORITES = (Id("worker_id"), _FAVORITE, _MARKET)
BLOCKS = (Id("worker_id"), _BLOCK, _MARKET)
DEMAND = (Id("template_id"), Number("mean_capacity", 0, MAX_CAPACITY))
EVENTS = (
    Id("event_id"),
    Choice("type", EVENT_TYPES),
    Id("template_id"),
    Number("capacity", 0, MAX_CAPACITY, whole=True, required=False),
    Id("worker_id", required=False),
    Time("occurred_at", required=False, is_past=True),
    _MARKET,
)
OFFERINGS = (
    Id("offering_id"),
    Id("template_id"),
    Time("starts_at"),
    Number("capacity", 0, MAX_CAPACITY, whole=True),
    Number("filled", 0, MAX_CAPACITY, whole=True, required=False),
    Cancelling("cancelled", required=False),
    Time("updated_at", required=False, is_past=True),
    Time("posted_at", required=False),
    _MARKET,
)
BOOKINGS = (Id("booking_id"), Id("worker_id"), Id("template_id"), Time("occurred_at", is_past=True))
