"""The names of the credentials that an owner keeps elsewhere. The secrets are never stored here."""

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.base.errors import NotFound
from pdp.consent.owners import Owner
from pdp.db.database import Database
from pdp.db.tables import vault


async def names(connection: AsyncConnection, owner: Owner) -> list[str]:
    return sorted(await connection.scalars(select(vault.c.name).where(owner.rows_in(vault))))


async def register(database: Database, owner: Owner, name: str) -> None:
    async with owner.locked_transaction(database) as connection:
        row = insert(vault).values(**owner.columns, name=name).on_conflict_do_nothing()
        await connection.execute(row)
        await owner.log(connection, EventType.CREDENTIAL_CHANGED, "write", ("vault", name))


async def remove(database: Database, owner: Owner, name: str) -> None:
    async with owner.locked_transaction(database) as connection:
        this = delete(vault).where(owner.rows_in(vault), vault.c.name == name)
        if not (await connection.execute(this)).rowcount:
            raise NotFound("no such credential is registered")
        await owner.log(connection, EventType.CREDENTIAL_CHANGED, "delete", ("vault", name))
