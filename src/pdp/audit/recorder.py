"""Commits events before their answers go out. Those that wait together share one commit."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from pdp import metrics
from pdp.audit.events import Event
from pdp.audit.writing import ENTER_AND_RECORD, Group, record_arguments
from pdp.db.connecting import DATABASE_ERRORS, Connection, cause_of, is_bad_data
from pdp.db.database import Database
from pdp.errors import BadInput, Problem, Unavailable
from pdp.logs import log

_BATCH_EVENTS = 1000
_BATCH_CHARACTERS = 4_000_000


class _Waiter(NamedTuple):
    workspace: str
    token: str | None
    events: Sequence[Event]
    recorded: asyncio.Future[bool]


class Recorder:
    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self._max_waiting = max_waiting
        self._queue: deque[_Waiter] = deque()
        self._waiting = 0
        self._connection: Connection | None = None
        self._writer: asyncio.Task[None] | None = None
        self._healthy = True

    def record(
        self, workspace: str, events: Sequence[Event], token: str | None = None
    ) -> asyncio.Future[bool]:
        """True once the events are committed; False if `token` is no longer the current policy.

        After `Unavailable` the events may or may not be in the log. With no events, this proves
        that a write would succeed.
        """
        if self._waiting >= self._max_waiting:
            raise Unavailable(
                f"{self._max_waiting} decisions are already waiting to be recorded "
                "(PDP_MAX_WAITING_DECISIONS)"
            )
        loop = asyncio.get_running_loop()
        recorded: asyncio.Future[bool] = loop.create_future()
        self._queue.append(_Waiter(workspace, token, events, recorded))
        self._waiting += len(events)
        if self._writer is None:
            self._writer = loop.create_task(self._write_until_empty())
        return recorded

    async def close(self) -> None:
        if self._writer is not None:
            await self._writer
        self._disconnect()

    async def _write_until_empty(self) -> None:
        try:
            while self._queue:
                batch = self._take_batch()
                try:
                    await self._write(batch)
                except Exception as error:
                    self._give_up(batch, error)
        finally:
            self._writer = None

    def _take_batch(self) -> list[_Waiter]:
        batch: list[_Waiter] = []
        events = characters = 0
        while self._queue and events < _BATCH_EVENTS and characters < _BATCH_CHARACTERS:
            waiter = self._queue.popleft()
            batch.append(waiter)
            for event in waiter.events:
                events += 1
                characters += len(event.args) + len(event.context) + len(event.details)
        return batch

    async def _write(self, batch: list[_Waiter]) -> None:
        grouped: dict[tuple[str, str | None], list[_Waiter]] = {}
        for waiter in batch:
            grouped.setdefault((waiter.workspace, waiter.token), []).append(waiter)
        # Every replica visits workspaces in one order, so their commits cannot deadlock.
        keys = sorted(grouped, key=lambda key: key[0])
        groups = [Group(*key, [e for w in grouped[key] for e in w.events]) for key in keys]
        try:
            results = await self._commit(groups)
        except DATABASE_ERRORS as error:
            if not is_bad_data(error):
                raise
            await self._isolate(batch, error)
            return
        for key, recorded in zip(keys, results, strict=True):
            self._settle(grouped[key], recorded)

    async def _isolate(self, batch: list[_Waiter], error: Exception) -> None:
        """Halve a batch until the event that the database refuses is alone."""
        if len(batch) == 1:
            log.error("event_refused", cause=cause_of(error))
            self._settle(batch, BadInput(f"the request cannot be recorded: {cause_of(error)}"))
        else:
            await self._write(batch[: len(batch) // 2])
            await self._write(batch[len(batch) // 2 :])

    async def _commit(self, groups: list[Group]) -> list[bool]:
        started = time.perf_counter()
        deadline = asyncio.get_running_loop().time() + self._database.answer_timeout
        try:
            results = await self._attempt(groups, deadline, is_retry=False)
        except DATABASE_ERRORS:
            if self._connection is None or not self._connection.is_closed():
                raise
            # The connection was cut, perhaps after the commit. The same ids make a retry safe.
            results = await self._attempt(groups, deadline, is_retry=True)
        metrics.COMMIT_SECONDS.observe(time.perf_counter() - started)
        if not self._healthy:
            self._healthy = True
            log.info("recording_resumed")
        return results

    async def _attempt(self, groups: list[Group], deadline: float, *, is_retry: bool) -> list[bool]:
        loop = asyncio.get_running_loop()
        if loop.time() >= deadline - 0.01:
            raise TimeoutError
        if self._connection is None or self._connection.is_closed():
            self._connection = None
            async with asyncio.timeout_at(deadline):
                self._connection = await self._database.address.connect()
        connection = self._connection
        # Dropping the socket, unlike cancelling, never makes an unconfirmed commit look good.
        watchdog = loop.call_at(deadline, connection.terminate)
        try:
            results: list[bool] = await connection.fetchval(
                ENTER_AND_RECORD,
                *record_arguments(groups, is_retry=is_retry),
                self._database.role,
                max(1, int(self._database.answer_timeout * 900)),
            )
        finally:
            watchdog.cancel()
        connection.confirm_commit()
        return results

    def _give_up(self, batch: list[_Waiter], error: Exception) -> None:
        """Fail those queued behind the batch too, or each would wait out a timeout of its own."""
        metrics.COMMIT_FAILURES.inc()
        if not isinstance(error, DATABASE_ERRORS):
            log.exception("recording_failed")
        elif self._healthy:
            log.error("recording_failed", cause=cause_of(error))
        self._healthy = False
        # After a failover, this connection may lead to what is now a standby.
        self._disconnect()
        waiters = [w for w in (*batch, *self._queue) if not w.recorded.done()]
        self._queue.clear()
        self._settle(waiters, Unavailable("the audit log is unavailable; try again"))
        self._waiting = 0

    def _settle(self, waiters: list[_Waiter], result: bool | Problem) -> None:
        for waiter in waiters:
            self._waiting -= len(waiter.events)
            if waiter.recorded.done():
                continue
            if isinstance(result, bool):
                waiter.recorded.set_result(result)
            else:
                waiter.recorded.set_exception(type(result)(result.message))

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.terminate()
            self._connection = None
