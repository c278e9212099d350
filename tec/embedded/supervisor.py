"""Runs the embedded server for as long as any command uses it. `embedded` starts this file.

Its arguments are the server's command line, and its working folder is the data folder.
"""

import fcntl
import subprocess
import sys
import threading
import time
from pathlib import Path

# A server that dies sooner than this cannot start at all, and a restart would not help.
_HEALTHY_SECONDS = 2.0


def keep(command: list[str]) -> None:
    with Path("users.lock").open("a") as users:
        # This thread ends when it holds the lock alone, which is when the last user has gone.
        in_use = threading.Thread(target=fcntl.flock, args=(users, fcntl.LOCK_EX), daemon=True)
        in_use.start()
        while in_use.is_alive():
            started = time.monotonic()
            with subprocess.Popen(command) as server:
                while in_use.is_alive() and server.poll() is None:
                    in_use.join(0.1)
                server.terminate()
            if time.monotonic() - started < _HEALTHY_SECONDS:
                return


if __name__ == "__main__":
    keep(sys.argv[1:])
