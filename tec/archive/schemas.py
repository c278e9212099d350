"""The archive's tables. A later release may add columns, but will not change existing ones."""

import pyarrow as pa

TIME = pa.timestamp("ms", "UTC")
REPORTED = "reported"
"""The `source` of an impression that the app reported. Any other source marks a served list."""

_TEXT, _COUNT, _REAL = pa.string(), pa.int64(), pa.float64()
_COLUMNS = {
    "impressions": {
        "served_at": TIME,
        "worker_id": _TEXT,
        "template_id": _TEXT,
        "rank": pa.int16(),
        "policy": _TEXT,
        "source": _TEXT,
        "personalized": pa.bool_(),
    },
    "events": {
        "occurred_at": TIME,
        "received_at": TIME,
        "event_id": _TEXT,
        "type": _TEXT,
        "template_id": _TEXT,
        "worker_id": _TEXT,
        "capacity": _COUNT,
    },
    "offerings": {
        "received_at": TIME,
        "offering_id": _TEXT,
        "template_id": _TEXT,
        **dict.fromkeys(("starts_at", "posted_at", "updated_at"), TIME),
        **dict.fromkeys(("capacity", "filled"), _COUNT),
        **dict.fromkeys(("cancelled", "history"), pa.bool_()),
    },
    "templates": {
        "opened_at": TIME,
        "template_id": _TEXT,
        "policy": _TEXT,
        **dict.fromkeys(("score", "capped_score", "threshold", "weight"), _REAL),
        **dict.fromkeys(("posted", "unfilled", "favorited", "exposure"), _COUNT),
        "open_capacity": _COUNT,
    },
    "rounds": {
        "opened_at": TIME,
        "closed_at": TIME,
        "policy": _TEXT,
        **dict.fromkeys(("templates", "posted", "unfilled", "workers", "exposure"), _COUNT),
        **dict.fromkeys(("fallback_share", "concentration"), _REAL),
        **dict.fromkeys(("open_capacity", "started_capacity", "started_filled"), _COUNT),
        "settings": _TEXT,
    },
}
SCHEMAS = {
    name: pa.schema(
        {"market": _TEXT, "day": pa.date32(), "round": _COUNT, **columns}, {"tec_format": "1"}
    )
    for name, columns in _COLUMNS.items()
}
TIME_COLUMNS = {name: next(iter(columns)) for name, columns in _COLUMNS.items()}
"""For each table, the name of the time column that decides a row's day."""
