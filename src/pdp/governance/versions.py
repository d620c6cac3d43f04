"""Lists and compares the versions of a policy, and rolls back to one."""

from dataclasses import dataclass
from typing import Any

from pydantic.alias_generators import to_camel
from sqlalchemy import func, literal, select
from sqlalchemy.dialects.postgresql import aggregate_order_by, distinct_on
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.audit.proof import policy_verification
from pdp.auth.callers import Caller
from pdp.base.errors import NotFound
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.base.formats.strict_json import load_stored
from pdp.base.formats.times import format_moment
from pdp.db.database import stream_rows
from pdp.db.tables import (
    Query,
    audit_detail,
    audit_log,
    policy_history,
    policy_objects,
    policy_versions,
)
from pdp.governance.changes import KINDS, difference
from pdp.policies import snapshots, store
from pdp.policies.files.config import default_policy
from pdp.policies.sections import SECTIONS
from pdp.policies.service import Policies, body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import Change, PolicyEdit, PolicyHead, Source

Content = dict[tuple[str, str], str]
"""The JSON bodies of a policy's objects, by kind and key."""
_history, _versions = policy_history.c, policy_versions.c


def _as_of(workspace: str, version: int) -> Query:
    newest = (
        select(_history.kind, _history.key, _history.body, _history.source)
        .where(
            _history.workspace == workspace, _history.version <= version, _history.kind.in_(KINDS)
        )
        .ext(distinct_on(_history.kind, _history.key))
        .order_by(_history.kind, _history.key, _history.version.desc())
        .subquery()
    )
    return select(newest).where(newest.c.body.is_not(None))


async def content_at(
    connection: AsyncConnection, workspace: str, version: int, source: Source | None = None
) -> Content:
    if version > (await store.read_head(connection, workspace)).version:
        raise NotFound("there is no such policy version")
    rows = stream_rows(connection, _as_of(workspace, version))
    return {(row[0], row[1]): row[2] async for row in rows if source in (None, row[3])}


async def snapshot_at(connection: AsyncConnection, workspace: str, version: int) -> Snapshot:
    content = await content_at(connection, workspace, version)
    return await snapshots.compiled(
        Snapshot(), PolicyHead(version), [(*key, body) for key, body in content.items()]
    )


async def _content_hash(connection: AsyncConnection, workspace: str, version: int) -> str:
    """A hash of the whole policy at a version, so a rollback has the hash of what it restores."""
    objects = _as_of(workspace, version).subquery().c
    lines = aggregate_order_by(literal(""), objects.kind, objects.key)
    text = func.coalesce(func.string_agg(objects.kind + " " + objects.body + "\n", lines), "")
    return str(
        await connection.scalar(
            select(func.encode(func.sha256(func.convert_to(text, "UTF8")), "hex"))
        )
    )


async def changes_back_to(edit: PolicyEdit, version: int) -> list[Change]:
    """The changes that restore a version. Raises if that version no longer matches its seal."""
    connection, workspace = edit.connection, edit.author.workspace
    wanted = await content_at(connection, workspace, version, Source.API)
    await policy_verification.require_intact(connection, workspace, version)
    return await _changes_towards(edit, wanted)


async def _changes_towards(edit: PolicyEdit, wanted: Content) -> list[Change]:
    """The changes that turn the stored policy into `wanted`. Objects from files are left alone."""
    query = store.objects(edit.author.workspace).where(policy_objects.c.kind.in_(KINDS))
    stored = {(s.kind, s.key): s for s in await store.fetch(edit.connection, query)}
    changes = [Change(*key, stored.get(key), wanted.get(key)) for key in sorted({*stored, *wanted})]
    return [
        c
        for c in changes
        if not c.before or (c.before.source == Source.API and c.before.body != c.body)
    ]


@dataclass(frozen=True)
class Versions:
    policies: Policies

    async def all_of(self, caller: Caller, limit: int, before: int | None) -> list[dict[str, Any]]:
        async with self.policies.database.transaction(caller.workspace) as connection:
            return await _describe_versions(connection, caller.workspace, limit, before)

    async def get(self, caller: Caller, version: int) -> dict[str, Any]:
        async with self.policies.database.transaction(caller.workspace) as connection:
            content = await content_at(connection, caller.workspace, version)
            (described,) = await _describe_versions(connection, caller.workspace, 1, version + 1)
        policy = {
            to_camel(name): [
                load_stored(body) for (k, _), body in content.items() if k == kind.kind
            ]
            for name, kind in SECTIONS.items()
        }
        return {**described, "policy": policy}

    async def compare(self, caller: Caller, old: int, new: int) -> list[dict[str, Any]]:
        async with self.policies.database.transaction(caller.workspace) as connection:
            before, after = [await content_at(connection, caller.workspace, n) for n in (old, new)]
        keys = sorted(key for key in {*before, *after} if before.get(key) != after.get(key))
        return [difference(*key, before.get(key), after.get(key)) for key in keys]

    async def roll_back(self, caller: Caller, version: int) -> dict[str, int]:
        async with self.policies.editing(caller) as edit:
            changes = await changes_back_to(edit, version)
            await edit.write(changes, "rollback", repairs=True, restores=version)
        return {"changed": len(changes), "policyVersion": edit.version}

    async def reset(self, caller: Caller) -> dict[str, int]:
        """Restores the initial policy, which is empty except in the default workspace."""
        defaults = default_policy() if caller.workspace == DEFAULT_WORKSPACE else []
        async with self.policies.editing(caller) as edit:
            changes = await _changes_towards(edit, {(s.kind, s.key): body_of(s) for s in defaults})
            await edit.write(changes, "reset", repairs=True, event_type=EventType.STORE_RESET)
        return {"changed": len(changes), "policyVersion": edit.version}


async def _describe_versions(
    connection: AsyncConnection, workspace: str, limit: int, before: int | None
) -> list[dict[str, Any]]:
    """Describes up to `limit` versions that precede version `before`, newest first."""
    query = (
        select(policy_versions, audit_log.c.action, audit_detail.c.actor_id, audit_detail.c.details)
        .outerjoin(audit_log, audit_log.c.id == _versions.event_id)
        .outerjoin(audit_detail, audit_detail.c.id == _versions.event_id)
        .where(_versions.workspace == workspace, _versions.version < (before or 2**62))
        .order_by(_versions.version.desc())
        .limit(limit)
    )
    described = []
    for row in (await connection.execute(query)).all():
        written = select(_history.kind, _history.key).where(
            _history.workspace == workspace, _history.version == row.version
        )
        touched = await connection.execute(written.order_by(_history.kind, _history.key).limit(100))
        described.append(
            {
                "version": row.version,
                "createdAt": format_moment(row.created_at),
                "author": row.actor_id,
                "action": row.action,
                "reason": load_stored(row.details or "{}").get("reason"),
                "changed": [Change(kind, key, None, None).subject for kind, key in touched],
                "contentHash": await _content_hash(connection, workspace, row.version),
                "eventId": row.event_id,
                **load_stored(row.provenance),
            }
        )
    return described
