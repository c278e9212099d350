"""A living market whose lists come from a ranking of the platform's own, and not from true tastes.

Workers still favorite and book by their true tastes. The world records what a platform would.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lab.living import LivingMarket
from lab.market import Preferences
from lab.simulation.runs import CompiledLivingWorld
from lab.worlds.paper import Audience, Draws, Matches, Seed
from tec.algorithms.arrays import Floats, Integers

Ranking = Callable[[Integers, Integers], Floats]
"""Gives a row of values for these worker ids, and a column for each of these templates.

NaN marks a template that is not a candidate.
"""

_TYPES = ("shown", "favorited", "matched")
_START = pd.Timestamp("2025-01-06", tz="UTC")
_TRAITS = 8
_THIRDS = (-0.43, 0.43)  # Of a standard normal distribution.


class LearningWorld(CompiledLivingWorld):
    """A `LivingWorld` in which policies see `ranking`. Its market must have every pair's taste.

    Attributes:
        worker_ids: The id of each present worker. A newcomer gets one that was never used.
        ranking: What policies see. At first, a new random order for each request.
    """

    def __init__(self, market: LivingMarket, seed: Seed = 0) -> None:
        super().__init__(market, seed)
        self.worker_ids: Integers = np.arange(market.workers)
        # Its own generator, so that the ranking affects none of the market's draws.
        [shuffler] = self._rng.spawn(1)
        self.ranking: Ranking = lambda ids, listed: shuffler.random((len(ids), len(listed)))
        self._places = self.market.preferences.templates.argsort(axis=1)
        """For each worker type and template, the template's place in the true ranking."""
        self._events: list[Integers] = []

    def true_ranking(self, ids: Integers, templates: Integers) -> Floats:
        """Return the probabilities that these present workers act on. This is a `Ranking`."""
        types = self.types[(self.worker_ids == ids[:, None]).argmax(axis=1), None]
        chances: Floats = self.true_probabilities[types, self._places[types, templates]]
        return chances

    def history(self, days: int) -> pd.DataFrame:
        """Return the impressions, favorites and bookings of the last `days` days."""
        events = np.concatenate(self._events, axis=1)
        hours, kinds, workers, templates = events[:, events[0] > self.hour - 24 * days]
        return pd.DataFrame(
            {
                "worker_id": workers.astype(str),
                "template_id": templates.astype(str),
                # Within an hour, lists come first, then favorites, then bookings.
                "occurred_at": _START + pd.to_timedelta(60 * hours + kinds, unit="min"),
                "type": np.array(_TYPES, object)[kinds],
            }
        )

    def attributes(self, rng: np.random.Generator, noise: float) -> pd.DataFrame:
        """Return coarse views of each template's hidden traits and popularity, by template index.

        Each of those first gets a normal error, of `noise` times its own standard deviation.
        """
        true = np.take_along_axis(self.true_probabilities, self._places, axis=1)[:200]
        odds = np.log(true / (1 - true))
        odds -= odds.mean(axis=1, keepdims=True)
        popularity = odds.mean(axis=0)
        # What is left is tastes times traits, so its singular vectors are the traits, rotated.
        traits = np.linalg.svd(odds - popularity, full_matrices=False)[2][:_TRAITS]
        popularity -= popularity @ traits.T @ traits
        hidden = np.vstack([popularity, traits])
        seen = hidden / hidden.std(axis=1, keepdims=True) + rng.normal(0, noise, hidden.shape)
        pay, *grades = np.digitize(seen / np.hypot(1, noise), _THIRDS) + 1
        strongest = np.vstack([seen[1:], -seen[1:]]).argmax(axis=0)
        return pd.DataFrame(
            {"category": [f"c{number}" for number in strongest], "pay": pay}
            | {f"trait_{number}": grade for number, grade in enumerate(grades, 1)}
        )

    def replace(self, draws: Draws) -> None:
        """Replace the leavers, and give the newcomers new ids."""
        super().replace(draws)
        self.worker_ids[draws.leavers] = self.worker_ids.max() + 1 + np.arange(len(draws.leavers))

    def audience(self, draws: Draws) -> Audience:
        """Return this hour's viewers, each with the listed templates in the order of `ranking`."""
        seen, rows = super().audience(draws)
        listed = np.flatnonzero(self.listed)
        values = self.ranking(self.worker_ids[draws.viewers], listed)
        order, values = Preferences.from_matrix(values)
        templates = np.where(order < 0, order, listed[order]).astype(np.int32)
        self._offered = self._places[seen.types[:, None], templates]
        seen.favorites = np.take_along_axis(seen.favorites, self._offered, axis=1)
        seen.repeats = np.take_along_axis(seen.repeats, self._offered, axis=1)
        seen.market = (
            replace(self.market, preferences=Preferences(templates, values))
            if len(rows)
            else self.market
        )
        seen.types = rows
        return Audience(seen, rows)

    def favorite(self, draws: Draws, lists: Integers) -> tuple[Integers, Integers]:
        """Let the viewers act on their lists, which are places in the order of `audience`."""
        rows, positions = np.nonzero(lists >= 0)
        places = np.full_like(lists, -1)
        places[rows, positions] = shown = self._offered[rows, lists[rows, positions]]
        self._log("shown", draws.viewers[rows], self.templates_at(draws.viewers[rows], shown))
        favorites = super().favorite(draws, places)
        self._log("favorited", *favorites)
        return favorites

    def match(self, draws: Draws) -> Matches:
        """Play the matching phase, and record its bookings."""
        matches = super().match(draws)
        self._log("matched", matches.workers, matches.templates)
        return matches

    def _log(self, kind: str, workers: Integers, templates: Integers) -> None:
        columns = self.hour, _TYPES.index(kind), self.worker_ids[workers], templates
        self._events.append(np.array(np.broadcast_arrays(*columns)))
