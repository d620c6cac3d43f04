"""Reading and resolving approval requests."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.approvals import store
from pdp.approvals.model import OPEN, Approval, Status, terms_of
from pdp.approvals.schemas import Assent
from pdp.audit.log import store as audit_store
from pdp.audit.log.events import EventType
from pdp.auth.callers import REVIEW, Caller, Role, system
from pdp.base.errors import Conflict, Forbidden, NotFound, Violation
from pdp.base.formats.strict_json import fingerprint
from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.db.paging import Page, Paging
from pdp.engine import Outcome, Policy
from pdp.policies.snapshots import Snapshots
from pdp.relationships.reader import RelationshipReader

_POLL_SECONDS = 0.2


class Approvals:
    """Lets people read, approve, deny and cancel approval requests. The ledger creates them."""

    def __init__(
        self,
        database: Database,
        snapshots: Snapshots,
        related: RelationshipReader,
        max_steps: int,
        max_waiting: int,
    ) -> None:
        self._database = database
        self._snapshots = snapshots
        self._related = related
        self._max_steps = max_steps
        self._reads = Batcher(self._read, max_waiting)
        self._has_cleaned = False

    async def find(self, workspace: str, approval_id: str) -> Approval | None:
        """Reads one request. Concurrent redemptions and long polls share a single query."""
        return await self._reads.submit(workspace, approval_id)

    async def _read(self, workspace: str, ids: list[str]) -> list[Approval | None]:
        async with self._database.transaction(workspace, urgent=True) as connection:
            found = await store.find(connection, workspace, set(ids))
        return [found.get(approval_id) for approval_id in ids]

    async def get(self, caller: Caller, approval_id: str, wait: float = 0) -> dict[str, Any]:
        """Returns one request. While it is pending, waits up to `wait` seconds for a verdict."""
        deadline = time.monotonic() + wait
        while True:
            approval = _require_visible(caller, await self.find(caller.workspace, approval_id))
            shown = approval.as_json(datetime.now(UTC))
            if shown["status"] is not Status.PENDING or time.monotonic() >= deadline:
                return shown
            # All polls wake on the same tick, and so fall into one batch.
            await asyncio.sleep(_POLL_SECONDS - time.monotonic() % _POLL_SECONDS)

    async def page(
        self, caller: Caller, statuses: Sequence[Status], paging: Paging
    ) -> Page[dict[str, Any]]:
        now = datetime.now(UTC)
        async with self._database.transaction(caller.workspace) as connection:
            found = await store.page(connection, caller.workspace, statuses, paging, now)
        return found.map(lambda approval: approval.as_json(now))

    async def approve(self, caller: Caller, approval_id: str, assent: Assent) -> dict[str, Any]:
        policy = (await self._snapshots.current(caller.workspace)).policy
        async with self._locked(caller, approval_id) as (connection, approval, now):
            before = approval.args
            details: dict[str, Any] = {"comment": assent.comment, "stage": approval.stage}
            if approval.approve(caller, assent.approved_args, assent.comment, now):
                await self._check_edit(caller.workspace, policy, approval, now)
                # Log only the keys. A value may be one that a rule keeps out of the log.
                details["edited"] = _differing_keys(before, approval.args)
            return await _save_and_log(
                connection, caller, approval, EventType.APPROVAL_GIVEN, now, details
            )

    async def deny(self, caller: Caller, approval_id: str, comment: str | None) -> dict[str, Any]:
        async with self._locked(caller, approval_id) as (connection, approval, now):
            approval.deny(caller, comment, now)
            details = {"comment": comment}
            return await _save_and_log(
                connection, caller, approval, EventType.APPROVAL_DENIED, now, details
            )

    async def cancel(self, caller: Caller, approval_id: str) -> dict[str, Any]:
        async with self._locked(caller, approval_id) as (connection, approval, now):
            if (status := approval.status_at(now)) not in OPEN:
                raise Conflict(f"the request is {status} already")
            approval.resolve(Status.CANCELLED, now)
            return await _save_and_log(
                connection, caller, approval, EventType.APPROVAL_CANCELLED, now, {}
            )

    async def expire_and_escalate(self) -> None:
        """A background job that records expiries and escalations, and sends their webhooks.

        Both take effect on time even if this job is late, since readers compare with the clock.
        """
        now = datetime.now(UTC)
        for workspace in await store.workspaces_with_due(self._database, now):
            author = system("approvals", workspace)
            async with self._database.transaction(workspace) as connection:
                for approval in await store.lock_due(connection, workspace, now):
                    if now >= approval.expires_at:
                        approval.resolve(Status.EXPIRED, approval.expires_at)
                        event_type = EventType.APPROVAL_EXPIRED
                    else:
                        approval.escalated_at = now
                        event_type = EventType.APPROVAL_ESCALATED
                    await _save_and_log(connection, author, approval, event_type, now, {})

    async def clean_ended(self) -> None:
        """A background job that removes the secrets and content left in ended requests.

        Only the first release left them there, so each process does this once.
        """
        if self._has_cleaned:
            return
        for workspace in await store.workspaces_with_uncleaned(self._database):
            after = str(uuid.UUID(int=0))
            while True:
                async with self._database.transaction(workspace) as connection:
                    if not (ended := await store.lock_uncleaned(connection, workspace, after)):
                        break
                    for approval in ended:
                        approval.forget_content()
                        await store.write(connection, workspace, approval)
                after = ended[-1].id
        self._has_cleaned = True

    @asynccontextmanager
    async def _locked(
        self, caller: Caller, approval_id: str
    ) -> AsyncIterator[tuple[AsyncConnection, Approval, datetime]]:
        async with self._database.transaction(caller.workspace) as connection:
            found = await store.find(connection, caller.workspace, [approval_id], lock=True)
            yield connection, _require_visible(caller, found.get(approval_id)), datetime.now(UTC)

    async def _check_edit(
        self, workspace: str, policy: Policy, approval: Approval, now: datetime
    ) -> None:
        """Refuses edited arguments that could never be redeemed, so the reviewer can fix them."""
        request = replace(approval.request, args=approval.args)
        decision, _ = await self._related.decide(
            workspace, policy, request, now.timestamp(), self._max_steps
        )
        if decision.outcome is Outcome.BLOCK:
            cause = "policy blocks the edited arguments"
        elif decision.outcome is Outcome.REQUIRE_APPROVAL and not approval.meets(
            terms_of(policy.rules[decision.rule_id or ""]), decision.owner_id
        ):
            cause = "the edited arguments need other approvers than this request has"
        else:
            return
        violation = {"ruleId": decision.rule_id, "reason": decision.reason}
        raise Violation(f"approvedArgs: {cause}", violations=[violation])


def _require_visible(caller: Caller, approval: Approval | None) -> Approval:
    """Returns the approval request, or raises if it is missing or the caller may not see it."""
    if approval is None:
        raise NotFound("there is no such approval request")
    is_evaluator = Role.EVALUATOR in caller.roles and not caller.is_self_only
    if not (
        is_evaluator
        or caller.id in (approval.actor_id, approval.confirmer)
        or REVIEW.refusal(caller) is None
    ):
        raise Forbidden("this is for a human reviewer, an evaluator, or the request's actor")
    return approval


def _differing_keys(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    same = {
        k for k in before.keys() & after.keys() if fingerprint(before[k]) == fingerprint(after[k])
    }
    return sorted((before.keys() | after.keys()) - same)


async def _save_and_log(
    connection: AsyncConnection,
    author: Caller,
    approval: Approval,
    event_type: EventType,
    now: datetime,
    details: dict[str, Any],
) -> dict[str, Any]:
    """Writes the request, appends its event, and returns the request as the API shows it."""
    is_review = event_type in (EventType.APPROVAL_GIVEN, EventType.APPROVAL_DENIED)
    if is_review and approval.is_confirmation(approval.reviews[-1]):
        details = details | {"as_owner": True}
    event = await store.save(connection, author, approval, event_type, now, **details)
    await audit_store.append(connection, author.workspace, event)
    return approval.as_json(now)
