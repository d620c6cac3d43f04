"""The engine's entry point, `decide`, which every caller goes through."""

from typing import Any

from pdp.engine import rate_limits
from pdp.engine.consent_needs import consents_needed
from pdp.engine.guards import GUARDS, sensitivity
from pdp.engine.matching import Match, match_rules
from pdp.engine.model import ConsentNeed, Decision, Effect, Outcome, Refused, Request
from pdp.engine.policy import Policy
from pdp.engine.relations.facts import Facts
from pdp.engine.request_data import build_data

_EFFECTS: dict[Outcome, Effect] = {
    Outcome.ALLOW: "permit",
    Outcome.REDACT: "permit",
    Outcome.REQUIRE_APPROVAL: "deny",
    Outcome.BLOCK: "deny",
}
_BLOCK, _REQUIRE_APPROVAL, _REDACT = Outcome.BLOCK, Outcome.REQUIRE_APPROVAL, Outcome.REDACT


def decide(
    policy: Policy,
    request: Request,
    now: float,
    *,
    max_steps: int = 1_000_000,
    facts: Facts | None = None,
) -> Decision:
    """Runs the guards, then the rules. `now` is in seconds since the epoch.

    `facts` answers `related`. If it lacks an answer, the decision is a deny, and `facts.missing`
    says what to look up before deciding again.
    """
    data = build_data(policy, request, now)
    decision = Decision("deny", _BLOCK, "", None, {}, data.get("plugin"), data.get("owner_id"))
    decision.resource_attributes = data["resource"]["attributes"]
    if sensitivity.is_read_by_agent(request):
        label = decision.resource_attributes.get("sensitivity")
        decision.is_sensitive_read = sensitivity.is_sensitive(label)
    try:
        needs: tuple[ConsentNeed, ...] = ()
        for check in GUARDS.values():
            needs += check(policy, request, data)
        if request.is_gate_check:
            decision.effect, decision.outcome = "permit", Outcome.ALLOW
        else:
            match = match_rules(policy, data, max_steps, facts or Facts(policy.relation_types))
            _apply_match(decision, match, request, data, needs, max_steps)
    except Refused as refused:
        decision.reason, decision.error = refused.reason, refused.cause
        decision.obligations = refused.help
    return decision


def _apply_match(
    decision: Decision,
    match: Match,
    request: Request,
    data: dict[str, Any],
    needs: tuple[ConsentNeed, ...],
    max_steps: int,
) -> None:
    """Fills in `decision` from the rule that matches.

    `decision` arrives as a block. It stays one until after the last call that can raise `Refused`,
    so that a refusal cannot leave a permit behind.
    """
    rule, refusal, error = match
    decision.rule_id = None if rule is None else rule.id
    if rule is None or refusal is not None:
        decision.reason, decision.error = refusal or "", error
        return
    outcome = rule.action
    if outcome is not _BLOCK:
        if rule.limit is not None:
            decision.charge = rate_limits.charge(rule.limit, data, max_steps)
        decision.needs = needs + consents_needed(request, rule, decision.plugin)
    decision.effect, decision.outcome = _EFFECTS[outcome], outcome
    decision.reason = rule.reason or (
        "approval_required" if outcome is _REQUIRE_APPROVAL else rule.id
    )
    decision.obligations = rule.obligations
    if outcome is _REDACT:
        tighten_to_redact(decision, request)


def tighten_to_redact(decision: Decision, request: Request) -> None:
    """Makes the outcome REDACT, and denies unless the caller is known to carry out obligations.

    A caller that reads only `effect` would otherwise use the data unredacted.
    """
    decision.outcome = _REDACT
    if not (request.is_tool_call or request.context.get("accepts_obligations") is True):
        decision.effect, decision.reason = "deny", "obligation_not_accepted"
