"""Importing files into the store. A file is read and checked to its end before anything is stored.

If a file has bad rows, each function here raises `InputError` and stores nothing, unless the
reading's `skip_bad_rows` option is set. Every write is idempotent, so an interrupted import is
completed by running it again.
"""

from tec.importing.events import import_events, import_offerings
from tec.importing.loss import Counts, Importer
from tec.importing.profiles import import_workers
from tec.importing.templates import import_templates
from tec.importing.workers import import_candidates, import_favorites

__all__ = [
    "Counts",
    "Importer",
    "import_candidates",
    "import_events",
    "import_favorites",
    "import_offerings",
    "import_templates",
    "import_workers",
]
