"""Removes a person. Each step commits with its event, so an erasure that stops can be run again."""

import secrets
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import ColumnElement, Table, delete, func, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store as approval_store
from pdp.approvals.model import Status
from pdp.audit import writing
from pdp.audit.events import EventType, new_event
from pdp.audit.query import event_fields
from pdp.auth.callers import Caller
from pdp.consent.owners import Owner
from pdp.db import tables
from pdp.db.database import Database
from pdp.formats.strict_json import dump_text, load_stored
from pdp.privacy import access, holds, kept
from pdp.privacy.mentions import Person, key_digest
from pdp.proof import gaps

_OWNED = {
    "consents": tables.consents,
    "devices": tables.devices,
    "credentials": tables.vault,
    "aiSettings": tables.ai_settings,
    "aiProviders": tables.ai_providers,
    "aiSpending": tables.ai_spending,
}


async def erase(database: Database, caller: Caller, subject: str) -> dict[str, Any]:
    erasure = _Erasure(Owner(subject, caller), Person(subject))
    workspace, person = caller.workspace, erasure.person
    async with database.transaction(workspace) as connection:
        is_held = any(other.id == subject for other in await holds.held(connection, workspace))
    if not is_held:
        async for rows in access.events_naming(database, workspace, person):
            async with database.transaction(workspace) as connection:
                await erasure.erase_events(connection, [event_fields(row) for row in rows])
    async with erasure.owner.changing(database) as connection:
        erasure.held = await holds.held(connection, workspace)
        is_held = is_held or any(other.id == subject for other in erasure.held)
        if not is_held:
            await erasure.erase_records(connection)
        # It names neither the person nor anything that the call carried.
        event = new_event(
            EventType.SUBJECT_ERASED,
            actor_type=caller.type,
            actor_id=None if person.is_in(caller.id) else caller.id,
            action="erase",
            resource_type="person",
            reason="legal_hold" if is_held else None,
            details=erasure.erased,
        )
        await writing.append(connection, workspace, event)
    if is_held:
        remains = [
            kept.entry("legal_hold", "The person is under a legal hold, so nothing was erased.")
        ]
    else:
        async with database.transaction(workspace, seconds=gaps.SECONDS) as connection:
            remains = await kept.what_remains(connection, workspace, person, erasure.spared)
    return {"success": not is_held, "erased": erasure.erased, "kept": remains, "eventId": event.id}


def _stand_in() -> str:
    return f"erased:{secrets.token_hex(4)}"


@dataclass
class _Erasure:
    owner: Owner
    person: Person
    held: list[Person] = field(default_factory=list)
    erased: Counter[str] = field(default_factory=Counter)
    spared: list[str] = field(default_factory=list)
    """The ids of what also names someone who is under a legal hold."""

    async def erase_events(self, connection: AsyncConnection, events: list[dict[str, Any]]) -> None:
        workspace = self.owner.workspace
        held = await holds.held(connection, workspace)
        ids: list[str] = []
        for event in events:
            is_held = any(other.is_in_event(event) for other in held)
            (self.spared if is_held else ids).append(event["id"])
        # A result's summary is about its decision, whether or not it repeats the name.
        results = tables.decision_results.c
        linked = select(results.event_id).where(
            results.workspace == workspace, results.decision_id.in_(ids)
        )
        ids += await connection.scalars(linked)
        self.erased["auditDetails"] += await writing.erase_details(connection, ids)

    async def erase_records(self, connection: AsyncConnection) -> None:
        person, consent = self.person, tables.consents.c
        for name, table in _OWNED.items():
            self.erased[name] += await self._delete(connection, table, self.owner.rows_in(table))
        # A held owner's records stay whole. So does a withdrawal: without it, an older consent
        # for everyone would cover this person again.
        free = consent.owner_id.not_in([other.id for other in self.held])
        targeted = (consent.target_agent == person.id) & consent.revoked_at.is_(None) & free
        self.erased["consents"] += await self._delete(connection, tables.consents, targeted)
        annotated = await self._naming(connection, tables.consents, "id", "metadata") & free
        await connection.execute(update(tables.consents).where(annotated).values(metadata="{}"))

        await self._erase_from_proposals(connection)
        await self._erase_approvals(connection)
        counted = (
            func.pg_catalog.position(tables.limit_usage.c.key_digests, key_digest(person.id)) > 0
        )
        self.erased["counters"] += await self._delete(connection, tables.limit_usage, counted)
        queued = await self._naming(connection, tables.outbox, "id", "payload")
        self.erased["deliveries"] += await self._delete(connection, tables.outbox, queued)
        answers = await self._naming(connection, tables.kept_answers, "key", "answer")
        answers |= tables.kept_answers.c.actor_id == person.id
        self.erased["keptAnswers"] += await self._delete(connection, tables.kept_answers, answers)

    async def _erase_approvals(self, connection: AsyncConnection) -> None:
        workspace = self.owner.workspace
        for approval in await access.approvals_naming(
            connection, workspace, self.person, lock=True
        ):
            if any(other.is_in(approval.stored()) for other in self.held):
                self.spared.append(approval.id)
                continue
            self.erased["approvals"] += 1
            if self.person.is_in(replace(approval, reviews=[]).stored()):
                await self._delete(
                    connection, tables.approvals, tables.approvals.c.id == approval.id
                )
            else:
                self._forget_reviewer(approval.reviews, approval.status is Status.PENDING)
                await approval_store.write(connection, workspace, approval)

    async def _erase_from_proposals(self, connection: AsyncConnection) -> None:
        """Their part as author or reviewer. What a proposal would change is policy, and stays."""
        workspace, row, heads = self.owner.workspace, tables.proposals.c, tables.policy_heads.c
        # Proposals change under the policy's lock.
        await connection.execute(
            select(heads.version).where(heads.workspace == workspace).with_for_update()
        )
        query = select(row.body).where(row.workspace == workspace, self.person.may_be_in(row.body))
        for body in list(await connection.scalars(query)):
            proposal = load_stored(body)
            if any(other.is_in(proposal) for other in self.held):
                continue
            self._forget_reviewer(proposal["reviews"], proposal["status"] == "open")
            if proposal["author"] == self.person.id:
                # Unnamed, they could review it themselves.
                status = "withdrawn" if proposal["status"] == "open" else proposal["status"]
                proposal.update(author=_stand_in(), status=status)
            if proposal != load_stored(body):
                self.erased["proposals"] += 1
                this = update(tables.proposals).where(
                    row.workspace == workspace, row.id == proposal["id"]
                )
                await connection.execute(
                    this.values(body=dump_text(proposal), status=proposal["status"])
                )

    def _forget_reviewer(self, reviews: list[dict[str, Any]], is_open: bool) -> None:
        stand_in = _stand_in()
        for review in reviews:
            if self.person.is_in(review["reviewerId"]):
                # Unnamed, they could approve once more and be counted twice.
                review.update(reviewerId=stand_in, comment=None, void=review["void"] or is_open)
            elif self.person.is_in(review["comment"]):
                review["comment"] = None

    async def _naming(
        self, connection: AsyncConnection, table: Table, key: str, document: str
    ) -> ColumnElement[bool]:
        """The rows whose JSON column names the person."""
        here = table.c.workspace == self.owner.workspace
        query = select(table.c[key], table.c[document])
        rows = await connection.execute(query.where(here, self.person.may_be_in(table.c[document])))
        keys = [row[0] for row in rows if self.person.is_in({"args": load_stored(row[1])})]
        return here & table.c[key].in_(keys)

    async def _delete(
        self, connection: AsyncConnection, table: Table, which: ColumnElement[bool]
    ) -> int:
        here = table.c.workspace == self.owner.workspace
        return (await connection.execute(delete(table).where(here, which))).rowcount
