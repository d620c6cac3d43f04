"""Batches concurrent callers' work, so that they share one round trip to the database."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from pdp.base.errors import Problem, Unavailable
from pdp.base.logs import log
from pdp.db.database import Unstorable

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_BATCH_WEIGHT = 1000
# A queue is overloaded only if it is both this long and this old. A burst makes it only long, and a
# brief stall makes it only old.
_OVERLOAD_LENGTH = 1000
_OVERLOAD_SECONDS = 0.25


class Batcher(Generic[Item, Result]):
    """Queues items by key, such as a workspace, and passes each queue to `run` in batches.

    `run` gets the key and the items, and returns a result or a `Problem` for each item. A queue
    runs one batch at a time, and an item never joins a batch that has started. So whatever `run`
    reads is at least as new as the item.
    """

    def __init__(
        self,
        run: Callable[[str, list[Item]], Awaitable[Sequence[Result | Problem]]],
        max_waiting: int,
        weigh: Callable[[Item], int] = lambda _item: 1,
    ) -> None:
        self._run = run
        self._max_waiting = max_waiting
        self._weigh = weigh
        self._queues: dict[str, deque[tuple[Item, asyncio.Future[Result], int, float]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._waiting = 0

    def overload_reason(self, key: str, undecided: int = 0) -> str | None:
        """Returns why a new item would be refused after `undecided` more decisions, or None."""
        if self._waiting + undecided >= self._max_waiting:
            return (
                f"{self._max_waiting} decisions are already waiting for the database "
                "(PDP_MAX_WAITING_DECISIONS)"
            )
        queue = self._queues.get(key)
        if (
            queue
            and len(queue) >= _OVERLOAD_LENGTH
            and time.monotonic() - queue[0][3] > _OVERLOAD_SECONDS
        ):
            return "more decisions are arriving than can be recorded"
        return None

    def submit(self, key: str, item: Item, decisions: int = 1) -> asyncio.Future[Result]:
        if self._waiting >= min(_OVERLOAD_LENGTH, self._max_waiting) and (
            cause := self.overload_reason(key)
        ):
            raise Unavailable(cause)
        loop = asyncio.get_running_loop()
        if key not in self._queues:
            self._queues[key] = deque()
            task = loop.create_task(self._drain(key))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Result] = loop.create_future()
        self._queues[key].append((item, future, decisions, time.monotonic()))
        self._waiting += decisions
        return future

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _drain(self, key: str) -> None:
        queue = self._queues[key]
        try:
            while queue:
                batch, weight = [], 0
                while queue and weight < _MAX_BATCH_WEIGHT:
                    batch.append(queue.popleft())
                    weight += self._weigh(batch[-1][0])
                results: Sequence[Result | Problem]
                try:
                    results = await self._run_bisecting(key, [entry[0] for entry in batch])
                except Exception as error:
                    if not isinstance(error, Unavailable):
                        log.exception("batch_failed")
                    # Fail the rest of the queue too, or each batch would wait for its own timeout.
                    batch.extend(queue)
                    queue.clear()
                    results = [
                        Unavailable("the audit log is unavailable; try again") for _ in batch
                    ]
                for (_, future, decisions, _), result in zip(batch, results, strict=True):
                    self._waiting -= decisions
                    if future.done():
                        continue
                    if isinstance(result, Problem):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            del self._queues[key]

    async def _run_bisecting(self, key: str, items: list[Item]) -> Sequence[Result | Problem]:
        """Runs a batch. If Postgres refuses a value, bisects it so that only that item fails."""
        try:
            return await self._run(key, items)
        except Unstorable as error:
            if len(items) == 1:
                log.error("item_refused", cause=error.message)
                return [error]
        half = len(items) // 2
        return [
            *await self._run_bisecting(key, items[:half]),
            *await self._run_bisecting(key, items[half:]),
        ]
