"""Opens connections, and classifies errors: a failed database, or a statement with bad data."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, cast

import asyncpg
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from pdp.base.errors import SetupError
from pdp.db.primary import Primary
from pdp.db.url import connect_arguments, describe

DATABASE_ERRORS = (
    OSError,
    DBAPIError,
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
)
_STATEMENT_MISSING_OR_TAKEN = ("26000", "42P05")


class CommitUnconfirmed(OSError):
    """The commit is on the primary, but its wait for the synchronous standby was cancelled."""


class Connection(asyncpg.Connection):
    """An asyncpg connection that detects a "successful" commit that no standby has confirmed."""

    _unconfirmed = False
    _server_caps: Any
    _protocol: Any

    def on_notice(self, _connection: object, notice: Any) -> None:
        # Postgres translates its messages, so match on the name of the C function that sent it.
        if notice.server_source_function == "SyncRepWaitForLSN":
            self._unconfirmed = True

    def confirm_commit(self) -> None:
        if self._unconfirmed:
            self._unconfirmed = False
            raise CommitUnconfirmed("the synchronous standby did not confirm the commit")

    def terminate(self) -> None:
        """Drops the connection, but keeps its protocol object.

        asyncpg discards the protocol, so a query that is between two of its steps would raise
        AttributeError. With the protocol kept, the query reports a closed connection.
        """
        protocol = self._protocol
        super().terminate()
        self._protocol = protocol

    async def _introspect_types(self, *arguments: Any) -> Any:
        """Turns `jit` off for one transaction only.

        asyncpg would turn it off for the session, and a pooler would pass that on to other clients.
        """
        self._server_caps = self._server_caps._replace(jit=False)
        async with nullcontext() if self.is_in_transaction() else self.transaction():
            await self.execute("SET LOCAL jit = off")
            return await super()._introspect_types(*arguments)  # type: ignore[misc]


@dataclass(frozen=True)
class DatabaseAddress:
    """A database URL to connect to. `setting` names the URL's source in error messages."""

    url: str = field(repr=False)
    setting: str = "DATABASE_URL"
    prepared_statements: bool = True
    _primary: Primary = field(default_factory=Primary, init=False, repr=False, compare=False)

    def arguments(self) -> dict[str, Any]:
        arguments = {"timeout": 10, **connect_arguments(self.url, self.setting)}
        if not self.prepared_statements:
            arguments["statement_cache_size"] = 0
        return arguments

    async def connect(self) -> Connection:
        arguments = self.arguments() | {"connection_class": Connection}
        connection = cast(Connection, await self._primary.connect(asyncpg.connect, arguments))
        connection.add_log_listener(connection.on_notice)
        return connection


def create_engine(address: DatabaseAddress, pool_size: int = 1) -> AsyncEngine:
    connect_args: dict[str, Any] = {"async_creator_fn": address.connect}
    if address.arguments().get("statement_cache_size") == 0:
        connect_args["prepared_statement_cache_size"] = 0
    return create_async_engine(
        "postgresql+asyncpg://",
        connect_args=connect_args,
        pool_size=pool_size,
        max_overflow=0,
        hide_parameters=True,
    )


@asynccontextmanager
async def setup_transaction(address: DatabaseAddress) -> AsyncIterator[AsyncConnection]:
    """Opens a transaction for start-up work. Any database error becomes a `SetupError`."""
    engine = create_engine(address)
    try:
        async with engine.begin() as connection:
            yield connection
    except DATABASE_ERRORS as error:
        where = f"{address.setting} ({describe(address.url)})"
        raise SetupError(f"cannot use the database at {where}: {cause_of(error)}") from error
    finally:
        await engine.dispose()


def _innermost(error: BaseException) -> BaseException:
    while not isinstance(error, asyncpg.PostgresError) and error.__cause__ is not None:
        error = error.__cause__
    return error


def sqlstate_of(error: BaseException) -> str:
    return getattr(_innermost(error), "sqlstate", None) or getattr(error, "sqlstate", None) or ""


def is_bad_data(error: BaseException) -> bool:
    """Whether it is a data exception, a broken constraint or an oversized value: do not retry."""
    return sqlstate_of(error)[:2] in ("22", "23", "54")


def cause_of(error: BaseException) -> str:
    """Describes an error for the log. An error about data may quote it, so it gives only a code."""
    if is_bad_data(error):
        return f"the database refused a value (SQLSTATE {sqlstate_of(error)})"
    if isinstance(error, TimeoutError):
        return "the database did not answer in time"
    if sqlstate_of(error) in _STATEMENT_MISSING_OR_TAKEN:
        return "a pooler has mixed up prepared statements; add pgbouncer=true to the URL"
    error = _innermost(error)
    return str(error).partition("\n")[0] or type(error).__name__
