"""Loads the compiled kernel in the background, so that no request waits for it."""

import threading
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import structlog

log = structlog.get_logger("service")


class KernelLoader:
    """`kernel` is the module `service.kernel` once it is ready. Until then, NumPy chooses lists."""

    def __init__(self) -> None:
        self.kernel: Any = None

    def start(self, *, wanted: bool) -> None:
        """Start to load the kernel if it is wanted and numba is installed, and log the choice."""
        if not wanted:
            log.info("lists are chosen by NumPy", reason="TEC_KERNEL is off")
        elif not find_spec("numba"):
            log.info("lists are chosen by NumPy", reason="the extra named fast is not installed")
        else:
            log.info("lists are chosen by NumPy until the compiled kernel is ready")
            threading.Thread(target=self.load, daemon=True).start()

    def load(self) -> None:
        """Compile the kernel, or read it from numba's cache."""
        started = time.monotonic()
        try:
            self.kernel = import_module("service.kernel")
        except Exception as error:
            log.warning("lists stay with NumPy, as the kernel failed to load", reason=repr(error))
        else:
            seconds = round(time.monotonic() - started, 1)
            log.info("lists are chosen by the compiled kernel", seconds=seconds)
