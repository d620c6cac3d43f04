"""Finds the primary among the hosts of a URL, and follows it through a failover."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

import asyncpg

Opened = TypeVar("Opened", bound=asyncpg.Connection)

_IDENTIFY = "SELECT pg_is_in_recovery(), pg_postmaster_start_time()"
# The kernel's own default would keep a connection to a lost machine for over two hours.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5}


class NotPrimary(OSError):
    """A standby cannot record, and what it reads may be older than an acknowledged change."""

    def __init__(self) -> None:
        super().__init__("the server is a standby, and the primary is needed")


class Primary:
    """What one process knows of where the primary is."""

    def __init__(self) -> None:
        self._first = 0
        self._started: object = None
        self._connections: WeakSet[asyncpg.Connection] = WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker that is given a copy starts with no connections.
        return Primary, ()

    async def connect(
        self, open_one: Callable[..., Awaitable[Opened]], arguments: dict[str, Any]
    ) -> Opened:
        """Tries each host, starting after the last that failed.

        A silent host can use up all of a caller's time. The next caller then begins past it.
        """
        places = _places(arguments)
        order = [(self._first + n) % len(places) for n in range(len(places))]
        while True:
            index = order.pop(0)
            try:
                async with asyncio.timeout(arguments["timeout"]):
                    return await self._admit(await open_one(**arguments | places[index]))
            except BaseException as error:
                if self._first == index:
                    self._first = (index + 1) % len(places)
                if not order or not isinstance(error, Exception):
                    raise

    async def _admit(self, connection: Opened) -> Opened:
        try:
            _keep_alive(connection)
            ((is_standby, started),) = await connection.fetch(_IDENTIFY)
            if is_standby:
                raise NotPrimary
        except BaseException:
            connection.terminate()
            raise
        if started != self._started:
            # The others lead to a server that is gone, or is the primary no more.
            for other in list(self._connections):
                other.terminate()
            self._started = started
        self._connections.add(connection)
        return connection


def _places(arguments: dict[str, Any]) -> list[dict[str, Any]]:
    hosts = arguments.get("host", ())
    if len(hosts) < 2:
        return [{}]
    ports = arguments.get("port", [None] * len(hosts))
    return [{"host": host, "port": port} for host, port in zip(hosts, ports, strict=True)]


def _keep_alive(connection: Any) -> None:
    link = connection._transport.get_extra_info("socket")
    if link is None or link.family == socket.AF_UNIX:
        return
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        # Not every system has each.
        with suppress(AttributeError, OSError):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
