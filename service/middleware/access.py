"""Access control: checks the API key or, if none is set, blocks web pages on other origins."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from fastapi import Response

from service.http.problems import problem
from service.metrics import Metrics
from tec.settings import Settings

_READS = ("GET", "HEAD")
# These record exposure and change nothing else, just as a GET of a list does.
_READ_KEY_POSTS = ("/recommendations", "/impressions")


def is_loopback(host: str) -> bool:
    """Return whether the host is `localhost` or a loopback IP address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Access:
    """Decides from a request's method, path and headers whether it is allowed."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._has_key = settings.has_key
        self._loopback_only = is_loopback(settings.host)
        self._keys = [
            (
                key.get_secret_value().encode(),
                name.endswith("API_KEY"),
                metrics.key_requests.labels(name),
            )
            for name, key in settings.access_keys.items()
            if key  # An empty key would match a request that has none.
        ]

    def refusal(self, method: str, path: str, headers: dict[bytes, bytes]) -> Response | None:
        """Return a 401 or 403 response if the request is not allowed, and otherwise None."""
        if self._has_key:
            return self._check_key(headers.get(b"authorization", b""), method, path)
        if self._is_from_another_site(headers):
            return problem(
                403,
                "A web page on another origin may not use a service that has no key. "
                "Set TEC_API_KEY, or call the service from your backend.",
            )
        return None

    def _check_key(self, authorization: bytes, method: str, path: str) -> Response | None:
        scheme, _, key = authorization.partition(b" ")
        key = key.strip() if scheme.lower() == b"bearer" else b""
        for known, may_write, requests in self._keys:
            if hmac.compare_digest(key, known):
                requests.inc()
                if may_write or method in _READS or (method == "POST" and path in _READ_KEY_POSTS):
                    return None
                return problem(403, "The read key cannot write. Send TEC_API_KEY instead.")
        return problem(
            401,
            "Send the API key as 'Authorization: Bearer <key>'.",
            headers={"WWW-Authenticate": "Bearer"},
        )

    def _is_from_another_site(self, headers: dict[bytes, bytes]) -> bool:
        """Return whether a browser sent the request for a page on another origin.

        Only browsers send these headers. Reads are refused too, because a read records exposure.
        """
        origin, site = headers.get(b"origin"), headers.get(b"sec-fetch-site")
        if site in (b"cross-site", b"same-site"):
            return True
        if origin is None:
            return False
        if origin.partition(b"://")[2] != headers.get(b"host"):
            return True
        # With DNS rebinding, a page's own host name resolves to loopback and looks like our origin.
        try:
            hostname = urlsplit(origin.decode("latin-1")).hostname or ""
        except ValueError:
            return True
        return self._loopback_only and not is_loopback(hostname)
