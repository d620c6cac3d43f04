"""Callers that wait at the same time share one trip to the database."""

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

_BATCH_WEIGHT = 1000
# A queue that is both long and old is overload. A burst is only long, and a hiccup only old.
_CROWD = 1000
_CROWD_SECONDS = 0.25


class Batcher(Generic[Item, Result]):
    """`run` gets a lane's name and its items, and gives a result or a refusal for each.

    A lane runs one batch at a time, and an item never joins a batch that has begun. So whatever
    `run` reads is no older than the item.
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

    def overload(self, lane: str, coming: int = 0) -> str | None:
        """Why a further item would be refused, once `coming` more decisions have joined."""
        if self._waiting + coming >= self._max_waiting:
            return (
                f"{self._max_waiting} decisions are already waiting for the database "
                "(PDP_MAX_WAITING_DECISIONS)"
            )
        queue = self._queues.get(lane)
        if queue and len(queue) >= _CROWD and time.monotonic() - queue[0][3] > _CROWD_SECONDS:
            return "more decisions are arriving than can be recorded"
        return None

    def submit(self, lane: str, item: Item, decisions: int = 1) -> asyncio.Future[Result]:
        if self._waiting >= min(_CROWD, self._max_waiting) and (cause := self.overload(lane)):
            raise Unavailable(cause)
        loop = asyncio.get_running_loop()
        if lane not in self._queues:
            self._queues[lane] = deque()
            task = loop.create_task(self._drain(lane))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Result] = loop.create_future()
        self._queues[lane].append((item, future, decisions, time.monotonic()))
        self._waiting += decisions
        return future

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _drain(self, lane: str) -> None:
        queue = self._queues[lane]
        try:
            while queue:
                batch, weight = [], 0
                while queue and weight < _BATCH_WEIGHT:
                    batch.append(queue.popleft())
                    weight += self._weigh(batch[-1][0])
                results: Sequence[Result | Problem]
                try:
                    results = await self._isolating(lane, [entry[0] for entry in batch])
                except Exception as error:
                    if not isinstance(error, Unavailable):
                        log.exception("batch_failed")
                    # Those behind it fail too, or each would wait out a timeout of its own.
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
            del self._queues[lane]

    async def _isolating(self, lane: str, items: list[Item]) -> Sequence[Result | Problem]:
        """Halve a batch until the item that the database refuses is alone."""
        try:
            return await self._run(lane, items)
        except Unstorable as error:
            if len(items) == 1:
                log.error("item_refused", cause=error.message)
                return [error]
        half = len(items) // 2
        return [
            *await self._isolating(lane, items[:half]),
            *await self._isolating(lane, items[half:]),
        ]
