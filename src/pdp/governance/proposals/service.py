"""Agents and people propose; only people review and apply."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from operator import itemgetter
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log import writing
from pdp.audit.log.events import EventType, event_by
from pdp.auth.callers import Caller, Role
from pdp.base.errors import BadInput, Conflict, Forbidden, NotFound
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.documents import Document, Name, Whole, lower, validate, within
from pdp.base.formats.identifiers import person_key, same_person
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import format_moment
from pdp.db.paging import Keyset, Page, Paging, SortColumn
from pdp.db.tables import Query, proposals
from pdp.governance import versions
from pdp.governance.changes import ChangeSet, check_integrity, dependants, labelled_rules, labels_of
from pdp.governance.proposals.model import Operation, Proposal
from pdp.governance.proposals.overrides import changes_inheritance, overridden
from pdp.policies import store
from pdp.policies.safeguards import Safeguard, after, broken_cases, violation
from pdp.policies.service import Policies, refuse_read_only
from pdp.policies.store import Change, Edit
from pdp.redaction.workers import Scrubber, Wanted

_PERSONAL = Wanted(detectors=("email", "phone", "card", "iban", "ssn", "address"))
_NEWEST_FIRST = Keyset(
    Cursors("proposals", (datetime, uuid.UUID)),
    (SortColumn(proposals.c.created_at, descending=True), SortColumn(proposals.c.id)),
)


class ProposalRequest(Document):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"reason": "It is unused.", "changes": {"remove": ["pol-allow-search"]}}]
        }
    )

    title: Name = "A change of policy"
    reason: str = Field(min_length=1, max_length=10_000)
    sources: list[Name] = Field([], max_length=100)
    changes: ChangeSet | None = None
    rollback_to: Whole | None = Field(None, ge=0, lt=2**62, description="In place of `changes`.")
    source_attribution: Name | None = None
    ip_classification: Name | None = None
    license: Name | None = None

    @field_validator("reason")
    @classmethod
    def _says_something(cls, value: str) -> str:
        if value.isspace():
            raise ValueError("must not be blank")
        return value


class Review(Document):
    verdict: Annotated[Literal["approve", "reject"], BeforeValidator(lower)]
    revision: Whole = Field(description="The one that you looked at.")
    comment: str | None = Field(None, max_length=10_000)


def of_workspace(workspace: str) -> Query:
    return select(proposals.c.body).where(proposals.c.workspace == workspace)


async def _stored(connection: AsyncConnection, caller: Caller, proposal_id: str) -> Proposal:
    body = await connection.scalar(
        of_workspace(caller.workspace).where(proposals.c.id == proposal_id)
    )
    if body is None:
        raise NotFound("there is no such proposal")
    return Proposal(**load_stored(body))


async def current_changes(edit: Edit, proposal: Proposal) -> tuple[list[Change], list[Change]]:
    """Its operations against the policy as it is now, and those whose object has since changed."""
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
    scrubber: Scrubber

    @property
    def _safeguard(self) -> Safeguard:
        return Safeguard(self.policies.snapshots, is_direct=False)

    async def page(self, caller: Caller, status: str | None, paging: Paging) -> Page[Proposal]:
        query = of_workspace(caller.workspace)
        query = query.where(proposals.c.status == status) if status else query
        async with self.policies.database.transaction(caller.workspace) as connection:
            bodies = await _NEWEST_FIRST.page(
                connection, caller.workspace, query, paging, itemgetter(0)
            )
        return bodies.map(lambda body: Proposal(**load_stored(body)))

    async def get(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self.policies.database.transaction(caller.workspace) as connection:
            return await _stored(connection, caller, proposal_id)

    async def create(self, caller: Caller, sent: Any) -> Proposal:
        asked = validate(ProposalRequest, sent, self.policies.limits)
        proposal = Proposal(
            str(uuid.uuid4()), caller.id, caller.type, format_moment(datetime.now(UTC))
        )
        async with store.editing(self.policies.database, caller, self._safeguard) as edit:
            await self._fill(edit, proposal, asked, "create")
            return await _saved(edit, proposal, EventType.PROPOSAL_CREATED, "create")

    async def update(self, caller: Caller, proposal_id: str, sent: Any) -> Proposal:
        asked = validate(ProposalRequest, sent, self.policies.limits)
        async with self._open(caller, proposal_id) as (edit, proposal):
            if caller.id != proposal.author:
                raise Forbidden("only its author may update a proposal")
            proposal.reviews = [review | {"void": True} for review in proposal.reviews]
            await self._fill(edit, proposal, asked, "update")
            return await _saved(edit, proposal, EventType.PROPOSAL_UPDATED, "update")

    async def withdraw(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self._open(caller, proposal_id) as (edit, proposal):
            if caller.id != proposal.author and (
                Role.ADMIN not in caller.roles or caller.is_self_only
            ):
                raise Forbidden("only its author or an admin may withdraw a proposal")
            proposal.status = "withdrawn"
            return await _saved(edit, proposal, EventType.PROPOSAL_WITHDRAWN, "withdraw")

    async def review(self, caller: Caller, proposal_id: str, review: Review) -> Proposal:
        async with self._open(caller, proposal_id) as (edit, proposal):
            if same_person(caller.id, proposal.author):
                raise Forbidden("nobody may review a proposal of their own")
            if review.revision != proposal.revision:
                raise Conflict(f"the proposal has been updated, to revision {proposal.revision}")
            if review.verdict == "approve" and person_key(caller.id) in proposal.approvers:
                raise Conflict("you have approved this already; it needs someone else")
            await self._govern(edit, proposal, "review", (await current_changes(edit, proposal))[0])
            by = {"reviewerId": caller.id, "roles": sorted(caller.roles), "void": False}
            proposal.reviews.append(
                review.model_dump() | by | {"timestamp": format_moment(datetime.now(UTC))}
            )
            proposal.status = "rejected" if review.verdict == "reject" else proposal.status
            return await _saved(
                edit, proposal, EventType.REVIEW_SUBMITTED, review.verdict, comment=review.comment
            )

    async def apply(self, caller: Caller, proposal_id: str) -> Proposal:
        async with self._open(caller, proposal_id) as (edit, proposal):
            changes, stale = await current_changes(edit, proposal)
            if stale:
                objects = [change.subject for change in stale[:100]]
                raise Conflict("what it touches has changed since; update it", objects=objects)
            refuse_read_only(changes)
            try:
                await check_integrity(edit, changes)
            except BadInput as error:
                raise Conflict(f"the policy has changed since: {error.message}") from None
            await self._govern(edit, proposal, "apply", changes)
            note = {"reason": proposal.reason, **proposal.provenance}
            applying = replace(edit, author=caller._replace(change_note=note))
            await applying.write(
                changes, "apply_proposal", repairs=proposal.is_rollback, proposal_id=proposal.id
            )
            proposal.status, proposal.policy_version = "applied", applying.version
            return await _saved(edit, proposal, EventType.PROPOSAL_APPLIED, "apply")

    @asynccontextmanager
    async def _open(self, caller: Caller, proposal_id: str) -> AsyncIterator[tuple[Edit, Proposal]]:
        """Under the policy's lock, so that the rules which govern it cannot change meanwhile."""
        async with store.editing(self.policies.database, caller, self._safeguard) as edit:
            proposal = await _stored(edit.connection, caller, proposal_id)
            if proposal.status != "open":
                raise Conflict(f"the proposal is {proposal.status}")
            yield edit, proposal

    async def _fill(
        self, edit: Edit, proposal: Proposal, asked: ProposalRequest, action: str
    ) -> None:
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
        proposal.is_rollback = asked.rollback_to is not None
        if not proposal.is_rollback:
            await edit.refuse_altered(changes)
        proposal.revision += 1
        await self._govern(edit, proposal, action, changes)
        written = [asked.title, asked.reason, asked.sources, proposal.provenance]
        written += [load_stored(change.body) for change in changes if change.body]
        proposal.has_personal_data = bool((await self.scrubber.redact(written, _PERSONAL)).fields)

    async def _govern(
        self, edit: Edit, proposal: Proposal, action: str, changes: Sequence[Change]
    ) -> None:
        snapshot = await self._safeguard.snapshot(edit)
        proposal.dependants = {r["id"]: labels_of(r) for r in await dependants(edit, changes)}
        candidate = await asyncio.to_thread(after, snapshot, changes)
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
        found = proposal.violations(snapshot, edit.author, action)
        if action == "apply" and not proposal.approvers:
            message = "nobody has approved the proposal"
            found.insert(0, {"rule": "review_required", "message": message})
        if action == "apply" and found:
            # The write checks the tables too, but one answer must list every violation.
            found += await asyncio.to_thread(broken_cases, snapshot, candidate)
        if found:
            raise violation(found)


async def _saved(
    edit: Edit, proposal: Proposal, happened: EventType, action: str, **details: Any
) -> Proposal:
    caller, changing = edit.author, {"status": proposal.status, "body": dump_text(asdict(proposal))}
    created = datetime.fromisoformat(proposal.created_at)
    row = insert(proposals).values(
        workspace=caller.workspace, id=proposal.id, created_at=created, **changing
    )
    await edit.connection.execute(row.on_conflict_do_update(proposals.primary_key, set_=changing))
    event = event_by(
        caller,
        happened,
        action,
        "proposal",
        resource_id=proposal.id,
        policy_version=proposal.policy_version,
        details={"revision": proposal.revision, "flags": proposal.flags(), **details},
    )
    await writing.append(edit.connection, caller.workspace, event)
    return proposal
