"""Servers on loopback, and waiting for them."""

import socket
import threading
from contextlib import contextmanager

import psutil
import uvicorn

from load_tests.processes import eventually
from service.server import UVICORN_OPTIONS


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def serving(app):
    server = uvicorn.Server(uvicorn.Config(app, **UVICORN_OPTIONS))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            eventually(lambda: server.started or not thread.is_alive())
            yield address
        finally:
            server.should_exit = True
            thread.join()
