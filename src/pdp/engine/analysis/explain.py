"""Explains a decision, by tracing each guard, and each rule up to the one that decided."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pdp.base.formats.invisible import visible
from pdp.base.formats.strict_json import dump_text
from pdp.engine import Decision, Facts, Outcome, Policy, Refused, Request, Rule
from pdp.engine.analysis.marks import marked, underlined
from pdp.engine.analysis.nodes import MAX_STEPS, is_masked, running_order, verdict
from pdp.engine.analysis.notation import in_cel_notation
from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Node, Path, operands_of
from pdp.engine.conditions.writing import as_logic
from pdp.engine.guards import GUARDS, Check
from pdp.engine.index import candidates
from pdp.engine.matching import match_rules
from pdp.engine.relations import records
from pdp.engine.request_data import build_data

# In a policy with more rules, only the index's candidates are traced, and at most this many shown.
_MOST_RULES = 500


# The name to show for a refusal that came after the rules. Any other is shown under its reason.
_LATER_GUARDS = {
    "rate_limited": "limit",
    "approval_invalid": "approval",
    "too_many_pending_approvals": "approval",
    "device_revoked": "device",
    "ai_domain_blocked": "ai_settings",
    "ai_local_only": "ai_settings",
    "budget_exceeded": "ai_settings",
}


def explain(
    policy: Policy,
    request: Request,
    now: float,
    decision: Decision,
    masked: Sequence[str] = (),
    facts: Facts | None = None,
) -> dict[str, Any]:
    """Returns the trace of a decision, as JSON data.

    `decision` is the final answer to `request`, after the engine and any later guards. `masked`
    names the paths whose values in `request` have been masked since it was decided. `facts` has
    the answers to `related` that the decision used.
    """
    data, facts = build_data(policy, request, now), facts or Facts(policy.relation_types)
    guards: list[dict[str, Any]] = [
        {"guard": name, "refusal": _refusal(check, policy, request, data)}
        for name, check in GUARDS.items()
    ]
    considered = []
    if not any(guard["refusal"] for guard in guards):
        considered = _trace_rules(policy, data, decision, masked, facts)
    is_refused = decision.reason in ("consent_required", "credential_missing")
    if decision.needs or (is_refused and _is_overruled(policy, decision)):
        purposes = [need.purpose for need in decision.needs]
        guards.append(
            {
                "guard": "consent",
                "refusal": decision.reason if is_refused else None,
                "purposes": purposes,
            }
        )
    if _is_overruled(policy, decision) and not any(guard["refusal"] for guard in guards):
        name = _LATER_GUARDS.get(decision.reason, decision.reason)
        guards.append({"guard": name, "refusal": decision.reason})
    return {
        "effect": decision.effect,
        "outcome": decision.outcome,
        "reason": decision.reason,
        "rule_id": decision.rule_id,
        "error": decision.error,
        "guards": guards,
        "rules": considered[-_MOST_RULES:],
        **({"relationships": records.for_explanation(facts)} if facts.used else {}),
    }


def _is_overruled(policy: Policy, decision: Decision) -> bool:
    """Whether the decision is a block that came from a guard or a limit, and not from the rules."""
    rule = policy.rules.get(decision.rule_id or "")
    reasons_of_rules = ("no_matching_policy", "evaluation_error", "missing_attribute")
    if rule and rule.action is Outcome.BLOCK and decision.reason == (rule.reason or rule.id):
        return False
    return decision.outcome == Outcome.BLOCK and decision.reason not in reasons_of_rules


def _refusal(check: Check, policy: Policy, request: Request, data: dict[str, Any]) -> str | None:
    try:
        check(policy, request, data)
    except Refused as refused:
        return refused.reason
    return None


def _trace_rules(
    policy: Policy, data: dict[str, Any], decision: Decision, masked: Sequence[str], facts: Facts
) -> list[dict[str, Any]]:
    if len(policy.rules) <= _MOST_RULES:
        rules = sorted(policy.rules.values(), key=running_order)
    else:
        rules = [entry[3] for entry in candidates(policy.index, data, EvaluationState(2**62))]
        if (last := policy.rules.get(decision.rule_id or "")) and last not in rules:
            rules = sorted([*rules, last], key=running_order)
    steps = []
    for rule in rules:
        step = _trace_rule(policy, rule, data, facts)
        masked_reads = _masked_in(rule, masked) if "values" in step else []
        # An answer to `related` is unknown if the log left it out along with the content.
        if masked_reads or step["result"] == "unknown":
            step = _with_masked_values(step, rule, data, masked_reads, rule.id == decision.rule_id)
        if rule.id == decision.rule_id and decision.error and not step["decided"]:
            # All the rules share one step budget, so it can run out at a rule that is fine alone.
            step |= {"result": "error", "decided": True}
        named = {"id": rule.id, "action": rule.action, "priority": rule.priority}
        steps.append(named | marked(rule) | step)
        if step["decided"]:
            break
    return steps


def _masked_in(rule: Rule, masked: Sequence[str]) -> list[Path]:
    read = dict.fromkeys(paths_read(rule.condition.root))
    return [path for path in read if is_masked(path, masked)]


def _failed_test(rule: Rule, test: Node) -> dict[str, Any]:
    return {"test": as_logic(test), "test_text": in_cel_notation(test), **marked(rule, test)}


def _with_masked_values(
    step: dict[str, Any], rule: Rule, data: dict[str, Any], masked_reads: list[Path], decided: bool
) -> dict[str, Any]:
    """Corrects the trace of a rule that reads a masked value, and so cannot be evaluated again.

    `decided` comes from the recorded decision. The result is "masked", unless a test that reads no
    masked value already makes the rule false.
    """
    names = [".".join(path) for path in masked_reads]
    known = {
        "result": "masked",
        "decided": decided,
        "values": {path: value for path, value in step["values"].items() if path not in names},
        "absent": [path for path in step["absent"] if path not in names],
        "masked": names,
    }
    for test in operands_of(rule.condition.root, "and"):
        if set(masked_reads).isdisjoint(paths_read(test)) and verdict(test, data) == "false":
            return known | {"result": "false"} | _failed_test(rule, test)
    return known


def _trace_rule(policy: Policy, rule: Rule, data: dict[str, Any], facts: Facts) -> dict[str, Any]:
    plugin = data.get("plugin")
    if rule.plugin_id not in (None, plugin) or (
        rule.plugin_group and plugin not in policy.group(rule.plugin_group)
    ):
        return {"result": "other_plugin", "decided": False}
    if not policy.is_in_force(rule.id):
        return {"result": "dependency_disabled", "decided": False}
    root = rule.condition.root
    result = verdict(root, data, facts)
    seen = {".".join(path): resolve(data, path) for path in paths_read(root) if path}
    step = {
        "result": result,
        "decided": result in ("true", "error")
        or (result == "unsure" and rule.action is not Outcome.ALLOW),
        "values": {path: value for path, value in seen.items() if value is not None},
        "absent": [path for path, value in seen.items() if value is None],
    }
    if result in ("unsure", "error") and rule.action is Outcome.ALLOW:
        # An ALLOW that is unsure or has a misplaced path is skipped. But any other error ends the
        # search, even one found only by trying the unsure tests as both true and false.
        alone = Policy.of_one(replace(rule, plugin_group=None, depends_on=()))
        step["decided"] = match_rules(alone, data, MAX_STEPS, facts.again())[0] is not None
    if result != "true":
        parts = operands_of(root, "and")
        failed = next((part for part in parts if verdict(part, data, facts) == result), root)
        step |= _failed_test(rule, failed)
    return step


def as_text(explanation: dict[str, Any]) -> str:
    """Formats the result of `explain` for a terminal."""
    lines = ["{effect}: {outcome}, {reason}".format(**explanation)]
    lines += [f"  error: {explanation['error']}"] if explanation["error"] else []
    lines += [
        "  guard {guard}: {refusal}".format(**g) for g in explanation["guards"] if g["refusal"]
    ]
    for step in explanation["rules"]:
        mark = "=>" if step["decided"] else "  "
        lines.append(
            f"  {mark} {step['id']} ({step['action']}, {step['priority']}): {step['result']}"
        )
        if "test" in step:
            lines += _test_lines(step)
        if step.get("values"):
            lines.append(f"       saw:    {dump_text(step['values'])}")
        if step.get("absent"):
            lines.append(f"       absent: {', '.join(step['absent'])}")
        if step.get("masked"):
            lines.append(f"       masked: {', '.join(step['masked'])}")
    lines += [f"  related: {said['text']}" for said in explanation.get("relationships", ())]
    return "\n".join(map(visible, lines))


def _test_lines(step: dict[str, Any]) -> list[str]:
    """The test that failed, first in the spelling that the rule's author used."""
    if "when" not in step:
        return [f"       test:   {dump_text(step['test'])}", f"       text:   {step['test_text']}"]
    first, *rest = underlined(step)
    lines = [f"       when:   {first}", *(f"               {line}" for line in rest)]
    if "mark" not in step or "defs" in step["when"][step["mark"]["start"] : step["mark"]["end"]]:
        lines.append(f"       test:   {step['test_text']}")
    return lines
