"""Erases events' details, but keeps who else acted.

An event's details are sealed as one piece, so part of them cannot be erased. They all go, and a
remnant takes their place: a row of `audit_detail` with a few ids, no content and no `salt`. Every
reader of the log finds it as it found the whole row. A `details_erased` event, which can never be
erased itself, seals a salted digest of each remnant.
"""

import os
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store
from pdp.audit.log.events import EventType, new_event

_LOCK_CLASS = 0x65726173

DIGEST = """encode(sha256(remnant_salt || timestamptz_send("timestamp") || convert_to(ARRAY[
    actor_id, resource_id, owner_id, request_id, plugin, args, context, details
]::text, 'UTF8')), 'hex')"""
"""Of a row of `audit_detail`, in SQL. It is a stored format, and never changes."""

_INSERT = text(f"""
    INSERT INTO audit_detail
        (id, "timestamp", workspace, remnant_salt, actor_id, resource_id, owner_id, plugin)
    SELECT id, l."timestamp", l.workspace, salt, actor_id, resource_id, owner_id, plugin
    FROM unnest(
        CAST(:id AS uuid[]), CAST(:salt AS bytea[]), CAST(:actor_id AS text[]),
        CAST(:resource_id AS text[]), CAST(:owner_id AS text[]), CAST(:plugin AS text[])
    ) AS kept (id, salt, actor_id, resource_id, owner_id, plugin) JOIN audit_log l USING (id)
    RETURNING id::text, {DIGEST}
""")


class Remnant(NamedTuple):
    id: str
    actor_id: str
    resource_id: str | None
    owner_id: str | None
    plugin: str | None


async def lock(connection: AsyncConnection, workspace: str) -> None:
    """Take it before reading or erasing details, or a remnant could undo another erasure."""
    key = zlib.crc32(workspace.encode()) >> 1
    await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_CLASS, key)))


async def erase(
    connection: AsyncConnection, workspace: str, ids: Sequence[str], remnants: Sequence[Remnant]
) -> int:
    """`remnants` are for some of `ids`. Returns how many events lost their details."""
    count = await store.erase_details(connection, ids)
    if remnants:
        columns = dict(zip(Remnant._fields, zip(*remnants, strict=True), strict=True))
        salts = [os.urandom(16) for _ in remnants]
        rows = await connection.execute(_INSERT, {**columns, "salt": salts})
        event = new_event(
            EventType.DETAILS_ERASED,
            actor_type="system",
            actor_id=None,
            action="keep_actors",
            resource_type="audit_detail",
            details={"erased": [], "remnants": {row[0]: row[1] for row in rows}},
        )
        await store.append(connection, workspace, event)
    return count
