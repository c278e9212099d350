"""The headers of a response that holds a list."""

from collections.abc import Collection, Iterable
from urllib.parse import quote

from service.metrics import Metrics

IGNORED_HEADER = "tec-ignored-parameters"

_NO_STORE = (b"cache-control", b"no-store")
_JSON = (b"content-type", b"application/json")
_MOST_NAMES, _LONGEST_NAME = 10, 32


def list_headers(
    body: bytes, parameters: Iterable[str], known: Collection[str], metrics: Metrics
) -> list[tuple[bytes, bytes]]:
    """Return the ASGI headers for this body. Name and count the `parameters` that are not `known`.

    No cache may keep a list, because the service counts exposure when a list is fetched.
    """
    headers = [(b"content-length", b"%d" % len(body)), _JSON, _NO_STORE]
    if ignored := [name for name in parameters if name not in known]:
        metrics.ignored_parameters.inc(len(ignored))
        names = (quote(name[:_LONGEST_NAME], safe="") for name in ignored[:_MOST_NAMES])
        headers.append((IGNORED_HEADER.encode(), ", ".join(filter(None, names)).encode()))
    return headers
