"""Decide, commit the record, and only then answer."""

import asyncio
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pdp.approvals.model import Approval, Status, terms_of, with_confirmation
from pdp.approvals.service import Approvals
from pdp.audit.events import now_microseconds
from pdp.audit.recorder import Recorder
from pdp.auth.callers import Caller
from pdp.consent.facts import FactReader
from pdp.decisions import consent_guard
from pdp.decisions.case import Case
from pdp.decisions.ledger import Answers, Call, Ledger, Retry
from pdp.engine import Effect, Outcome, Request, canonical_type, decide
from pdp.errors import Forbidden, Unavailable
from pdp.formats.strict_json import fingerprint
from pdp.policies.schemas import check_purpose
from pdp.policies.snapshots import Snapshot, Snapshots


@dataclass(frozen=True)
class Pipeline:
    snapshots: Snapshots
    recorder: Recorder
    ledger: Ledger
    approvals: Approvals
    facts: FactReader
    max_steps: int
    purposes: Sequence[str]

    async def evaluate(
        self,
        caller: Caller,
        requests: Sequence[Request],
        idempotency_key: str | None = None,
        stop_at: Effect | None = None,
    ) -> Answers:
        """The answers, from one policy version, and in the log by the time that this returns.

        With `stop_at`, the first answer of that effect is the last.
        """
        if caller.is_self_only:
            requests = [_vouched_by_token(caller, request) for request in requests]
        retry = None
        if idempotency_key:
            asked = fingerprint([asdict(request) for request in requests])
            retry = Retry(fingerprint([caller.id, idempotency_key]), asked)
        snapshot = self.snapshots.latest(caller.workspace)
        token = snapshot.head.token if snapshot else None
        while True:
            # One that is read now has every change acknowledged before the request arrived.
            # Checking it again at the commit would let a stream of changes starve the request.
            snapshot = snapshot or await self.snapshots.current(caller.workspace)
            cases = [self._judge(caller, request, snapshot) for request in requests]
            # Those that must read the database start together, and so share their reads.
            if reading := [
                self._complete(case, snapshot) for case in cases if _is_unfinished(case)
            ]:
                await (reading[0] if len(reading) == 1 else asyncio.gather(*reading))
            answers = await self._commit(caller.workspace, Call(cases, token, retry, stop_at))
            if answers is not None:
                return answers
            snapshot = token = None

    def _judge(self, caller: Caller, request: Request, snapshot: Snapshot) -> Case:
        if (purpose := request.context.get("purpose")) is not None:
            check_purpose(purpose, self.purposes, ("context", "purpose"))
        now = now_microseconds()
        decision = decide(snapshot.policy, request, now / 1e6, max_steps=self.max_steps)
        return Case(caller, request, decision, snapshot.head.version, now)

    async def _complete(self, case: Case, snapshot: Snapshot) -> None:
        """All that the engine leaves open, but for what the ledger must settle under its lock."""
        approval = None
        if case.request.approval_id is not None:
            approval = await self._approval_for(case, case.request.approval_id)
            if approval is None:
                return
            # Guards and rules run again, on the arguments that will run.
            case.request = replace(case.request, args=approval.args)
            case.decision = self._judge(case.caller, case.request, snapshot).decision
        decision = case.decision
        if decision.needs:
            await consent_guard.check(self.facts, case)

        terms = None
        if decision.outcome is Outcome.REQUIRE_APPROVAL:
            terms = terms_of(snapshot.policy.rules[decision.rule_id or ""])
        if case.ai and case.ai.needs_confirmation and (terms or decision.effect == "permit"):
            terms = with_confirmation(terms)
        if approval:
            _redeem(case, approval, terms)
        elif terms:
            if decision.outcome is not Outcome.REQUIRE_APPROVAL:
                decision.reason = "approval_required"
            decision.effect, decision.outcome, case.asks = "deny", Outcome.REQUIRE_APPROVAL, terms
        if decision.outcome is Outcome.REDACT:
            case.oblige(redact={"patterns": sorted(snapshot.patterns)})

    async def _approval_for(self, case: Case, approval_id: str) -> Approval | None:
        """The approval, if it is ready and is for this request. Otherwise the case is refused."""
        approval, now = None, datetime.now(UTC)
        with suppress(ValueError):
            case.notes["approval_id"] = str(uuid.UUID(approval_id))
        if "approval_id" in case.notes:
            approval = await self.approvals.find(case.caller.workspace, case.notes["approval_id"])
        if approval is None or not approval.is_for(case.request, case.decision.plugin):
            case.refuse("approval_invalid")
        elif approval.status_at(now) is not Status.APPROVED:
            case.refuse("approval_invalid", approval=approval.obligation(now))
        else:
            return approval
        return None

    async def _commit(self, workspace: str, call: Call) -> Answers | None:
        """None if the commit found that the call's policy is out of date."""
        cases = call.cases
        try:
            if call.retry or any(case.spends for case in cases):
                return await self.ledger.settle(workspace, call)
            if call.stop_at:
                effects = [case.decision.effect for case in cases]
                cases = cases[: [*effects, call.stop_at].index(call.stop_at) + 1]
            if await self.recorder.record(workspace, [case.event() for case in cases], call.token):
                return [case.answer() for case in cases]
        except Unavailable as error:
            # The row may have landed all the same. The id lets the caller find out.
            if len(cases) == 1 and cases[0].event_id:
                error.members["decision_id"] = cases[0].event_id
            raise
        return None


def _is_unfinished(case: Case) -> bool:
    decision = case.decision
    is_plain = decision.outcome is Outcome.ALLOW or decision.outcome is Outcome.BLOCK
    return not is_plain or bool(decision.needs) or case.request.approval_id is not None


def _redeem(case: Case, approval: Approval, terms: dict[str, Any] | None) -> None:
    """`terms` are those that the request would be given now. The ledger takes the approval."""
    decision = case.decision
    if terms and not approval.meets(terms, decision.owner_id):
        case.refuse("approval_invalid", approval=approval.obligation(datetime.now(UTC)))
    elif decision.outcome is Outcome.REQUIRE_APPROVAL:
        decision.effect, decision.outcome = "permit", Outcome.ALLOW
    if decision.effect == "permit":
        decision.reason, case.redeems = "approved", approval.id
        case.oblige(args=approval.args)


def _vouched_by_token(caller: Caller, request: Request) -> Request:
    """Nobody vouches for what an agent, plugin or device claims, so its claims are dropped."""
    actor, resource = request.actor, request.resource
    if actor["actor_id"] != caller.id or canonical_type(actor["actor_type"]) != caller.type:
        raise Forbidden(f"a token of type {caller.type} may ask only with itself as the actor")
    # A device may read what it owns, so it cannot be the one to say what that is.
    unclaimed = {key: value for key, value in request.context.items() if key != "owner_id"}
    return replace(
        request,
        context=unclaimed if caller.type == "device" else request.context,
        actor={"actor_id": caller.id, "actor_type": caller.type, "roles": list(caller.token_roles)},
        resource={"type": resource["type"], "id": resource["id"]},
    )
