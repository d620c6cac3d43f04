"""Finds, reads and deletes the records that a retention rule covers."""

from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Table, delete, exists, func, null, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.audit.log import erasure as log_erasure
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import first_id_at
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, event_fields, pages
from pdp.base.formats.strict_json import load_stored
from pdp.consent import store as consent_store
from pdp.db import tables
from pdp.db.database import Database
from pdp.db.tables import Query, audit_detail, audit_log
from pdp.rights.accountability import ORDERS
from pdp.rights.retention.schemas import RetentionRule

_BATCH_SIZE = 1000
LOWEST_ID = "00000000-0000-0000-0000-000000000000"
RECORD_TYPES = {
    "approval_request": tables.approvals,
    "consent_record": tables.consents,
    "proposal": tables.proposals,
}
"""The resource types that name a table of their own. Any other type names events."""
_IS_RULE = tables.policy_objects.c.kind == RetentionRule.kind
_RECENT_EVENTS_SEARCHED = 100_000


def _events_that_saved_rules(workspace: str) -> Query:
    objects, versions = tables.policy_objects.c, tables.policy_versions.c
    return select(versions.event_id).where(
        objects.workspace == workspace,
        _IS_RULE,
        versions.workspace == workspace,
        versions.version == objects.version,
    )


def _is_type(column: ColumnElement[str], rule: RetentionRule) -> ColumnElement[bool]:
    # The column's own collation would change the case of ASCII letters only.
    return func.lower(column.collate("default")) == rule.resource_type


async def workspaces_with_rules(database: Database) -> Sequence[str]:
    return await database.workspaces_in(tables.policy_objects, _IS_RULE)


async def has_recent_event_for(
    connection: AsyncConnection, workspace: str, rule: RetentionRule
) -> bool:
    row = audit_log.c
    newest = select(row.resource_type).where(row.workspace == workspace)
    types = newest.order_by(row.timestamp.desc()).limit(_RECENT_EVENTS_SEARCHED).subquery().c
    return bool(
        await connection.scalar(select(exists().where(_is_type(types.resource_type, rule))))
    )


async def claim_run(
    connection: AsyncConnection, workspace: str, rule_id: str, interval: timedelta
) -> bool:
    """True for the one worker that gets to run the rule in this interval."""
    runs = tables.retention_runs
    is_due = runs.c.started_at < func.now() - interval
    claim = insert(runs).values(workspace=workspace, rule_id=rule_id, started_at=func.now())
    claim = claim.on_conflict_do_update(
        runs.primary_key, set_={"started_at": func.now()}, where=is_due
    )
    return bool(await connection.scalar(claim.returning(runs.c.rule_id)))


async def last_saved_by(connection: AsyncConnection, workspace: str, key: str) -> str | None:
    """The admin who last saved the rule. None if that admin has been erased."""
    saved = _events_that_saved_rules(workspace).where(tables.policy_objects.c.key == key)
    admin: str | None = await connection.scalar(
        select(audit_detail.c.actor_id).where(audit_detail.c.id.in_(saved))
    )
    return admin


class OldRecords:
    """The records of one workspace that are older than one rule allows."""

    def __init__(self, database: Database, workspace: str, rule: RetentionRule) -> None:
        self.database, self.workspace, self.rule = database, workspace, rule
        self.cutoff = datetime.now(UTC) - timedelta(days=rule.retention_days)
        self.table: Table = RECORD_TYPES.get(rule.resource_type, audit_detail)
        self.are_events = self.table is audit_detail

    async def batch(self, connection: AsyncConnection, after: str) -> Sequence[Any]:
        """The next ids in order, each with its actor's id if the record is an event."""
        row = self.table.c
        actor = row.actor_id if self.are_events else null()
        old = select(row.id, actor).where(
            row.workspace == self.workspace, row.id > after, *self._is_old()
        )
        return (await connection.execute(old.order_by(row.id).limit(_BATCH_SIZE))).all()

    def events(self, ids: Sequence[str]) -> EventQuery:
        return EventQuery(self.workspace, EventFilter()).only(audit_log.c.id.in_(ids))

    async def read(self, ids: Sequence[str]) -> AsyncIterator[dict[str, Any]]:
        now = datetime.now(UTC)
        if self.are_events:
            async for rows in pages(self.database, self.events(ids), self.cutoff):
                for row in rows:
                    yield event_fields(row)
            return
        async with self.database.transaction(self.workspace) as connection:
            if self.table is tables.approvals:
                found = (await approval_store.find(connection, self.workspace, ids)).values()
                records = [
                    approval.as_json(now) | {"ownerId": approval.owner_id} for approval in found
                ]
            elif self.table is tables.proposals:
                stored = tables.proposals.c
                these = (stored.workspace == self.workspace, stored.id.in_(ids))
                bodies = await connection.scalars(select(stored.body).where(*these))
                records = list(map(load_stored, bodies))
            else:
                consents = await consent_store.find(connection, tables.consents.c.id.in_(ids))
                records = [consent.as_json(now) for consent in consents]
        for record in records:
            yield record

    async def erased_among(self, ids: Sequence[str]) -> list[str]:
        """The events among `ids` of whose details an erasure has left only a remnant."""
        row = audit_detail.c
        async with self.database.transaction(self.workspace) as connection:
            return list(
                await connection.scalars(select(row.id).where(row.id.in_(ids), row.salt.is_(None)))
            )

    async def delete(self, connection: AsyncConnection, ids: Sequence[str]) -> int:
        if self.are_events:
            await log_erasure.lock(connection, self.workspace)
            return await audit_store.erase_details(connection, ids)
        these = (self.table.c.workspace == self.workspace, self.table.c.id.in_(ids))
        return (await connection.execute(delete(self.table).where(*these))).rowcount

    def _is_old(self) -> Iterator[ColumnElement[bool]]:
        row, cutoff = self.table.c, self.cutoff
        if self.table is tables.approvals:
            yield row.due_at.is_(None) & (row.created_at < cutoff)
        elif self.table is tables.consents:
            yield func.least(row.replaced_at, row.revoked_at, row.expires_at) < cutoff
            # A withdrawal from one agent is kept until it is replaced, because it still excludes
            # that agent from a consent for everyone.
            yield (
                row.replaced_at.is_not(None) | row.target_agent.is_(None) | row.revoked_at.is_(None)
            )
        elif self.table is tables.proposals:
            yield (row.status != "open") & (row.created_at < cutoff)
        else:
            # Ids grow with time, so the primary key leads straight to the details that are left.
            yield (row.id < first_id_at(cutoff + timedelta(seconds=1))) & (row.timestamp < cutoff)
            yield (audit_log.c.id == row.id) & audit_log.c.event_type.not_in(ORDERS)
            yield row.id.not_in(_events_that_saved_rules(self.workspace))
            if not self.rule.is_for_every_event:
                yield _is_type(audit_log.c.resource_type, self.rule)
