"""A proxy in front of Redis that injects a fault at the moment when a chosen command passes."""

import socket
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field

import hiredis


@dataclass
class Trap:
    """An action to run once, when a matching command passes. `sprung` is set after it has run."""

    mark: bytes
    """What to match: the name of a command, or the SHA-1 of a script."""
    action: Callable[[], object]
    drop_reply: bool
    """If True, Redis runs the command, then `action` runs and the client is cut off with no reply.

    If False, `action` runs first, and the command is then passed on to Redis.
    """
    sprung: threading.Event = field(default_factory=threading.Event)


class Proxy(AbstractContextManager["Proxy"]):
    """Forwards loopback connections from `url` to Redis. Append to `traps` to inject a fault."""

    def __init__(self, redis_port: int) -> None:
        self.traps: list[Trap] = []
        self._redis_port = redis_port
        self._lock = threading.Lock()
        self._clients: set[socket.socket] = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"
        _in_thread(self._accept)

    def __exit__(self, *_: object) -> None:
        _cut(self._listener)

    def switch(self, redis_port: int, *, cut: bool = True) -> None:
        """Forward new clients to another Redis. Those of the earlier one stay, unless `cut`."""
        with self._lock:
            self._redis_port = redis_port
            for client in self._clients if cut else ():
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                _in_thread(self._carry, self._listener.accept()[0])

    def _carry(self, client: socket.socket) -> None:
        with self._lock:
            self._clients = {client, *(other for other in self._clients if other.fileno() >= 0)}
        with suppress(OSError), client, socket.socket() as redis:
            redis.connect(("127.0.0.1", self._redis_port))
            for connection in (client, redis):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            dropping: list[Trap] = []
            _in_thread(_carry_replies, redis, client, dropping)
            reader = hiredis.Reader()
            try:
                while data := client.recv(2**16):
                    reader.feed(data)
                    while command := reader.gets():
                        trap = self._take_trap(command)
                        if trap and trap.drop_reply:
                            dropping.append(trap)
                        elif trap:
                            trap.action()
                        redis.sendall(hiredis.pack_command(tuple(command)))
                        if trap and not trap.drop_reply:
                            trap.sprung.set()
            finally:
                _cut(redis)

    def _take_trap(self, command: list[bytes]) -> Trap | None:
        with self._lock:
            for trap in self.traps:
                if trap.mark in command[:2]:
                    self.traps.remove(trap)
                    return trap
        return None


def _carry_replies(redis: socket.socket, client: socket.socket, dropping: list[Trap]) -> None:
    with suppress(OSError):
        while (data := redis.recv(2**16)) and not dropping:
            client.sendall(data)
    for trap in dropping:
        trap.action()
        trap.sprung.set()
    _cut(client)


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


def _in_thread(target: Callable[..., None], *args: object) -> None:
    threading.Thread(target=target, args=args, daemon=True).start()
