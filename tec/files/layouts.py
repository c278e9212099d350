"""The columns of each kind of file. Column names match the field names of the HTTP API."""

from tec.files.columns import Choice, Flag, Id, Number, Tags, Time
from tec.schemas.events import EVENT_TYPES
from tec.schemas.limits import MAX_CAPACITY

_MARKET = Id("market", required=False)

TEMPLATES = (
    Id("template_id"),
    _MARKET,
    Flag("active", required=False),
    Number("lat", -90, 90, required=False),
    Number("lon", -180, 180, required=False),
    Flag("paused", required=False),
    Number("default_probability", 0, 1, required=False),
    Tags("tags", required=False),
)
CANDIDATES = (Id("worker_id"), Id("template_id"), Number("probability", 0, 1), _MARKET)
FAVORITES = (Id("worker_id"), Id("template_id"), _MARKET)
DEMAND = (Id("template_id"), Number("mean_capacity", 0, MAX_CAPACITY))
EVENTS = (
    Id("event_id"),
    Choice("type", EVENT_TYPES),
    Id("template_id"),
    Number("capacity", 0, MAX_CAPACITY, whole=True, required=False),
    Id("worker_id", required=False),
    Time("occurred_at", required=False),
    _MARKET,
)
OFFERINGS = (
    Id("offering_id"),
    Id("template_id"),
    Time("starts_at"),
    Number("capacity", 0, MAX_CAPACITY, whole=True),
    Number("filled", 0, MAX_CAPACITY, whole=True, required=False),
    Flag("cancelled", required=False),
    Time("updated_at", required=False),
    Time("posted_at", required=False),
    _MARKET,
)
