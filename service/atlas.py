"""Which market a point is in. It is loaded, with Shapely, only once a request has a location."""

import numpy as np
import shapely

from tec.schemas.places import Boundary, Point


def to_shape(boundary: Boundary) -> shapely.Geometry:
    # Real boundaries often cross themselves somewhere, which would make every test of them moot.
    parts = [shapely.Polygon(outline, holes) for outline, *holes in boundary.polygons()]
    shape = shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))
    shapely.prepare(shape)
    return shape


class Atlas:
    """Where boundaries overlap or touch, the smaller market has the point."""

    def __init__(self, shapes: dict[str, shapely.Geometry]) -> None:
        self._markets = sorted(shapes, key=lambda market: (shapes[market].area, market))
        self._shapes = np.array([shapes[market] for market in self._markets], object)

    def market_at(self, point: Point) -> str | None:
        [found] = shapely.intersects_xy(self._shapes, point.lon, point.lat).nonzero()
        return self._markets[found[0]] if len(found) else None
