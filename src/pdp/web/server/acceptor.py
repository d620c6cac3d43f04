"""Takes in the connections that a busy worker would leave waiting in the kernel.

libuv accepts one connection for each turn of the event loop, and under load a turn is long. Callers
would then queue unseen, and wait for seconds to get an answer or a 503.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

# Until then, libuv shares a burst among the workers that have time for it.
_SWEEP_AFTER_SECONDS = 0.01
_MOST_AT_ONCE = 500


class Acceptor:
    """A protocol factory for uvicorn, which sweeps the listener's queue soon after each use."""

    def __init__(self, listener: socket.socket, protocol: Callable[..., Any]) -> None:
        self._listener = listener
        self._protocol = protocol
        self._is_due = False
        self._joining: set[asyncio.Task[None]] = set()

    def __call__(self, **arguments: Any) -> Any:
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_later(_SWEEP_AFTER_SECONDS, self._sweep, arguments)
        return self._protocol(**arguments)

    def _sweep(self, arguments: dict[str, Any]) -> None:
        self._is_due = False
        # Until none is waiting, the listener is closed, or no more files may be opened.
        with suppress(OSError):
            for _ in range(_MOST_AT_ONCE):
                task = asyncio.create_task(self._join(self._listener.accept()[0], arguments))
                self._joining.add(task)
                task.add_done_callback(self._joining.discard)

    async def _join(self, client: socket.socket, arguments: dict[str, Any]) -> None:
        loop = asyncio.get_running_loop()
        try:
            _, protocol = await loop.connect_accepted_socket(partial(self, **arguments), client)
        except OSError:
            client.close()
            return
        if self._listener.fileno() == -1:
            # A shutdown began meanwhile, and may have told only the other connections.
            protocol.shutdown()
