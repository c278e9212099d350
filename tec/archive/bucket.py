"""The archive's files in an S3 bucket, which has neither renames nor locks."""

import random
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import pyarrow as pa

from tec.archive.storage import Storage
from tec.buckets import BucketPath, failure

LEASE_SECONDS = 15.0
_TRUSTED_SHARE = 0.8  # The server rounds its times to seconds.


class BucketFolder(Storage):
    """A prefix in a bucket whose listings show every finished write, as those of S3 do.

    A writer puts a lease file in `.writers/`, and then lists that folder. Of two that do so, at
    least one sees the other and withdraws. The holder keeps rewriting its lease, and stops writing
    by its own clock before others, by the server's clock, take the lease for abandoned. Uploads
    pass through the same folder, and a new holder deletes them. So a holder that was paused just
    after its last look at the clock has nothing left to publish.
    """

    def __init__(self, folder: BucketPath) -> None:
        self._folder = folder
        self._writers = folder / ".writers"
        self._held_until = 0.0

    def address(self, key: str = "") -> str:
        """Return the key's URL."""
        return str(self._folder / key)

    def names(self, prefix: str) -> list[str]:
        """List a prefix. A missing bucket is an error, and never passes for empty."""
        return sorted(path.name for path in (self._folder / prefix).iterdir())

    def exists(self, key: str) -> bool:
        """Return whether the object or prefix exists."""
        return (self._folder / key).exists()

    def open(self, key: str) -> pa.NativeFile:
        """Open the object."""
        return (self._folder / key).open()

    def scratch_file(self) -> Path:
        """Return a path in the system's temporary folder."""
        return Path(self._scratch, secrets.token_hex(8))

    def put(self, scratch: Path, key: str) -> None:
        """Upload the file, and delete the local copy."""
        (self._folder / key).upload(scratch, self._writers, self._check_lease)
        scratch.unlink()

    def delete(self, key: str) -> None:
        """Delete the object, or all under the prefix."""
        self._check_lease()
        (self._folder / key).unlink()

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Hold a lease. That of a killed writer ends after `LEASE_SECONDS`."""
        while not (lease := self._take_lease()):
            if not wait:
                yield False
                return
            time.sleep(random.uniform(0.1, 0.5))
        done = Event()
        (renewing := Thread(target=self._renew, args=(lease, done), daemon=True)).start()
        try:
            with TemporaryDirectory(prefix="tec-archive-") as self._scratch:
                yield True
        finally:
            done.set()
            renewing.join()
            self._held_until = 0
            with suppress(OSError):
                lease.unlink()

    def _take_lease(self) -> BucketPath | None:
        lease = self._writers / f"{time.time_ns()}-{secrets.token_hex(8)}.lease"
        lease.check_bucket()  # Some servers would create a mistyped bucket at the first write.
        started = time.monotonic()
        lease.write_bytes(b"held")
        for _ in range(5):
            written = {path: path.stat().st_mtime for path in self._writers.iterdir()}
            if (now := written.pop(lease, None)) is None:
                break
            live = [path for path, at in written.items() if now - at <= LEASE_SECONDS]
            if not (rivals := [path.name for path in live if path.suffix == ".lease"]):
                for left in written:
                    left.unlink()
                self._held_until = started + _TRUSTED_SHARE * LEASE_SECONDS
                return lease
            if min(rivals) < lease.name:
                break
            time.sleep(0.05)  # The rivals came later, so they are likely to withdraw.
        lease.unlink()
        return None

    def _renew(self, lease: BucketPath, done: Event) -> None:
        while not done.wait(LEASE_SECONDS / 8) and (started := time.monotonic()) < self._held_until:
            with suppress(OSError):
                lease.write_bytes(b"held")
                self._check_lease()
                self._held_until = started + _TRUSTED_SHARE * LEASE_SECONDS

    def _check_lease(self) -> None:
        if time.monotonic() >= self._held_until:
            raise failure("this process lost its lock, because it was paused or cut off")
