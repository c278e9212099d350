"""The name of every Redis key. docs/reference/storage.md says what each holds, and its limit.

The part in braces is the hash tag, which picks the hash slot in a Redis Cluster. Keys that one
script uses together have the same hash tag.
"""

from hashlib import sha256
from urllib.parse import unquote
from zlib import crc32

FORMAT_VERSION = 3
"""The newest format that this release reads. A store stays at format 1 until it needs more."""

_OFFERING_HASHES = 64


def _tag(text: str) -> str:
    # A closing brace in an id would end the hash tag early.
    return text.replace("%", "%25").replace("}", "%7D")


class Keys:
    """The key names under one prefix. Fixed names are attributes, and methods build the rest."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix

        self.format = f"{prefix}:{{catalog}}:format"
        self.store_id = f"{prefix}:{{catalog}}:id"
        self.emptied = f"{prefix}:{{catalog}}:emptied"
        self.loaded = f"{prefix}:{{catalog}}:loaded"
        self.change_token = f"{prefix}:{{catalog}}:pulse"
        self.restoring = f"{prefix}:{{catalog}}:restoring"
        self.heartbeat = f"{prefix}:{{catalog}}:heartbeat"
        self.archive = f"{prefix}:{{catalog}}:archive"
        self.archive_problem = f"{prefix}:{{catalog}}:archive-problem"
        self.clock = f"{prefix}:{{catalog}}:clock"
        self.markets = f"{prefix}:{{catalog}}:markets"
        self.boundaries = f"{prefix}:{{catalog}}:boundaries"
        self.boundaries_revision = f"{prefix}:{{catalog}}:boundaries-stamp"
        self.feeds = f"{prefix}:{{catalog}}:feeds"
        self.runs = f"{prefix}:{{catalog}}:runs"
        self.run_errors = f"{prefix}:{{catalog}}:run-errors"
        self.swept = f"{prefix}:{{catalog}}:swept"
        self.rollouts = f"{prefix}:{{catalog}}:rollouts"
        self.templates = f"{prefix}:{{catalog}}:templates"
        self.catalog_head = f"{prefix}:{{catalog}}:head"
        self.catalog_times = f"{prefix}:{{catalog}}:times"
        self.templates_written = f"{prefix}:{{catalog}}:written"
        self.catalog_changes = f"{prefix}:{{catalog}}:changes"

        # An event id counts once across all markets, so ids and logs share one hash slot.
        self.event_batches = f"{prefix}:{{events}}:batches"
        self.offerings = [f"{prefix}:{{events}}:offerings:{n}" for n in range(_OFFERING_HASHES)]
        self.parked_events = f"{prefix}:{{parked}}:events"

        self.erasures = f"{prefix}:{{erasures}}:times"
        self.erasures_revision = f"{prefix}:{{erasures}}:stamp"

        # Patterns for SCAN.
        self.everything = f"{prefix}:{{*"
        self.of_all_workers = f"{prefix}:{{[wx]:*"

    def unsynchronised(self, markets: list[str]) -> list[str]:
        """Return the shared keys that a backup may copy at any time, even while rounds close."""
        samples = [key for market in markets for key in self.of_samples(market)]
        places = [self.boundaries, self.boundaries_revision]
        return [
            self.format,
            self.store_id,
            self.archive,
            self.markets,
            self.rollouts,
            self.feeds,
            self.catalog_times,
            *map(self.synced, ("finished", "templates", "offerings", "bookings")),
            *places,
            *samples,
        ]

    def seen_event(self, event_id: str) -> str:
        """Return the key that marks an event id as already counted."""
        return f"{self.prefix}:{{events}}:seen:{event_id}"

    def event_log(self, market: str) -> str:
        """Return the key of the stream of a market's events."""
        return f"{self.prefix}:{{events}}:log:{market}"

    def offering(self, offering_id: str) -> str:
        """Return the key of the hash that holds an offering's state."""
        return self.offerings[crc32(offering_id.encode()) % _OFFERING_HASHES]

    def candidates(self, worker_id: str) -> str:
        """Return the key of a worker's candidates."""
        return self.of_worker(worker_id)[0]

    def favorites(self, worker_id: str) -> str:
        """Return the key of a worker's favorites."""
        return self.of_worker(worker_id)[1]

    def blocked(self, worker_id: str) -> str:
        """Return the key of the templates that must never be shown to a worker."""
        return self.of_worker(worker_id)[2]

    def profile(self, worker_id: str) -> str:
        """Return the key of a worker's profile."""
        return self.of_worker(worker_id)[3]

    def of_worker(self, worker_id: str) -> tuple[str, str, str, str]:
        """Return the keys of a worker's candidates, favorites, blocks and profile, in one step."""
        start = f"{self.prefix}:{{w:{_tag(worker_id)}}}:"
        return start + "candidates", start + "favorites", start + "blocked", start + "profile"

    def sync_memory(self, worker_id: str) -> str:
        """Return the key of what sync remembers of a worker."""
        return f"{self.prefix}:{{w:{_tag(worker_id)}}}:synced"

    def synced(self, name: str) -> str:
        """Return the key of one of the hashes in which sync remembers its rows and runs."""
        return f"{self.prefix}:{{sync}}:{name}"

    def shown(self, worker_id: str) -> str:
        """Return the key of a worker's view history."""
        return f"{self.prefix}:{{w:{_tag(worker_id)}}}:shown"

    def is_of_worker(self, key: str) -> bool:
        """Return whether `key` belongs to one worker."""
        return key.startswith(f"{self.prefix}:{{w:")

    def worker_of(self, key: str) -> str:
        """Return the id of the worker whom `key` belongs to."""
        return unquote(key.removeprefix(f"{self.prefix}:{{w:").partition("}")[0])

    def erased(self, worker_id: str) -> str:
        """Return the key that marks a worker as lately erased. It does not contain their id."""
        return f"{self.prefix}:{{x:{sha256(worker_id.encode()).hexdigest()[:32]}}}:erased"

    def is_erased(self, key: str) -> bool:
        """Return whether `key` marks a worker as lately erased."""
        return key.endswith("}:erased")

    def is_shown(self, key: str) -> bool:
        """Return whether `key` holds a worker's view history."""
        return key.endswith("}:shown")

    def state(self, market: str) -> str:
        """Return the key of a market's settings, open round and published table."""
        return self._of_market(market, "state")

    def history(self, market: str) -> str:
        """Return the key of the summaries of a market's closed rounds."""
        return self._of_market(market, "history")

    def backlog(self, market: str) -> str:
        """Return the key of a market's closed rounds that wait for the archive."""
        return self._of_market(market, "backlog")

    def ledger(self, market: str, draft: str = "") -> str:
        """Return the key of a market's ledger, or of a draft of it that is not yet published."""
        return self._of_market(market, f"ledger:{draft}" if draft else "ledger")

    def served(self, market: str) -> str:
        """Return the key of the lists served in a market's open round."""
        return self._of_market(market, "served")

    def served_in(self, market: str, round_number: int) -> str:
        """Return the key to which a round's served lists move when the round is cut."""
        return self._of_market(market, f"served:{round_number}")

    def of_rounds(self, market: str) -> list[str]:
        """Return the keys that a market's rounds change, except each round's own `served_in`."""
        own = (self.state, self.history, self.backlog, self.served, self.ledger, self.event_log)
        return [key(market) for key in own]

    def of_sample(self, market: str, name: str) -> list[str]:
        """Return the keys of a sample: its workers, its revision, and when each was written."""
        return [self._of_market(market, name + end) for end in ("", "-stamp", "-loads")]

    def of_samples(self, market: str) -> list[str]:
        """Return the keys of a market's samples of workers with candidates and with profiles."""
        return [*self.of_sample(market, "sample"), *self.of_sample(market, "profiles")]

    def _of_market(self, market: str, name: str) -> str:
        return f"{self.prefix}:{{m:{_tag(market)}}}:{name}"
