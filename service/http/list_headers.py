"""The headers of a response that holds a list."""

from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from urllib.parse import quote

from service.metrics import Metrics

Headers = list[tuple[bytes, bytes]]

IGNORED_HEADER = "tec-ignored-parameters"
UNMATCHED_HEADER = "tec-unmatched-filters"

_NO_STORE = (b"cache-control", b"no-store")
_JSON = (b"content-type", b"application/json")
_MOST_NAMES, _LONGEST_NAME = 10, 32
# For each filter. An escaped character takes up to 12 bytes, and proxies allow 4 KB of headers.
_MOST_VALUES = 2


def list_headers(
    body: bytes,
    parameters: Iterable[str],
    known: Collection[str],
    unmatched: Mapping[str, Iterable[str]],
    metrics: Metrics,
) -> Headers:
    """Return the ASGI headers for this body.

    They name the `parameters` that are not `known`, and the `unmatched` values of each filter.
    No cache may keep a list, because the service counts exposure when a list is fetched.
    """
    headers = [(b"content-length", b"%d" % len(body)), _JSON, _NO_STORE]
    if ignored := [name for name in parameters if name not in known]:
        metrics.ignored_parameters.inc(len(ignored))
        names = (quote(name[:_LONGEST_NAME], safe="") for name in ignored[:_MOST_NAMES])
        headers.append((IGNORED_HEADER.encode(), ", ".join(filter(None, names)).encode()))
    if unmatched:
        pairs = (
            f"{n}={quote(v[:_LONGEST_NAME], safe='')}"
            for n, own in unmatched.items()
            for v in islice(own, _MOST_VALUES)
        )
        headers.append((UNMATCHED_HEADER.encode(), ", ".join(pairs).encode()))
    return headers
