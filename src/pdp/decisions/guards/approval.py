"""Asks for an approval where the rule or the owner's AI settings need one, or redeems one."""

from datetime import UTC, datetime
from typing import Any

from pdp.approvals import binding
from pdp.approvals.model import Approval, ApprovalDraft, terms_of, with_confirmation
from pdp.decisions.evaluation import Evaluation
from pdp.engine import Outcome


class ApprovalGuard:
    """The ledger creates the approval request, or marks the approval as used, at the commit."""

    def applies(self, evaluation: Evaluation) -> bool:
        return (
            evaluation.decision.outcome is Outcome.REQUIRE_APPROVAL
            or evaluation.approval is not None
            or evaluation.ai is not None
        )

    async def check(self, evaluation: Evaluation) -> None:
        terms = _required_terms(evaluation)
        if evaluation.approval:
            _redeem(evaluation, evaluation.approval, terms)
        elif terms:
            _ask(evaluation, terms)


def _required_terms(evaluation: Evaluation) -> dict[str, Any] | None:
    """Who must approve this request under today's policy. None if nobody must."""
    decision, terms = evaluation.decision, None
    if decision.outcome is Outcome.REQUIRE_APPROVAL:
        terms = terms_of(evaluation.snapshot.policy.rules[decision.rule_id or ""])
    if (
        evaluation.ai
        and evaluation.ai.needs_confirmation
        and (terms or decision.effect == "permit")
    ):
        terms = with_confirmation(terms)
    return terms


def _ask(evaluation: Evaluation, terms: dict[str, Any]) -> None:
    decision, policy = evaluation.decision, evaluation.snapshot.policy
    if decision.outcome is not Outcome.REQUIRE_APPROVAL:
        decision.reason = "approval_required"
    decision.effect, decision.outcome = "deny", Outcome.REQUIRE_APPROVAL
    values_read = binding.values_read_by(policy, evaluation.request, [decision.rule_id])
    evaluation.asks = ApprovalDraft(terms, values_read)


def _redeem(evaluation: Evaluation, approval: Approval, terms: dict[str, Any] | None) -> None:
    decision = evaluation.decision
    if terms and not approval.meets(terms, decision.owner_id):
        evaluation.refuse("approval_invalid", approval=approval.obligation(datetime.now(UTC)))
    elif decision.outcome is Outcome.REQUIRE_APPROVAL:
        decision.effect, decision.outcome = "permit", Outcome.ALLOW
    if decision.effect == "permit":
        decision.reason = "approved"
        evaluation.oblige(args=approval.args)
