"""The map scenario, with the records that a platform would keep, and with loaded candidates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from lab.simulation.runs import CompiledMapWorld
from lab.towns import MapMarket
from lab.worlds.paper import Draws, Matches, Seed
from tec.algorithms.arrays import Floats, Integers
from tec.algorithms.ranking import compute_appeal

_TYPES = ("shown", "favorited", "matched")
_START = pd.Timestamp("2025-01-06", tz="UTC")


class LearningWorld(CompiledMapWorld):
    """A `MapWorld` that gives `fit` its tables, and serves the candidates that `load` is given.

    Attributes:
        worker_ids: The id of each present worker. A newcomer gets one that was never used.
    """

    def __init__(self, market: MapMarket, seed: Seed = 0) -> None:
        super().__init__(market, seed)
        self.worker_ids: Integers = np.arange(market.workers)
        self._types_by_id = self.types.tolist()
        self._events: list[Integers] = []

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

    def template_table(self) -> pd.DataFrame:
        """Return the place, category, time of day and wage of each template that has appeared."""
        market = self.market
        table = pd.DataFrame(market.workplaces, columns=["lat", "lon"]).assign(
            template_id=np.arange(market.templates).astype(str),
            category=[tags[0] for tags in market.tags],
            time=[tags[1] for tags in market.tags],
            wage=market.wages,
            active=self.listed,
        )
        return table[self.timeline.born_hours <= self.hour]

    def worker_table(self, history: pd.DataFrame) -> pd.DataFrame:
        """Return the home of each worker who is present or in the history."""
        ids = np.union1d(self.worker_ids, history["worker_id"].unique().astype(int))
        homes = self.market.homes[np.take(self._types_by_id, ids)]
        return pd.DataFrame(homes, columns=["lat", "lon"]).assign(worker_id=ids.astype(str))

    def load(self, batches: Iterable[pa.RecordBatch]) -> None:
        """Rank by these candidates from now on, with the service's rules for later arrivals.

        A later template stands in at the median of each worker's values, as `show_new_templates`
        has it. A later worker gets the live ranking, with the mean of the candidates as appeal.
        """
        table = pa.Table.from_batches(batches)
        ids, columns = (
            np.asarray(table[name].cast(pa.int64())) for name in ("worker_id", "template_id")
        )
        loaded = np.full((ids.max() + 1, self.market.templates), np.nan)
        loaded[ids, columns] = table["probability"]
        later = self.timeline.born_hours > self.hour
        medians = np.nanmedian(loaded[self.worker_ids], axis=1, keepdims=True)
        loaded[self.worker_ids[:, None], later] = medians
        means = loaded[self.worker_ids].mean(axis=0)

        def ranking(workers: Integers, templates: Integers) -> Floats:
            own = self.worker_ids[workers]
            values: Floats = loaded.take(own, axis=0, mode="clip")[:, templates]
            if (new := own >= len(loaded)).any():
                appeal = compute_appeal(*self._counts[:, templates])
                live = self.live_ranking(workers[new], templates) / appeal * means[templates]
                values[new] = live / np.nanmax(live, axis=1, keepdims=True)
            return values

        self.ranking = ranking

    def replace(self, draws: Draws) -> None:
        """Replace the leavers, and give the newcomers new ids."""
        super().replace(draws)
        self.worker_ids[draws.leavers] = len(self._types_by_id) + np.arange(len(draws.leavers))
        self._types_by_id += self.types[draws.leavers].tolist()

    def favorite(self, draws: Draws, lists: Integers) -> tuple[Integers, Integers]:
        """Play the favoriting phase, and record its impressions and favorites."""
        rows, positions = np.nonzero(lists >= 0)
        viewers = draws.viewers[rows]
        self._log("shown", viewers, self.templates_at(viewers, lists[rows, positions]))
        favorites = super().favorite(draws, lists)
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
