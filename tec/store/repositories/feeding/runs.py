"""The last run of each feed: a section of `tec sync`, or one kind of `tec import`."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import orjson
from pydantic import BaseModel, Field

from tec.errors import StoreError, TecError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script
from tec.store.redis.scanning import as_fields

_RECORD = Script("record_run")
_MOST_ERRORS = 5
_LONGEST_ERROR = 500
_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1)[^\\])*\1""")
_FRACTION = re.compile(r"(?<![\d.])\d+\.\d+(?!\.?\d|%)")


class Run(BaseModel):
    """A feed's last run. Times are in epoch seconds."""

    at: float
    """When the run ended or, before the first run, when the feed was put on a schedule."""
    period_seconds: float | None = None
    succeeded_at: float | None = None
    failures: int = 0
    """How many runs in a row have failed, up to this one."""
    rows: int = 0
    counts: dict[str, int] = {}
    as_of: float | None = None
    """The time of the data that the last successful run read."""
    from_file: bool = False
    errors: list[str] = Field(default=[], exclude=True)
    """Why the run failed, or its first bad rows."""


def without_homes(error: str) -> str:
    """Blank whatever could be a coordinate: quoted values with a digit, and decimal fractions."""
    error = _QUOTED.sub(lambda value: "'…'" if re.search(r"\d", value[0]) else value[0], error)
    return _FRACTION.sub("…", error)


@dataclass
class Runs:
    """Reads and writes the runs, by the feed's name.

    Errors may name workers, so they have a key of their own, which every erasure deletes and no
    backup copies.
    """

    _redis: Connection
    _keys: Keys
    _clock: Callable[[], float]

    async def all(self) -> dict[str, Run]:
        """Return each feed's last run, in order of name."""
        errors, runs = await self._read(self._keys.run_errors), await self._read(self._keys.runs)
        return {
            name.decode(): Run(**orjson.loads(run), errors=orjson.loads(errors.get(name, b"[]")))
            for name, run in sorted(runs.items())
        }

    async def expect(self, feed: str, period_seconds: float, *, from_file: bool) -> Run:
        """Put the feed on a schedule, so that it is missed even if no run of it ever ends."""
        stored = (await self.all()).get(feed)
        schedule = {"period_seconds": period_seconds, "from_file": from_file}
        run = (stored or Run(at=self._clock())).model_copy(update=schedule)
        if run != stored:
            await self._write(feed, run)
        return run

    async def succeeded(
        self,
        feed: str,
        *,
        rows: int,
        counts: Mapping[str, int],
        errors: Sequence[str],
        as_of: float | None = None,
    ) -> None:
        """Record a run that stored its rows. `counts["rejected"]` is the number of bad ones."""
        with suppress(StoreError):  # The rows are stored, so this is not the caller's failure.
            run = await self._next(feed)
            run.succeeded_at, run.failures, run.as_of = run.at, 0, as_of
            run.rows, run.counts, run.errors = rows, dict(counts), list(errors)
            await self._write(feed, run)

    async def failed(self, feed: str, error: Exception) -> None:
        """Record a run that stopped."""
        # A message that we did not word could hold a password.
        is_ours = isinstance(error, TecError | OSError)
        cause = str(error) if is_ours else f"The log has an unexpected {type(error).__name__}."
        with suppress(StoreError):  # The caller has the first failure to report.
            run = await self._next(feed)
            run.failures += 1
            run.rows, run.counts, run.errors = 0, {}, [line.strip() for line in cause.splitlines()]
            await self._write(feed, run)

    async def forget(self, feed: str) -> bool:
        """Stop reporting the feed until it runs again. Return whether it was known."""
        await self._redis.call("HDEL", self._keys.run_errors, feed)
        return bool(await self._redis.call("HDEL", self._keys.runs, feed))

    async def _next(self, feed: str) -> Run:
        """Return the last run with the present time. So a run by hand keeps the feed's schedule."""
        stored = await self._redis.call("HGET", self._keys.runs, feed)
        run = Run.model_validate_json(stored) if stored else Run(at=0)
        run.at = self._clock()
        return run

    async def _read(self, key: str) -> dict[bytes, bytes]:
        return as_fields(await self._redis.call("HGETALL", key))

    async def _write(self, feed: str, run: Run) -> None:
        errors = [
            without_homes(error)[:_LONGEST_ERROR].encode(errors="replace").decode()
            for error in run.errors[:_MOST_ERRORS]
        ]
        keys = [self._keys.runs, self._keys.run_errors]
        values: list[str | bytes] = [feed, run.model_dump_json(), orjson.dumps(errors)]
        await self._redis.run(_RECORD, keys, values, wait=False)
