"""The index saves work. test_properties.py checks that it never changes an answer."""

import pytest

from pdp.engine import decide
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.index import candidates
from pdp.engine.request_data import build_data
from tests.engine.helpers import NOW, call, policy_of, rule
from tests.support.conditions import var

SHARED = {"==": [var("resource.type"), "tool"]}


def considered(policy, request):
    data = build_data(policy, request, NOW)
    return [entry[2] for entry in candidates(policy.index, data, EvaluationState(10**6))]


@pytest.mark.parametrize(
    ("conjunct", "args"),
    [
        (lambda i: {"==": [var("args.x"), f"v{i}"]}, {"x": "v7"}),
        (lambda i: {"==": [i, var("args.x")]}, {"x": "7e0"}),
        (lambda i: {"===": [var("args.x.0"), i]}, {"x": [7.0]}),
        (lambda i: {"in": [var("args.x"), [f"v{i}", f"w{i}"]]}, {"x": "w7"}),
        (lambda i: {"or": [{"==": [var("args.x"), f"{c}{i}"]} for c in "vw"]}, {"x": "w7"}),
        (lambda i: {"in": [f"role{i}", var("args.x")]}, {"x": ["role7", "role7", "other"]}),
        (lambda i: {"==": [var(f"args.flag{i}"), True]}, {"flag7": True}),
    ],
)
def test_rules_that_share_one_conjunct_are_told_apart_by_the_next(conjunct, args):
    policy = policy_of(
        *(rule(f"r{i}", "BLOCK", {"and": [SHARED, conjunct(i)]}) for i in range(300))
    )
    assert considered(policy, call(args=args)) == ["r7"]
    assert considered(policy, call()) == []


def test_rules_are_told_apart_by_plugin():
    policy = policy_of(*(rule(f"r{i}", "ALLOW", True, plugin_id=f"p{i}") for i in range(300)))
    assert considered(policy, call(plugin="p7")) == ["r7"]


def test_a_list_still_reaches_the_rule_for_which_it_is_an_error():
    blocks = (rule(f"r{i:03}", "BLOCK", {"==": [var("args.x"), i]}) for i in range(300))
    decision = decide(policy_of(*blocks, rule("rest", "ALLOW", True)), call(args={"x": [1]}), NOW)
    assert (decision.reason, decision.rule_id) == ("evaluation_error", "r000")


def test_many_rules_that_cannot_be_indexed_stay_in_order_through_changes():
    old = policy_of(*(rule(f"r{i:03}", "ALLOW", True) for i in range(300)))
    new = old.changed(rules={"r100": None, "r200": rule("r200", "ALLOW", True, priority=1)})
    ids = sorted(old.rules)
    assert considered(new, call()) == ["r200", *(i for i in ids if i not in ("r100", "r200"))]
    assert considered(old, call()) == ids


def test_indexed_rules_take_their_place_among_many_that_are_not():
    general = [rule(f"r{i:03}", "ALLOW", True) for i in range(300)]
    policy = policy_of(*general, rule("r150-tool", "ALLOW", SHARED))
    assert considered(policy, call()) == sorted(policy.rules)


def test_long_lists_in_one_rule_are_not_multiplied_out():
    logic = {"and": [{"in": [var(f"args.{name}"), list(range(200))]} for name in "abcd"]}
    policy = policy_of(*(rule(f"r{i}", "ALLOW", logic) for i in range(8)))
    assert decide(policy, call(args=dict.fromkeys("abcd", 199)), NOW).effect == "permit"
    assert decide(policy, call(args=dict.fromkeys("abc", 199) | {"d": 200}), NOW).effect == "deny"
