"""Ranking a market's templates for a worker who has no predictions. This is not in the paper.

    value = exp(-km / travel_km) * appeal * the lifts of the template's tags

The value orders templates, and is not a probability. It needs nothing of a worker but their home
and their favorites, so there is nothing to train, and a new favorite changes the next list.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tec.algorithms.arrays import Floats, Integers

Singles = NDArray[np.float32]

TRAVEL_KM = 5.0
EARTH_RADIUS_KM = 6371.0088

APPEAL_PRIOR = 8.0
"""How many favorites a template needs before its own record outweighs the market's."""
APPEAL_HALF_LIFE_DAYS = 60.0
TAG_PRIOR = 10.0
"""How many favorites a worker needs before their own tags outweigh the market's."""
TAG_POWER = 0.6
RAREST_SHARE = 0.05
"""A rarer tag, such as a firm's, counts as this common. One favorite would otherwise decide."""


class Inventory(NamedTuple):
    """What ranking needs to know of a market's templates. Each template is one column."""

    positions: Singles
    """Three rows of coordinates, in km from the earth's centre. NaN if there is no location."""
    tags: Integers
    """Each template's tags, as positions in `names`. `len(names)` fills the rest of a column."""
    shares: Floats
    """For each tag, the share of the templates that have it."""
    names: list[Hashable]


def to_positions(places: ArrayLike) -> Floats:
    """Return three coordinates, in km from the earth's centre, for each latitude and longitude."""
    lat, lon = np.radians(places).T
    positions: Floats = EARTH_RADIUS_KM * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    return positions


def take_inventory(places: ArrayLike, tags: Sequence[Sequence[Hashable]]) -> Inventory:
    """Arrange a market's templates for ranking.

    Args:
        places: For each template, its latitude and longitude, or two NaNs.
        tags: For each template, its distinct tags.
    """
    numbers: dict[Hashable, int] = {}
    flat = [numbers.setdefault(tag, len(numbers)) for own in tags for tag in own]
    sizes = np.array([len(own) for own in tags], np.intp)
    table = np.full((len(tags), sizes.max(initial=0)), len(numbers))
    table[np.arange(table.shape[1]) < sizes[:, None]] = flat
    shares = np.bincount(np.array(flat, np.intp)) / max(len(tags), 1)
    positions = to_positions(np.reshape(places, (-1, 2))).astype(np.float32, order="C")
    return Inventory(positions, table.T.copy(), shares, list(numbers))


def fade_counts(counts: Floats, *, days: float) -> Floats:
    """Return the favorites or the exposure that `compute_appeal` takes, that many days later."""
    faded: Floats = counts * 0.5 ** (days / APPEAL_HALF_LIFE_DAYS)
    return faded


def compute_appeal(favorited: Floats, exposure: Floats) -> Floats:
    """Return how often each template is favorited, for its exposure. The market's average is 1.

    Args:
        favorited: For each template, the favorites that it has gained.
        exposure: For each template, the exposure that it has had in the same time.
    """
    # With no exposure on record, every template is taken to have had the same.
    shares = exposure / exposure.sum() if exposure.any() else 1 / max(len(exposure), 1)
    appeal: Floats = (favorited + APPEAL_PRIOR) / (shares * favorited.sum() + APPEAL_PRIOR)
    return appeal


def distances_km(
    inventory: Inventory, place: Sequence[float] | None, favorites: Integers
) -> Singles | None:
    """Return how far each template is from the worker in a straight line, or None if unknown.

    A template with no location counts as being at the mean distance of the others.

    Args:
        inventory: The market's templates.
        place: The worker's latitude and longitude. Without it, their favorites' centre serves.
        favorites: The worker's favorites, as columns of `inventory`.
    """
    if place is not None:
        origin = to_positions(place)
    else:
        known = inventory.positions[:, favorites]
        if not (known := known[:, ~np.isnan(known[0])]).size:
            return None
        origin = known.mean(axis=1, dtype=np.float64)
    offsets = inventory.positions - origin.astype(np.float32)[:, None]
    km: Singles = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
    if (unknown := np.isnan(km)).any():
        if unknown.all():
            return None
        km[unknown] = km[~unknown].mean()
    return km


def tag_lifts(inventory: Inventory, favorites: Integers) -> Floats | None:
    """Return the factor that each tag brings a template, or None if the favorites show no taste.

    A tag's lift is above 1 if it is more common among the worker's favorites than in the market.
    One more entry at the end, which is 1, stands for no tag.

    Args:
        inventory: The market's templates.
        favorites: The worker's favorites, as columns of `inventory`.
    """
    size = len(inventory.shares)
    counts = np.bincount(inventory.tags[:, favorites].ravel(), minlength=size + 1)
    if not counts[:size].any():
        return None
    lifts = np.ones(size + 1)
    surplus = counts[:size] - len(favorites) * inventory.shares
    lifts[:size] += surplus / (
        np.maximum(inventory.shares, RAREST_SHARE) * (len(favorites) + TAG_PRIOR)
    )
    return lifts**TAG_POWER


def log_values(
    log_appeal: Singles,
    km: Singles | None,
    tags: Integers,
    lifts: Floats | None,
    *,
    travel_km: float = TRAVEL_KM,
) -> Singles:
    """Return the logarithm of each template's value, which keeps the order of distant templates.

    Args:
        log_appeal: For each template, the logarithm of `compute_appeal`, or of a mean prediction.
        km: For each template, what `distances_km` gave.
        tags: The same templates' columns of `Inventory.tags`.
        lifts: What `tag_lifts` gave.
        travel_km: The distance over which a worker's interest falls to 1/e.
    """
    logs = log_appeal.copy() if km is None else log_appeal - km * np.float32(1 / travel_km)
    if lifts is not None:
        logs += np.log(lifts).astype(np.float32).take(tags).sum(axis=0)
    return logs


def rank_values(logs: Singles) -> tuple[Integers, Floats]:
    """Return the positions from the best to the worst, and their values as shares of the best.

    Ties keep their order.
    """
    losses = logs.max(initial=-np.inf) - logs
    # Floats that are not negative sort as their bits do. This is much quicker than argsort.
    keys = losses.view(np.uint32).astype(np.int64) << 32 | np.arange(len(logs))
    keys.sort()
    order = keys & 0xFFFFFFFF
    return order, np.exp(-losses.take(order), dtype=np.float64)
