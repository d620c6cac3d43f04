"""The owner whose data a call is about, and the check that the caller may act for them."""

import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Table, func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.auth.callers import Caller, Role
from pdp.base.errors import Forbidden
from pdp.db.database import Database
from pdp.engine import canonical_type

_LOCK_CLASS = 0x6F776E72


@dataclass(frozen=True)
class Owner:
    """A data owner, together with a caller that may manage their consents and settings."""

    id: str
    caller: Caller
    """The owner, or a consent manager who acts for them."""

    @classmethod
    def named(cls, caller: Caller, owner_id: str | None) -> "Owner":
        """The owner `owner_id`, by default the caller. Raises unless the caller may act as them."""
        kind = canonical_type(caller.type)
        is_manager = Role.CONSENT_MANAGER in caller.roles and kind in ("human", "service")
        if not is_manager and (kind != "human" or owner_id not in (None, caller.id)):
            raise Forbidden("this is for the owner, or a human or service with consent_manager")
        return cls(owner_id or caller.id, caller)

    @property
    def workspace(self) -> str:
        return self.caller.workspace

    @property
    def columns(self) -> dict[str, str]:
        return {"workspace": self.workspace, "owner_id": self.id}

    def rows_in(self, table: Table) -> ColumnElement[bool]:
        return (table.c.workspace == self.workspace) & (table.c.owner_id == self.id)

    @asynccontextmanager
    async def locked_transaction(self, database: Database) -> AsyncIterator[AsyncConnection]:
        """Opens a transaction under the owner's lock, so grants and withdrawals have an order."""
        key = zlib.crc32(f"{self.workspace} {self.id}".encode()) >> 1
        async with database.transaction(self.workspace) as connection:
            await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_CLASS, key)))
            yield connection

    async def log(
        self,
        connection: AsyncConnection,
        event_type: EventType,
        action: str,
        resource: tuple[str, str | None],
        **details: Any,
    ) -> None:
        fields = {"resource_id": resource[1], "owner_id": self.id, "details": details}
        event = event_by(self.caller, event_type, action, resource[0], **fields)
        await audit_store.append(connection, self.workspace, event)
