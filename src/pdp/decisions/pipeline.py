"""Decide, commit the record, and only then answer."""

import asyncio
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any

from pdp.approvals import binding
from pdp.approvals.model import Approval, ApprovalDraft, Status, terms_of, with_confirmation
from pdp.approvals.service import Approvals
from pdp.audit.log.events import now_microseconds
from pdp.audit.log.recorder import Recorder
from pdp.auth.callers import Caller
from pdp.base import metrics
from pdp.base.errors import BadInput, Forbidden, Unavailable
from pdp.consent.devices import ID_PREFIX, Devices
from pdp.consent.store import OwnerFactsReader
from pdp.decisions.dialects import privacy_check
from pdp.decisions.evaluation import Evaluation
from pdp.decisions.guards import consent
from pdp.decisions.guards.content import ContentGuard, oblige_redaction
from pdp.decisions.ledger import Answers, Call, Ledger
from pdp.decisions.retries import Retry
from pdp.engine import Effect, Outcome, Policy, Request, canonical_type, decide
from pdp.engine.privacy import is_sensitive, mode_of
from pdp.engine.request_body import reserved_key_error
from pdp.policies.schemas import check_purpose
from pdp.policies.snapshots import Snapshot, Snapshots

_CASES_BETWEEN_PAUSES = 50
_TURN_SECONDS = 0.25
_counter = cache(metrics.DECISIONS.labels)


@dataclass(frozen=True)
class Pipeline:
    snapshots: Snapshots
    recorder: Recorder
    ledger: Ledger
    approvals: Approvals
    facts: OwnerFactsReader
    content: ContentGuard
    devices: Devices
    max_steps: int
    purposes: Sequence[str]
    _turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    def checked(self, request: Request) -> Request:
        """The part of a request's shape that depends on the settings."""
        if (purpose := request.context.get("purpose")) is not None:
            try:
                check_purpose(purpose, self.purposes, ("context", "purpose"))
            except BadInput as error:
                raise reserved_key_error(error) from None
        return request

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
            requests = [vouched_by_token(caller, request) for request in requests]
        retry = Retry.of(caller.id, idempotency_key, requests) if idempotency_key else None
        snapshot = self.snapshots.latest(caller.workspace)
        token, turn = snapshot.head.token if snapshot else None, self._turn
        while True:
            # One that is read now has every change acknowledged before the request arrived.
            # Checking it again at the commit would let a stream of changes starve the request.
            snapshot = snapshot or await self.snapshots.current(caller.workspace)
            if len(requests) < _CASES_BETWEEN_PAUSES:
                evaluations = [self._judge(caller, request, snapshot) for request in requests]
            else:
                snapshot, evaluations = await self._judge_in_turn(turn, caller, requests, snapshot)
                token = token and snapshot.head.token
            if retry:
                for place, evaluation in enumerate(evaluations):
                    evaluation.retry = retry, place
            if unfinished := [
                evaluation for evaluation in evaluations if _is_unfinished(evaluation)
            ]:
                await self._complete_all(unfinished, snapshot)
            answers = await self._commit(caller.workspace, Call(evaluations, token, retry, stop_at))
            if answers is not None:
                for answer in answers:
                    _counter(answer["effect"], answer["outcome"]).inc()
                return answers
            # It has had its wait, so it does not join the line again.
            snapshot, token, turn = None, None, asyncio.Lock()

    async def would_permit(
        self, caller: Caller, requests: Sequence[Request], snapshot: Snapshot
    ) -> list[bool]:
        """What `evaluate` would say, were limits and budgets not used up. Nothing is written."""
        now, version = now_microseconds(), snapshot.head.version
        decisions = [
            decide(snapshot.policy, r, now / 1e6, max_steps=self.max_steps) for r in requests
        ]
        pairs = zip(requests, decisions, strict=True)
        permitted = (
            Evaluation(caller, r, d, version, now) for r, d in pairs if d.effect == "permit"
        )
        if unfinished := [evaluation for evaluation in permitted if _is_unfinished(evaluation)]:
            await self._complete_all(unfinished, snapshot)
        return [decision.effect == "permit" for decision in decisions]

    async def rehearse(self, caller: Caller, request: Request, snapshot: Snapshot) -> Evaluation:
        """One request, as far as it goes before the commit. Nothing is written."""
        evaluation = self._judge(caller, request, snapshot)
        if _is_unfinished(evaluation):
            await self._complete(evaluation, snapshot)
        return evaluation

    def is_busy(self) -> bool:
        """Whether decisions are coming in, for long work that should give way to them."""
        return time.monotonic() - self.recorder.last_write < 0.02

    async def _judge_in_turn(
        self, turn: asyncio.Lock, caller: Caller, requests: Sequence[Request], snapshot: Snapshot
    ) -> tuple[Snapshot, list[Evaluation]]:
        """Large batches go one at a time, so that other callers wait little however many there are.

        One whose conditions are slow goes to the back of the line again and again.
        """
        evaluations: list[Evaluation] = []
        # Requests that arrive meanwhile must count these, or all would be let in.
        self.recorder.coming += len(requests)
        try:
            while len(evaluations) < len(requests):
                async with turn:
                    if not evaluations:
                        snapshot = self.snapshots.latest(caller.workspace) or snapshot
                    ends = time.monotonic() + _TURN_SECONDS
                    while some := requests[
                        len(evaluations) : len(evaluations) + _CASES_BETWEEN_PAUSES
                    ]:
                        evaluations += [self._judge(caller, request, snapshot) for request in some]
                        await asyncio.sleep(0)
                        if time.monotonic() > ends:
                            break
        finally:
            self.recorder.coming -= len(requests)
        return snapshot, evaluations

    async def _complete_all(self, evaluations: Sequence[Evaluation], snapshot: Snapshot) -> None:
        if len(evaluations) == 1:
            await self._complete(evaluations[0], snapshot)
        else:
            # They start together, and so share their reads of the database.
            await asyncio.gather(
                *(self._complete(evaluation, snapshot) for evaluation in evaluations)
            )

    def _judge(self, caller: Caller, request: Request, snapshot: Snapshot) -> Evaluation:
        now = now_microseconds()
        decision = decide(snapshot.policy, request, now / 1e6, max_steps=self.max_steps)
        return Evaluation(caller, request, decision, snapshot.head.version, now)

    async def _complete(self, evaluation: Evaluation, snapshot: Snapshot) -> None:
        """All that the engine leaves open, but for what the ledger must settle under its lock."""
        approval, policy = None, snapshot.policy
        if evaluation.request.approval_id is not None:
            approval = await self._approval_for(evaluation, evaluation.request.approval_id, policy)
        if approval:
            # Guards and rules run again, on the arguments that will run.
            evaluation.request = replace(evaluation.request, args=approval.args)
            evaluation.decision = self._judge(
                evaluation.caller, evaluation.request, snapshot
            ).decision
            # Edited arguments can lead to a rule that reads other values.
            if not approval.is_for(evaluation.request, evaluation.decision, policy):
                evaluation.refuse("approval_invalid")
                approval = None
        decision, actor_id = evaluation.decision, evaluation.request.actor["actor_id"]
        if actor_id.startswith(ID_PREFIX) and not await self.devices.is_registered(
            evaluation.caller.workspace, actor_id
        ):
            evaluation.refuse("device_revoked")
        if decision.needs and decision.outcome is not Outcome.BLOCK:
            await consent.check(self.facts, evaluation)
        await self.content.check(evaluation, snapshot)
        if evaluation.request.is_gate_check and decision.effect == "permit":
            decision.reason = privacy_check.reason_for(
                mode_of(evaluation.request), evaluation.notes
            )

        terms = None
        if decision.outcome is Outcome.REQUIRE_APPROVAL:
            terms = terms_of(policy.rules[decision.rule_id or ""])
        if (
            evaluation.ai
            and evaluation.ai.needs_confirmation
            and (terms or decision.effect == "permit")
        ):
            terms = with_confirmation(terms)
        if approval:
            _redeem(evaluation, approval, terms)
        elif terms:
            if decision.outcome is not Outcome.REQUIRE_APPROVAL:
                decision.reason = "approval_required"
            decision.effect, decision.outcome = "deny", Outcome.REQUIRE_APPROVAL
            evaluation.asks = ApprovalDraft(
                terms, binding.reading_of(policy, evaluation.request, [decision.rule_id])
            )
        oblige_redaction(evaluation)

    async def _approval_for(
        self, evaluation: Evaluation, approval_id: str, policy: Policy
    ) -> Approval | None:
        """The approval, if it is ready and is for this request. Otherwise the case is refused."""
        approval, now = None, datetime.now(UTC)
        with suppress(ValueError):
            evaluation.notes["approval_id"] = str(uuid.UUID(approval_id))
        if "approval_id" in evaluation.notes:
            approval = await self.approvals.find(
                evaluation.caller.workspace, evaluation.notes["approval_id"]
            )
        if approval and approval.status is Status.USED and evaluation.retry:
            receipt = await self.ledger.receipt(evaluation.caller.workspace, *evaluation.retry)
            approval = receipt.reopened(approval, evaluation.request) if receipt else approval
        if approval is None or approval.actor_id != evaluation.request.actor["actor_id"]:
            evaluation.refuse("approval_invalid")
        elif approval.status_at(now) is not Status.APPROVED:
            evaluation.refuse("approval_invalid", approval=approval.obligation(now))
        elif not approval.is_for(evaluation.request, evaluation.decision, policy):
            evaluation.refuse("approval_invalid")
        else:
            return approval
        return None

    async def _commit(self, workspace: str, call: Call) -> Answers | None:
        """None if the commit found that the call's policy is out of date."""
        evaluations = call.evaluations
        try:
            if call.retry or any(evaluation.spends for evaluation in evaluations):
                return await self.ledger.settle(workspace, call)
            if call.stop_at:
                effects = [evaluation.decision.effect for evaluation in evaluations]
                evaluations = evaluations[: [*effects, call.stop_at].index(call.stop_at) + 1]
            if await self.recorder.record(
                workspace,
                [event for evaluation in evaluations for event in evaluation.events()],
                call.token,
            ):
                return [evaluation.answer() for evaluation in evaluations]
        except Unavailable as error:
            # The row may have landed all the same. The id lets the caller find out.
            if len(evaluations) == 1 and evaluations[0].event_id:
                error.members["decision_id"] = evaluations[0].event_id
            raise
        return None


def _is_unfinished(evaluation: Evaluation) -> bool:
    decision, request = evaluation.decision, evaluation.request
    if decision.outcome is Outcome.BLOCK:
        # It may be a REDACT rule that failed, whose arguments must still stay out of the log.
        is_plain = decision.reason not in ("evaluation_error", "missing_attribute")
    else:
        is_plain = decision.outcome is Outcome.ALLOW and not decision.needs
        is_plain = is_plain and not request.actor["actor_id"].startswith(ID_PREFIX)
    return not is_plain or request.approval_id is not None or "mode" in request.context


def _redeem(evaluation: Evaluation, approval: Approval, terms: dict[str, Any] | None) -> None:
    """`terms` are those that the request would be given now. The ledger takes the approval."""
    decision = evaluation.decision
    if terms and not approval.meets(terms, decision.owner_id):
        evaluation.refuse("approval_invalid", approval=approval.obligation(datetime.now(UTC)))
    elif decision.outcome is Outcome.REQUIRE_APPROVAL:
        decision.effect, decision.outcome = "permit", Outcome.ALLOW
    if decision.effect == "permit":
        decision.reason, evaluation.redeems = "approved", approval.id
        evaluation.oblige(args=approval.args)


def vouched_by_token(caller: Caller, request: Request) -> Request:
    """Nobody vouches for what an agent, plugin or device claims, so its claims are dropped."""
    actor, resource = request.actor, request.resource
    if actor["actor_id"] != caller.id or canonical_type(actor["actor_type"]) != caller.type:
        raise Forbidden(f"a token of type {caller.type} may ask only with itself as the actor")
    # A device may read what it owns, so it cannot be the one to say what that is.
    dropped = ("user_consent", "owner_id") if caller.type == "device" else ("user_consent",)
    # These two can only count against the one who claims them.
    claimed, admitted = resource.get("attributes") or {}, {}
    if is_sensitive(claimed.get("sensitivity")):
        admitted["sensitivity"] = claimed["sensitivity"]
    if claimed.get("requires_plaintext"):
        admitted["requires_plaintext"] = True
    return replace(
        request,
        actor={"actor_id": caller.id, "actor_type": caller.type, "roles": list(caller.token_roles)},
        resource={"type": resource["type"], "id": resource["id"], "attributes": admitted},
        context={key: value for key, value in request.context.items() if key not in dropped},
    )
