"""The lint and explanations on conditions in text, and JSON Logic shown as text."""

import pytest

from pdp.engine import decide, parse_condition
from pdp.engine.analysis.explain import as_text, explain
from pdp.engine.analysis.notation import in_cel_notation
from pdp.policies.lint import lint_rules
from tests.engine.helpers import NOW, call, policy_of, rule, text_rule
from tests.support.conditions import tool_is, var


def part(fields):
    return fields["when"][fields["mark"]["start"] : fields["mark"]["end"]]


@pytest.mark.parametrize(
    ("action", "test", "kind", "marked", "says"),
    [
        (
            "ALLOW",
            "resource.owner_id == 1",
            "unknown_path",
            "resource.owner_id",
            "attributes.owner_id?",
        ),
        ("BLOCK", "args.n > 5", "can_be_dodged", None, "|| with args.n == null"),
        ("BLOCK", "args.urgent", "can_be_dodged", None, "args.urgent"),
        ("ALLOW", 'args.n < "10"', "text_comparison", None, "without quotes"),
        ("ALLOW", 'args.t < "2025-01-31T12:00:00Z"', "text_comparison", None, "timestamp()"),
        ("ALLOW", 'now.date < "31/01/2025"', "bad_comparison", None, "2025-01-31"),
        ("ALLOW", 'args.path.startsWith("/srv/")', "unsafe_prefix", None, "startsWith reads"),
        ("ALLOW", 'glob(args.path, "/srv/**")', "unsafe_prefix", None, "path_within"),
        ("ALLOW", 'args.to.endsWith("example.com")', "unsafe_prefix", None, "notexample.com"),
        ("ALLOW", 'path_within("/srv", args.path)', "swapped_operands", None, "the path first"),
        ("ALLOW", "args.a / args.b <= 0.2", "integer_division", "args.a / args.b", "double()"),
        ("ALLOW", "now.time.getDayOfWeek() in [6, 7]", "suspect_literal", None, "Sunday"),
        ("ALLOW", 'args.a.lowerAscii() == "A"', "suspect_literal", None, "never"),
        ("ALLOW", 'args.a == "get_*"', "suspect_literal", None, "glob"),
        ("ALLOW", 'context.ip in ["10.0.0.0/8"]', "suspect_literal", None, "in_cidr"),
        ("ALLOW", '"admin " in actor.roles', "check_name", None, "spaces"),
    ],
)
def test_a_finding_marks_its_part_of_the_text(action, test, kind, marked, says):
    when = f'tool == "😀" // é\n  && {test}'
    (finding,) = lint_rules(policy_of(text_rule("r", action, when)), ["r"])
    assert (finding["kind"], finding["when"], part(finding)) == (kind, when, marked or test)
    assert (finding["mark"]["line"], finding["mark"]["column"]) == (2, 6)
    assert says in finding["message"]


@pytest.mark.parametrize(
    ("action", "test"),
    [
        ("BLOCK", "(args.n == null || args.n > 5)"),
        ("BLOCK", "(!has(args.n) || args.n > 5)"),
        ("ALLOW", "double(args.a) / args.b < 0.2 && now.unix / 60 > int(args.c) / 2"),
        ("ALLOW", "actor.actor_id in resource.attributes.editors"),
        ("ALLOW", "args.l.exists(action, action.tool == tool)"),
        ("ALLOW", 'args.l.all(p, p.startsWith("/srv/") && !p.contains(".."))'),
        ("ALLOW", 'now.date < "2030-01-01" && timestamp(args.t) < now.time'),
    ],
)
def test_sound_text_has_no_finding(action, test):
    assert lint_rules(policy_of(text_rule("r", action, f'tool == "a" && {test}')), ["r"]) == []


def test_the_lint_proves_across_both_spellings():
    policy = policy_of(
        rule("wide", "BLOCK", {"and": [tool_is("a"), {"<=": [var("args.n"), 50]}]}, priority=1),
        text_rule("narrow", "ALLOW", 'tool == "a" && args.n <= 10'),
        text_rule("never", "ALLOW", 'tool == "b" && args.n > 10 && args.n < 5'),
    )
    found = lint_rules(policy, ["narrow", "never"])
    assert [(f["kind"], f["when"][:11]) for f in found] == [
        ("hidden", 'tool == "a"'),
        ("never_matches", 'tool == "b"'),
    ]


def explained(when, args, masked=()):
    policy, request = policy_of(text_rule("r", "ALLOW", when)), call(args=args)
    return explain(policy, request, NOW, decide(policy, request, NOW), masked)


def test_an_explanation_marks_the_test_that_failed():
    when = "tool == 't'\n&& (args.a>1 && (args.b   < 5 ||\n\targs.c))"
    why = explained(when, {"a": 2, "b": 7, "c": False})
    (step,) = why["rules"]
    assert (part(step), step["test_text"]) == ("args.b   < 5 ||\n\targs.c", "args.b < 5 || args.c")
    assert as_text(why).splitlines()[2:7] == [
        "       when:   tool == 't'",
        "               && (args.a>1 && (args.b   < 5 ||",
        "                                ^^^^^^^^^^^^^^^",
        "                args.c))",
        "                ^^^^^^",
    ]
    assert part(explained(when, {"a": "2", "b": 1})["rules"][0]) == "args.a>1"
    assert "mark" not in explained(when, {"a": 2, "b": 1})["rules"][0]


def test_a_masked_key_with_a_dot_is_known_to_be_masked():
    args = {"h": {"x.token": "[MASKED]"}}
    (step,) = explained('args.h["x.token"] == "t"', args, ["args.h.x.token"])["rules"]
    assert step["result"] == "masked"


@pytest.mark.parametrize(
    ("logic", "text"),
    [
        (
            {"and": [tool_is("a"), {"or": [{"!": tool_is("b")}, {"<": [1, var("args.to.0"), 5]}]}]},
            'tool == "a" && (!(tool == "b") || 1 < args.to[0] && args.to[0] < 5)',
        ),
        (
            {"none": [var("args.l"), {"all": [var("m"), {"==": [var(""), var("$.action")]}]}]},
            "!args.l.exists(x, size(x.m) > 0 && x.m.all(x2, x2 == action))",
        ),
        ({"in": ["a", {"lower": var("args.a-b")}]}, 'args["a-b"].lowerAscii().contains("a")'),
        ({"*": [{"-": [1, {"-": [2, 3]}]}, {"-": 4}]}, "(1 - (2 - 3)) * -4"),
        ({">": [{"var": ["args.n", 0]}, 1]}, "(has(args.n) ? args.n : 0) > 1"),
        ({"missing": ["args.n"]}, 'args.n == null || args.n == ""'),
        ({"substr": [{"def": "a b"}, 1]}, 'substr(defs["a b"], 1)'),
    ],
)
def test_json_logic_is_shown_as_text(logic, text):
    assert in_cel_notation(parse_condition(logic).root) == text
