"""A text is refused with its place, or else everything that reads conditions can use it."""

import random
import re
from collections import Counter

from hypothesis import strategies as st

from pdp.base.errors import BadInput
from pdp.base.formats.strict_json import dump, load_stored
from pdp.engine import decide
from pdp.engine.analysis.explain import as_text, explain
from pdp.engine.request_body import read_request
from pdp.policies.lint import lint_rules
from pdp.web.console.condition_text import sentence
from tests.engine.cel.expressions import arguments, expression
from tests.engine.helpers import logic_of, policy_of, rule
from tests.fuzz.damage import awkward
from tests.fuzz.relations import count_answers, has_every_answer, new_facts
from tests.fuzz.scale import fuzzed

TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|\w+|&&|\|\||[<>=!]=|.', re.DOTALL)
PIECES = [
    *"()[]{},.:?!-+*/%<>=&|\"'`\\#\n\r\t\0 ",
    *("and", "not", "in", "null", "true", "has", "all", "map", "size", "glob", "in_cidr", "x"),
    *("defs", "defs.a", "params", "now", "now.time", "actor.roles", "tool", "args", "resource"),
    *("//", '"""', "r'\\'", "b'a'", "1u", "0x", "1e999", "9" * 999, "9" * 5000, ".5", "(" * 99),
    *('""', '"."', '"$"', '"\\u202e"', "\u2028", "\ud800", "😀", "[]", "{}", "[0]", "-0.0"),
    *("related", "related(", 'related("a")', '.related("a")', "related(action)"),
]
pieces = st.sampled_from(PIECES) | st.text(max_size=2)


@st.composite
def damaged(draw, original=lambda rng: expression(rng, depth=rng.randint(1, 3))):
    rng = random.Random(draw(st.integers()))
    tokens = TOKEN.findall(original(rng))
    for piece in draw(st.lists(pieces, max_size=2)):
        place = rng.randrange(len(tokens))
        tokens[place : place + rng.randrange(2)] = [piece]
    return "".join(tokens)


def asking_related(rng):
    def operand():
        return rng.choice(['"a"', '"b"', '"1"', expression(rng, "string", 1)])

    call = f"related({', '.join(operand() for _ in range(rng.choice([1, 1, 3])))})"
    other, in_loop = expression(rng, depth=1), 'args.strings1.exists(x, related("a", "a", x))'
    return rng.choice([call, f"!{call}", f"{other} && {call}", f"{call} ? {other} : {in_loop}"])


def use(text, action, values, tally):
    try:
        logic = logic_of(text)
    except BadInput as error:
        assert re.match(
            r"line [1-9]\d*, column [1-9]\d*: .|is (empty|nested|longer)", error.message
        )
        assert error.message.isprintable() and len(error.message) < 2000
        tally["texts refused"] += 1
        return
    tally["texts compiled"] += 1
    stored = load_stored(dump(logic).decode())
    policy = policy_of(rule("a", action, stored, when=text), rule("b", "ALLOW", stored, when=text))
    rng = random.Random(text.encode())
    args = arguments(rng)
    args |= {key: rng.choice(values) for key in args if rng.random() < 0.5}
    request = read_request({"tool": "t", "args": args})
    decision = decide(policy, request, 1e9, facts=(facts := new_facts()))
    count_answers(facts, tally)
    why = explain(policy, request, 1e9, decision, facts=facts)
    assert all("mark" in step for step in why["rules"] if isinstance(step.get("test"), dict))
    dump([why, as_text(why), lint_rules(policy, policy.rules), sentence(logic)])


actions = st.sampled_from(["ALLOW", "BLOCK", "REDACT"])
values = st.lists(awkward, min_size=1, max_size=3)


def test_damaged_expressions_on_awkward_values(tally):
    fuzzed(2000, damaged(), actions, values)(lambda t, a, v: use(t, a, v, tally))()
    assert tally["texts compiled"] and tally["texts refused"]


def test_damaged_calls_of_related(tally):
    results = Counter()
    fuzzed(400, damaged(asking_related), actions, values)(lambda t, a, v: use(t, a, v, results))()
    assert has_every_answer(results)
    tally.update(results)


def test_any_run_of_syntax(tally):
    texts = st.lists(pieces, max_size=6).map("".join)
    fuzzed(1000, texts, actions, values)(lambda t, a, v: use(t, a, v, tally))()
