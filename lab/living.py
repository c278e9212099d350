"""The living scenario: a market whose templates come and go, and whose shifts are posted ahead.

It has the workers, tastes, rates and demand of the `Market` that it is made from. The numbers that
it adds are assumptions, and not measurements.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lab.market import NO_TEMPLATE, Market, Preferences
from tec.algorithms.arrays import Floats, Integers
from tec.errors import InputError

DAYS = 170
SETTLING_DAYS = 80
LINGERING_DAYS = 30
"""How long a template stays listed after it stops posting, since nobody retires it."""

_OFFICE_HOURS = (9, 18)


class Shifts(NamedTuple):
    """Every shift of a run, in the order of posting. Hours and days count from the run's start."""

    posted_hours: Integers
    templates: Integers
    days: Integers
    """The day of the shift. Whatever is free at the end of that day is unfilled."""
    capacities: Integers


class Timeline(NamedTuple):
    """What the firms of a run do. The last three arrays have an entry for each template."""

    shifts: Shifts
    length_days: int
    born_hours: Integers
    stopped_days: Integers
    """The first day on which the template no longer posts."""
    lineages: Integers
    """The template of the original market whose demand it has."""


class Observed(NamedTuple):
    """A platform's real fill rate on the recorded days, and its matches by market and day."""

    fill_rate: float
    matches: Floats
    repeat_share: float = 0
    """The share of a day's bookers who book again a week later, or 0 if that is not known."""


@dataclass(frozen=True)
class LivingMarket(Market):
    """A market on hourly rounds. Its rates are still those of a day.

    Raises:
        InputError: A field is out of range.
    """

    scenario_name: ClassVar[str] = "living"

    lifetime_days: float = 60.0
    """How long a template posts, on average. One with the same demand then takes its place."""
    lead_days: int = 7
    """A shift is posted from 1 to this many days ahead."""
    prediction_delay_hours: float = 0.0
    """How long a new template is in no list, and a new worker gets none."""
    prediction_noise: float = 0.0
    """The standard deviation of the predictions' errors, in log-odds."""
    sends_offerings: bool = True
    """If False, the platform sends capacity events, so no policy sees open capacity."""
    history: Timeline | None = None
    """A platform's own shifts, which are replayed in place of drawn ones."""
    observed: Observed | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        lowest = {
            "lifetime_days": 5,
            "lead_days": 1,
            "prediction_delay_hours": 0,
            "prediction_noise": 0,
        }
        for name, low in lowest.items():
            if not (value := getattr(self, name)) >= low:
                raise InputError(f"{name} must be {low} or more, not {value}.")

    @classmethod
    def of(cls, market: Market, **living: Any) -> Self:
        """Return the market in the living scenario. `living` sets this class's own fields."""
        return cls(**{each.name: getattr(market, each.name) for each in fields(market)} | living)

    def as_paper(self) -> Market:
        """Return the same market in the paper's scenario."""
        return Market(**{each.name: getattr(self, each.name) for each in fields(Market)})

    def facts(self) -> dict[str, float]:
        """Return the market's sizes and rates, with those of the scenario."""
        drawn = () if self.history else ("lifetime_days", "lead_days")
        names = (*drawn, "prediction_delay_hours")
        return super().facts() | {name: getattr(self, name) for name in names}

    def draw_run(self, rng: np.random.Generator) -> tuple[Market, Floats, Timeline]:
        """Draw what one run's firms do.

        Returns:
            The market of all templates that the run ever has, with the predictions as preferences;
            the true probability at each place of those preferences; and the timeline.
        """
        market, timeline = self.as_paper(), self.history
        if timeline is None:
            timeline = self._draw_timeline(rng)
            market = self.with_successors(timeline.lineages, rng)
        templates, true = market.preferences
        if self.prediction_noise:
            odds = np.exp(rng.normal(0, self.prediction_noise, true.shape)) * true
            predicted = np.where(templates == NO_TEMPLATE, -1, odds / (odds + 1 - true))
            order = np.argsort(-predicted, axis=1, kind="stable")
            templates = np.take_along_axis(templates, order, axis=1)
            predicted, true = (
                np.take_along_axis(p, order, axis=1) for p in (predicted.clip(0), true)
            )
            market = replace(market, preferences=Preferences(templates, predicted))
        return market, true, timeline

    def with_successors(self, lineages: Integers, rng: np.random.Generator) -> Market:
        """Add the later templates. Each is liked as some original template is, drawn at random."""
        market = self.as_paper()
        successors = rng.integers(market.templates, size=len(lineages) - market.templates)
        models = np.concatenate([np.arange(market.templates), successors])
        templates, probabilities = market.with_templates(models).preferences
        # `with_templates` numbers the templates in the order of their models.
        numbers = np.append(models.argsort(kind="stable"), NO_TEMPLATE).astype(np.int32)
        return replace(
            market,
            template_ids=[f"{market.template_ids[old]}#{new}" for new, old in enumerate(lineages)],
            preferences=Preferences(numbers[templates], probabilities),
            demand=market.demand.of(lineages),
        )

    def _draw_timeline(self, rng: np.random.Generator) -> Timeline:
        posting = np.arange(self.templates)  # For each lineage, its present template.
        lineages, born_days, stopped, shifts = [*posting], [0] * self.templates, {}, []
        for day in range(DAYS):
            for lineage in np.flatnonzero(rng.random(self.templates) < 1 / self.lifetime_days):
                stopped[posting[lineage]], posting[lineage] = day, len(lineages)
                lineages.append(lineage)
                born_days.append(day)
            [posters] = (capacities := self.demand.draw(rng)).nonzero()
            hours = 24 * day + rng.integers(*_OFFICE_HOURS, len(posters))
            days = day + rng.integers(1, self.lead_days + 1, len(posters))
            shifts.append(np.array([hours, posting[posters], days, capacities[posters]]))
        every = np.concatenate(shifts, axis=1)
        return Timeline(
            Shifts(*every[:, every[0].argsort(kind="stable")]),
            DAYS,
            24 * np.array(born_days),
            np.array([stopped.get(template, DAYS) for template in range(len(lineages))]),
            np.array(lineages),
        )
