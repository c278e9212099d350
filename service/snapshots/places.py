"""Uses a request's location to find its market, and the templates that are near enough."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from service.batcher import Batcher
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.ranking import EARTH_RADIUS_KM, to_positions
from tec.errors import StoreUnavailableError
from tec.schemas.places import Boundary, Point
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.boundaries import Boundaries
from tec.store.repositories.markets import TRUST_SECONDS

if TYPE_CHECKING:
    import shapely


class Locator:
    """Finds the market at a point, using this process's cached copy of the boundaries."""

    def __init__(self, boundaries: Boundaries) -> None:
        self._boundaries = boundaries
        self._markets: list[str] = []
        self._shapes = np.empty(0, object)
        self._revision: bytes | None = None
        self._change_token: bytes | None = None
        self._trusted_until = 0.0
        self._refreshes = Batcher(self._refresh)

    async def market_at(self, point: Point, *, change_token: bytes | None) -> str | None:
        """Return the smallest market whose boundary contains the point, or None.

        The cached boundaries are first checked against Redis if `change_token` differs from the
        last one seen, or if `TRUST_SECONDS` have passed since the last check.
        """
        if change_token != self._change_token or time.monotonic() >= self._trusted_until:
            try:
                await self._refreshes.submit(change_token)
            except StoreUnavailableError:
                if not self._trusted_until:  # Otherwise the last boundaries that were read serve.
                    raise
        if not self._markets:
            return None
        import shapely  # Imported here, so that a service with no boundaries never loads it.

        [found] = shapely.intersects_xy(self._shapes, point.lon, point.lat).nonzero()
        return self._markets[found[0]] if len(found) else None

    async def _refresh(self, change_tokens: Sequence[bytes | None]) -> list[None]:
        started = time.monotonic()
        if (revision := await self._boundaries.revision()) != self._revision:
            shapes = {
                market: await asyncio.to_thread(_to_shape, boundary)
                for market in await self._boundaries.markets()
                if (boundary := await self._boundaries.get(market))
            }
            # Where boundaries overlap or touch, the point belongs to the smaller market.
            self._markets = sorted(shapes, key=lambda market: (shapes[market].area, market))
            self._shapes = np.array([shapes[market] for market in self._markets], object)
            self._revision = revision
        self._change_token, self._trusted_until = change_tokens[-1], started + TRUST_SECONDS
        return [None] * len(change_tokens)


class Distances:
    """Holds each template's location as a unit vector, so a distance check is one dot product."""

    def __init__(self, catalog: Catalog, templates: Integers) -> None:
        self._vectors = np.full((len(catalog) + 1, 3), np.nan)
        self._vectors[templates] = to_positions(catalog.locations(templates)).T / EARTH_RADIUS_KM

    def km(self, point: Point, templates: Integers) -> Floats:
        """Return each template's distance from `point`, or NaN if it has no location."""
        chords = self._vectors.take(templates, axis=0, mode="clip") - _unit_vector(*point)
        km: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.linalg.norm(chords, axis=1).clip(0, 2) / 2)
        return km

    def beyond(self, radius_km: float, point: Point, templates: Integers) -> Booleans:
        """Mark the templates beyond `radius_km` of `point`. Those with no location are unmarked."""
        cosines = self._vectors.take(templates, axis=0, mode="clip") @ _unit_vector(*point)
        far: Booleans = cosines < math.cos(min(radius_km / EARTH_RADIUS_KM, math.pi))
        return far


def _to_shape(boundary: Boundary) -> "shapely.Geometry":
    import shapely

    # Real boundaries often cross themselves, and Shapely's answers are undefined for those.
    parts = [shapely.Polygon(outline, holes) for outline, *holes in boundary.polygons()]
    shape = shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))
    shapely.prepare(shape)
    return shape


def _unit_vector(lat: float, lon: float) -> Floats:
    return to_positions((lat, lon)) / EARTH_RADIUS_KM
