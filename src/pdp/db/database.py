"""The connection pool, whose transactions each see only one workspace."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import cache, partial
from typing import Any, cast

from sqlalchemy import ColumnElement, Table, TextClause, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.errors import BadInput, Unavailable
from pdp.base.logs import log
from pdp.db.connections import (
    DATABASE_ERRORS,
    Connection,
    DatabaseAddress,
    cause_of,
    create_engine,
    is_bad_data,
)
from pdp.db.primary import NotPrimary
from pdp.db.tables import Query

_TRANSACTION_SECONDS = 120
_POOL_WAIT_SECONDS = 30
_URGENT_CONNECTIONS = 4
# This is not a valid workspace name, so no token or config file can claim it.
_EVERY_WORKSPACE = "*"

_ENTER = text("""
    -- Behind a pooler, any transaction may reach another server than the one before.
    SELECT pg_is_in_recovery() AS is_standby,
           current_setting('transaction_read_only')::boolean AS is_read_only,
           pdp_enter(:role, :lock_ms), set_config('pdp.workspace', :workspace, true) AS workspace,
           set_config('plan_cache_mode', 'force_custom_plan', true), set_config('jit', 'off', true),
           -- A replica that freezes must not keep its locks from the others.
           set_config('idle_in_transaction_session_timeout', CAST(:lock_ms AS integer)::text, true)
""")


@cache
def _enter_and_call(call: str) -> TextClause:
    """The function takes its workspace from the subquery, so Postgres must run that first."""
    return text(f"""
        SELECT is_standby, is_read_only, result.*
        FROM ({_ENTER.text} OFFSET 0) entered LEFT JOIN LATERAL {call} result ON true
    """)


class Unstorable(BadInput):
    """Postgres refused a value that our own validation had accepted."""

    def __init__(self, error: BaseException) -> None:
        super().__init__(f"this cannot be stored: {cause_of(error)}")


class _Watchdog:
    """Drops a connection's socket after a timeout. Cancelling a query would wait for the server."""

    def __init__(self, driver: Connection, seconds: float) -> None:
        self._start = partial(asyncio.get_running_loop().call_later, seconds, driver.terminate)
        self._timer = self._start()

    def restart(self) -> None:
        self._timer.cancel()
        self._timer = self._start()

    def cancel(self) -> None:
        self._timer.cancel()


async def stream_rows(connection: AsyncConnection, query: Query) -> AsyncIterator[Sequence[Any]]:
    """Streams a long result row by row.

    Other tasks run between the chunks, and each chunk restarts the transaction's timeout.
    """
    async with connection.stream(query) as result:
        async for rows in result.partitions(2000):
            connection.info["watchdog"].restart()
            for row in rows:
                yield row


async def _release(connection: AsyncConnection, is_read_only: bool) -> None:
    if is_read_only:
        # A session that began read-only stays so, even once the database takes writes again.
        await connection.invalidate()
    await connection.close()


class Database:
    """A pool of connections, whose transactions row-level security confines to one workspace.

    `role` is the role that each transaction switches to, if the login itself is too privileged.
    `answer_timeout` is how long a healthy server may take to accept a connection or a commit.
    """

    def __init__(
        self,
        address: DatabaseAddress,
        role: str | None,
        pool_size: int = 1,
        answer_timeout: float = 10,
    ) -> None:
        self.address = address
        self.role = role
        self.answer_timeout = answer_timeout
        self._engine = create_engine(address, pool_size + _URGENT_CONNECTIONS)
        # Callers wait for a free connection on these semaphores, not in the engine. That keeps the
        # timeout for a busy pool apart from the timeout for a server that does not answer.
        self._free = asyncio.Semaphore(pool_size)
        self._free_urgent = asyncio.Semaphore(_URGENT_CONNECTIONS)
        self._quiet_until = 0.0

    async def workspaces_in(self, table: Table, *where: ColumnElement[bool]) -> list[str]:
        """Lists the workspaces that have matching rows, for a background job to work through.

        Row-level security allows this only on the tables that such jobs use.
        """
        async with self.transaction(_EVERY_WORKSPACE) as connection:
            return list(
                await connection.scalars(select(table.c.workspace).where(*where).distinct())
            )

    async def close(self) -> None:
        await self._engine.dispose()

    @asynccontextmanager
    async def transaction(
        self,
        workspace: str,
        *,
        snapshot: bool = False,
        urgent: bool = False,
        seconds: float = _TRANSACTION_SECONDS,
    ) -> AsyncIterator[AsyncConnection]:
        """Opens a transaction that commits on exit. After `seconds`, its connection is dropped.

        With `snapshot`, every statement sees the same state of the database. `urgent` is for work
        that a decision waits on: it has reserved connections, and gives up in time to answer 503.
        """
        seconds = self.answer_timeout if urgent else seconds
        level = "REPEATABLE READ" if snapshot else "READ COMMITTED"
        async with self._turn(urgent):
            connection, driver, rows = await self._begin(level, _ENTER, {}, workspace, seconds)
            watchdog = connection.info["watchdog"] = _Watchdog(driver, seconds)
            try:
                yield connection
                await connection.commit()
                driver.confirm_commit()
            finally:
                await asyncio.shield(_release(connection, rows[0].is_read_only))
                watchdog.cancel()

    async def read(
        self, workspace: str, call: str, parameters: Mapping[str, Any]
    ) -> list[Sequence[Any]]:
        """Calls a function that only reads, as an urgent transaction of one round trip.

        `call` is SQL such as `f(workspace, :name)`. No row of the function may start with a null.
        """
        async with self._turn(urgent=True):
            connection, _, rows = await self._begin(
                "AUTOCOMMIT", _enter_and_call(call), parameters, workspace, self.answer_timeout
            )
            await asyncio.shield(_release(connection, rows[0].is_read_only))
        return [row[2:] for row in rows] if rows[0][2] is not None else []

    @asynccontextmanager
    async def _turn(self, urgent: bool) -> AsyncIterator[None]:
        """Waits until a connection is free, and turns the database's errors into our own."""
        free = self._free_urgent if urgent else self._free
        try:
            async with asyncio.timeout(self.answer_timeout if urgent else _POOL_WAIT_SECONDS):
                await free.acquire()
            try:
                yield
            finally:
                free.release()
        except DATABASE_ERRORS as error:
            if is_bad_data(error):
                raise Unstorable(error) from error
            # Background jobs retry twice a second, so log an outage only every five seconds.
            if (now := time.monotonic()) > self._quiet_until:
                self._quiet_until = now + 5
                log.error("database_unavailable", cause=cause_of(error))
            raise Unavailable("storage is unavailable; try again") from error

    async def _begin(
        self,
        level: str,
        first: TextClause,
        parameters: Mapping[str, Any],
        workspace: str,
        lock_timeout: float,
    ) -> tuple[AsyncConnection, Connection, Sequence[Any]]:
        """Takes a connection and runs the first statement, which has `_ENTER`. Returns its rows."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self.answer_timeout
        entering = {"role": self.role, "lock_ms": int(lock_timeout * 1000), "workspace": workspace}
        while True:
            async with asyncio.timeout_at(deadline):
                connection = await self._engine.connect()
            driver = cast(Connection, (await connection.get_raw_connection()).driver_connection)
            watchdog = loop.call_at(deadline, driver.terminate)
            try:
                await connection.execution_options(isolation_level=level)
                rows = (await connection.execute(first, {**parameters, **entering})).all()
                if rows[0].is_standby:
                    raise NotPrimary
            except BaseException as error:
                was_dead = driver.is_closed() and isinstance(error, DATABASE_ERRORS)
                driver.terminate()
                await connection.invalidate()
                await connection.close()
                # A pooled connection may have died while idle. That is not an outage, so retry.
                if not was_dead or loop.time() >= deadline:
                    raise
            else:
                return connection, driver, rows
            finally:
                watchdog.cancel()
