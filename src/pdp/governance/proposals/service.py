"""Creates, reviews and applies proposals. Agents may propose, but only people review and apply."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType, event_by
from pdp.auth.callers import Caller, Role
from pdp.base.errors import BadInput, Conflict, Forbidden, NotFound
from pdp.base.formats.documents import validate, within
from pdp.base.formats.identifiers import person_key, same_person
from pdp.base.formats.strict_json import load_stored
from pdp.base.formats.times import format_moment
from pdp.db.paging import Page, Paging
from pdp.governance import versions
from pdp.governance.changes import (
    check_integrity,
    definitions_involved,
    dependants,
    labelled_rules,
    labels_of,
)
from pdp.governance.proposals import store
from pdp.governance.proposals.model import Operation, Proposal
from pdp.governance.proposals.overrides import changes_inheritance, overridden
from pdp.governance.proposals.schemas import ProposalRequest, Review
from pdp.policies import store as policy_store
from pdp.policies.safeguards import Safeguard, broken_cases, violation, with_changes
from pdp.policies.service import Policies, refuse_read_only
from pdp.policies.store import Change, PolicyEdit
from pdp.redaction.workers import Redactor, ScanOptions
from pdp.relationships.reader import RelationshipReader

_PERSONAL_DATA_SCAN = ScanOptions(
    detectors=("email", "phone", "card", "iban", "ssn", "address", "birth_date", "government_id")
)


async def _require_proposal(
    connection: AsyncConnection, caller: Caller, proposal_id: str
) -> Proposal:
    if (proposal := await store.find(connection, caller.workspace, proposal_id)) is None:
        raise NotFound("there is no such proposal")
    return proposal


async def current_changes(
    edit: PolicyEdit, proposal: Proposal
) -> tuple[list[Change], list[Change]]:
    """The proposal's operations as changes to the current policy, and the stale ones among them.

    A change is stale if its object has been edited since the proposal was written.
    """
    found = {
        kind: await edit.find(kind, [o.key for o in proposal.operations if o.kind == kind])
        for kind in {operation.kind for operation in proposal.operations}
    }
    changes = [
        Change(o.kind, o.key, found[o.kind].get(o.key), o.after) for o in proposal.operations
    ]
    pairs = zip(changes, proposal.operations, strict=True)
    return changes, [c for c, o in pairs if (c.before.body if c.before else None) != o.before]


@dataclass(frozen=True)
class Proposals:
    policies: Policies
    redactor: Redactor
    related: RelationshipReader

    @property
    def _safeguard(self) -> Safeguard:
        return Safeguard(self.policies.snapshots, is_direct=False)

    async def page(self, caller: Caller, status: str | None, paging: Paging) -> Page[Proposal]:
        async with self.policies.database.transaction(caller.workspace) as connection:
            return await store.page(connection, caller.workspace, status, paging)

    async def get(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self.policies.database.transaction(caller.workspace) as connection:
            return await _require_proposal(connection, caller, proposal_id)

    async def create(self, caller: Caller, sent: Any) -> Proposal:
        asked = validate(ProposalRequest, sent, self.policies.limits)
        proposal = Proposal(
            str(uuid.uuid4()), caller.id, caller.type, format_moment(datetime.now(UTC))
        )
        async with policy_store.editing(self.policies.database, caller, self._safeguard) as edit:
            await self._revise(edit, proposal, asked, "create")
            return await _save_and_log(edit, proposal, EventType.PROPOSAL_CREATED, "create")

    async def update(self, caller: Caller, proposal_id: str, sent: Any) -> Proposal:
        asked = validate(ProposalRequest, sent, self.policies.limits)
        async with self._lock_open(caller, proposal_id) as (edit, proposal):
            if caller.id != proposal.author:
                raise Forbidden("only its author may update a proposal")
            proposal.reviews = [review | {"void": True} for review in proposal.reviews]
            await self._revise(edit, proposal, asked, "update")
            return await _save_and_log(edit, proposal, EventType.PROPOSAL_UPDATED, "update")

    async def withdraw(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self._lock_open(caller, proposal_id) as (edit, proposal):
            if caller.id != proposal.author and (
                Role.ADMIN not in caller.roles or caller.is_self_only
            ):
                raise Forbidden("only its author or an admin may withdraw a proposal")
            proposal.status = "withdrawn"
            return await _save_and_log(edit, proposal, EventType.PROPOSAL_WITHDRAWN, "withdraw")

    async def review(self, caller: Caller, proposal_id: str, review: Review) -> Proposal:
        async with self._lock_open(caller, proposal_id) as (edit, proposal):
            if same_person(caller.id, proposal.author):
                raise Forbidden("nobody may review a proposal of their own")
            if review.revision != proposal.revision:
                raise Conflict(f"the proposal has been updated, to revision {proposal.revision}")
            if review.verdict == "approve" and person_key(caller.id) in proposal.approvers:
                raise Conflict("you have approved this already; it needs someone else")
            await self._enforce_governance(
                edit, proposal, "review", (await current_changes(edit, proposal))[0]
            )
            by = {"reviewerId": caller.id, "roles": sorted(caller.roles), "void": False}
            proposal.reviews.append(
                review.model_dump() | by | {"timestamp": format_moment(datetime.now(UTC))}
            )
            proposal.status = "rejected" if review.verdict == "reject" else proposal.status
            return await _save_and_log(
                edit, proposal, EventType.REVIEW_SUBMITTED, review.verdict, comment=review.comment
            )

    async def apply(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self._lock_open(caller, proposal_id) as (edit, proposal):
            changes, stale = await current_changes(edit, proposal)
            if stale:
                objects = [change.subject for change in stale[:100]]
                raise Conflict("what it touches has changed since; update it", objects=objects)
            refuse_read_only(changes)
            try:
                await check_integrity(edit, changes)
            except BadInput as error:
                raise Conflict(f"the policy has changed since: {error.message}") from None
            involved = await definitions_involved(edit, changes)
            if names := sorted({name for name, _ in involved.items() ^ proposal.involved.items()}):
                cause = f"its definitions, or their users, have changed: {', '.join(names[:10])}"
                raise Conflict(f"{cause}; update it")
            await self._enforce_governance(edit, proposal, "apply", changes)
            note = {"reason": proposal.reason, **proposal.provenance}
            applying = replace(edit, author=caller._replace(change_note=note))
            await applying.write(
                changes, "apply_proposal", repairs=proposal.is_rollback, proposal_id=proposal.id
            )
            proposal.status, proposal.policy_version = "applied", applying.version
            return await _save_and_log(edit, proposal, EventType.PROPOSAL_APPLIED, "apply")

    @asynccontextmanager
    async def _lock_open(
        self, caller: Caller, proposal_id: str
    ) -> AsyncIterator[tuple[PolicyEdit, Proposal]]:
        """Loads an open proposal under the policy's lock, so its governance rules cannot change."""
        async with policy_store.editing(self.policies.database, caller, self._safeguard) as edit:
            proposal = await _require_proposal(edit.connection, caller, proposal_id)
            if proposal.status != "open":
                raise Conflict(f"the proposal is {proposal.status}")
            yield edit, proposal

    async def _revise(
        self, edit: PolicyEdit, proposal: Proposal, asked: ProposalRequest, action: str
    ) -> None:
        """Sets the proposal's content from the request body, as a new revision, and checks it."""
        if asked.changes is not None and asked.rollback_to is None:
            with within("changes"):
                changes = await asked.changes.against(edit)
        elif asked.changes is None and asked.rollback_to is not None:
            if asked.rollback_to > edit.version:
                raise BadInput("there is no such policy version", ("rollbackTo",))
            changes = await versions.changes_back_to(edit, asked.rollback_to)
        else:
            raise BadInput("send either changes or rollbackTo")
        if not changes:
            raise BadInput("would change nothing", ("changes" if asked.changes else "rollbackTo",))
        refuse_read_only(changes)
        await check_integrity(edit, changes)
        proposal.assisted_by = edit.author.assisted_by or proposal.assisted_by
        proposal.title, proposal.reason, proposal.sources = asked.title, asked.reason, asked.sources
        proposal.provenance = asked.model_dump(
            include={"source_attribution", "ip_classification", "license"}, exclude_none=True
        )
        proposal.operations = [
            Operation(c.kind, c.key, c.before.body if c.before else None, c.body) for c in changes
        ]
        proposal.involved = await definitions_involved(edit, changes)
        proposal.is_rollback = asked.rollback_to is not None
        if not proposal.is_rollback:
            await edit.refuse_altered(changes)
        proposal.revision += 1
        await self._enforce_governance(edit, proposal, action, changes)
        written = [asked.title, asked.reason, asked.sources, proposal.provenance]
        written += [load_stored(change.body) for change in changes if change.body]
        proposal.has_personal_data = bool(
            (await self.redactor.redact(written, _PERSONAL_DATA_SCAN)).fields
        )

    async def _enforce_governance(
        self, edit: PolicyEdit, proposal: Proposal, action: str, changes: Sequence[Change]
    ) -> None:
        """Notes which other rules the changes affect, then raises if `action` is not allowed."""
        snapshot = await self._safeguard.snapshot(edit)
        proposal.dependants = {r["id"]: labels_of(r) for r in await dependants(edit, changes)}
        candidate = await asyncio.to_thread(with_changes, snapshot, changes)
        labelled = await labelled_rules(edit)
        for change in changes:
            if change.kind == "rule":
                labelled.pop(change.key, None)
        reached = await asyncio.to_thread(
            overridden, snapshot.policy, candidate.policy, changes, proposal.dependants, labelled
        )
        proposal.overrides = {key: labelled[key] for key in sorted(reached)}
        proposal.changes_inheritance = await asyncio.to_thread(
            changes_inheritance, snapshot.policy, candidate.policy, changes
        )
        violations, _ = await self.related.evaluate(
            edit.author.workspace,
            snapshot.policy.relation_types,
            lambda facts: proposal.violations(snapshot, edit.author, action, facts),
        )
        if action == "apply" and not proposal.approvers:
            message = "nobody has approved the proposal"
            violations.insert(0, {"rule": "review_required", "message": message})
        if action == "apply" and violations:
            # The write checks the tables too, but one answer must list every violation.
            violations += await asyncio.to_thread(broken_cases, snapshot, candidate)
        if violations:
            raise violation(violations)


async def _save_and_log(
    edit: PolicyEdit, proposal: Proposal, event_type: EventType, action: str, **details: Any
) -> Proposal:
    caller = edit.author
    await store.write(edit.connection, caller.workspace, proposal)
    event = event_by(
        caller,
        event_type,
        action,
        "proposal",
        resource_id=proposal.id,
        policy_version=proposal.policy_version,
        details={"revision": proposal.revision, "flags": proposal.flags(), **details},
    )
    await audit_store.append(edit.connection, caller.workspace, event)
    return proposal
