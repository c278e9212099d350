"""Clients that keep sending requests during the faults, and record what they sent and received."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from typing import Any, TypeVar

from load_tests.faults.shifts import Shifts, Slots, State, implied_by
from tec.client import Client
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import DEFAULT_MARKET, OfferingReceipt, Recommendations

T = TypeVar("T")

TEMPLATES = [f"t{number:02}" for number in range(40)]
WORKERS = [f"w{number}" for number in range(30)]

_PATIENCE_SECONDS = 90
_START = datetime(2026, 1, 1, tzinfo=UTC)


class Traffic:
    """Simulated events, offerings and list requests, recorded for the audit.

    A request is sent again only if it was not acknowledged.

    Args:
        clients: One client for each API process. Each request goes to a random one.
        seed: Fixes the requests' contents.
        varied: Also send favorites and new templates, and send everything at a lower rate.
    """

    def __init__(self, clients: Sequence[Client], seed: int, *, varied: bool = False) -> None:
        self.clients, self._seed, self._varied = clients, seed, varied
        self._stop = threading.Event()
        self._writing, self._offering = threading.Lock(), threading.Lock()
        self.events: list[dict[str, Any]] = []
        """The events that were acknowledged, in order."""
        self.shifts = Shifts(random.Random(seed + 3))
        self.states: list[State] = []
        """The states of offerings that were acknowledged, in order."""
        self.parked: set[State] = set()
        """Those of `states` that the service parked, because their hash slot was moving."""
        self.answers: list[Recommendations] = []
        self.resends = 0
        self.attempts: Counter[str] = Counter()
        """For each kind of write, how many attempts have ended, whether acknowledged or not."""
        self.written_at = [0.0] * len(clients)
        """For each client, when its latest acknowledged write was sent, on the monotonic clock."""
        self.problems: list[str] = []
        """Answers that the service should not have given."""
        self.store_is_empty = False
        """While this is set, a 404 is no problem."""
        rng = random.Random(seed)
        self.preferences = {w: rng.sample(TEMPLATES, len(TEMPLATES)) for w in WORKERS}
        self.probabilities = {w: self._candidates(w) for w in WORKERS}
        """For each worker, the probability of every template that was ever their candidate."""

    def slots(self, closed_at: datetime) -> Slots:
        """Return what all acknowledged writes imply, if the last round closed at `closed_at`."""
        return capacity_of(self.events) + implied_by(self.states, closed_at)

    def put_offerings(self, client: Client, states: Sequence[State]) -> OfferingReceipt:
        """Send these states once, and note a problem if the service rejects any."""
        receipt = client.put_offerings(s._asdict() | {"market": DEFAULT_MARKET} for s in states)
        if receipt.rejected:
            self.problems.append(f"A valid offering was rejected: {receipt.rejected[0].reason}")
        return receipt

    def load(self) -> None:
        """Load every worker's candidates into the service."""
        rng = random.Random(self._seed)
        for worker_id in WORKERS:
            self._put_worker(rng, worker_id, self._candidates(worker_id))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Send writes and requests for lists until the block ends."""
        with ThreadPoolExecutor() as threads:
            senders = [threads.submit(s) for s in (self._write, self._offer, self._fetch_lists)]
            try:
                yield
            finally:
                self._stop.set()
            for sender in senders:
                sender.result()

    @contextmanager
    def without_writes(self) -> Iterator[None]:
        """Wait until the writes in progress are acknowledged, and send none during the block."""
        with self._writing, self._offering:
            yield

    def ask(self, call: Callable[[Client], T]) -> T:
        """Return the result of `call` on any client, trying until the service answers."""
        return self._until_answered(random.Random(), call)

    def _candidates(self, worker_id: str) -> dict[str, float]:
        return {template: 1 / rank for rank, template in enumerate(self.preferences[worker_id], 1)}

    def _write(self) -> None:
        rng, numbers = random.Random(self._seed + 1), count()
        while not self._stop.wait(0.06 if self._varied else 0.02):
            with self._writing:
                templates = rng.choices(TEMPLATES, k=rng.randint(1, 20))
                batch = [_capacity_event(rng, next(numbers), template) for template in templates]
                if self._varied:
                    batch.append(_favorite_event(rng, next(numbers)))
                    if rng.random() < 0.1:
                        batch += self._with_new_templates(rng, numbers)
                send = partial(Client.send_events, events=batch)
                if rejected := self._until_answered(rng, send, writes="events").rejected:
                    self.problems.append(f"A valid event was rejected: {rejected[0].reason}")
                self.events += batch

    def _offer(self) -> None:
        rng, shifts = random.Random(self._seed + 4), self.shifts
        while not self._stop.wait(0.12 if self._varied else 0.05):
            with self._offering:
                templates = rng.choices(TEMPLATES, k=rng.randint(1, 2))
                if self._varied and rng.random() < 0.05:
                    templates.append(f"offered{len(self.states)}")
                batch = [shifts.post(template) for template in templates]
                batch += [shifts.change() for _ in range(rng.randint(1, 8))]
                # Each batch repeats one of its own states. To repeat an acknowledged state would
                # hide the loss of that state.
                rows = [*batch, rng.choice(batch)]
                send = partial(self.put_offerings, states=rows)
                # A repeat is unchanged or outdated, unless the batch is parked without being read.
                if self._until_answered(rng, send, writes="offerings").updated == len(rows):
                    self.parked.update(batch)
                self.states += batch

    def _with_new_templates(
        self, rng: random.Random, numbers: Iterator[int]
    ) -> list[dict[str, Any]]:
        """Give a worker a new template. Return an event for it, and one that adds a template."""
        worker_id, first, second = rng.choice(WORKERS), next(numbers), next(numbers)
        new = {f"new{first}": round(rng.uniform(0.51, 0.99), 4)}
        self.probabilities[worker_id] |= new
        self._put_worker(rng, worker_id, self._candidates(worker_id) | new)
        return [
            _capacity_event(rng, first, f"new{first}"),
            _capacity_event(rng, second, f"new{second}") | {"market": DEFAULT_MARKET},
        ]

    def _put_worker(self, rng: random.Random, worker_id: str, candidates: dict[str, float]) -> None:
        self._until_answered(rng, lambda c: c.put_worker(worker_id, candidates), writes="workers")

    def _fetch_lists(self) -> None:
        rng = random.Random(self._seed + 2)
        while not self._stop.wait(0.05 if self._varied else 0.01):
            self.answers.append(
                self._until_answered(rng, lambda c: c.recommendations(rng.choice(WORKERS)))
            )

    def _until_answered(
        self, rng: random.Random, call: Callable[[Client], T], *, writes: str = ""
    ) -> T:
        """Call random APIs until one answers. An error other than a 503 is noted as a problem.

        If the call is a write, `writes` names its kind in `attempts`.
        """
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            number, sent_at = rng.randrange(len(self.clients)), time.monotonic()
            expected = (503, 404) if self.store_is_empty else (503,)
            try:
                result = call(self.clients[number])
            except (ApiError, ServiceUnreachableError) as error:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"A request was never acknowledged: {error}") from None
                status = getattr(error, "status", 503)
                if status not in expected and not (status == 404 and self.store_is_empty):
                    self.problems.append(f"A request got a {status}: {error}")
                self.resends += 1
                time.sleep(0.05 if self._varied else 0.02)
            else:
                if writes:
                    self.written_at[number] = sent_at
                return result
            finally:
                if writes:
                    self.attempts[writes] += 1


def capacity_of(events: Sequence[dict[str, Any]]) -> Slots:
    """Return the events' total capacity, by event type and template id."""
    totals = Slots()
    for event in events:
        totals[event["type"], event["template_id"]] += event.get("capacity", 0)
    return +totals


def _capacity_event(rng: random.Random, number: int, template: str) -> dict[str, Any]:
    return {
        "event_id": f"e{number}",
        "type": rng.choice(["posted", "unfilled"]),
        "template_id": template,
        "capacity": rng.randint(1, 5),
    }


def _favorite_event(rng: random.Random, number: int) -> dict[str, Any]:
    return {
        "event_id": f"e{number}",
        "type": rng.choice(["favorited", "unfavorited"]),
        "template_id": rng.choice(TEMPLATES[::2]),  # The other half always fills a list.
        "worker_id": rng.choice(WORKERS),
        "occurred_at": _START + timedelta(milliseconds=number),
    }
