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
    """The server is a standby: it cannot write, and its reads may miss an acknowledged change."""

    def __init__(self) -> None:
        super().__init__("the server is a standby, and the primary is needed")


class Primary:
    """Connects to the primary. Remembers which host to try first, and the open connections."""

    def __init__(self) -> None:
        self._first = 0
        self._started: object = None
        self._connections: WeakSet[asyncpg.Connection] = WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy that is pickled for a worker process starts with no connections.
        return Primary, ()

    async def connect(
        self, open_one: Callable[..., Awaitable[Opened]], arguments: dict[str, Any]
    ) -> Opened:
        """Tries each host in turn, starting after the one that last failed.

        A host that does not answer can use up a caller's whole timeout. The next caller then starts
        with the following host.
        """
        endpoints = _endpoints(arguments)
        order = [(self._first + n) % len(endpoints) for n in range(len(endpoints))]
        while True:
            index = order.pop(0)
            try:
                async with asyncio.timeout(arguments["timeout"]):
                    return await self._admit(await open_one(**arguments | endpoints[index]))
            except BaseException as error:
                if self._first == index:
                    self._first = (index + 1) % len(endpoints)
                if not order or not isinstance(error, Exception):
                    raise

    async def _admit(self, connection: Opened) -> Opened:
        """Refuses a connection to a standby. After a failover or restart, drops the older ones."""
        try:
            _keep_alive(connection)
            ((is_standby, started),) = await connection.fetch(_IDENTIFY)
            if is_standby:
                raise NotPrimary
        except BaseException:
            connection.terminate()
            raise
        if started != self._started:
            # The older connections lead to a server that is gone, or is no longer the primary.
            for other in list(self._connections):
                other.terminate()
            self._started = started
        self._connections.add(connection)
        return connection


def _endpoints(arguments: dict[str, Any]) -> list[dict[str, Any]]:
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
        # Not every operating system has all of these options.
        with suppress(AttributeError, OSError):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
