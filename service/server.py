"""Running the service under uvicorn."""

import asyncio
import gc
import os
import resource
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from fastapi import FastAPI

from service.app import create_app
from service.http.protocol import GuardedProtocol
from service.metrics import MULTIPROCESS_VARIABLE
from service.middleware.access import is_loopback
from tec.embedded import prepare_folder
from tec.errors import SettingsError, StoreError, StoreVersionError
from tec.logs import configure_logs
from tec.settings import Settings, load_settings
from tec.store import open_store

UVICORN_OPTIONS: dict[str, Any] = {
    "loop": "uvloop",
    "http": GuardedProtocol,
    "ws": "none",
    "access_log": False,
    "log_config": None,
    "proxy_headers": False,
    "server_header": False,
    # Longer than a load balancer's usual 60 s, so it never reuses a connection that is closing.
    "timeout_keep_alive": 75,
}


def check_address(settings: Settings) -> None:
    """Check that the service can, and safely may, listen on the configured host and port.

    Raises:
        SettingsError: The address cannot be bound, or it is not loopback and neither a key nor
            `allow_no_key` is set.
    """
    if not (is_loopback(settings.host) or settings.has_key or settings.allow_no_key):
        raise SettingsError(
            f"Anyone who can reach {settings.host} could read and change all data. Set "
            "TEC_API_KEY, or pass --allow-no-key (TEC_ALLOW_NO_KEY=true) on a trusted network."
        )
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        socket.create_server((settings.host, settings.port), family=family).close()
    except OSError as error:
        raise SettingsError(
            f"Cannot listen on {settings.host} port {settings.port}: {error.strerror}. "
            "Choose another with --host or --port."
        ) from None


def serve(settings: Settings) -> None:
    """Serve until SIGINT or SIGTERM, then let the requests under way finish."""
    check_address(settings)
    if settings.redis_url:
        asyncio.run(_refuse_old_redis(settings))
    else:
        prepare_folder(settings)  # In a worker process, its refusal would be a traceback.
    if settings.workers > 1 and not (os.access(".", os.X_OK) and Path().stat().st_nlink):
        os.chdir("/")  # Each worker process starts by entering the working directory.
    allow_many_files()
    os.environ.update(settings.as_environment())
    with ExitStack() as stack:
        if settings.workers > 1 and MULTIPROCESS_VARIABLE not in os.environ:
            os.environ[MULTIPROCESS_VARIABLE] = stack.enter_context(TemporaryDirectory())
        if (folder := os.environ.get(MULTIPROCESS_VARIABLE)) and not os.access(folder, os.W_OK):
            raise SettingsError(f"{MULTIPROCESS_VARIABLE} must be a writable folder: {folder}")
        uvicorn.run(
            f"{__name__}:app_from_environment",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            timeout_graceful_shutdown=settings.shutdown_seconds,
            **UVICORN_OPTIONS,
        )


def allow_many_files() -> None:
    """Raise the limit on open files. At the usual 1,024, stalled clients could take them all."""
    with suppress(ValueError, OSError):  # macOS refuses its own hard limit.
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


async def _refuse_old_redis(settings: Settings) -> None:
    """Raise `StoreVersionError`. Any other trouble with Redis may pass, so the API starts."""
    async with open_store(settings, patient=False) as store:
        try:
            await store.wait(0)
        except StoreError as error:
            if isinstance(error, StoreVersionError):
                raise


@contextmanager
def serving_in_thread(app: FastAPI) -> Iterator[str]:
    """Serve on a free loopback port until the block ends, and yield the URL."""
    server = uvicorn.Server(uvicorn.Config(app, **UVICORN_OPTIONS))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.01)
            yield url
        finally:
            server.should_exit = True
            thread.join()


def app_from_environment() -> FastAPI:
    """Build the app in one of uvicorn's worker processes."""
    settings = load_settings()
    configure_logs(settings)
    app = create_app(settings, telemetry=any(name.startswith("OTEL_") for name in os.environ))
    calm_garbage_collector()
    return app


def calm_garbage_collector() -> None:
    """Make the garbage collector run less often, and pass over all that exists by now.

    By default it runs every few dozen lists, and now and then stops all requests while it walks
    through every imported module.
    """
    gc.freeze()
    gc.set_threshold(20_000)
