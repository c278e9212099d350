"""Reading a platform's own database: any number of queries over one read-only snapshot."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from urllib.parse import unquote

from tec.errors import InputError
from tec.sync.databases.snapshot import Snapshot, explaining

__all__ = ["Snapshot", "open_snapshot"]

_MODULES = {
    "postgresql": "postgresql",
    "postgres": "postgresql",
    "mysql": "mysql",
    "mariadb": "mysql",
    "sqlite": "sqlite",
}
_HOST = r"(\[[\w:.%]+\]|[^:@/?#,\[\]]*)(:\d+)?"
_SERVER = re.compile(rf"([^@/?#\[\]]*@)?{_HOST}(,{_HOST})*([/?][^@#]*)?")


@contextmanager
def open_snapshot(url: str, *, timeout_seconds: float) -> Iterator[Snapshot]:
    """Connect to a database, and hold one snapshot of it until the block ends.

    Args:
        url: A postgresql://, mysql://, mariadb:// or sqlite:/// URL.
        timeout_seconds: How long one query may take, including the reading of its rows.

    Raises:
        InputError: The database cannot be read, or is a replica whose lag is unknown.
    """
    scheme, separator, address = url.strip().partition("://")
    # SQLAlchemy's URLs name a driver after a plus sign.
    if not separator or not (kind := _MODULES.get(scheme.lower().partition("+")[0])):
        raise InputError(
            "database: the URL must start with postgresql://, mysql://, mariadb:// or sqlite:///."
        )
    # A driver would take part of such a password for a host or a port, and print it.
    if kind != "sqlite" and not _SERVER.fullmatch(address):
        raise InputError(
            f"database: write the URL as {kind}://USER:PASSWORD@HOST:PORT/NAME. In a password, "
            "percent-encode @ / ? # % [ and ], such as %40 for @."
        )
    try:
        module = import_module(f"{__name__}.{kind}")
    except ImportError as error:
        raise InputError(
            f"database: {error}. Install the sync extra: pip install '.[sync]'"
        ) from None
    written = re.findall(r"(?:^[^:@/]*:(?=.*@)|password=)([^@]+(?=@)|[^&]+)", address)
    secrets = [*written, *map(unquote, written)]
    snapshot: Snapshot = module.Database(timeout_seconds, secrets)
    with ExitStack() as stack:
        with explaining("database", snapshot):
            snapshot.age_seconds = snapshot.begin(address, stack)
        yield snapshot
