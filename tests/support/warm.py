"""What the tests' fork server imports and runs. load_tests/rig/forked.py is the server.

For tests that are not about a simulation's results, TEST_LIVING_DAYS shortens the living scenario,
and TEST_WORKERS changes the default size of the stand-in market.
"""

import os

# Not `cli`, which looks at the terminal when it is imported.
PRELOADED = """
    typer rich.progress rich.table tec.store tec.importing tec.diagnostics tec.client
    scorer.schedule service.server lab.analysis lab.simulation lab.report matplotlib.figure
    lab.analysis.reporting.figures lab.simulation.figures
"""


def main():
    from cli.main import main as tec
    from lab import living, stand_in

    living.DAYS = int(os.environ.get("TEST_LIVING_DAYS", living.DAYS))
    defaults = stand_in.stand_in_market.__kwdefaults__
    defaults["workers"] = int(os.environ.get("TEST_WORKERS", defaults["workers"]))
    return tec()
