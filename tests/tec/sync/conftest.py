from contextlib import ExitStack
from functools import cache

import pytest

from load_tests.rig import databases


@pytest.fixture(scope="session")
def database_server(tmp_path_factory):
    """A function that returns the session's one server of a kind, or skips the test."""
    with ExitStack() as stack:

        @cache
        def server(kind):
            try:
                return stack.enter_context(getattr(databases, kind)(tmp_path_factory.mktemp(kind)))
            except databases.NotInstalledError as error:
                pytest.skip(str(error))

        yield server


@pytest.fixture(params=["sqlite", "postgresql", "mariadb"])
def database(request, database_server):
    """An empty database of each kind. To choose kinds, parametrize it with `indirect=True`."""
    server = database_server(request.param)
    server.clear()
    return server
