"""Chooses one worker's list, and formats it for the API's response."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from service.filters import ListInputs, kept_out
from tec.algorithms import discount_repeats, worker_offset
from tec.algorithms.arrays import Floats, Integers
from tec.policies.base import Feasible
from tec.schemas.lists import RankedBy
from tec.store.encodings import probabilities
from tec.store.encodings.served import ServedList
from tec.store.encodings.view_history import ViewHistory
from tec.store.encodings.workers import pack_indexes


class WorkerList:
    """The list that answers one request. Creating it neither reads from nor writes to Redis.

    Attributes:
        size: The number of positions to fill.
        candidates: The worker's `loaded` candidates, and any that stand in for newer templates.
            For a worker who has none, both are the market's templates as ranked for this request.
        feasible: The candidates that may be shown, as indexes in `candidates`. The most probable
            comes first, after any discount for repeats.
        quiet: Likewise for quiet templates, which fill only the positions that are left over.
        selection: The policy's choice, as indexes in `feasible`.
        chosen: The chosen templates, as indexes in `candidates`.
        templates: The chosen templates, as catalog indexes.
    """

    def __init__(self, given: ListInputs, view_history: ViewHistory | None) -> None:
        self.request = request = given.request
        self.snapshot = snapshot = given.snapshot
        self.loaded = given.candidates
        self.ranked_by: RankedBy = "candidates"
        if taste := given.taste:
            self.ranked_by = "profile" if taste.is_known else "market"
            self.loaded = candidates = taste.ranking.for_worker(taste, partial(kept_out, given))
        else:
            candidates = snapshot.stand_ins.added_to(self.loaded)
        if candidates is not given.candidates:
            given = given._replace(candidates=candidates)
        self.given = given
        self.candidates = candidates
        self.size = request.limit or snapshot.policy.list_size
        self.personalized = self.ranked_by != "market"
        self.view_history = view_history

        state = snapshot.state
        self.offset = worker_offset(state.market, state.round, request.worker_id)
        values = snapshot.policy_values.take(candidates.templates, mode="clip")
        if (marks := kept_out(given, candidates.templates)) is not None:
            values[marks] = -1
        self.feasible = (values >= 0).nonzero()[0]
        if view_history:
            self.feasible = self.feasible[(-self._discounted()).argsort(kind="stable")]
        self.quiet = self.feasible[:0]
        if snapshot.quiet is not None:
            is_quiet = snapshot.quiet.take(candidates.templates.take(self.feasible))
            self.feasible, self.quiet = self.feasible[~is_quiet], self.feasible[is_quiet]
        self._values = values.take(self.feasible)

        self.selection = snapshot.policy.select(self.policy_input())
        self.chosen = self.feasible.take(self.selection.positions)
        self.fallbacks = self.selection.fallbacks
        if len(last := self.quiet[: self.size - len(self.chosen)]):
            self.chosen = np.concatenate([self.chosen, last])
            self.fallbacks += len(last)
        self.templates = candidates.templates.take(self.chosen)

    def policy_input(self) -> Feasible:
        """Return the feasible candidates, in the form that the policy selects from."""
        return Feasible(self._values, self._discounted, self.offset, self.size)

    def repeats(self, indexes: Integers) -> Integers:
        """Return on how many earlier days the worker was shown each of these candidates."""
        if not self.view_history:
            return np.zeros(len(indexes), np.int64)
        return self.view_history.repeats(self.candidates.templates.take(indexes))

    def served(self) -> ServedList:
        """Return the record from which the scorer counts this list's exposure."""
        state = self.snapshot.state
        return ServedList(
            self.request.worker_id,
            self.snapshot.catalog.checksum_of(self.templates),
            self.snapshot.reset_version,
            state.settings.policy,
            self.personalized,
            self.fallbacks,
            pack_indexes(self.templates),
        )

    def answer(self) -> dict[str, Any]:
        """Return the fields of `Recommendations` as a plain dict.

        Building the pydantic model would take longer than choosing the list.
        """
        state, source = self.snapshot.state, self.snapshot.policy.source
        return {
            "worker_id": self.request.worker_id,
            "market": state.market,
            "round": state.round,
            "policy": state.settings.policy,
            "personalized": self.personalized,
            "ranked_by": self.ranked_by,
            "templates": self.entries(self.chosen, source, self.fallbacks),
        }

    def entries(self, indexes: Integers, source: str, fallbacks: int = 0) -> list[dict[str, Any]]:
        """Return list entries, ranked from 1, for these indexes in `candidates`.

        The last `fallbacks` entries get the source "fallback", and the others get `source`.
        """
        ids = self.snapshot.catalog.ids
        values = probabilities.decode(self.candidates.codes.take(indexes)).tolist()
        by_rule = len(values) - fallbacks
        templates = self.candidates.templates.take(indexes)
        entries = [
            {
                "template_id": ids[index],
                "rank": rank,
                "probability": values[rank - 1],
                "source": source if rank <= by_rule else "fallback",
            }
            for rank, index in enumerate(templates.tolist(), 1)
        ]
        if self.request.details:
            for name, column in self._details(templates).items():
                for entry, value in zip(entries, column, strict=True):
                    entry[name] = value
        return entries

    def _details(self, templates: Integers) -> dict[str, list[Any]]:
        """Return what `details=true` adds to each entry, with None for what is not known."""
        snapshot, slots, point = self.snapshot, self.given.slots, self.given.point
        unknown = [None] * len(templates)
        attributes = snapshot.catalog.attributes
        free = slots.capacity.take(templates).tolist() if slots else unknown
        starts = slots.next_start.take(templates).tolist() if slots else unknown
        km = snapshot.distances.km(point, templates).round(1).tolist() if point else unknown
        return {
            "open_capacity": free,
            "next_starts_at": [
                time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at)) if count else None
                for count, at in zip(free, starts, strict=True)
            ],
            "tags": [attributes.get(index, {}).get("tags", []) for index in templates.tolist()],
            "distance_km": [None if each is None or math.isnan(each) else each for each in km],
        }

    def _discounted(self) -> Floats:
        """Return the feasible candidates' probabilities, less any discount for repeats."""
        values = probabilities.decode(self.candidates.codes.take(self.feasible))
        if not self.view_history:
            return values
        discount = self.snapshot.policy.repeat_discount
        return discount_repeats(values, self.repeats(self.feasible), discount=discount)
