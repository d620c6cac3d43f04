"""Repeats background jobs. Every worker runs them, so each job must handle concurrent runs."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from pdp.base.errors import SetupError, Unavailable
from pdp.base.logs import log


async def repeat(
    work: Callable[[], Awaitable[object]], seconds: float, pause_factor: float = 0
) -> None:
    """Runs `work` forever, and logs its failures, except for `Unavailable`.

    Before each run it pauses for `seconds`, or for `pause_factor` times the last run's duration if
    that is longer.
    """
    took = 0.0
    while True:
        await asyncio.sleep(max(seconds, took * pause_factor))
        started = time.monotonic()
        try:
            await work()
        except Unavailable:
            pass
        except SetupError as error:
            log.error("chore_failed", chore=work.__qualname__, cause=str(error))
        except Exception:
            log.exception("chore_failed", chore=work.__qualname__)
        took = time.monotonic() - started
