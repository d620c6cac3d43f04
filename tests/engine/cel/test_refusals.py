"""What is refused when it is saved, and what its author is told."""

import pytest

from pdp.base.errors import BadInput
from pdp.engine import parse_condition
from tests.engine.helpers import logic_of, verdict_of


def refusal(text):
    with pytest.raises(BadInput) as raised:
        logic_of(text)
    return raised.value.message


# A ‸ stands where the error must point.
@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('tool == "a" ‸and action == "b"', "write && for and"),
        ('tool == "a"\n  ‸OR (action == "b")', "write || for or"),
        ('tool == "a" &&\r\n// and\r\naction ‸= "b"', "write == to compare"),
        ('tool ==‸= "a"', "for ==="),
        ('tool <‸> "a"', "write != for <>"),
        ('tool == "a" ‸& true', "write &&"),
        ("not ‸args.x", "write ! for not"),
        ("‸not (args.x)", "write ! for not"),
        ('tool ‸not in ["a"]', "write !(a in b)"),
        ('‸!tool in ["a"]', "write !(a in b)"),
        ("args.x == ‸True", "write true"),
        ("tool == ‸\u201ca\u201d", "curly quote"),
        ("tool ==‸\u00a0'a'", "U+00A0"),
        ('tool == ‸"a', "not closed"),
        ('(tool == "a"‸', "a ) is missing"),
        ('tool == "a" &&‸', "ends too early"),
        ('tool == "a" ‸action == "b"', "an operator, such as && or ==, is missing"),
        ('tool == "a" ‸# why', "start a comment with //"),
        ('tool.matches("‸\\d")', 'r"\\d+"'),
        ('tool == "‸\\ud800"', "names no character"),
        ("args.to‸.0 == 1", "[0]"),
        ("args.x < ‸1e999", "too large"),
        # Paths.
        ('‸resorce.type == "a"', "did you mean resource?"),
        ('resource.‸tpye == "a"', "did you mean resource.type?"),
        (
            '"a" in actor.‸role',
            'did you mean actor.roles? If your requests do have it, write actor["role"]',
        ),
        ('actor.‸id == "a"', "did you mean actor.actor_id?"),
        ("resource.‸attr.x == 1", "did you mean resource.attributes?"),
        ("resource.parent.‸owner == 1", "did you mean resource.parent.attributes.owner?"),
        ("now.‸hours == 1", "did you mean now.hour?"),
        ("action == ‸read", "put it in quotes"),
        ("args.l.all(x, true) && ‸x", "x is not a known path"),
        ("tool.‸name == 1", "a string has no fields"),
        ("actor.roles.‸length > 1", "size("),
        ("‸defs", "defs.name"),
        # Types.
        ("‸tool", "needs true or false, and this is a string"),
        ('tool == "a" || ‸"b"', "|| needs true or false"),
        ('‸{"==": [1, 1]}', "JSON Logic belongs in `condition`"),
        ('actor.roles ‸== "a"', "item in list"),
        ('actor.roles.‸contains("a")', "item in list"),
        ('"a" ‸in tool', "text.contains(part)"),
        ('now.hour ‸> "9"', "check the quotes"),
        ("args.expires ‸> now.time", "timestamp(value)"),
        ("now.time ‸- 3600 > now.time", 'duration("1h")'),
        ("size(args.x) ‸* 1.5 > 1", "write 2.0 for 2"),
        ("1 < args.x ‸< 5", "join two comparisons"),
        ('‸startsWith(tool, "a")', "text.startsWith(part)"),
        ('tool.‸startswith("a")', "did you mean startsWith?"),
        ("‸len(args.x) > 1", "size(value)"),
        ('‸has(args["x"])', '"b" in a'),
        ("[1].all(x, x ‸+ 1.0 == 2)", "write 2.0 for 2"),
        ("now ‸> timestamp(args.t)", "now.time"),
        # Valid CEL that cannot be what was meant.
        ('actor.roles ‸in ["a"]', 'write "item" in list'),
        ('now.weekday ‸in ["Sat", "Sun"]', "an int is never in a list where each is a string"),
        ('tool.matches(‸"\\bdrop")', "put r before the string"),
        ("args.to.‸length > 3", "size(value)"),
        ("args.day > ‸2025-01-31", "a date in quotes"),
        ('args.‸cost-center == "a"', "in brackets"),
        ("defs.‸is-owner", "in brackets"),
        ("defs.‸is_owner()", "without parentheses"),
        ("args.n ‸> defs.limit", "a definition is true or false"),
        ('‸!args.x == "a"', "write !(a == b)"),
        ('tool in ("a"‸, "b")', "square brackets"),
        ("args.n ‸BETWEEN 1 AND 5", "a >= 1 && a <= 5"),
        # Literals that could never work.
        ('true && tool.matches(‸"(?=a)")', "not a valid RE2"),
        ('now.time > timestamp(‸"2025-01-31")', "a date, a time and a zone"),
        ('duration(‸"1d") > duration("1h")', '"24h"'),
        ('now.time.getHours(‸"Kyiv") > 1', "time zone"),
        ('in_cidr(args.x, [‸"10.0.0.0/33"])', "CIDR"),
        ('glob(tool, ‸"[a")', "in a glob"),
        # CEL that we cannot honour.
        ("‸[1, null].all(x, x != 2)", "a literal that holds null"),
        ("(true ? ‸null : 1) != 1", "null as a result"),
        ("args.x == 1‸u", "uint"),
        ('args.x == b‸"a"', "bytes"),
        ("args.‸?x.hasValue()", "optional values"),
        ("Thing‸{a: 1} == args.x", "messages"),
        ("‸type(args.x) == int", "the function type is not supported"),
        ('tool.‸split("_")[0] == "a"', "the function split is not supported"),
        ("args.m.‸all(k, v, v > 1)", "all takes one variable"),
        ('duration("1s").‸getMilliseconds() > 1', "getMilliseconds cannot take a duration"),
    ],
)
def test_an_error_gives_the_place_and_the_mend(text, says):
    lines = text.partition("‸")[0].split("\n")
    message = refusal(text.replace("‸", ""))
    assert message.startswith(f"line {len(lines)}, column {len(lines[-1]) + 1}: ")
    assert says in message


def test_a_callers_own_keys_can_be_read():
    assert verdict_of(logic_of('actor["role"] != "a" && resource.owner_id != "a"')) == "unsure"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (" \n", "is empty"),
        ("true" + " " * 20_000, "longer than 20,000 characters"),
        ("(" * 50 + "true" + ")" * 50, "deeper than 50 levels"),
        ("(" * 9000 + "true" + ")" * 9000, "deeper than 50 levels"),
        ("args" + ".a" * 9000, "deeper than 50 levels"),
        ("!" * 40 + "true", "PDP_MAX_JSON_DEPTH"),
        ('tool == "' + "\\n" * 9000, "not closed"),
        ("||".join(['tool.matches("\\\\pL{200}")'] * 9), "PDP_MAX_CONDITION_NODES"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, says):
    assert says in refusal(text)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 49 + "true" + ")" * 49,
        " || ".join(f"tool == 't{'x' * n}'" for n in range(100)),
        "+".join("1" * 500) + " == 500",
        "".join(f"tool == 'a{n}' ? false : " for n in range(200)) + "true",
        "tool in [" + "".join(f"'name-{n}', " for n in range(1500)) + "'t',]",
    ],
    ids=lambda value: value[:20],
)
def test_a_long_chain_is_not_deep_nesting(text):
    assert verdict_of(logic_of(text)) == "true"


@pytest.mark.parametrize(
    ("logic", "says"),
    [
        ({"cel.var": "x"}, "the variable of an enclosing"),
        ({"cel.all": [[1], {"var": "x"}, True]}, "a name for the loop's variable"),
        ({"cel.dict": ["a"]}, "a key without a value"),
        ({"def": {"var": "x"}}, "the id of a definition"),
        ({"some": [[1], {"def": "a"}]}, "cannot stand in this loop"),
    ],
)
def test_the_compilers_operators_are_checked_when_written_by_hand(logic, says):
    with pytest.raises(BadInput, match=says):
        parse_condition(logic)
