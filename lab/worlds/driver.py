"""Acts as a simulated market's workers and firms, by calling a running service over HTTP."""

import secrets
import time
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from lab.market import NO_TEMPLATE, Market
from lab.worlds.paper import Draws, Matches, Seed, World
from tec.algorithms import LIST_SIZE
from tec.algorithms.arrays import Integers
from tec.client import Client
from tec.errors import InputError
from tec.schemas import DEFAULT_MARKET, EventReceipt, OfferingReceipt

_POLL_SECONDS = 0.05
# A template has up to two capacity events, and the service stores 200 events at a time.
_TEMPLATES_PER_REQUEST = 100


class Played(NamedTuple):
    """The totals of one round: workers who searched, slots posted, and slots filled."""

    searchers: int
    posted: int
    matches: int


class Driver:
    """Plays the rounds of a simulated market, with lists that come from a running service.

    Args:
        client: The client for the service.
        market: The simulated market.
        name: The name of the market in the service.
        prefix: Put before every worker, template and event id, to keep markets apart. Without a
            prefix, the workers are w1, w2 and so on.
        seed: The seed of the simulation's random draws.
        run: A label that goes into every event id. The default is random.
        fresh_ids: Give each newcomer a new id. By default, a newcomer takes over the id of the
            worker who left.

    Attributes:
        fill_rate: The share of slots that were filled on the last simulated day that had any.
    """

    def __init__(
        self,
        client: Client,
        market: Market,
        *,
        name: str = DEFAULT_MARKET,
        prefix: str = "",
        seed: Seed = 0,
        run: str | None = None,
        fresh_ids: bool = False,
    ) -> None:
        self.name = name
        self.fill_rate = np.nan
        self._client = client
        self._world = self._new_world(market, seed)
        self._worker_ids = [f"{prefix}w{number}" for number in range(1, market.workers + 1)]
        self._new_ids = fresh_ids and (f"{prefix}w{n}" for n in count(market.workers + 1))
        self._template_ids = [prefix + each for each in self._world.market.template_ids]
        self._template_numbers = {name: number for number, name in enumerate(self._template_ids)}
        # Event ids are new on every run, or a restarted driver's would count as duplicates.
        run = run or secrets.token_hex(4)
        self._event_ids = (f"{prefix}{run}-{number}" for number in count())

    def settle(self, rounds: int = 100) -> None:
        """Give the workers the favorites that they would have after `rounds` rounds of Greedy.

        Nothing is sent to the service, so call this before `load`.
        """
        for _ in range(rounds):
            self._play_greedy()

    def load(self) -> None:
        """Create the market, its templates and its workers in the service."""
        self._put_templates()
        for worker in range(len(self._worker_ids)):
            self._put_worker(worker)

    def play(self) -> Played:
        """Play one round: replacement, recommendation, favoriting and matching.

        The round's events are sent to the service. Closing the round is left to the scorer.

        Raises:
            InputError: The service rejected an event.
        """
        draws = self._world.draw(self._client.market(self.name).list_size)
        matches = self._play_workers(draws)
        self._end_day(draws, matches)
        # A round may close between two requests, so a template's two events go in the same one.
        posting = np.flatnonzero(draws.posted)
        for start in range(0, len(posting), _TEMPLATES_PER_REQUEST):
            self._send_events(
                self._event(kind, template, capacity=int(slots[template]))
                for template in posting[start : start + _TEMPLATES_PER_REQUEST].tolist()
                for kind, slots in (("posted", draws.posted), ("unfilled", matches.unfilled))
                if slots[template]
            )
        return Played(len(draws.searchers), int(draws.posted.sum()), len(matches.workers))

    def open_rounds(self) -> Iterator[int]:
        """Yield the open round's number, then wait for each new round and yield its number."""
        while True:
            yield (open_round := self._client.market(self.name).round)
            wait_seconds = _POLL_SECONDS
            while self._client.market(self.name).round == open_round:
                time.sleep(wait_seconds)
                wait_seconds = min(wait_seconds * 1.1, 5.0)

    def _new_world(self, market: Market, seed: Seed) -> World:
        return World(market, seed)

    def _play_greedy(self) -> Draws:
        """Begin a round, and play it up to the matching phase without the service."""
        world = self._world
        draws = world.draw(LIST_SIZE)
        world.replace(draws)
        seen, viewers = world.audience(draws)
        ranked = seen.market.preferences.templates[seen.types[viewers]]
        barred = seen.favorites[viewers] | (ranked == NO_TEMPLATE)
        best = barred.argsort(axis=1, kind="stable")[:, :LIST_SIZE]
        lists = np.where(np.take_along_axis(barred, best, axis=1), -1, best)
        world.favorite(draws, seen.true_places(lists))
        return draws

    def _play_workers(self, draws: Draws) -> Matches:
        """Play a round's phases, and tell the service what the workers did."""
        world = self._world
        world.replace(draws)
        for worker in draws.leavers.tolist():
            if worker:  # Never delete w1: someone trying the demo may ask for it at any moment.
                self._client.delete_worker(self._worker_ids[worker])
            if self._new_ids:
                self._worker_ids[worker] = next(self._new_ids)
            self._put_worker(worker)

        favorited = world.favorite(draws, self._fetch_lists(draws))
        matches = world.match(draws)
        self._send_events(
            [
                *self._worker_events("favorited", *favorited),
                *self._worker_events("matched", matches.workers, matches.templates),
            ]
        )
        return matches

    def _end_day(self, draws: Draws, matches: Matches) -> None:
        if slots := self._world.due(draws.posted).sum():
            self.fill_rate = float(1 - matches.unfilled.sum() / slots)

    def _put_templates(self) -> None:
        self._client.put_templates(
            {"template_id": template_id, "market": self.name} for template_id in self._template_ids
        )

    def _describe_worker(self, worker: int) -> dict[str, Any]:
        templates, probabilities = (
            column[self._world.types[worker]].tolist() for column in self._world.market.preferences
        )
        candidates = {
            self._template_ids[template]: probability
            for template, probability in zip(templates, probabilities, strict=True)
            if template != NO_TEMPLATE
        }
        return {"candidates": candidates}

    def _put_worker(self, worker: int) -> None:
        world = self._world
        kept = world.market.preferences.templates[world.types[worker]][world.favorites[worker]]
        self._client.put_worker(
            self._worker_ids[worker],
            market=self.name,
            favorites=[self._template_ids[template] for template in kept],
            **self._describe_worker(worker),
        )

    def _fetch_lists(self, draws: Draws) -> Integers:
        lists = np.full(draws.dice.shape, -1)
        for row, worker in zip(lists, draws.viewers.tolist(), strict=True):
            slots = self._client.recommendations(self._worker_ids[worker]).templates[: len(row)]
            shown = np.array([self._template_numbers[slot.template_id] for slot in slots])
            ranked = self._world.market.preferences.templates[self._world.types[worker]]
            row[: len(slots)] = (shown[:, None] == ranked).argmax(axis=1)
        return lists

    def _worker_events(
        self, kind: str, workers: Integers, templates: Integers
    ) -> Iterator[dict[str, Any]]:
        for worker, template in zip(workers.tolist(), templates.tolist(), strict=True):
            yield self._event(kind, template, worker_id=self._worker_ids[worker])

    def _send_events(self, events: Iterable[dict[str, Any]]) -> None:
        self._check(self._client.send_events(events), "an event")

    @staticmethod
    def _check(receipt: EventReceipt | OfferingReceipt, what: str) -> None:
        if receipt.rejected:
            raise InputError(f"The service rejected {what}: {receipt.rejected[0].reason}")

    def _event(self, kind: str, template: int, **fields: Any) -> dict[str, Any]:
        event_id, template_id = next(self._event_ids), self._template_ids[template]
        return {"event_id": event_id, "type": kind, "template_id": template_id, **fields}
