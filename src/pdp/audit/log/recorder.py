"""Commits events to the audit log before their decisions are answered."""

import asyncio
import time
from collections.abc import Sequence

from pdp.audit.log.events import Event
from pdp.audit.log.store import ENTER_AND_RECORD, EventGroup, record_arguments
from pdp.base import metrics
from pdp.base.errors import Unavailable
from pdp.base.logs import log
from pdp.db.batching import Batcher
from pdp.db.connections import DATABASE_ERRORS, Connection, cause_of, is_bad_data
from pdp.db.database import Database, Unstorable

_CHARACTERS_PER_WEIGHT = 4000


def _weigh(group: EventGroup) -> int:
    size = 0
    for event in group.events:
        size += len(event.args) + len(event.context) + len(event.details)
    return len(group.events) + size // _CHARACTERS_PER_WEIGHT


class Recorder:
    """Writes events by group commit: the calls that wait at the same time share one transaction."""

    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self._batcher = Batcher(self._write, max_waiting, _weigh)
        self._connection: Connection | None = None
        self._healthy = True
        self.last_write = 0.0
        self.undecided = 0
        """The number of requests in large batches that are still being decided.

        They will soon be recorded, so `overload_reason` counts them.
        """

    def record(
        self, workspace: str, events: Sequence[Event], token: str | None = None
    ) -> asyncio.Future[bool]:
        """Queues the events. The future is True once they are committed.

        It is False if `token` is no longer that of the current policy. After `Unavailable` the
        events may or may not be in the log. With no events, a call proves that a write would
        succeed.
        """
        return self._batcher.submit("", EventGroup(workspace, token, events), len(events))

    def overload_reason(self) -> str | None:
        """The reason to refuse new decisions now, or None if there is room for them."""
        return self._batcher.overload_reason("", self.undecided)

    async def close(self) -> None:
        await self._batcher.finish()
        self._disconnect()

    async def _write(self, _queue_name: str, batch: list[EventGroup]) -> list[bool]:
        self.last_write = time.monotonic()
        merged: dict[tuple[str, str | None], list[Event]] = {}
        for workspace, token, events in batch:
            merged.setdefault((workspace, token), []).extend(events)
        # Every replica writes to workspaces in the same order, so their commits cannot deadlock.
        keys = sorted(merged, key=lambda key: key[0])
        try:
            results = await self._commit([EventGroup(*key, merged[key]) for key in keys])
        except DATABASE_ERRORS as error:
            if is_bad_data(error):
                raise Unstorable(error) from error
            metrics.COMMIT_FAILURES.inc()
            if self._healthy:
                log.error("recording_failed", cause=cause_of(error))
            self._healthy = False
            # After a failover, this connection may lead to what is now a standby.
            self._disconnect()
            raise Unavailable(cause_of(error)) from error
        recorded = dict(zip(keys, results, strict=True))
        return [recorded[workspace, token] for workspace, token, _ in batch]

    async def _commit(self, groups: list[EventGroup]) -> list[bool]:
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

    async def _attempt(
        self, groups: list[EventGroup], deadline: float, *, is_retry: bool
    ) -> list[bool]:
        loop = asyncio.get_running_loop()
        if loop.time() >= deadline - 0.01:
            raise TimeoutError
        if self._connection is None or self._connection.is_closed():
            self._connection = None
            async with asyncio.timeout_at(deadline):
                self._connection = await self._database.address.connect()
        connection = self._connection
        # At the deadline the socket is dropped. Cancelling the query instead could make a commit
        # that the standby has not confirmed look successful.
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

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.terminate()
            self._connection = None
