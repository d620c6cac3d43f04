"""Policy objects in Postgres. Each change is a numbered version, committed with its event."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import ARRAY, ColumnElement, Text, any_, delete, literal, or_, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.audit.proof import policy_sealing
from pdp.audit.tlog.policy_seal import HistoryRow
from pdp.auth.callers import Caller
from pdp.base.errors import Conflict
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.logs import log
from pdp.db.database import Database, stream_rows
from pdp.db.paging import Keyset, Page, Paging, SortColumn
from pdp.db.tables import Query, policy_heads, policy_history, policy_objects, policy_versions
from pdp.policies import definitions, references
from pdp.policies.definitions import Definitions

NO_POLICY_TOKEN = str(uuid.UUID(int=0))
_CHANGES_NAMED_IN_EVENT = 100
# `find` reads up to this many keys without a cursor. A cursor takes several round trips, and on a
# busy worker each one waits for the event loop.
_MAX_KEYS_WITHOUT_CURSOR = 100
_ENTITIES = Keyset(Cursors("entities", (str,)), (SortColumn(policy_objects.c.key),))


class Source(StrEnum):
    API = "api"
    CONFIG = "config"
    GOVERNANCE_FILE = "governance-file"
    RETENTION_FILE = "retention-file"


class PolicyHead(NamedTuple):
    """A workspace's current policy version."""

    version: int = 0
    token: str = NO_POLICY_TOKEN
    """A random id of the version. Unlike the number, it does not recur after a database restore."""


class StoredObject(NamedTuple):
    kind: str
    key: str
    body: str
    source: str
    version: int
    created_at: datetime
    updated_at: datetime


class Change(NamedTuple):
    kind: str
    key: str
    before: StoredObject | None
    body: str | None
    """None deletes the object."""

    @property
    def verb(self) -> str:
        return "delete" if self.body is None else "update" if self.before else "create"

    @property
    def subject(self) -> dict[str, Any]:
        """The changed object's kind and id, and an entity's type, as the API shows them."""
        if self.kind != "entity":
            return {"kind": self.kind, "id": self.key}
        entity_type, entity_id = load_stored(self.key)
        return {"kind": self.kind, "type": entity_type, "id": entity_id}


def objects(workspace: str) -> Query:
    columns = (policy_objects.c[name] for name in StoredObject._fields)
    return select(*columns).where(policy_objects.c.workspace == workspace)


async def fetch(connection: AsyncConnection, query: Query) -> list[StoredObject]:
    """Runs a query that was built from `objects`."""
    return [StoredObject._make(row) async for row in stream_rows(connection, query)]


def _of_kind(workspace: str, kind: str | None, key_prefix: str) -> Query:
    query = objects(workspace)
    if kind:
        query = query.where(policy_objects.c.kind == kind)
    if key_prefix:
        query = query.where(policy_objects.c.key.startswith(key_prefix, autoescape=True))
    return query


async def all_of(
    connection: AsyncConnection, workspace: str, kind: str | None = None, key_prefix: str = ""
) -> list[StoredObject]:
    """The objects of one kind, or of every kind, in order of key."""
    return await fetch(
        connection, _of_kind(workspace, kind, key_prefix).order_by(policy_objects.c.key)
    )


async def page_of_entities(
    connection: AsyncConnection, workspace: str, key_prefix: str, paging: Paging
) -> Page[StoredObject]:
    query = _of_kind(workspace, "entity", key_prefix)
    return await _ENTITIES.page(connection, workspace, query, paging, StoredObject._make)


def _where_keys(
    workspace: str, kind: str, keys: Collection[str]
) -> tuple[ColumnElement[bool], ...]:
    row = policy_objects.c
    among = any_(literal(list(keys), ARRAY(Text)))
    return row.workspace == workspace, row.kind == kind, row.key == among


async def find(
    connection: AsyncConnection, workspace: str, kind: str, keys: Collection[str]
) -> dict[str, StoredObject]:
    query = objects(workspace).where(*_where_keys(workspace, kind, keys))
    if len(keys) > _MAX_KEYS_WITHOUT_CURSOR:
        return {stored.key: stored for stored in await fetch(connection, query)}
    return {row.key: StoredObject._make(row) for row in await connection.execute(query)}


async def find_as_of(
    connection: AsyncConnection, workspace: str, kind: str, key: str, version: int
) -> StoredObject | None:
    """The object as it was in a policy version. None if it did not exist then."""
    history, versions = policy_history.c, policy_versions.c
    query = (
        select(history.body, history.source, history.version, versions.created_at)
        .where(history.workspace == workspace, history.kind == kind, history.key == key)
        .where(versions.workspace == workspace, versions.version == history.version)
        .where(history.version <= version)
        .order_by(history.version)
    )
    found = None
    for body, source, written_in, at in await connection.execute(query):
        created: datetime = found.created_at if found else at
        found = (
            None if body is None else StoredObject(kind, key, body, source, written_in, created, at)
        )
    return found


async def read_head(connection: AsyncConnection, workspace: str) -> PolicyHead:
    heads = policy_heads.c
    query = select(heads.version, heads.token).where(heads.workspace == workspace)
    row = (await connection.execute(query)).first()
    return PolicyHead(*row) if row else PolicyHead()


# Creates the head row if it is missing. Otherwise the no-op update locks the row and returns it.
_LOCK_HEAD = text("""
    INSERT INTO policy_heads AS head VALUES (:workspace, 0, :token)
    ON CONFLICT (workspace) DO UPDATE SET version = head.version RETURNING version
""")
_ADVANCE = text("""
    WITH head AS (
        UPDATE policy_heads SET version = :version, token = :token WHERE workspace = :workspace
    )
    INSERT INTO policy_versions (workspace, version, token, created_at, event_id, provenance)
    VALUES (:workspace, :version, :token, :now, :event_id, :provenance)
""")
_WRITE = text("""
    WITH change AS (
        SELECT * FROM unnest(CAST(:kinds AS text[]), CAST(:keys AS text[]), CAST(:bodies AS text[]))
            AS change (kind, key, body)
    ), history AS (
        INSERT INTO policy_history (workspace, kind, key, version, body, source)
        SELECT :workspace, kind, key, :version, body, :source FROM change
    )
    INSERT INTO policy_objects (workspace, kind, key, body, source, version, created_at, updated_at)
    SELECT :workspace, kind, key, body, :source, :version, :now, :now
    FROM change WHERE body IS NOT NULL
    ON CONFLICT (workspace, kind, key) DO UPDATE
    SET body = excluded.body, source = excluded.source, version = excluded.version,
        updated_at = excluded.updated_at
""")


@dataclass
class PolicyEdit:
    """A transaction that locks the workspace's head row, so nobody else can change its policy."""

    connection: AsyncConnection
    author: Caller
    version: int
    safeguard: "EditCheck"

    async def find(self, kind: str, keys: Collection[str]) -> dict[str, StoredObject]:
        return await find(self.connection, self.author.workspace, kind, keys)

    async def rules_containing(self, markers: Sequence[str]) -> dict[str, Any]:
        """The fields of the stored rules whose JSON has one of these substrings, by id."""
        marked = or_(*(policy_objects.c.body.contains(mark) for mark in markers))
        query = objects(self.author.workspace).where(policy_objects.c.kind == "rule", marked)
        return {s.key: load_stored(s.body) for s in await fetch(self.connection, query)}

    async def definitions_after(self, changes: Sequence[Change]) -> Definitions:
        stored = await all_of(self.connection, self.author.workspace, definitions.KIND)
        bodies: dict[str, str | None] = {found.key: found.body for found in stored}
        bodies |= {c.key: c.body for c in changes if c.kind == definitions.KIND}
        parsed = {key: load_stored(body) for key, body in bodies.items() if body}
        return await asyncio.to_thread(Definitions.of, parsed)

    async def check_definitions(self, changes: Sequence[Change]) -> None:
        """Raises if the changes would leave a rule or a definition that cannot be expanded."""
        edited = {c.key: c.body for c in changes if c.kind == definitions.KIND}
        rules = await self.rules_containing([definitions.MARKER]) if edited else {}
        for kind, key, _, body in changes:
            if kind == "rule" and body and definitions.MARKER in body:
                rules[key] = load_stored(body)
            elif kind == "rule":
                rules.pop(key, None)
        if edited or rules:
            removed = [key for key, body in edited.items() if body is None]
            await asyncio.to_thread((await self.definitions_after(changes)).check, rules, removed)

    async def write(
        self,
        changes: Sequence[Change],
        action: str | None = None,
        source: Source = Source.API,
        *,
        repairs: bool = False,
        event_type: EventType = EventType.POLICY_CHANGED,
        **details: Any,
    ) -> None:
        """Writes `changes` as the next version, with its event. `action` names a bulk change.

        An update is refused if its object was altered directly in the database. But with `repairs`,
        as in a rollback, the new bodies do not derive from the stored ones, so they may replace
        such an object. So may changes from a file.
        """
        if not changes:
            return
        await self.check_definitions(changes)
        await self.safeguard(self, changes)
        if repairs or source != Source.API:
            altered = await self._altered(changes, ())
        else:
            altered = await self.refuse_altered(changes)
        if altered:
            # Record the tampering now: once the objects are replaced, verification cannot show it.
            details["altered"] = [change.subject for change in altered[:_CHANGES_NAMED_IN_EVENT]]
            log.warning("altered_policy_replaced", workspace=self.author.workspace)
        self.version += 1
        provenance = dict(self.author.change_note or {})
        if reason := provenance.pop("reason", None):
            details["reason"] = reason
        workspace, now, token = self.author.workspace, datetime.now(UTC), str(uuid.uuid4())
        rows = [HistoryRow(self.version, c.kind, c.key, source, c.body) for c in changes]
        event = event_by(
            self.author,
            event_type,
            action or changes[0].verb,
            "policy" if action else changes[0].kind,
            resource_id=None if action else changes[0].subject["id"],
            reason=str(await policy_sealing.seal_of_next(self.connection, workspace, rows)),
            policy_version=self.version,
            details=details | (_summary(changes) if action else _before_and_after(changes[0])),
        )
        common = {"workspace": workspace, "version": self.version, "now": now}
        version_row = {"token": token, "event_id": event.id, "provenance": dump_text(provenance)}
        await self.connection.execute(_ADVANCE, common | version_row)
        for start in range(0, len(changes), 5000):
            kinds, keys, _, bodies = zip(*changes[start : start + 5000], strict=True)
            arrays = {"kinds": kinds, "keys": keys, "bodies": bodies}
            await self.connection.execute(_WRITE, arrays | common | {"source": source})
        # Deletions get their own statement. As a join inside `_WRITE`, Postgres gives them a
        # quadratic plan while the table is filling.
        for kind in {change.kind for change in changes if change.body is None}:
            deleted = [c.key for c in changes if c.kind == kind and c.body is None]
            await self.connection.execute(
                delete(policy_objects).where(*_where_keys(workspace, kind, deleted))
            )
        await self._check_integrity(changes)
        await audit_store.append(self.connection, workspace, event)

    async def refuse_altered(self, changes: Sequence[Change]) -> list[Change]:
        """Refuses to build on an object that was altered in the database since it was sealed.

        The new version would seal the tampered content. Returns the changes that delete or create
        such an object. Those are allowed, since they copy nothing from it.
        """
        updates = [change for change in changes if change.verb == "update"]
        templates = await self._templates_used(changes)
        altered = await self._altered([*changes, *templates], [*updates, *templates])
        if objects := [change.subject for change in altered if change.verb == "update"]:
            raise Conflict(
                f"{len(objects)} object(s) that this builds on may have been altered in the "
                "database; see POST /api/audit/verify, then roll back or delete them",
                objects=objects[:_CHANGES_NAMED_IN_EVENT],
            )
        return altered

    async def _templates_used(self, changes: Sequence[Change]) -> list[Change]:
        """The stored template that a new rule was made from, as a no-op change to be checked."""
        match changes:
            case [Change("rule", _, None, str(body))] if key := load_stored(body).get("templateId"):
                found = (await self.find("template", [key])).values()
                return [Change(stored.kind, key, stored, stored.body) for stored in found]
        return []

    async def _altered(
        self, changes: Sequence[Change], relied_on: Sequence[Change]
    ) -> list[Change]:
        """The changes whose stored object differs from what the history last wrote.

        For those in `relied_on`, the history is also checked against its seal.
        """
        by_name = {(change.kind, change.key): change for change in changes}
        live = {
            name: c.before and HistoryRow(c.before.version, *name, c.before.source, c.before.body)
            for name, c in by_name.items()
        }
        names = await policy_sealing.altered(
            self.connection, self.author.workspace, live, {(c.kind, c.key) for c in relied_on}
        )
        return [by_name[name] for name in names]

    async def _check_integrity(self, changes: Sequence[Change]) -> None:
        """Checks references. It runs after the write, so that queries see the changed policy."""

        async def parsed(kind: str, keys: Collection[str]) -> references.Rules:
            found = await self.find(kind, keys) if keys else {}
            return {key: load_stored(stored.body) for key, stored in found.items()}

        removed = {(c.kind, c.key) for c in changes if not c.body and c.kind in ("rule", "group")}
        if removed:
            references.check_unused(removed, await self.rules_containing(references.MARKERS))
        written = {
            c.key: load_stored(c.body)
            for c in changes
            if c.kind == "rule" and c.body and any(mark in c.body for mark in references.MARKERS)
        }
        await references.check_references(written, parsed)


EditCheck = Callable[[PolicyEdit, Sequence[Change]], Awaitable[None]]
"""A check that runs before changes are written, and raises to refuse them."""


@asynccontextmanager
async def editing(
    database: Database, author: Caller, safeguard: EditCheck
) -> AsyncIterator[PolicyEdit]:
    """Opens a transaction, and locks the workspace's policy until it ends."""
    async with database.transaction(author.workspace) as connection:
        names = {"workspace": author.workspace, "token": NO_POLICY_TOKEN}
        yield PolicyEdit(
            connection,
            author,
            (await connection.execute(_LOCK_HEAD, names)).scalar_one(),
            safeguard,
        )


def _before_and_after(change: Change) -> dict[str, Any]:
    return {
        "before": change.before and load_stored(change.before.body),
        "after": change.body and load_stored(change.body),
    }


def _summary(changes: Sequence[Change]) -> dict[str, Any]:
    named = changes[:_CHANGES_NAMED_IN_EVENT]
    return {"count": len(changes), "changes": [{"change": c.verb, **c.subject} for c in named]}
