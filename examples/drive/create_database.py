"""Gives the app a database in the embedded Postgres of a running pdp, and prints its URL.

This is for trying the example. A real app has a Postgres of its own.
"""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import asyncpg

from pdp.settings import data_dir


async def create(socket_folder: str) -> None:
    connection = await asyncpg.connect(host=socket_folder, port=5432, user="postgres")
    try:
        with suppress(asyncpg.DuplicateObjectError):
            await connection.execute("CREATE ROLE drive LOGIN")
        with suppress(asyncpg.DuplicateDatabaseError):
            await connection.execute("CREATE DATABASE drive OWNER drive")
    finally:
        await connection.close()


if __name__ == "__main__":
    folder = Path(os.environ.get("PDP_DATA_DIR") or data_dir.default()).expanduser()
    try:
        socket_folder = (folder / "postgres/socket-path").read_text()
        asyncio.run(create(socket_folder))
    except OSError as error:
        sys.exit(f"No embedded Postgres is running in {folder}. Start pdp first. ({error})")
    print(f"postgresql+asyncpg://drive@/drive?host={quote(socket_folder)}&port=5432")
