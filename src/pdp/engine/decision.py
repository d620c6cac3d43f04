"""The one function that every caller of the engine goes through."""

from pdp.engine import guards, limits
from pdp.engine.data import build_data
from pdp.engine.matching import match_rules
from pdp.engine.model import Decision, Effect, Outcome, Request
from pdp.engine.policy import Policy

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
    plugin, owner_id = data.get("plugin"), data.get("owner_id")
    try:
        needs = guards.before_rules(policy, request, data)
    except guards.Refused as refused:
        return Decision("deny", _BLOCK, refused.reason, None, {}, plugin, owner_id)
    rule, refusal, error = match_rules(policy, data, max_steps)
    if rule is None or refusal is not None:
        assert refusal is not None
        rule_id = None if rule is None else rule.id
        return Decision("deny", _BLOCK, refusal, rule_id, {}, plugin, owner_id, error)

    outcome = rule.action
    effect = _EFFECTS[outcome]
    reason = rule.reason or ("approval_required" if outcome is _REQUIRE_APPROVAL else rule.id)
    if outcome is _REDACT and not _accepts_obligations(request):
        effect, reason = "deny", "obligation_not_accepted"
    decision = Decision(effect, outcome, reason, rule.id, rule.obligations, plugin, owner_id)
    if outcome is _BLOCK:
        return decision
    decision.needs = needs + guards.consents_needed(request, rule, plugin)
    decision.resource_attributes = data["resource"]["attributes"]
    if rule.limit is not None:
        try:
            decision.charge = limits.charge(rule.limit, data, max_steps)
        except limits.Uncountable as why:
            return Decision("deny", _BLOCK, why.reason, rule.id, {}, plugin, owner_id, why.cause)
    return decision


def _accepts_obligations(request: Request) -> bool:
    """Many callers read only the effect, and would skip a redaction."""
    return request.is_tool_call or request.context.get("accepts_obligations") is True
