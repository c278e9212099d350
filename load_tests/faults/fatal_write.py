"""`tec`, which kills a process after its nth write to the archive.

FATAL_WRITE holds n and the process's id, which is 0 for the command itself.
"""

import os
import signal
from collections.abc import Callable
from itertools import count
from typing import Any

from cli.main import main
from tec.archive import bucket, storage

__all__ = ["main"]

_writes = count(1)


def _counted(write: Callable[..., None]) -> Callable[..., None]:
    def counted(*args: Any) -> None:
        write(*args)
        number, victim = map(int, os.environ.get("FATAL_WRITE", "0 0").split())
        if next(_writes) == number:
            os.kill(victim or os.getpid(), signal.SIGKILL)

    return counted


bucket.LEASE_SECONDS = 3  # The run waits this long for the lock of each killed command.
for kind in (storage.LocalFolder, bucket.BucketFolder):
    for name in ("put", "delete"):
        setattr(kind, name, _counted(getattr(kind, name)))
