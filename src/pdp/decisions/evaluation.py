"""One request on its way through the pipeline, and the event and answer that it ends in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pdp.approvals.model import Approval, ApprovalDraft
from pdp.audit.log.events import Event, EventType, new_event
from pdp.audit.log.masking import masked
from pdp.auth.callers import Caller
from pdp.base.formats.documents import texts_in
from pdp.consent.ai import AiTerms
from pdp.decisions.retries import Retry
from pdp.engine import Decision, Facts, Outcome, Request
from pdp.engine.relations import records
from pdp.engine.relations.model import Question
from pdp.engine.request_data import build_data
from pdp.policies.snapshots import Snapshot


@dataclass(slots=True)
class Evaluation:
    caller: Caller
    request: Request
    decision: Decision
    """What the engine decided. The guards and the ledger then change it in place."""
    snapshot: Snapshot
    microseconds: int
    facts: Facts | None = None
    """The answers to `related` that the decision rests on, or that it still waits for."""
    approval: Approval | None = None
    """The approval that the request names, once it is known to be approved and for this request."""
    asks: ApprovalDraft | None = None
    """The approval request that the ledger must create."""
    ai: AiTerms | None = None
    """What the owner's AI settings require of this call of a model."""
    owner_detectors: tuple[str, ...] = ()
    """The detectors that the owner's AI settings ask for."""
    redaction: dict[str, Any] | None = None
    """The `redact` obligation, should the request be permitted."""
    logged: Request | None = None
    """The request with its content redacted or left out. None if the log may hold all of it."""
    notes: dict[str, Any] = field(default_factory=dict)
    """For the event's details."""
    event_id: str | None = None
    retry: tuple[Retry, int] | None = None
    """The call's Idempotency-Key, and this request's position in the call."""

    @property
    def redeems(self) -> str | None:
        """The id of the approval that the ledger must mark as used. Only a permit uses one."""
        return self.approval.id if self.approval and self.decision.effect == "permit" else None

    @property
    def spends(self) -> bool:
        """Whether the commit must also change an approval, a rate limit or a budget."""
        decision = self.decision
        if decision.effect == "deny":
            return self.asks is not None
        return bool(self.redeems or decision.charge or (self.ai and self.ai.reservation))

    def oblige(self, **obligations: Any) -> None:
        self.decision.obligations = {**self.decision.obligations, **obligations}

    def refuse(self, reason: str, **help: Any) -> None:
        decision = self.decision
        decision.effect, decision.outcome, decision.reason = "deny", Outcome.BLOCK, reason
        decision.obligations, self.asks, self.ai = help, None, None

    def events(self) -> list[Event]:
        """The decision's event, then a second event if an agent read a sensitive resource."""
        if not self.decision.is_sensitive_read:
            return [self.event()]
        self.notes["sensitive_read"] = True
        decided = self.event()
        same = ("actor_type", "actor_id", "action", "resource_type", "resource_id", "owner_id")
        marker = new_event(
            EventType.SENSITIVE_READ,
            reason=decided.reason,
            details={"decision_id": decided.id, "effect": decided.decision},
            **{name: getattr(decided, name) for name in same},
        )
        return [decided, marker]

    def event(self) -> Event:
        """The event holds the whole request, where that may be logged, for replay to use."""
        request, decision = self.logged or self.request, self.decision
        actor, resource = request.actor, request.resource
        details = {"caller": self.caller.id, "actor": actor, "resource": resource, **self.notes}
        if request.is_tool_call:
            details["tool_call"] = {
                "plugin": request.plugin,
                "agent_version": request.agent_version,
                "category": request.category,
            }
        if self.facts and self.facts.used:
            details |= records.for_event(self.facts, self._private_questions(self.facts))
        if decision.error:
            details["error"] = decision.error
        event = new_event(
            EventType.PRIVACY_CHECK if request.is_gate_check else EventType.POLICY_EVALUATED,
            microseconds=self.microseconds,
            actor_type=actor["actor_type"],
            actor_id=actor["actor_id"],
            action=request.action,
            resource_type=resource["type"],
            resource_id=resource["id"],
            decision=decision.effect,
            reason=decision.reason,
            outcome=decision.outcome,
            rule_id=decision.rule_id,
            policy_version=self.snapshot.head.version,
            owner_id=decision.owner_id,
            request_id=self.caller.request_id,
            plugin=decision.plugin,
            args=request.args,
            context=request.context,
            details=details,
        )
        self.event_id = event.id
        return event

    def _private_questions(self, facts: Facts) -> list[Question]:
        """The questions whose ids may come from content that the log must not hold."""
        if not facts.computed:
            return []
        if logged := self.logged:
            content: Any = [logged.actor, logged.resource, logged.args, logged.context]
        else:
            content = build_data(self.snapshot.policy, self.request, self.microseconds / 1e6)
        secrets: list[str] = []
        shown = set(texts_in(masked(content, "request", secrets)))
        if not (logged or secrets):
            return []
        return [question for question in facts.computed if question.resource_id not in shown]

    def answer(self) -> Mapping[str, Any]:
        decision = self.decision
        return {
            "effect": decision.effect,
            "reason": decision.reason,
            "obligations": decision.obligations,
            "outcome": decision.outcome,
            "rule_id": decision.rule_id,
            "decision_id": self.event_id,
            "policy_version": self.snapshot.head.version,
        }
