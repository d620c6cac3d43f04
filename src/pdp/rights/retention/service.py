"""Applies retention rules in small batches. An archive is on disk before its records go."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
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
from pdp.policies import store as policy_store
from pdp.policies.store import StoredObject
from pdp.rights import holds
from pdp.rights.mentions import Person
from pdp.rights.retention import store
from pdp.rights.retention.schemas import RetentionRule
from pdp.settings import data_dir


@dataclass(frozen=True)
class Retention:
    """Runs retention rules, on request or on schedule. `folder` returns the archive folder."""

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
        """Warns if no recent event has the rule's type: a typo would keep data for ever."""
        if rule.is_for_every_event or rule.resource_type in store.RECORD_TYPES:
            return []
        async with self.sealer.database.transaction(workspace) as connection:
            if await store.has_recent_event_for(connection, workspace, rule):
                return []
        return [
            f"no recent event has the resource type {rule.resource_type!r}, so the rule may match "
            f"nothing; the other types are *, audit, {', '.join(store.RECORD_TYPES)}"
        ]

    async def log_warnings(self) -> None:
        """Logs the `warnings` of every rule. The service calls it once, when it starts."""
        with suppress(Unavailable):
            async for workspace, _, rule in self._rules():
                for warning in await self.warnings(workspace, rule):
                    log.warning(
                        "retention_matches_nothing",
                        workspace=workspace,
                        rule=rule.id,
                        cause=warning,
                    )

    async def _rules(self) -> AsyncIterator[tuple[str, StoredObject, RetentionRule]]:
        database = self.sealer.database
        for workspace in await store.workspaces_with_rules(database):
            async with database.transaction(workspace) as connection:
                stored = await policy_store.all_of(connection, workspace, RetentionRule.kind)
            for found in stored:
                try:
                    yield workspace, found, validate(RetentionRule, load_stored(found.body))
                except BadInput as error:
                    log.error(
                        "retention_failed", workspace=workspace, rule=found.key, cause=str(error)
                    )

    async def run_due(self) -> None:
        """The background job: runs the rules that are due, each by one worker per interval."""
        database = self.sealer.database
        async for workspace, found, rule in self._rules():
            interval = timedelta(seconds=rule.check_interval_secs)
            # A new or changed rule waits one interval, which leaves time for a dry run.
            if not rule.enabled or datetime.now(UTC) < found.updated_at + interval:
                continue
            async with database.transaction(workspace) as connection:
                is_claimed = await store.claim_run(connection, workspace, rule.id, interval)
                admin = await store.last_saved_by(connection, workspace, found.key)
            try:
                if is_claimed:
                    run = _Run(self, system("retention", workspace), admin, rule)
                    await run.apply(dry_run=False)
            except (Problem, SetupError) as error:
                log.error("retention_failed", workspace=workspace, rule=rule.id, cause=str(error))


@dataclass
class _Run:
    """One run of one rule, with its counts."""

    retention: Retention
    caller: Caller
    ordered_by: str | None
    """The admin who runs the rule, or who last saved it. None if that admin has been erased."""
    rule: RetentionRule
    matched: int = 0
    removed: int = 0
    held: int = 0
    spared: int = 0
    archives: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.database, self.workspace = self.retention.sealer.database, self.caller.workspace
        self.old = store.OldRecords(self.database, self.workspace, self.rule)

    async def apply(self, *, dry_run: bool) -> None:
        after = store.LOWEST_ID
        while True:
            async with self.database.transaction(self.workspace) as connection:
                found = await self.old.batch(connection, after)
                people = await holds.held(connection, self.workspace)
            if not found:
                return
            ids = [record_id for record_id, actor_id in found if not self._is_spared(actor_id)]
            after, unheld = found[-1][0], await self._not_held(ids, people)
            self.matched += len(unheld)
            self.held += len(ids) - len(unheld)
            self.spared += len(found) - len(ids)
            if unheld and not dry_run:
                file = await self._archive(unheld) if self.rule.action == "archive" else None
                await self._remove(unheld, file, people)
            await asyncio.sleep(0.01)

    def _is_spared(self, actor_id: str | None) -> bool:
        """Whether to keep an event because its actor is the admin who ordered this run.

        Nobody may delete the record of their own actions. Archiving it is allowed, because the
        archive keeps it beyond an admin's reach.
        """
        if self.rule.action == "archive" or actor_id is None or self.ordered_by is None:
            return False
        return same_person(actor_id, self.ordered_by)

    async def _not_held(self, ids: list[str], people: Sequence[Person]) -> list[str]:
        if not people:
            return ids
        is_named_in = Person.is_in_event if self.old.are_events else Person.is_in
        return [
            r["id"] async for r in self.old.read(ids) if not any(is_named_in(p, r) for p in people)
        ]

    async def _archive(self, ids: Sequence[str]) -> str:
        """Writes the records to an archive file, and returns the file's name."""
        if not self.old.are_events:
            return await self._save(await self._signed_archive(ids))
        erased = await self.old.erased_among(ids)
        proven = await self._export_with_proofs(ids)
        if erased:
            # An event's proof does not cover the remnant that an erasure left, so the remnants go
            # into a signed file of their own.
            await self._save(await self._signed_archive(erased))
        return await self._save(proven)

    async def _export_with_proofs(self, ids: Sequence[str]) -> bytes:
        sealer = self.retention.sealer
        stream = await proven_lines(
            sealer, self.old.events(ids), secrets.token_hex(16), {"retention": self.rule.id}
        )
        content = b"".join([part async for part in stream])
        check = ExportCheck(sealer.key_file.keys().verifiers(self.workspace))
        findings = await asyncio.to_thread(check.run, content.decode().splitlines())
        if findings.count or check.events != len(ids):
            raise Conflict("these events do not verify, so they were kept; verify the log")
        return content

    async def _signed_archive(self, ids: Sequence[str]) -> bytes:
        records = [dump_text(record) async for record in self.old.read(ids)]
        note = self.retention.sealer.key_file.keys().sign(
            self.workspace, archive.statement(records)
        )
        return "\n".join((dump_text({archive.FIRST_KEY: note}), *records, "")).encode()

    async def _save(self, content: bytes) -> str:
        name = f"{self.workspace}/{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}.ndjson"
        await asyncio.to_thread(_write, self.retention.folder() / name, content)
        self.archives.append(name)
        return name

    async def _remove(self, ids: Sequence[str], file: str | None, people: Sequence[Person]) -> None:
        async with self.database.transaction(self.workspace) as connection:
            held = {person.id for person in await holds.held(connection, self.workspace)}
            if not held <= {person.id for person in people}:
                raise Conflict("a legal hold was placed during the run; run it again")
            count = await self.old.delete(connection, ids)
            event = event_by(
                self.caller,
                EventType.RETENTION_APPLIED,
                self.rule.action,
                RetentionRule.kind,
                resource_id=self.rule.id,
                details={"count": count, "archive": file, "ordered_by": self.ordered_by},
            )
            await audit_store.append(connection, self.workspace, event)
        self.removed += count


def _write(path: Path, content: bytes) -> None:
    """Writes the file atomically, syncs it, and reads it back to check it."""
    if data_dir.private_file(data_dir.resolve(path.parent) / path.name, lambda: content) != content:
        raise SetupError(f"{path} does not hold what was written to it")
