"""Accepts the connections that a busy worker would leave waiting in the kernel's backlog.

libuv accepts one connection for each turn of the event loop, and under load a turn is long. Callers
would then queue where the service cannot see them, and wait for seconds to get an answer or a 503.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

# The delay gives libuv time to share a burst among the workers that are not busy.
_SWEEP_AFTER_SECONDS = 0.01
_MAX_ACCEPTS_PER_SWEEP = 500


class Acceptor:
    """A protocol factory for uvicorn. Soon after each new connection, it accepts the backlog."""

    def __init__(self, listener: socket.socket, protocol: Callable[..., Any]) -> None:
        self._listener = listener
        self._protocol = protocol
        self._is_sweep_scheduled = False
        self._connect_tasks: set[asyncio.Task[None]] = set()

    def __call__(self, **arguments: Any) -> Any:
        if not self._is_sweep_scheduled:
            self._is_sweep_scheduled = True
            asyncio.get_running_loop().call_later(_SWEEP_AFTER_SECONDS, self._sweep, arguments)
        return self._protocol(**arguments)

    def _sweep(self, arguments: dict[str, Any]) -> None:
        self._is_sweep_scheduled = False
        # `accept` raises when the backlog is empty, the listener is closed, or the process may open
        # no more files.
        with suppress(OSError):
            for _ in range(_MAX_ACCEPTS_PER_SWEEP):
                task = asyncio.create_task(self._connect(self._listener.accept()[0], arguments))
                self._connect_tasks.add(task)
                task.add_done_callback(self._connect_tasks.discard)

    async def _connect(self, client: socket.socket, arguments: dict[str, Any]) -> None:
        loop = asyncio.get_running_loop()
        try:
            _, protocol = await loop.connect_accepted_socket(partial(self, **arguments), client)
        except OSError:
            client.close()
            return
        if self._listener.fileno() == -1:
            # A shutdown began during the await, and uvicorn may have missed this connection.
            protocol.shutdown()
