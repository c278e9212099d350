"""The map scenario: a living market in which workers and templates have places, and taste has tags.

Every number here is an assumption, and not a measurement.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from lab.demand import PoissonDemand
from lab.living import LivingMarket
from lab.market import SEARCH_RATE, Market, Preferences, numbered_ids
from lab.stand_in import WORKERS, stand_in_market
from lab.worlds.paper import Seed
from tec.algorithms.arrays import Floats, Integers
from tec.algorithms.ranking import EARTH_RADIUS_KM
from tec.errors import InputError

RankingName = Literal["none", "distance", "live", "true"]

TEMPLATES = 400
SLOTS_PER_SEARCH = 0.9
CATEGORIES = ("food", "retail", "warehouse", "delivery", "cleaning", "events", "office", "care")
TIMES = ("morning", "afternoon", "evening", "night")

_WORKER_TYPES = 1000
_TOWNS = 7
_SIDE_KM = 30
_CORNER = (40.6, 140.5)
_LINEAGES_PER_FIRM = 3


@dataclass(frozen=True, kw_only=True)
class Towns(Market):
    """One run's market of every template that it ever has, with the map that was drawn for it."""

    homes: Floats
    """For each worker type, a latitude and a longitude."""
    stay_days: Floats
    """For each worker type, how long they stay on average, at the default `replace_rate`."""
    activity: Floats
    """For each worker type, how often they view and search, relative to the others."""
    workplaces: Floats
    """For each template, a latitude and a longitude."""
    tags: list[tuple[str, ...]]
    """For each template, its category and time of day, and with `firm_tags`, its firm."""
    wages: Floats
    """For each template, its wage in standard deviations from the mean."""
    nearest: Integers
    """For each worker type, every template, from the nearest to the farthest."""


@dataclass(frozen=True)
class MapMarket(LivingMarket):
    """A living market with a map. Each run draws its own map, whose tastes replace `preferences`.

    Raises:
        InputError: A field is out of range.
    """

    scenario_name: ClassVar[str] = "map"

    ranking: RankingName = "live"
    """What policies are told of each worker's taste. `MapWorld` describes the choices."""
    firm_tags: bool = False
    """Whether each template also has its firm's tag, which says nothing about taste."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ranking not in (names := get_args(RankingName)):
            raise InputError(f"ranking must be one of {', '.join(names)}, not {self.ranking!r}.")
        if self.history or self.prediction_noise:
            raise InputError("The map scenario takes neither a history nor prediction_noise.")

    def with_successors(self, lineages: Integers, rng: np.random.Generator) -> Towns:
        """Draw the towns, the workers, and a place, tags and a wage for every template."""
        types, size = _WORKER_TYPES, len(lineages)
        centres = rng.uniform(0, _SIDE_KM, (_TOWNS, 2))

        def settle(count: int, spread_km: float) -> Floats:
            mix = rng.lognormal(0, 0.4, _TOWNS) / np.arange(1, _TOWNS + 1)
            return rng.normal(rng.choice(centres, count, p=mix / mix.sum()), spread_km)

        homes, workplaces = settle(types, 4), settle(size, 2.5)
        km = np.linalg.norm(homes[:, None] - workplaces, axis=2)
        categories, times = (rng.integers(len(each), size=size) for each in (CATEGORIES, TIMES))
        wages = rng.standard_normal(size)
        log_odds = (
            -1.8
            - 0.25 * rng.lognormal(0, 0.35, (types, 1)) * km
            + rng.normal(0, 0.9, (types, len(CATEGORIES)))[:, categories]
            + rng.normal(0, 0.7, (types, len(TIMES)))[:, times]
            + rng.normal(0.3 * wages, 0.4)  # The template's own appeal.
            + rng.normal(0, 0.7, km.shape)  # A whim, which no ranking can learn.
        )
        tags = [
            (CATEGORIES[category], TIMES[time], f"firm:{lineage // _LINEAGES_PER_FIRM}")
            for category, time, lineage in zip(categories, times, lineages, strict=True)
        ]
        grown: dict[str, Any] = vars(self.as_paper()) | {
            "template_ids": numbered_ids(size),
            "preferences": Preferences.from_matrix(1 / (1 + np.exp(-log_odds))),
            "demand": self.demand.of(lineages),
        }
        return Towns(
            **grown,
            homes=_to_degrees(homes),
            stay_days=np.where(rng.random(types) < 0.75, 10.0, 70.0),
            activity=rng.lognormal(0, 0.7, types),
            workplaces=_to_degrees(workplaces),
            tags=[own if self.firm_tags else own[:2] for own in tags],
            wages=wages,
            nearest=km.argsort(axis=1).astype(np.int32),
        )


def map_market(
    seed: Seed = 0,
    *,
    templates: int = TEMPLATES,
    workers: int = WORKERS,
    slots_per_search: float = SLOTS_PER_SEARCH,
    search_rate: float = SEARCH_RATE,
    replace_rate: float = 0.04,
    **fields: Any,
) -> MapMarket:
    """Return the map scenario, in which templates' demand is as uneven as the stand-in's.

    Args:
        seed: The seed for the order of the templates.
        templates: The number of templates that post at one time.
        workers: The number of workers.
        slots_per_search: The slots posted for each search. 0.6 is a tight market, and 1.3 slack.
        search_rate: The share of workers who look for a shift in a day.
        replace_rate: The share of workers who are replaced in a day.
        **fields: Other fields of `MapMarket`.

    Raises:
        InputError: A value is out of range.
    """
    if not 0 < slots_per_search <= 100:
        raise InputError(f"slots_per_search must be above 0 and up to 100, not {slots_per_search}.")
    market = stand_in_market(seed, templates=templates)
    means = market.demand.means / market.demand.means.sum()
    demand = PoissonDemand(means * slots_per_search * search_rate * workers, shape=4)
    fields |= {"workers": workers, "search_rate": search_rate, "replace_rate": replace_rate}
    return MapMarket.of(market, demand=demand, **fields)


def _to_degrees(km: Floats) -> Floats:
    """Return the latitudes and longitudes of points that are so far north and east of a corner."""
    radii = EARTH_RADIUS_KM * np.array([1, np.cos(np.radians(_CORNER[0]))])
    degrees: Floats = _CORNER + np.degrees(km / radii)
    return degrees
