"""Clients that keep sending requests during the faults, and record what they sent and received."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, TypeVar

from tec.client import Client
from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import Recommendations

T = TypeVar("T")

TEMPLATES = [f"t{number:02}" for number in range(40)]

_PATIENCE_SECONDS = 90


class Traffic:
    """Simulated events and list requests, recorded for the audit. Set `stop` to end them."""

    def __init__(self, clients: Sequence[Client], seed: int) -> None:
        self._clients, self._seed = clients, seed
        self.stop = threading.Event()
        self.capacity: Counter[tuple[str, str]] = Counter()
        """The total capacity sent, by event type and template id."""
        self.events: list[dict[str, Any]] = []
        self.answers: list[Recommendations] = []
        self.resends = 0
        rng = random.Random(seed)
        self.preferences = {f"w{n}": rng.sample(TEMPLATES, len(TEMPLATES)) for n in range(30)}

    def load(self) -> None:
        """Load every worker's candidates into the service."""
        for worker_id, ranked in self.preferences.items():
            candidates = {template: 1 / rank for rank, template in enumerate(ranked, 1)}
            self._clients[0].put_worker(worker_id, candidates)

    def send_events(self) -> None:
        """Send batches of random events until `stop` is set."""
        rng, numbers = random.Random(self._seed + 1), count()
        while not self.stop.wait(0.02):
            batch: list[dict[str, Any]] = [
                {
                    "event_id": f"e{next(numbers)}",
                    "type": rng.choice(["posted", "unfilled"]),
                    "template_id": template,
                    "capacity": rng.randint(1, 5),
                }
                for template in rng.choices(TEMPLATES, k=rng.randint(1, 20))
            ]
            self._until_answered(rng, partial(Client.send_events, events=batch))
            self.events += batch
            for event in batch:
                self.capacity[event["type"], event["template_id"]] += event["capacity"]

    def fetch_lists(self) -> None:
        """Request lists for random workers until `stop` is set."""
        rng, workers = random.Random(self._seed + 2), list(self.preferences)
        while not self.stop.wait(0.01):
            self.answers.append(
                self._until_answered(
                    rng, lambda client: client.recommendations(rng.choice(workers))
                )
            )

    def _until_answered(self, rng: random.Random, call: Callable[[Client], T]) -> T:
        """Call a random API, and retry after no answer or a 503. Any other error fails the run."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return call(rng.choice(self._clients))
            except (ApiError, ServiceUnreachableError) as error:
                if getattr(error, "status", 503) != 503 or time.monotonic() > deadline:
                    raise
                self.resends += 1
                time.sleep(0.02)
