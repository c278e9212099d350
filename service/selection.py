"""One worker's list: choosing it, and putting it into the words of the API."""

from typing import Any

import numpy as np

from service.cache import MarketSnapshot
from tec.algorithms import Selection, discount_repeats, select_price, select_tec, worker_offset
from tec.algorithms.arrays import Floats, Integers
from tec.schemas.lists import SOURCES
from tec.schemas.places import Point
from tec.store.encodings import probabilities
from tec.store.encodings.workers import Candidates, pack_indexes
from tec.store.repositories.served import ServedList
from tec.store.repositories.view_histories import ViewHistory


class WorkerList:
    """The list that a view gives a worker. Making one reads and writes nothing."""

    def __init__(
        self,
        worker_id: str,
        view: MarketSnapshot,
        candidates: Candidates,
        favorites: Integers,
        *,
        personalized: bool,
        point: Point | None,
        view_history: ViewHistory | None,
    ) -> None:
        self.worker_id = worker_id
        self.view = view
        self.candidates = candidates
        self.favorites = favorites
        self.personalized = personalized
        self.view_history = view_history

        state, settings = view.state, view.state.settings
        self.offset = worker_offset(state.market, state.round, worker_id)
        terms = view.terms_for(candidates.templates, favorites)
        if point and settings.radius_km:
            terms[view.distances.beyond(settings.radius_km, point, candidates.templates)] = -1
        self.feasible = (terms >= 0).nonzero()[0]
        """The positions of the candidates that are in the market, near and not favorites."""
        if view_history:
            self.feasible = self.feasible[(-self.appeal(self.feasible)).argsort(kind="stable")]

        terms, size = terms.take(self.feasible), settings.list_size
        if settings.policy == "price":
            best = select_price(terms * self.appeal(self.feasible), list_size=size)
            self.selection = Selection(best.tolist(), fallbacks=0)
        else:
            self.selection = select_tec(terms, offset=self.offset, list_size=size)
        self.positions = self.feasible.take(self.selection.positions)
        self.templates = candidates.templates.take(self.positions)

    def appeal(self, positions: Integers) -> Floats:
        """Return these candidates' probabilities, less any discount for repeats."""
        values = probabilities.decode(self.candidates.codes.take(positions))
        if not self.view_history:
            return values
        discount = self.view.state.settings.repeat_discount
        return discount_repeats(values, self.repeats(positions), discount=discount)

    def repeats(self, positions: Integers) -> Integers:
        if not self.view_history:
            return np.zeros(len(positions), np.int64)
        return self.view_history.repeats(self.candidates.templates.take(positions))

    def served(self) -> ServedList:
        state = self.view.state
        return ServedList(
            self.worker_id,
            state.round,
            self.view.reset_version,
            state.settings.policy,
            self.personalized,
            self.selection.fallbacks,
            pack_indexes(self.templates),
        )

    def answer(self) -> dict[str, Any]:
        """Return the fields of `Recommendations`. Building the model would cost more than TEC."""
        state = self.view.state
        source = SOURCES[state.settings.policy]
        return {
            "worker_id": self.worker_id,
            "market": state.market,
            "round": state.round,
            "policy": state.settings.policy,
            "personalized": self.personalized,
            "templates": self.slots(self.positions, source, self.selection.fallbacks),
        }

    def slots(self, positions: Integers, source: str, fallbacks: int = 0) -> list[dict[str, Any]]:
        ids = self.view.catalog.ids
        values = probabilities.decode(self.candidates.codes.take(positions)).tolist()
        by_rule = len(values) - fallbacks
        return [
            {
                "template_id": ids[index],
                "rank": rank,
                "probability": values[rank - 1],
                "source": source if rank <= by_rule else "fallback",
            }
            for rank, index in enumerate(self.candidates.templates.take(positions).tolist(), 1)
        ]
