"""Makes a child process of `tec up` or `tec demo` stop if its parent is killed."""

import os
import signal
import threading
import time

PARENT_VARIABLE = "TEC_PARENT_PID"


def stop_with_parent() -> None:
    """If `Stack` started this process, watch the parent, and stop by SIGTERM when it dies."""
    if parent := os.environ.pop(PARENT_VARIABLE, None):
        threading.Thread(target=_watch, args=(int(parent),), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)
