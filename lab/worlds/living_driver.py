"""Plays the living scenario against a running service, and sends its shifts as offerings."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import chain
from typing import Any

import numpy as np

from lab.living import SETTLING_DAYS, LivingMarket
from lab.market import Market, numbered_ids
from lab.worlds.driver import Driver, Played
from lab.worlds.living import EndlessWorld
from lab.worlds.paper import Matches, Seed
from tec.client import Client
from tec.errors import InputError


@dataclass(eq=False)
class _Shift:
    offering_id: str
    template: int
    day: int
    capacity: int
    filled: int = 0
    is_sent: bool = False
    starts_at: float = 0
    """The time that was last sent."""


class LivingDriver(Driver):
    """Plays a living market, with lists that come from a running service.

    Every template of the run is in the service from the start, so that workers' candidates can
    name it. A template is active only while the world lists it.

    Args:
        client: The client for the service.
        market: The simulated market.
        round_hours: How many simulated hours `play` plays. It must divide 24.
        day_seconds: How long a simulated day lasts on `clock`. Days end at multiples of it, as the
            scorer's rounds do, and a shift starts at the end of the day in which it is played.
        clock: Returns the service's time, in epoch seconds.
        **options: The other options of `Driver`.

    Raises:
        InputError: The market delays its predictions or sends no offerings, or `round_hours` does
            not divide 24.
    """

    _world: EndlessWorld

    def __init__(
        self,
        client: Client,
        market: LivingMarket,
        *,
        round_hours: int = 1,
        day_seconds: float = 86400,
        clock: Callable[[], float] = time.time,
        **options: Any,
    ) -> None:
        if market.prediction_delay_hours or not market.sends_offerings:
            raise InputError("The driver needs a market with offerings and no prediction delay.")
        if round_hours < 1 or 24 % round_hours:
            raise InputError(f"round_hours must divide 24, and {round_hours} does not.")
        super().__init__(client, market, **options)
        self._round_hours, self._day_seconds, self._clock = round_hours, day_seconds, clock
        self._active = np.full(self._world.market.templates, -1)  # -1 until the template is sent.
        self._shifts: defaultdict[int, list[_Shift]] = defaultdict(list)
        """For each template, its shifts that have not started, in the order of posting."""

    def settle(self, rounds: int = 24 * SETTLING_DAYS) -> None:
        """Play `rounds` hours of Greedy. Nothing is sent to the service, so call `load` next."""
        for _ in range(rounds):
            self._book(self._world.match(self._play_greedy()))
        self._forget_shifts()

    def play(self) -> Played:
        """Play `round_hours` hours, then send the offerings that are new or were booked.

        Closing the round is left to the scorer. The slots returned are those posted in these
        hours, while the matches may be for shifts that were posted earlier.

        Raises:
            InputError: The service rejected an event or an offering.
        """
        list_size, hours = self._client.market(self.name).list_size, []
        for _ in range(self._round_hours):
            draws = self._world.draw(list_size)
            self._put_templates()
            self._book(matches := self._play_workers(draws))
            if self._hour() % 24 == 23:
                self._end_day(draws, matches)
            hours.append((matches.searchers, draws.posted.sum(), len(matches.workers)))
        self._put_offerings()
        self._forget_shifts()
        return Played(*np.sum(hours, axis=0).tolist())

    def _new_world(self, market: Market, seed: Seed) -> EndlessWorld:
        world = EndlessWorld(LivingMarket.of(market), seed)
        # The service breaks ties by id and the simulator by index, so the two orders must agree.
        world.market = replace(world.market, template_ids=numbered_ids(world.market.templates))
        return world

    def _hour(self) -> int:
        return 24 * self._world.days_repeated + self._world.hour

    def _put_templates(self) -> None:
        """Send the templates that were born or have left since the last call."""
        listed = self._world.listed
        self._client.put_templates(
            {"template_id": self._template_ids[n], "market": self.name, "active": bool(listed[n])}
            | self._describe_template(n)
            for n in np.flatnonzero(listed != self._active).tolist()
        )
        self._active[:] = listed

    def _describe_template(self, template: int) -> dict[str, Any]:
        return {}

    def _book(self, matches: Matches) -> None:
        """Note the hour's new shifts and bookings. Of a day's shifts, the oldest fills first."""
        world, posted = self._world, self._world.shifts_posted()
        for template, day, capacity in zip(*(c.tolist() for c in posted[1:]), strict=True):
            shift = _Shift(next(self._event_ids), template, world.days_repeated + day, capacity)
            self._shifts[template].append(shift)
        for template in set(matches.templates.tolist()):
            free = world.free[:, template].copy()
            for shift in reversed(self._shifts[template]):
                if (day := shift.day - world.days_repeated) < 0:
                    continue
                free[day] -= (own := min(int(free[day]), shift.capacity))
                if shift.filled != shift.capacity - own:
                    shift.filled, shift.is_sent = shift.capacity - own, False

    def _put_offerings(self) -> None:
        """Send what changed. A shift stays whole days ahead until the simulation reaches its day.

        So a simulation that falls behind the clock only takes longer, and leaves no shift unfilled.
        """
        tonight = (self._clock() // self._day_seconds + 1) * self._day_seconds
        shifts = []
        for shift in chain.from_iterable(self._shifts.values()):
            days = shift.day - self._hour() // 24
            if not shift.is_sent or (days == 0 and shift.starts_at != tonight):
                shift.starts_at = tonight + days * max(self._day_seconds, 86400)
                shifts.append(shift)
        receipt = self._client.put_offerings(
            {
                "offering_id": shift.offering_id,
                "template_id": self._template_ids[shift.template],
                "starts_at": datetime.fromtimestamp(shift.starts_at, UTC),
                "capacity": shift.capacity,
                "filled": shift.filled,
            }
            for shift in shifts
        )
        self._check(receipt, "an offering")
        for shift in shifts:
            shift.is_sent = True

    def _forget_shifts(self) -> None:
        """Drop the shifts of days that have ended."""
        first_day = (self._hour() + 1) // 24
        for own in self._shifts.values():
            own[:] = [shift for shift in own if shift.day >= first_day]
