"""Whatever a request holds, evaluating it ends, in bounded memory, with an answer."""

import pytest

from pdp.engine import decide
from tests.engine.helpers import NOW, call, policy_of, rule, verdict_of
from tests.support.conditions import var

X, ITEM, TOTAL = var("args.x"), var(""), var("accumulator")
SCAN = {"some": [X, {"==": [ITEM, "needle"]}]}


def answer(logic, args, action="ALLOW", **limits):
    return decide(policy_of(rule("r", action, logic)), call(args=args), NOW, **limits)


def repeated(body, start):
    return {"reduce": [X, body, start]}


@pytest.mark.parametrize(
    "logic",
    [
        repeated({"cat": [TOTAL, TOTAL]}, "a"),
        repeated({"merge": [TOTAL, TOTAL]}, [1]),
        repeated({"*": [TOTAL, TOTAL]}, 2),
        repeated({"*": [TOTAL, TOTAL]}, 1.5),
        {"cat": [repeated([TOTAL, TOTAL], "")]},
        {"*": ["1e9000"] * 500},
        {"+": ["1e999999999", 1]},
        {"+": [10**400, 0.5]},
        {"/": [1e300, 5e-324]},
    ],
    ids=lambda logic: str(logic)[:60],
)
def test_runaway_growth_is_an_error(logic):
    assert answer(logic, {"x": [0] * 200}).reason == "evaluation_error"


def test_a_deeply_nested_result_can_be_used_and_dropped():
    nested = repeated([TOTAL], "a")
    args = {"x": [0] * 50_000}
    assert answer({"==": [{"cat": [nested]}, "a"]}, args).effect == "permit"
    assert answer({"!": {"in": [nested, [nested]]}}, args).effect == "permit"
    assert answer({"!==": [nested, nested]}, args).effect == "permit"


@pytest.mark.parametrize(
    "test",
    [
        {"in": ["b", TOTAL]},
        {"==": [TOTAL, TOTAL]},
        {"<": [TOTAL, TOTAL]},
        {"==": [TOTAL, 1]},
        {"starts_with": [TOTAL, TOTAL]},
        {"matches": [TOTAL, "b"]},
        {"matches": ["b", TOTAL]},
        {"substr": [TOTAL, 1, 1]},
        {"lower": TOTAL},
        {"in": [TOTAL, [TOTAL]]},
        {"intersects": [[TOTAL], [TOTAL]]},
        {"var": TOTAL},
    ],
    ids=str,
)
def test_reading_a_long_text_over_and_over_is_paid_for(test):
    logic = repeated({"if": [test, TOTAL, TOTAL]}, var("args.text"))
    decision = answer(logic, {"x": [0] * 5000, "text": "1" * 500_000})
    assert "1000000 steps" in decision.error


def test_one_pass_over_a_large_request_fits_the_budget():
    assert answer({"!": SCAN}, {"x": ["hay"] * 100_000}).effect == "permit"
    assert answer({"!": {"matches": [X, "(a+)+$"]}}, {"x": "a" * 10**6 + "!"}).effect == "permit"


def test_the_rules_of_a_request_share_one_budget():
    allow, request = rule("z", "ALLOW", True), call(args={"x": ["hay"] * 100})
    scans = [rule(f"scan-{i}", "BLOCK", SCAN) for i in range(2)]
    assert decide(policy_of(scans[0], allow), request, NOW, max_steps=500).effect == "permit"
    decision = decide(policy_of(*scans, allow), request, NOW, max_steps=500)
    assert (decision.effect, decision.reason) == ("deny", "evaluation_error")
    assert decision.rule_id == "scan-1"


def test_nodes_cost_steps_only_when_visited():
    wide = [{"==": [X, i]} for i in range(100)]
    assert verdict_of({"or": wide}, {"x": -1}, max_steps=200) == "error"
    assert verdict_of({"if": [True, True, {"or": wide}]}, {"x": -1}, max_steps=10) == "true"


@pytest.mark.parametrize("order", [1, -1])
def test_a_cheap_operand_settles_the_answer_before_a_costly_one_runs(order):
    args = {"x": ["hay"] * 1000}
    assert (
        verdict_of({"or": [SCAN, {"==": [var("tool"), "t"]}][::order]}, args, max_steps=50)
        == "true"
    )
    assert verdict_of({"and": [SCAN, {"<": [2, 1]}][::order]}, args, max_steps=50) == "false"


@pytest.mark.parametrize("order", [1, -1])
def test_a_cheap_operand_also_comes_first_in_a_branch_of_if(order):
    logic = {"if": [True, {"or": [SCAN, var("tool")][::order]}, False]}
    assert verdict_of(logic, {"x": ["hay"] * 1000}, max_steps=50) == "true"


def test_possible_values_do_not_multiply_without_bound():
    either = {"if": [{"<": [var("current.n"), 1]}, "a", "b"]}
    assert verdict_of(repeated({"cat": [TOTAL, either]}, ""), {"x": [{}] * 500}) == "unsure"


def test_the_deepest_condition_that_parses_can_be_evaluated():
    logic = {"<": [X, 1]}
    for _ in range(49):
        logic = {"!!": {"or": [logic, 0]}}
    assert verdict_of(logic) == "unsure"
