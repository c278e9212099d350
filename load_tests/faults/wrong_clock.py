"""Running `tec` as on a machine whose clock is wrong."""

import sys

_CODE = (
    "import time; real = time.time; time.time = lambda: real() + {}; "
    "import cli.main; cli.main.main()"
)


def on_wrong_clock(seconds_ahead: float, *args: str) -> list[str]:
    """Return a command that runs `tec` with these arguments."""
    return [sys.executable, "-c", _CODE.format(seconds_ahead), *args]
