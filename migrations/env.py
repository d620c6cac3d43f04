"""Runs on the connection that `pdp migrate` passes in; `alembic check` uses DATABASE_URL."""

import asyncio
import os

from alembic import context
from sqlalchemy import Connection

from pdp.db.connections import DatabaseAddress, create_engine
from pdp.db.migrate import VERSION_TABLE
from pdp.db.tables import metadata


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, version_table=VERSION_TABLE)
    with context.begin_transaction():
        context.run_migrations()


async def connect_and_run() -> None:
    engine = create_engine(DatabaseAddress(os.environ["DATABASE_URL"]))
    async with engine.begin() as connection:
        await connection.run_sync(run)
    await engine.dispose()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    asyncio.run(connect_and_run())
