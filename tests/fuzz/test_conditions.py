"""A condition is refused with a cause, or else everything that reads conditions can use it."""

from collections import Counter

from hypothesis import strategies as st

from pdp.base.errors import BadInput
from pdp.base.formats.strict_json import dump
from pdp.engine import Outcome, Policy, Rule, decide, parse_condition
from pdp.engine.analysis.explain import explain
from pdp.engine.analysis.lint.rules import lint
from pdp.engine.conditions.operators.table import OPERATORS
from pdp.engine.request_body import read_request
from pdp.web.console.condition_text import sentence
from tests.fuzz.damage import awkward, json_values
from tests.fuzz.relations import count_answers, has_every_answer, new_facts
from tests.fuzz.scale import fuzzed

PATHS = ["args.x", "args.y", "args.x.0", "tool", "actor.roles", "now.unix", "", "current", "args"]
PATHS += ["$.args.x", "$.", "$", "now.date"]
leaves = st.one_of(
    st.sampled_from(PATHS).map(lambda path: {"var": path}),
    st.sampled_from([0, 1, "a", "1", True, None, "Europe/Kyiv", "10.0.0.0/8", "a+", ["a", 1]]),
    st.sampled_from(["2025-01-31", "2025-01-31T12:00:00+02:00", "/a/../b", "^/a/.*", "https://a"]),
    awkward.filter(lambda value: not isinstance(value, dict)),
)


@st.composite
def well_formed(draw, depth=3):
    name = draw(st.sampled_from(list(OPERATORS)))
    count = draw(st.integers(OPERATORS[name].fewest, OPERATORS[name].most or 4))
    operand = leaves | well_formed(depth - 1) if depth else leaves
    return {name: [draw(operand) for _ in range(count)]}


names = st.sampled_from([*OPERATORS, "method", "log", "AND"]) | st.text(max_size=4)
shapeless = st.recursive(
    leaves | json_values | st.sampled_from([float("nan"), "\ud800"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(names, inner, max_size=2),
    max_leaves=8,
)


def parsed(logic):
    try:
        return parse_condition(logic, max_nodes=200)
    except BadInput as error:
        assert error.message.isprintable() and 0 < len(error.message) < 2000
        return None


def test_anything_is_parsed_or_refused(tally):
    @fuzzed(600, shapeless)
    def check(logic):
        tally[f"conditions {'parsed' if parsed(logic) else 'refused'}"] += 1

    check()


def use(logic, action, x, y, tally):
    condition = parsed(logic)
    tally[f"conditions {'parsed' if condition else 'refused'}"] += 1
    if condition:
        rules = {"a": Rule("a", action, condition), "b": Rule("b", Outcome.ALLOW, condition)}
        policy, facts = Policy().changed(rules=rules), new_facts()
        request = read_request({"tool": "t", "args": {"x": x, "y": y}})
        decision = decide(policy, request, 1e9, facts=facts)
        count_answers(facts, tally)
        why = explain(policy, request, 1e9, decision, facts=facts)
        dump([why, lint(policy, rules), sentence(logic)])


def test_what_is_parsed_can_be_decided_explained_linted_and_put_in_words(tally):
    cases = fuzzed(1000, well_formed(), st.sampled_from(Outcome), awkward, awkward)
    cases(lambda logic, action, x, y: use(logic, action, x, y, tally))()


def test_related_with_any_operands_inside_any_operator(tally):
    defined, results = st.sampled_from(["a", "b", "1"]), Counter()
    operands = st.lists(defined | leaves | well_formed(0), min_size=1, max_size=3)
    calls = (st.tuples(defined).map(list) | operands).map(lambda given: {"related": given})

    @fuzzed(300, calls, st.none() | well_formed(0), st.sampled_from(Outcome), defined | awkward)
    def check(logic, outer, action, x):
        for name, given in (outer or {}).items():
            logic = {name: [*given[:-1], logic]}
        use(logic, action, x, "a", results)

    check()
    assert has_every_answer(results)
    tally.update(results)
