"""Short ways to put a question to the engine."""

from pdp.engine import Outcome, Policy, Request, Rule, decide, parse_condition
from pdp.engine.cel import compile_text
from pdp.engine.conditions.evaluator import compile_value
from pdp.engine.conditions.state import EvaluationState
from pdp.policies.conditions import check_compiled
from pdp.policies.limits import PolicyLimits

NOW = 1_700_000_000.5  # A Tuesday, 2023-11-14, at 22:13 UTC.


def rule(rule_id, action, logic, **fields):
    return Rule(rule_id, Outcome(action), parse_condition(logic), **fields)


def logic_of(text):
    """What saving a rule with this `when` would store."""
    return check_compiled(compile_text(text), PolicyLimits())


def text_rule(rule_id, action, text, **fields):
    return rule(rule_id, action, logic_of(text), when=text, **fields)


def policy_of(*rules):
    return Policy().changed(rules={each.id: each for each in rules})


def call(tool="t", args=None, **fields):
    actor = {"actor_id": "helper", "actor_type": "agent"}
    resource = {"type": "tool", "id": tool}
    return Request(actor, "exec_tool", resource, args or {}, is_tool_call=True, **fields)


def standard_value(logic, data=None):
    return compile_value(parse_condition(logic).root)(data, EvaluationState(1_000_000))


def verdict_of(logic, args=None, **limits):
    """Tries a condition under all four actions: is it "true", "false", "error" or "unsure"?"""
    reasons = tuple(
        decide(
            policy_of(rule("r", action, logic, reason="r")), call(args=args), NOW, **limits
        ).reason
        for action in ("BLOCK", "REQUIRE_APPROVAL", "REDACT", "ALLOW")
    )
    return {
        ("r",) * 4: "true",
        ("no_matching_policy",) * 4: "false",
        ("evaluation_error",) * 4: "error",
        ("r", "r", "missing_attribute", "no_matching_policy"): "unsure",
    }.get(reasons, reasons)
