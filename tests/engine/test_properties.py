from hypothesis import given, settings

from pdp.base.errors import BadInput
from pdp.engine import Facts, Policy, decide, parse_condition
from pdp.engine.conditions.evaluator import compile_condition
from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.unsure_evaluator import compile_possible_truths
from tests.engine import reference, strategies
from tests.engine.helpers import NOW, call, policy_of, rule, verdict_of

examples = settings(max_examples=150, deadline=None, database=None)


def built(spec):
    fields = {"priority": spec["priority"], "plugin_id": spec["plugin_id"], "reason": "matched"}
    return rule(spec["id"], spec["action"], spec["logic"], **fields)


def assert_same_answers(rng, policy, specs, requests):
    for _ in range(requests):
        tool, plugin, args = rng.choice("ab1"), rng.choice([None, "a", "1"]), strategies.args(rng)
        data = {"tool": tool, "args": args} | ({"plugin": plugin} if plugin else {})
        decision = decide(policy, call(tool, args, plugin=plugin), NOW)
        assert (decision.reason, decision.rule_id) == reference.decide(specs, data), data


@examples
@given(strategies.generators)
def test_one_rule_reads_as_in_the_reference(rng):
    for _ in range(8):
        spec = strategies.rule(rng, "r") | {"logic": strategies.condition(rng), "plugin_id": None}
        assert_same_answers(rng, policy_of(built(spec)), [spec], 8)


@examples
@given(strategies.generators)
def test_the_indexed_engine_equals_the_linear_one(rng):
    specs = [strategies.rule(rng, f"r{i}") for i in range(rng.choice([8, 20, 80]))]
    assert_same_answers(rng, policy_of(*map(built, specs)), specs, 25)


@settings(examples, max_examples=60)
@given(strategies.generators)
def test_every_snapshot_in_a_history_equals_the_linear_engine(rng):
    policy, specs, history = Policy(), {}, []
    for _ in range(8):
        ids = [f"r{i}" for i in rng.sample(range(50), rng.choice([1, 5, 30]))]
        change = {i: strategies.rule(rng, i) if rng.random() < 0.7 else None for i in ids}
        policy = policy.changed(rules={i: spec and built(spec) for i, spec in change.items()})
        specs = {i: spec for i, spec in (specs | change).items() if spec}
        history.append((policy, specs))
    for policy, specs in history:
        assert set(policy.rules) == set(specs)
        assert_same_answers(rng, policy, specs.values(), 8)
    assert policy.changed(rules=dict.fromkeys(specs)).index == []


@examples
@given(strategies.generators)
def test_operand_order_never_matters(rng):
    for _ in range(3):
        logic = {rng.choice(["and", "or"]): [strategies.condition(rng) for _ in range(3)]}
        args, max_steps = strategies.args(rng), rng.choice([10, 30, 1_000_000])
        other = strategies.shuffled(rng, logic)
        assert verdict_of(logic, args, max_steps=max_steps) == verdict_of(
            other, args, max_steps=max_steps
        )


@examples
@given(strategies.generators)
def test_no_operands_crash_an_operator_and_the_two_evaluators_agree(rng):
    for _ in range(30):
        try:
            root = parse_condition(strategies.anything(rng)).root
        except BadInput:
            continue
        data = {"args": {name: rng.choice(strategies.AWKWARD) for name in "xy"}}
        state, second = EvaluationState(10**7), EvaluationState(10**7)
        state.facts = second.facts = Facts(None)
        try:
            standard = compile_condition(root)(data, state)
        except EvaluationError:
            standard = "error"
        possible = {
            value if type(value) is bool else "error"
            for value in compile_possible_truths(root)(data, second)
        }
        if not state.met_absent_value:
            assert possible == {standard}
        elif standard != "error":
            assert standard in possible
