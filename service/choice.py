"""One worker's list: choosing it, and putting it into the words of the API."""

from typing import Any

from service.views import MarketView
from tec.algorithms import select_tec, worker_offset
from tec.algorithms.arrays import Integers
from tec.schemas.places import Point
from tec.store import probabilities
from tec.store.records import Candidates, pack_indexes
from tec.store.served import ServedList


class Choice:
    """The list that a view gives a worker. Making one reads and writes nothing."""

    def __init__(
        self,
        worker_id: str,
        view: MarketView,
        candidates: Candidates,
        favorites: Integers,
        *,
        personalized: bool,
        point: Point | None = None,
    ) -> None:
        self.worker_id = worker_id
        self.view = view
        self.candidates = candidates
        self.favorites = favorites
        self.personalized = personalized

        state = view.state
        self.offset = worker_offset(state.market, state.round, worker_id)
        thresholds = view.thresholds_for(candidates.templates, favorites)
        if point and (radius_km := state.settings.radius_km):
            thresholds[view.distances.beyond(radius_km, point, candidates.templates)] = -1
        self.feasible = (thresholds >= 0).nonzero()[0]
        """The positions of the candidates that are in the market, near and not favorites."""
        self.selection = select_tec(
            thresholds.take(self.feasible), offset=self.offset, list_size=state.settings.list_size
        )
        self.positions = self.feasible.take(self.selection.positions)
        self.templates = candidates.templates.take(self.positions)

    def served(self) -> ServedList:
        state = self.view.state
        return ServedList(
            self.worker_id,
            state.round,
            self.view.since,
            state.settings.policy,
            self.personalized,
            self.selection.fallbacks,
            pack_indexes(self.templates),
        )

    def answer(self) -> dict[str, Any]:
        """Return the fields of `Recommendations`. Building the model would cost more than TEC."""
        state, ids = self.view.state, self.view.catalog.ids
        values = probabilities.decode(self.candidates.codes.take(self.positions)).tolist()
        by_threshold = len(values) - self.selection.fallbacks
        return {
            "worker_id": self.worker_id,
            "market": state.market,
            "round": state.round,
            "policy": state.settings.policy,
            "personalized": self.personalized,
            "templates": [
                {
                    "template_id": ids[index],
                    "rank": rank,
                    "probability": values[rank - 1],
                    "source": "threshold" if rank <= by_threshold else "fallback",
                }
                for rank, index in enumerate(self.templates.tolist(), 1)
            ],
        }
