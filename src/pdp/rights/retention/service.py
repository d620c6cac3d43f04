"""Applies retention rules, a small batch at a time. Nothing goes before its archive is on disk."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Table, delete, exists, func, null, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.audit.log import erasure as log_erasure
from pdp.audit.log import writing
from pdp.audit.log.events import EventType, event_by, first_id_at
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, event_fields, pages
from pdp.audit.proof.proofs import proven_lines
from pdp.audit.proof.sealer import Sealer
from pdp.audit.tlog import archive
from pdp.audit.tlog.offline import ExportCheck
from pdp.auth.callers import Caller, system
from pdp.base.errors import BadInput, Conflict, Problem, SetupError, Unavailable
from pdp.base.formats.documents import validate
from pdp.base.formats.identifiers import same_person
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.logs import log
from pdp.consent import service as consent_service
from pdp.db import tables
from pdp.db.tables import Query, audit_detail, audit_log
from pdp.policies import store
from pdp.rights import holds
from pdp.rights.accountability import ORDERS
from pdp.rights.mentions import Person
from pdp.rights.retention.schemas import RetentionRule
from pdp.settings import data_dir

_BATCH = 1000
_NO_ID = "00000000-0000-0000-0000-000000000000"


_RECORDS = {
    "approval_request": tables.approvals,
    "consent_record": tables.consents,
    "proposal": tables.proposals,
}
_IS_RULE = tables.policy_objects.c.kind == RetentionRule.kind
_SEARCHED_FOR_A_TYPE = 100_000


def _events_that_saved_rules(workspace: str) -> Query:
    objects, versions = tables.policy_objects.c, tables.policy_versions.c
    return select(versions.event_id).where(
        objects.workspace == workspace,
        _IS_RULE,
        versions.workspace == workspace,
        versions.version == objects.version,
    )


@dataclass(frozen=True)
class Retention:
    sealer: Sealer
    folder: Callable[[], Path]

    async def run(self, caller: Caller, rule: RetentionRule, *, dry_run: bool) -> dict[str, Any]:
        run = _Run(self, caller, caller.id, rule)
        await run.apply(dry_run=dry_run)
        return {
            "dryRun": dry_run,
            "matched": run.matched,
            "removed": run.removed,
            "held": run.held,
            "spared": run.spared,
            "archives": run.archives,
            "warnings": [] if run.matched else await self.warnings(caller.workspace, rule),
        }

    async def warnings(self, workspace: str, rule: RetentionRule) -> list[str]:
        """A misspelt type would keep data for ever, without a word."""
        if rule.is_for_every_event or rule.resource_type in _RECORDS:
            return []
        row = audit_log.c
        newest = select(row.resource_type).where(row.workspace == workspace)
        types = newest.order_by(row.timestamp.desc()).limit(_SEARCHED_FOR_A_TYPE).subquery().c
        async with self.sealer.database.transaction(workspace) as connection:
            if await connection.scalar(select(exists().where(_is_type(types.resource_type, rule)))):
                return []
        return [
            f"no recent event has the resource type {rule.resource_type!r}, so the rule may match "
            f"nothing; the other types are *, audit, {', '.join(_RECORDS)}"
        ]

    async def log_warnings(self) -> None:
        """Once, at the start."""
        with suppress(Unavailable):
            async for workspace, _, rule in self._rules():
                for warning in await self.warnings(workspace, rule):
                    log.warning(
                        "retention_matches_nothing",
                        workspace=workspace,
                        rule=rule.id,
                        cause=warning,
                    )

    async def _rules(self) -> AsyncIterator[tuple[str, store.Stored, RetentionRule]]:
        database = self.sealer.database
        for workspace in await database.workspaces_in(tables.policy_objects, _IS_RULE):
            async with database.transaction(workspace) as connection:
                stored = await store.fetch(connection, store.objects(workspace).where(_IS_RULE))
            for found in stored:
                try:
                    yield workspace, found, validate(RetentionRule, load_stored(found.body))
                except BadInput as error:
                    log.error(
                        "retention_failed", workspace=workspace, rule=found.key, cause=str(error)
                    )

    async def run_due(self) -> None:
        """The background chore. Each rule is run by one worker, once in its interval."""
        database, runs = self.sealer.database, tables.retention_runs
        async for workspace, found, rule in self._rules():
            interval = timedelta(seconds=rule.check_interval_secs)
            # A new or changed rule waits one interval, which leaves time for a dry run.
            if not rule.enabled or datetime.now(UTC) < found.updated_at + interval:
                continue
            is_due = runs.c.started_at < func.now() - interval
            claim = insert(runs).values(workspace=workspace, rule_id=rule.id, started_at=func.now())
            claim = claim.on_conflict_do_update(
                runs.primary_key, set_={"started_at": func.now()}, where=is_due
            )
            async with database.transaction(workspace) as connection:
                is_ours = await connection.scalar(claim.returning(runs.c.rule_id))
                saved = _events_that_saved_rules(workspace)
                saved = saved.where(tables.policy_objects.c.key == found.key)
                admin = await connection.scalar(
                    select(audit_detail.c.actor_id).where(audit_detail.c.id.in_(saved))
                )
            try:
                if is_ours:
                    run = _Run(self, system("retention", workspace), admin, rule)
                    await run.apply(dry_run=False)
            except (Problem, SetupError) as error:
                log.error("retention_failed", workspace=workspace, rule=rule.id, cause=str(error))


def _is_type(column: ColumnElement[str], rule: RetentionRule) -> ColumnElement[bool]:
    # The column's own collation would change the case of ASCII letters only.
    return func.lower(column.collate("default")) == rule.resource_type


@dataclass
class _Run:
    retention: Retention
    caller: Caller
    ordered_by: str | None
    """The admin who runs the rule, or who last saved it. None if another has erased them."""
    rule: RetentionRule
    matched: int = 0
    removed: int = 0
    held: int = 0
    spared: int = 0
    archives: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.database, self.workspace = self.retention.sealer.database, self.caller.workspace
        self.cutoff = datetime.now(UTC) - timedelta(days=self.rule.retention_days)
        self.table: Table = _RECORDS.get(self.rule.resource_type, audit_detail)

    async def apply(self, *, dry_run: bool) -> None:
        after, row = _NO_ID, self.table.c
        actor = row.actor_id if self.table is audit_detail else null()
        while True:
            old = select(row.id, actor).where(
                row.workspace == self.workspace, row.id > after, *self._is_old()
            )
            async with self.database.transaction(self.workspace) as connection:
                found = (await connection.execute(old.order_by(row.id).limit(_BATCH))).all()
                people = await holds.held(connection, self.workspace)
            if not found:
                return
            ids = [record_id for record_id, actor_id in found if not self._spares(actor_id)]
            after, free = found[-1][0], await self._not_held(ids, people)
            self.matched += len(free)
            self.held += len(ids) - len(free)
            self.spared += len(found) - len(ids)
            if free and not dry_run:
                file = await self._archive(free) if self.rule.action == "archive" else None
                await self._remove(free, file, people)
            await asyncio.sleep(0.01)

    def _spares(self, actor_id: str | None) -> bool:
        """Nobody deletes their own trail. An archive keeps it, beyond an admin's reach."""
        if self.rule.action == "archive" or actor_id is None or self.ordered_by is None:
            return False
        return same_person(actor_id, self.ordered_by)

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
        elif self.table is tables.proposals:
            yield (row.status != "open") & (row.created_at < cutoff)
        else:
            # Ids grow with time, so the primary key leads straight to the details that are left.
            yield (row.id < first_id_at(cutoff + timedelta(seconds=1))) & (row.timestamp < cutoff)
            yield (audit_log.c.id == row.id) & audit_log.c.event_type.not_in(ORDERS)
            yield row.id.not_in(_events_that_saved_rules(self.workspace))
            if not self.rule.is_for_every_event:
                yield _is_type(audit_log.c.resource_type, self.rule)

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
            elif self.table is tables.proposals:
                stored = tables.proposals.c
                these = (stored.workspace == self.workspace, stored.id.in_(ids))
                bodies = await connection.scalars(select(stored.body).where(*these))
                records = list(map(load_stored, bodies))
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
        if self.table is not audit_detail:
            return await self._saved(await self._signed(ids))
        row = audit_detail.c
        async with self.database.transaction(self.workspace) as connection:
            query = select(row.id).where(row.id.in_(ids), row.salt.is_(None))
            erased = list(await connection.scalars(query))
        proven = await self._proven(ids)
        if erased:
            # An event's proof does not cover what an erasure left of it, so that is signed apart.
            await self._saved(await self._signed(erased))
        return await self._saved(proven)

    async def _proven(self, ids: Sequence[str]) -> bytes:
        sealer = self.retention.sealer
        stream = await proven_lines(
            sealer, self._events(ids), secrets.token_hex(16), {"retention": self.rule.id}
        )
        content = b"".join([part async for part in stream])
        check = ExportCheck(sealer.key_file.keys().verifiers(self.workspace))
        findings = await asyncio.to_thread(check.run, content.decode().splitlines())
        if findings.count or check.events != len(ids):
            raise Conflict("these events do not verify, so they were kept; verify the log")
        return content

    async def _signed(self, ids: Sequence[str]) -> bytes:
        records = [dump_text(record) async for record in self._records(ids)]
        note = self.retention.sealer.key_file.keys().sign(
            self.workspace, archive.statement(records)
        )
        return "\n".join((dump_text({archive.FIRST_KEY: note}), *records, "")).encode()

    async def _saved(self, content: bytes) -> str:
        name = f"{self.workspace}/{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}.ndjson"
        await asyncio.to_thread(_write, self.retention.folder() / name, content)
        self.archives.append(name)
        return name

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
                details={"count": count, "archive": file, "ordered_by": self.ordered_by},
            )
            await writing.append(connection, self.workspace, event)
        self.removed += count

    async def _delete(self, connection: AsyncConnection, ids: Sequence[str]) -> int:
        if self.table is audit_detail:
            await log_erasure.lock(connection, self.workspace)
            return await writing.erase_details(connection, ids)
        these = (self.table.c.workspace == self.workspace, self.table.c.id.in_(ids))
        return (await connection.execute(delete(self.table).where(*these))).rowcount


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, synced, and read back."""
    if data_dir.private_file(data_dir.resolve(path.parent) / path.name, lambda: content) != content:
        raise SetupError(f"{path} does not hold what was written to it")
