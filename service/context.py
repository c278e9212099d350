"""What the routes are given."""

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
    settings: Settings
    store: Store
    metrics: Metrics
    recommender: Recommender
    inspector: Inspector


async def _parts(request: Request) -> AppState:
    parts: AppState = request.app.state.service
    return parts


Service = Annotated[AppState, Depends(_parts)]


class IdConvertor(Convertor[str]):
    """`{name:id}` in a route: any text, percent-decoded. Bad UTF-8 is left for `Id` to refuse."""

    regex = ".*[^/]"  # A slash at the end is a slip, and would name another id.

    def convert(self, value: str) -> str:
        return unquote_to_bytes(value.encode("latin-1")).decode(errors="surrogateescape")


class SegmentConvertor(IdConvertor):
    """`{name:segment}`: an id with no bare slash, where other routes continue the path."""

    regex = "[^/]+"


register_url_convertor("id", IdConvertor())
register_url_convertor("segment", SegmentConvertor())
