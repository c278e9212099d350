"""Chooses one worker's list, and formats it for the API's response."""

import math
import time
from array import array
from functools import partial
from typing import Any

import numpy as np
import orjson

from service.filters import ListInputs, apply_filters
from service.snapshots.bodies import answer_fields
from service.snapshots.cache import KEPT_OUT, QUIET
from tec.algorithms import discount_repeats, worker_offset
from tec.algorithms.arrays import Floats, Integers
from tec.policies.base import Feasible
from tec.policies.price import WeightPolicy
from tec.schemas.lists import RankedBy
from tec.store.encodings import probabilities
from tec.store.encodings.served import ServedList
from tec.store.encodings.view_history import ViewHistory

_NO_MARKS, _NOTHING = np.empty(0, np.bool_), np.empty(0, np.intp)


class WorkerList:
    """The list that answers one request. Creating it neither reads from nor writes to Redis.

    `kernel` is the module `service.kernel`, or None to choose by NumPy. The kernel leaves a few
    cases to NumPy: a discount for repeats, a lottery, and a policy with a rule of its own.

    Attributes:
        size: The number of positions to fill.
        candidates: The worker's `loaded` candidates, and any that stand in for newer templates.
            For a worker who has none, both are the market's templates as ranked for this request.
        templates: The chosen templates, as catalog indexes.
        codes: Their encoded probabilities.
        fallbacks: How many of them, at the end, the policy's own rule did not choose.

    Where NumPy chose, it leaves its workings too:
        feasible: The candidates that may be shown, as indexes in `candidates`. The most probable
            comes first, after any discount for repeats.
        quiet: Likewise for quiet templates, which fill only the positions that are left over.
        selection: The policy's choice, as indexes in `feasible`.
        chosen: The chosen templates, as indexes in `candidates`.
    """

    def __init__(self, given: ListInputs, view_history: ViewHistory | None, kernel: Any) -> None:
        request, snapshot, candidates = given.request, given.snapshot, given.candidates
        self.request, self.snapshot, self.view_history = request, snapshot, view_history
        self.loaded = candidates
        self.ranked_by: RankedBy = "candidates"
        if not given.ranking:
            candidates = snapshot.stand_ins.added_to(candidates)
        elif own := given.ranking.for_worker(
            given.point, given.favorites, partial(apply_filters, given), kernel
        ):
            self.loaded, candidates, self.ranked_by = own, own, "profile"
        else:
            self.ranked_by = "market"
        self.given = (
            given if candidates is given.candidates else given._replace(candidates=candidates)
        )
        self.candidates = candidates
        self.size = request.limit or snapshot.policy.list_size
        self.offset = worker_offset(snapshot.state.market, snapshot.state.round, request.worker_id)
        if not (kernel and snapshot.rule and not view_history and self._select_compiled(kernel)):
            self._select()

    def _select(self) -> None:
        snapshot, templates = self.snapshot, self.candidates.templates.astype(np.intp)
        members, marks = apply_filters(self.given, templates)
        states = snapshot.states.copy()
        states.put(np.frombuffer(members, np.intp), KEPT_OUT, "clip")
        states = states.take(templates, None, None, "clip")
        if marks is not None:
            states[marks] = KEPT_OUT
        [self.feasible] = (states < KEPT_OUT).nonzero()
        if self.view_history:
            self.feasible = self.feasible[(-self._discounted()).argsort(kind="stable")]
        self.quiet = _NOTHING
        if snapshot.has_quiet:
            is_quiet = states[self.feasible] == QUIET
            self.feasible, self.quiet = self.feasible[~is_quiet], self.feasible[is_quiet]
        self._values = snapshot.policy_values[templates[self.feasible]]

        self.selection = snapshot.policy.select(self.policy_input())
        self.chosen = self.feasible.take(self.selection.positions)
        self.fallbacks = self.selection.fallbacks
        if len(self.quiet) and len(last := self.quiet[: self.size - len(self.chosen)]):
            self.chosen = np.concatenate([self.chosen, last])
            self.fallbacks += len(last)
        self.templates: list[int] = templates[self.chosen].tolist()
        self.codes: list[int] = self.candidates.codes[self.chosen].tolist()

    def _select_compiled(self, kernel: Any) -> bool:
        """Do what `_select` does, and return True, unless a lottery is needed."""
        given, snapshot, candidates = self.given, self.snapshot, self.candidates
        members, marks = apply_filters(given, candidates.templates, for_kernel=True)
        self.templates, self.codes, self.fallbacks = kernel.choose(
            candidates.templates,
            candidates.codes,
            given.favorites,
            given.blocked,
            members,
            _NO_MARKS if marks is None else marks,
            snapshot.catalog.check_numbers,
            snapshot.policy_values,
            snapshot.states,
            snapshot.rule is WeightPolicy,
            self.offset,
            self.size,
        )
        return bool(self.fallbacks >= 0)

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
        snapshot, templates = self.snapshot, self.templates
        return ServedList(
            self.request.worker_id,
            snapshot.catalog.checksums.item(max(templates)) if templates else 0,
            snapshot.reset_version,
            snapshot.state.settings.policy,
            self.ranked_by != "market",
            self.fallbacks,
            array("I", templates).tobytes(),
        )

    def body(self) -> bytes:
        """Return `answer` as JSON."""
        if self.request.details:
            return orjson.dumps(self.answer())
        return self.snapshot.bodies.join(
            self.request.worker_id, self.ranked_by, self.templates, self.codes, self.fallbacks
        )

    def answer(self) -> dict[str, Any]:
        """Return the fields of `Recommendations` as a plain dict."""
        entries = self.entries(
            self.templates, self.codes, self.snapshot.policy.source, self.fallbacks
        )
        return answer_fields(self.snapshot.state, self.request.worker_id, self.ranked_by, entries)

    def entries(
        self, templates: list[int], codes: list[int], source: str, fallbacks: int = 0
    ) -> list[dict[str, Any]]:
        """Return list entries, ranked from 1, for these catalog indexes and their codes.

        The last `fallbacks` entries get the source "fallback", and the others get `source`.
        """
        ids, by_rule = self.snapshot.catalog.ids, len(templates) - fallbacks
        values = probabilities.decode(np.array(codes, np.uint16)).tolist()
        entries = [
            {
                "template_id": ids[index],
                "rank": rank,
                "probability": values[rank - 1],
                "source": source if rank <= by_rule else "fallback",
            }
            for rank, index in enumerate(templates, 1)
        ]
        if self.request.details:
            for name, column in self._details(np.array(templates, np.intp)).items():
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
