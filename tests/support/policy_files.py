"""Gives a workspace the policy of a config file, so that a test needs no server of its own."""

import asyncio
from dataclasses import replace

from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.policies.files.config import read_config
from pdp.policies.files.watcher import load_config
from pdp.policies.store import Source
from pdp.settings import bundled
from tests.support.server import new_workspace


def workspace_from(config_path, database_url):
    """A new workspace with the policy that `pdp serve --config` gives the default one."""
    workspace = new_workspace()

    async def load():
        database = Database(DatabaseAddress(database_url), None)
        try:
            for source, path in {
                Source.API: bundled.DEFAULT_POLICY,
                Source.CONFIG: config_path,
            }.items():
                await load_config(database, replace(read_config(path), workspace=workspace), source)
        finally:
            await database.close()

    asyncio.run(load())
    return workspace
