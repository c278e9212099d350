"""Typed clients for a running service: `Client`, and `AsyncClient` for asyncio.

Each call is written once, in `lists`, `data` or `markets`, as a generator that yields requests and
does no I/O. The two clients differ only in how they send those requests.
"""

from tec.client.asynchronous import AsyncClient
from tec.client.blocking import Client
from tec.client.encoding import AnyId
from tec.errors import ApiError, ServiceUnreachableError

__all__ = ["AnyId", "ApiError", "AsyncClient", "Client", "ServiceUnreachableError"]
