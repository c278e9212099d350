"""What routes depend on: the app's shared objects, and the convertors for ids in paths."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import unquote_to_bytes

from fastapi import Depends, Request
from starlette.convertors import Convertor, register_url_convertor

from service.metrics import Metrics
from service.recommender import Recommender
from tec.diagnostics import Inspector
from tec.settings import Settings
from tec.store import Store


@dataclass(frozen=True)
class AppState:
    """The objects that all requests of one process share."""

    settings: Settings
    store: Store
    metrics: Metrics
    recommender: Recommender
    inspector: Inspector


async def _app_state(request: Request) -> AppState:
    state: AppState = request.app.state.service
    return state


Service = Annotated[AppState, Depends(_app_state)]


class IdConvertor(Convertor[str]):
    """Matches `{name:id}` in a route: any text that does not end in a slash."""

    regex = ".*[^/]"  # A trailing slash is probably a typo, and would name a different id.

    def convert(self, value: str) -> str:
        """Percent-decode the id. Invalid UTF-8 passes through, for the `Id` type to reject."""
        return unquote_to_bytes(value.encode("latin-1")).decode(errors="surrogateescape")


class SegmentConvertor(IdConvertor):
    """Matches `{name:segment}`: an id with no unescaped slash, so that more path can follow it."""

    regex = "[^/]+"


register_url_convertor("id", IdConvertor())
register_url_convertor("segment", SegmentConvertor())
