"""The one function that every caller of the engine goes through."""

from typing import Any

from pdp.engine import guards, privacy, rate_limits
from pdp.engine.matching import match_rules
from pdp.engine.model import Decision, Effect, Outcome, Refused, Request
from pdp.engine.policy import Policy
from pdp.engine.request_data import build_data

_EFFECTS: dict[Outcome, Effect] = {
    Outcome.ALLOW: "permit",
    Outcome.REDACT: "permit",
    Outcome.REQUIRE_APPROVAL: "deny",
    Outcome.BLOCK: "deny",
}
_BLOCK, _REQUIRE_APPROVAL, _REDACT = Outcome.BLOCK, Outcome.REQUIRE_APPROVAL, Outcome.REDACT


def decide(policy: Policy, request: Request, now: float, *, max_steps: int = 1_000_000) -> Decision:
    """`now` is in seconds since the epoch."""
    data = build_data(policy, request, now)
    decision = Decision("deny", _BLOCK, "", None, {}, data.get("plugin"), data.get("owner_id"))
    decision.resource_attributes = data["resource"]["attributes"]
    try:
        if privacy.is_agents_read(request):
            label = decision.resource_attributes.get("sensitivity")
            decision.is_sensitive_read = privacy.is_sensitive(label)
            privacy.check_sensitivity(policy, data)
        privacy.check_mode(policy, request, data)
        if request.is_gate_check:
            decision.effect, decision.outcome = "permit", Outcome.ALLOW
        else:
            _apply_rules(decision, policy, request, data, max_steps)
    except Refused as refused:
        decision.reason, decision.error = refused.reason, refused.cause
        decision.obligations = refused.help
    return decision


def _apply_rules(
    decision: Decision, policy: Policy, request: Request, data: dict[str, Any], max_steps: int
) -> None:
    """It leaves `decision` a block until nothing more can refuse it."""
    needs = guards.before_rules(policy, request, data)
    rule, refusal, error = match_rules(policy, data, max_steps)
    decision.rule_id = None if rule is None else rule.id
    if rule is None or refusal is not None:
        decision.reason, decision.error = refusal or "", error
        return
    outcome = rule.action
    if outcome is not _BLOCK:
        if rule.limit is not None:
            decision.charge = rate_limits.charge(rule.limit, data, max_steps)
        decision.needs = needs + guards.consents_needed(request, rule, decision.plugin)
    decision.effect, decision.outcome = _EFFECTS[outcome], outcome
    decision.reason = rule.reason or (
        "approval_required" if outcome is _REQUIRE_APPROVAL else rule.id
    )
    decision.obligations = rule.obligations
    if outcome is _REDACT:
        tighten_to_redact(decision, request)


def tighten_to_redact(decision: Decision, request: Request) -> None:
    """Many callers read only the effect, and would skip a redaction."""
    decision.outcome = _REDACT
    if not (request.is_tool_call or request.context.get("accepts_obligations") is True):
        decision.effect, decision.reason = "deny", "obligation_not_accepted"
