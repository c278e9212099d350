"""A simulated platform's shifts, which the fault run sends as offerings, and what they imply."""

import math
import random
import time
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

Slots = Counter[tuple[str, str]]
"""Numbers of slots, by the name of a table's column and a template id."""

_FIRST_UPDATE = datetime(2026, 1, 1, tzinfo=UTC)
_SOON_SECONDS = 0.8
_DISTANT_SECONDS = 2 * 86400  # Beyond the end of any run, even on a clock that a fault set ahead.
_LATEST_SHIFTS = 60


class State(NamedTuple):
    """One state of an offering. The fields have the same names in the API and in the archive."""

    offering_id: str
    template_id: str
    starts_at: datetime
    capacity: int
    filled: int
    cancelled: bool
    updated_at: datetime


class Shifts:
    """Posts, books, edits and cancels shifts. No shift ever returns to one of its earlier states.

    A shift has just started, starts within a second, or starts long after the run has ended.
    """

    def __init__(self, rng: random.Random) -> None:
        self._rng, self._numbers = rng, count()
        self._latest: list[State] = []
        self.all_started_at = 0
        """The epoch second by which the shifts so far have started, apart from the distant ones."""

    def post(self, template_id: str) -> State:
        """Return the first state of a new shift."""
        name, capacity = f"o{len(self._latest)}", self._rng.randint(1, 5)
        self._latest.append(
            State(name, template_id, self._start(), capacity, 0, False, self._next_update())
        )
        return self._latest[-1]

    def change(self) -> State:
        """Return the next state of a shift, usually a recent one. Post a shift first."""
        rng, size = self._rng, len(self._latest)
        index = rng.randrange(max(size - _LATEST_SHIFTS, 0) if rng.random() < 0.8 else 0, size)
        state = self._latest[index]
        action = rng.choice(["book", "book", "edit", "cancel"])
        if action == "edit" or state.cancelled:
            # The service would rightly not archive an edit that changed nothing.
            capacity = (state.capacity + rng.randint(1, 5)) % 6
            state = state._replace(starts_at=self._start(), capacity=capacity, cancelled=False)
        elif action == "book":
            state = state._replace(filled=state.filled + 1)
        else:
            state = state._replace(cancelled=True)
        self._latest[index] = state._replace(updated_at=self._next_update())
        return self._latest[index]

    def _start(self) -> datetime:
        seconds = time.time() + self._rng.uniform(-0.5, _SOON_SECONDS)
        if self._rng.random() < 0.3:
            seconds += _DISTANT_SECONDS
        else:
            self.all_started_at = max(self.all_started_at, math.ceil(seconds))
        return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=int(seconds * 1000))

    def _next_update(self) -> datetime:
        return _FIRST_UPDATE + timedelta(milliseconds=next(self._numbers))


def implied_by(states: Iterable[State], closed_at: datetime) -> Slots:
    """Return the `posted`, `unfilled` and `open_capacity` that each offering's last state implies.

    Args:
        states: The states, in the order of their `updated_at`.
        closed_at: When the last round closed. The scorer rounds a start up to a whole second.
    """
    slots = Slots()
    for state in {state.offering_id: state for state in states}.values():
        if not state.cancelled:
            has_started = math.ceil(state.starts_at.timestamp()) <= closed_at.timestamp()
            free = max(state.capacity - state.filled, 0)
            slots["posted", state.template_id] += state.capacity
            slots["unfilled" if has_started else "open_capacity", state.template_id] += free
    return +slots
