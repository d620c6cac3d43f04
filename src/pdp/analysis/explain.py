"""Why a request gets its decision: each guard, and each rule up to the one that decided."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pdp.analysis.reading import (
    MAX_STEPS,
    as_logic,
    operands_of,
    paths_read,
    running_order,
    verdict,
)
from pdp.engine import Decision, Outcome, Policy, Refused, Request, Rule, guards, privacy
from pdp.engine.data import build_data
from pdp.engine.index import candidates
from pdp.engine.matching import match_rules
from pdp.engine.paths import resolve
from pdp.engine.run import Run
from pdp.formats.strict_json import dump_text

# Past this, only the rules that the index lets through are listed, and no more than this many.
_MOST_RULES = 500


def explain(policy: Policy, request: Request, now: float, decision: Decision) -> dict[str, Any]:
    """`decision` is what the engine, and whatever follows it, made of the same request."""
    data = build_data(policy, request, now)
    checks: dict[str, Callable[[], object]] = {
        "sensitivity": lambda: (
            privacy.check_sensitivity(policy, data) if privacy.is_agents_read(request) else None
        ),
        "privacy_mode": lambda: privacy.check_mode(policy, request, data),
        "actor_scope": lambda: guards.before_rules(policy, request, data),
    }
    guarded: list[dict[str, Any]] = [
        {"guard": name, "refusal": _refusal(check)} for name, check in checks.items()
    ]
    considered = [] if any(guard["refusal"] for guard in guarded) else _considered(policy, data)
    if decision.needs:
        is_refused = decision.reason in ("consent_required", "credential_missing")
        purposes = [need.purpose for need in decision.needs]
        guarded.append(
            {
                "guard": "consent",
                "refusal": decision.reason if is_refused else None,
                "purposes": purposes,
            }
        )
    return {
        "effect": decision.effect,
        "outcome": decision.outcome,
        "reason": decision.reason,
        "rule_id": decision.rule_id,
        "error": decision.error,
        "guards": guarded,
        "rules": considered[-_MOST_RULES:],
    }


def _refusal(check: Callable[[], object]) -> str | None:
    try:
        check()
    except Refused as refused:
        return refused.reason
    return None


def _considered(policy: Policy, data: dict[str, Any]) -> list[dict[str, Any]]:
    if len(policy.rules) <= _MOST_RULES:
        rules = sorted(policy.rules.values(), key=running_order)
    else:
        rules = [entry[3] for entry in candidates(policy.index, data, Run(2**62))]
    steps = []
    for rule in rules:
        steps.append(
            {
                "id": rule.id,
                "action": rule.action,
                "priority": rule.priority,
                **_step(policy, rule, data),
            }
        )
        if steps[-1]["decided"]:
            break
    return steps


def _step(policy: Policy, rule: Rule, data: dict[str, Any]) -> dict[str, Any]:
    plugin = data.get("plugin")
    if rule.plugin_id not in (None, plugin) or (
        rule.plugin_group and plugin not in policy.group(rule.plugin_group)
    ):
        return {"result": "other_plugin", "decided": False}
    if not policy.is_in_force(rule.id):
        return {"result": "dependency_disabled", "decided": False}
    root = rule.condition.root
    result = verdict(root, data)
    seen = {".".join(path): resolve(data, path) for path in paths_read(root) if path}
    step = {
        "result": result,
        "decided": result in ("true", "error")
        or (result == "unsure" and rule.action is not Outcome.ALLOW),
        "values": {path: value for path, value in seen.items() if value is not None},
        "absent": [path for path, value in seen.items() if value is None],
    }
    if result == "unsure" and rule.action is Outcome.ALLOW:
        # Another way for the unsure tests to fall may be an error, and that ends the search.
        step["decided"] = (
            match_rules(
                Policy.of_one(replace(rule, plugin_group=None, depends_on=())), data, MAX_STEPS
            )[0]
            is not None
        )
    if result != "true":
        failed = next(
            (part for part in operands_of(root, "and") if verdict(part, data) == result), root
        )
        step["test"] = as_logic(failed)
    return step


def as_text(explanation: dict[str, Any]) -> str:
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
            lines.append(f"       test:   {dump_text(step['test'])}")
        if step.get("values"):
            lines.append(f"       saw:    {dump_text(step['values'])}")
        if step.get("absent"):
            lines.append(f"       absent: {', '.join(step['absent'])}")
    return "\n".join(lines)
