"""The SQL that writes and lists relationships. The walks' SQL is in `walks`."""

import zlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, exists, func, or_, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.cursors import Cursors
from pdp.base.formats.times import format_moment
from pdp.db.database import stream_rows
from pdp.db.paging import Keyset, Page, Paging, SortColumn
from pdp.db.tables import Query, relationships
from pdp.engine.relations.model import EVERYONE, Object, Relationship

_LOCK_CLASS = 0x72656C61
_row = relationships.c
_KEY = ", ".join(Relationship._fields)
_KEYS = ", ".join(f"CAST(:{name} AS text[])" for name in Relationship._fields)
_IS_WANTED = " AND ".join(f"stored.{name} = wanted.{name}" for name in Relationship._fields)
_BY_RESOURCE = [column.name for column in relationships.primary_key][1:]
_BY_SUBJECT = (
    *("subject_type", "subject_id", "subject_relation"),
    *("resource_type", "relation", "resource_id"),
)
IS_LIVE = or_(_row.expires_at.is_(None), _row.expires_at > func.statement_timestamp())

# LATERAL with OFFSET 0 forces one look-up for each key, whatever the table's statistics say.
_FOUND = f"""
    FROM unnest({_KEYS}) wanted ({_KEY}), LATERAL (
        SELECT ctid, * FROM relationships stored WHERE workspace = :workspace AND {_IS_WANTED}
        OFFSET 0
    ) found
"""
_FIND = text(f"SELECT wanted.*, found.expires_at {_FOUND}")
_DELETE = text(f"DELETE FROM relationships WHERE ctid = ANY (ARRAY(SELECT found.ctid {_FOUND}))")
_WRITE = text(f"""
    INSERT INTO relationships (
        workspace, {_KEY}, resource_type_as_written, subject_type_as_written, expires_at)
    SELECT :workspace, * FROM unnest({_KEYS}, CAST(:resource_spellings AS text[]),
        CAST(:subject_spellings AS text[]), CAST(:expiries AS timestamptz[]))
    ON CONFLICT ON CONSTRAINT relationships_pkey DO UPDATE SET expires_at = excluded.expires_at
""")
# A skip scan: each step finds the next id in the index, however many rows have the one before.
_IDS_AFTER = """
    WITH RECURSIVE found (id) AS (
        SELECT CAST(:after AS text) COLLATE "C"
        UNION ALL
        SELECT next.* FROM found, LATERAL (
            SELECT {side}_id FROM relationships
            WHERE workspace = :workspace AND {side}_type = :type AND {side}_id > found.id
              AND (expires_at IS NULL OR expires_at > statement_timestamp())
            ORDER BY {side}_id LIMIT 1
        ) next
    )
    SELECT id FROM found OFFSET 1 LIMIT :limit
"""


class StoredRelationship(NamedTuple):
    key: Relationship
    resource_type: str
    subject_type: str
    """Like `resource_type`, it is spelt as it was first written."""
    expires_at: datetime | None

    def as_json(self) -> dict[str, Any]:
        shown = self.key._replace(resource_type=self.resource_type, subject_type=self.subject_type)
        return shown.as_json() | {"expiresAt": self.expires_at and format_moment(self.expires_at)}


def _stored(row: Sequence[Any]) -> StoredRelationship:
    key = Relationship(*row[:6])
    return StoredRelationship(key, row[6] or key.resource_type, row[7] or key.subject_type, row[8])


def _select(workspace: str, *where: ColumnElement[bool]) -> Query:
    others = (_row.resource_type_as_written, _row.subject_type_as_written, _row.expires_at)
    columns = (*(_row[name] for name in Relationship._fields), *others)
    return select(*columns).where(_row.workspace == workspace, *where)


def _keys(workspace: str, keys: Collection[Relationship]) -> dict[str, Any]:
    columns = dict(zip(Relationship._fields, zip(*keys, strict=True), strict=True))
    return columns | {"workspace": workspace}


async def lock(connection: AsyncConnection, workspace: str) -> None:
    """Orders a workspace's writers, so that two batches cannot deadlock. No reader waits for it."""
    key = zlib.crc32(workspace.encode()) >> 1
    await connection.execute(select(func.pg_advisory_xact_lock(_LOCK_CLASS, key)))


async def expiries(
    connection: AsyncConnection, workspace: str, keys: Collection[Relationship]
) -> dict[Relationship, datetime | None]:
    """The expiry of each of these relationships that is stored."""
    rows = await connection.execute(_FIND, _keys(workspace, keys)) if keys else ()
    return {Relationship(*row[:6]): row[6] for row in rows}


async def write(
    connection: AsyncConnection, workspace: str, written: Sequence[StoredRelationship]
) -> None:
    if written:
        others = {
            "resource_spellings": [_if_other(w.resource_type, w.key[0]) for w in written],
            "subject_spellings": [_if_other(w.subject_type, w.key[3]) for w in written],
            "expiries": [w.expires_at for w in written],
        }
        await connection.execute(_WRITE, _keys(workspace, [w.key for w in written]) | others)


def _if_other(written: str, canonical: str) -> str | None:
    return None if written == canonical else written


async def delete(
    connection: AsyncConnection, workspace: str, keys: Collection[Relationship]
) -> None:
    if keys:
        await connection.execute(_DELETE, _keys(workspace, keys))


async def force_a_write(connection: AsyncConnection, workspace: str) -> None:
    """Makes a transaction that changes nothing wait for the synchronous standby all the same.

    The caller may be repeating a change that only the primary has, and must not be told it is safe.
    """
    blank = StoredRelationship(Relationship("", "", "", "", ""), "", "", None)
    await write(connection, workspace, [blank])
    await delete(connection, workspace, [blank.key])


async def page(
    connection: AsyncConnection, workspace: str, wanted: dict[str, str], paging: Paging
) -> Page[StoredRelationship]:
    """A page of the live relationships whose columns have these values, in an index's order."""
    is_by_subject = "subject_id" in wanted and "resource_id" not in wanted
    names = _BY_SUBJECT if is_by_subject else _BY_RESOURCE
    order = [SortColumn(_row[name]) for name in names if name not in wanted or name == names[-1]]
    keyset = Keyset(Cursors("relationships", [str] * len(order)), order)
    query = _select(workspace, IS_LIVE, *(_row[name] == value for name, value in wanted.items()))
    return await keyset.page(connection, workspace, query, paging, _stored)


async def matching(
    connection: AsyncConnection, workspace: str, *where: ColumnElement[bool]
) -> list[StoredRelationship]:
    query = _select(workspace, *where).order_by(*(_row[name] for name in _BY_RESOURCE))
    return [_stored(row) async for row in stream_rows(connection, query)]


async def names(connection: AsyncConnection, workspace: str, party: Object) -> bool:
    """Whether a live relationship has this party as its resource, or as a subject."""
    (kind, name), here = party, (_row.workspace == workspace, IS_LIVE)
    as_subject = _row.subject_type == kind, _row.subject_id.in_((name, EVERYONE))
    as_resource = _row.resource_type == kind, _row.resource_id == name
    query = select(exists().where(*here, *as_subject) | exists().where(*here, *as_resource))
    return bool(await connection.scalar(query))


async def ids_after(
    connection: AsyncConnection, workspace: str, kind: str, after: str, limit: int
) -> list[str]:
    """The next `limit` ids of this type that live relationships name, in order."""
    wanted = {"workspace": workspace, "type": kind, "after": after, "limit": limit + 1}
    found: set[str] = set()
    for side in ("resource", "subject"):
        found.update(await connection.scalars(text(_IDS_AFTER.format(side=side)), wanted))
    return sorted(found - {EVERYONE})[:limit]
