"""A child of `tec up` or `tec demo` stops by itself if its parent is killed outright."""

import os
import signal
import threading
import time

PARENT_VARIABLE = "TEC_PARENT_PID"


def stop_with_parent() -> None:
    if parent := os.environ.pop(PARENT_VARIABLE, None):
        threading.Thread(target=_watch, args=(int(parent),), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)
