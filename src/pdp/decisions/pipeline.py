"""Decide, commit the record, and only then answer."""

import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime

from pdp.approvals.model import Status, terms_of
from pdp.approvals.service import Approvals
from pdp.audit.events import now_microseconds
from pdp.audit.recorder import Recorder
from pdp.auth.callers import Caller
from pdp.decisions.case import Case
from pdp.decisions.ledger import Answers, Call, Ledger, Retry
from pdp.engine import Effect, Outcome, Request, canonical_type, decide
from pdp.errors import Forbidden, Unavailable
from pdp.formats.strict_json import fingerprint
from pdp.policies.snapshots import Snapshot, Snapshots


@dataclass(frozen=True)
class Pipeline:
    snapshots: Snapshots
    recorder: Recorder
    ledger: Ledger
    approvals: Approvals
    max_steps: int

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
            cases = [await self._prepare(caller, request, snapshot) for request in requests]
            answers = await self._commit(caller.workspace, Call(cases, token, retry, stop_at))
            if answers is not None:
                return answers
            snapshot = token = None

    async def _prepare(self, caller: Caller, request: Request, snapshot: Snapshot) -> Case:
        case = self._judge(caller, request, snapshot)
        if request.approval_id is not None:
            case = await self._redeeming(case, request.approval_id, snapshot)
        outcome = case.decision.outcome
        if outcome is Outcome.REQUIRE_APPROVAL:
            case.asks = terms_of(snapshot.policy.rules[case.decision.rule_id or ""])
        elif outcome is Outcome.REDACT:
            case.oblige(redact={"patterns": sorted(snapshot.patterns)})
        return case

    def _judge(self, caller: Caller, request: Request, snapshot: Snapshot) -> Case:
        now = now_microseconds()
        decision = decide(snapshot.policy, request, now / 1e6, max_steps=self.max_steps)
        return Case(caller, request, decision, snapshot.head.version, now)

    async def _redeeming(self, sent: Case, approval_id: str, snapshot: Snapshot) -> Case:
        """Judge again, on the arguments that will run. The ledger takes the approval."""
        try:
            approval_id = sent.notes["approval_id"] = str(uuid.UUID(approval_id))
        except ValueError:
            approval = None
        else:
            approval = await self.approvals.find(sent.caller.workspace, approval_id)
        if approval is None or not approval.is_for(sent.request, sent.decision.plugin):
            sent.refuse("approval_invalid")
            return sent
        now = datetime.now(UTC)
        if approval.status_at(now) is not Status.APPROVED:
            sent.refuse("approval_invalid", approval=approval.obligation(now))
            return sent

        case = self._judge(sent.caller, replace(sent.request, args=approval.args), snapshot)
        case.notes, decision = sent.notes, case.decision
        if decision.outcome is Outcome.REQUIRE_APPROVAL:
            if not approval.meets(terms_of(snapshot.policy.rules[decision.rule_id or ""])):
                case.refuse("approval_invalid", approval=approval.obligation(now))
                return case
            decision.effect, decision.outcome = "permit", Outcome.ALLOW
        if decision.effect == "permit":
            decision.reason, case.redeems = "approved", approval.id
            case.oblige(args=approval.args)
        return case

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


def _vouched_by_token(caller: Caller, request: Request) -> Request:
    """Nobody vouches for what an agent, plugin or device claims, so its claims are dropped."""
    actor, resource = request.actor, request.resource
    if actor["actor_id"] != caller.id or canonical_type(actor["actor_type"]) != caller.type:
        raise Forbidden(f"a token of type {caller.type} may ask only with itself as the actor")
    return replace(
        request,
        actor={"actor_id": caller.id, "actor_type": caller.type, "roles": list(caller.token_roles)},
        resource={"type": resource["type"], "id": resource["id"]},
    )
