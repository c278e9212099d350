"""Runs the embedded server for as long as any command uses it. `server.py` starts this script.

The arguments are the server's command line. The working folder is `redis/` in the data folder.
"""

import fcntl
import subprocess
import sys
import threading
import time
from pathlib import Path

# A server that exits within this time is assumed unable to start, so it is not restarted.
_HEALTHY_SECONDS = 2.0


def keep(command: list[str]) -> None:
    """Run the server, restarting it if it crashes, until no command holds `users.lock`."""
    with Path("users.lock").open("a") as users:
        # This thread ends when it gets the exclusive lock, which is after the last command ends.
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
