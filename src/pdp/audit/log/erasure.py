"""Erases the details of events, but keeps the ids of other people who acted in them.

An event's details are sealed as one piece, so they cannot be erased in part. They are all deleted,
and a remnant takes their place: a row of `audit_detail` with a few ids, no content and no `salt`.
Readers of the log find a remnant with the same queries as a full row. A salted digest of each
remnant goes into a `details_erased` event, which is sealed and can never be erased.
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
"""SQL for the digest of a remnant's row. The digests are stored, so this must never change."""

_INSERT_REMNANTS = text(f"""
    INSERT INTO audit_detail
        (id, "timestamp", workspace, remnant_salt, actor_id, resource_id, owner_id, plugin)
    SELECT id, l."timestamp", l.workspace, salt, actor_id, resource_id, owner_id, plugin
    FROM unnest(
        CAST(:id AS uuid[]), CAST(:salt AS bytea[]), CAST(:actor_id AS text[]),
        CAST(:resource_id AS text[]), CAST(:owner_id AS text[]), CAST(:plugin AS text[])
    ) AS kept (id, salt, actor_id, resource_id, owner_id, plugin) JOIN audit_log l USING (id)
    RETURNING id::text, {DIGEST}
""")


class ErasedDetails(NamedTuple):
    """The ids that stay in an erased event in which someone else acted."""

    id: str
    actor_id: str
    resource_id: str | None
    owner_id: str | None
    plugin: str | None


async def lock(connection: AsyncConnection, workspace: str) -> None:
    """Takes the workspace's erasure lock until the transaction ends.

    Take it before reading or erasing details. Otherwise a remnant could bring back an id that a
    concurrent erasure has removed.
    """
    key = zlib.crc32(workspace.encode()) >> 1
    await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_CLASS, key)))


async def erase(
    connection: AsyncConnection,
    workspace: str,
    ids: Sequence[str],
    remnants: Sequence[ErasedDetails],
) -> int:
    """Erases the details of the events `ids`, and stores the `remnants` that some of them keep.

    Returns how many events lost their details.
    """
    count = await store.erase_details(connection, ids)
    if remnants:
        columns = dict(zip(ErasedDetails._fields, zip(*remnants, strict=True), strict=True))
        salts = [os.urandom(16) for _ in remnants]
        rows = await connection.execute(_INSERT_REMNANTS, {**columns, "salt": salts})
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
