"""The `tec` command. Each subcommand imports what it needs when it runs, to keep `--help` fast."""

import time

STARTED_AT = time.time()
"""When the command started, before it spent time on imports."""
