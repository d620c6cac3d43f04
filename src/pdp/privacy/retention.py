"""Applies retention rules, a small batch at a time. Nothing goes before its archive is on disk."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Table, delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp import data_dir
from pdp.approvals import store as approval_store
from pdp.audit import writing
from pdp.audit.events import EventType, event_by, first_id_at
from pdp.audit.filters import EventFilter
from pdp.audit.query import EventQuery, event_fields, pages
from pdp.auth.callers import Caller, system
from pdp.consent import service as consent_service
from pdp.db import tables
from pdp.db.tables import audit_detail, audit_log
from pdp.errors import Conflict, Problem, SetupError
from pdp.formats.strict_json import dump_text, load_stored
from pdp.logs import log
from pdp.policies import store
from pdp.privacy import holds
from pdp.privacy.mentions import Person
from pdp.privacy.retention_rules import RetentionRule
from pdp.proof.proofs import proven_lines
from pdp.proof.sealer import Sealer
from pdp.tlog import archive
from pdp.tlog.offline import ExportCheck

_BATCH = 1000
_NO_ID = "00000000-0000-0000-0000-000000000000"


@dataclass(frozen=True)
class Retention:
    sealer: Sealer
    folder: Callable[[], Path]

    async def run(self, caller: Caller, rule: RetentionRule, *, dry_run: bool) -> dict[str, Any]:
        cutoff = datetime.now(UTC) - timedelta(days=rule.retention_days)
        run = _Run(self, caller, rule, cutoff)
        await run.apply(dry_run=dry_run)
        return {
            "dryRun": dry_run,
            "matched": run.matched,
            "removed": run.removed,
            "held": run.held,
            "archives": run.archives,
        }

    async def run_due(self) -> None:
        """The background chore. Each rule is run by one worker, once in its interval."""
        database, objects, runs = self.sealer.database, tables.policy_objects, tables.retention_runs
        is_rule = objects.c.kind == RetentionRule.kind
        for workspace in await database.workspaces_in(objects, is_rule):
            async with database.transaction(workspace) as connection:
                stored = await store.fetch(connection, store.objects(workspace).where(is_rule))
            for found in stored:
                rule = RetentionRule.model_validate(load_stored(found.body))
                interval = timedelta(seconds=rule.check_interval_secs)
                # A new or changed rule waits one interval, which leaves time for a dry run.
                if not rule.enabled or datetime.now(UTC) < found.updated_at + interval:
                    continue
                is_due = runs.c.started_at < func.now() - interval
                claim = insert(runs).values(
                    workspace=workspace, rule_id=rule.id, started_at=func.now()
                )
                claim = claim.on_conflict_do_update(
                    runs.primary_key, set_={"started_at": func.now()}, where=is_due
                )
                async with database.transaction(workspace) as connection:
                    is_ours = await connection.scalar(claim.returning(runs.c.rule_id))
                try:
                    if is_ours:
                        await self.run(system("retention", workspace), rule, dry_run=False)
                except (Problem, SetupError) as error:
                    log.error(
                        "retention_failed", workspace=workspace, rule=rule.id, cause=str(error)
                    )


@dataclass
class _Run:
    retention: Retention
    caller: Caller
    rule: RetentionRule
    cutoff: datetime
    matched: int = 0
    removed: int = 0
    held: int = 0
    archives: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.database, self.workspace = self.retention.sealer.database, self.caller.workspace
        kinds = {"approval_request": tables.approvals, "consent_record": tables.consents}
        self.table: Table = kinds.get(self.rule.resource_type, audit_detail)

    async def apply(self, *, dry_run: bool) -> None:
        after, row = _NO_ID, self.table.c
        while True:
            old = select(row.id).where(
                row.workspace == self.workspace, row.id > after, *self._is_old()
            )
            async with self.database.transaction(self.workspace) as connection:
                ids = list(await connection.scalars(old.order_by(row.id).limit(_BATCH)))
                people = await holds.held(connection, self.workspace)
            if not ids:
                return
            after, free = ids[-1], await self._not_held(ids, people)
            self.matched += len(free)
            self.held += len(ids) - len(free)
            if free and not dry_run:
                file = await self._archive(free) if self.rule.action == "archive" else None
                await self._remove(free, file, people)
            await asyncio.sleep(0.01)

    def _is_old(self) -> Iterator[ColumnElement[bool]]:
        row, cutoff = self.table.c, self.cutoff
        if self.table is tables.approvals:
            yield row.due_at.is_(None) & (row.created_at < cutoff)
        elif self.table is tables.consents:
            yield func.least(row.replaced_at, row.revoked_at, row.expires_at) < cutoff
            # A withdrawal from one agent is still at work: it bars that agent from a wider consent.
            yield (
                row.replaced_at.is_not(None) | row.target_agent.is_(None) | row.revoked_at.is_(None)
            )
        else:
            # Ids grow with time, so the primary key leads straight to the details that are left.
            yield (row.id < first_id_at(cutoff + timedelta(seconds=1))) & (row.timestamp < cutoff)
            yield (audit_log.c.id == row.id) & (audit_log.c.event_type != EventType.DETAILS_ERASED)
            if self.rule.resource_type != "*":
                yield audit_log.c.resource_type == self.rule.resource_type

    def _events(self, ids: Sequence[str]) -> EventQuery:
        return EventQuery(self.workspace, EventFilter()).only(audit_log.c.id.in_(ids))

    async def _records(self, ids: Sequence[str]) -> AsyncIterator[dict[str, Any]]:
        now = datetime.now(UTC)
        if self.table is audit_detail:
            async for rows in pages(self.database, self._events(ids), self.cutoff):
                for row in rows:
                    yield event_fields(row)
            return
        async with self.database.transaction(self.workspace) as connection:
            if self.table is tables.approvals:
                found = (await approval_store.find(connection, self.workspace, ids)).values()
                records = [
                    approval.shown(now) | {"ownerId": approval.owner_id} for approval in found
                ]
            else:
                consents = await consent_service.find(connection, tables.consents.c.id.in_(ids))
                records = [consent.shown(now) for consent in consents]
        for record in records:
            yield record

    async def _not_held(self, ids: list[str], people: Sequence[Person]) -> list[str]:
        if not people:
            return ids
        names = Person.is_in_event if self.table is audit_detail else Person.is_in
        return [r["id"] async for r in self._records(ids) if not any(names(p, r) for p in people)]

    async def _archive(self, ids: Sequence[str]) -> str:
        sealer, workspace = self.retention.sealer, self.workspace
        keys = sealer.key_file.keys()
        if self.table is audit_detail:
            stream = await proven_lines(
                sealer, self._events(ids), secrets.token_hex(16), {"retention": self.rule.id}
            )
            content = b"".join([part async for part in stream])
            check = ExportCheck(keys.verifiers(workspace))
            findings = await asyncio.to_thread(check.run, content.decode().splitlines())
            if findings.count or check.events != len(ids):
                raise Conflict("these events do not verify, so they were kept; verify the log")
        else:
            records = [dump_text(record) async for record in self._records(ids)]
            first = dump_text({archive.FIRST_KEY: keys.sign(workspace, archive.statement(records))})
            content = "\n".join((first, *records, "")).encode()
        name = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}.ndjson"
        await asyncio.to_thread(_write, self.retention.folder() / workspace / name, content)
        self.archives.append(f"{workspace}/{name}")
        return self.archives[-1]

    async def _remove(self, ids: Sequence[str], file: str | None, people: Sequence[Person]) -> None:
        async with self.database.transaction(self.workspace) as connection:
            held = {person.id for person in await holds.held(connection, self.workspace)}
            if not held <= {person.id for person in people}:
                raise Conflict("a legal hold was placed during the run; run it again")
            count = await self._delete(connection, ids)
            event = event_by(
                self.caller,
                EventType.RETENTION_APPLIED,
                self.rule.action,
                RetentionRule.kind,
                resource_id=self.rule.id,
                details={"count": count, "archive": file},
            )
            await writing.append(connection, self.workspace, event)
        self.removed += count

    async def _delete(self, connection: AsyncConnection, ids: Sequence[str]) -> int:
        if self.table is audit_detail:
            return await writing.erase_details(connection, ids)
        these = (self.table.c.workspace == self.workspace, self.table.c.id.in_(ids))
        return (await connection.execute(delete(self.table).where(*these))).rowcount


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, synced, and read back."""
    if data_dir.private_file(data_dir.resolve(path.parent) / path.name, lambda: content) != content:
        raise SetupError(f"{path} does not hold what was written to it")
