"""What conditions in text mean where CEL has no say: absent values, and our own functions."""

import itertools

import pytest

from pdp.engine import decide, parse_condition
from pdp.engine.conditions.reads import paths_read
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.index import candidates
from pdp.engine.request_data import build_data
from tests.engine.helpers import NOW, call, logic_of, policy_of, text_rule, verdict_of


def verdict(text, /, **args):
    return verdict_of(logic_of(text), args)


@pytest.mark.parametrize(
    "text",
    [
        "args.x <= 100",
        "!(args.x > 100)",
        'args.x != "a"',
        "args.x == args.y",
        "[args.x] == [args.y]",
        '{"k": args.x} == {"k": args.y}',
        "!args.x",
        '!("a" in args.x)',
        '!(args.x in ["a"])',
        "size(args.x) == 0",
        "args.x.all(i, i > 0)",
        "!args.x.exists(i, i > 0)",
        "!args.x.exists_one(i, i > 0)",
        "args.x.filter(i, i > 0) == []",
        "args.rows.all(row, row.x < 5)",
        "args.rows.map(row, row.x) == args.rows.map(row, row.y)",
        '!("a" in args.rows.map(row, row.x))',
        '!args.x.startsWith("a") && !args.x.contains("a") && !glob(args.x, "*")',
        'args.x.lowerAscii() != "a"',
        "args.x + 1 <= 100",
        'string(args.x) != "a"',
        "timestamp(args.x) < now.time",
        'args.x["a.b"] != 1',
        "args.rows[5].x != 1",
        "args.rows[0][args.x] != 1",
        "args.x ? false : true",
        "!has(args.x.y)",
        "!has(args.x.y) || args.x.y < 5",
        '(tool == "t" ? args.x : 1) == null',
        '!((tool == "t" ? args.x : 1) != null)',
        "(args.rows + args.rows).all(row, row.x < 5)",
    ],
)
def test_an_absent_or_null_value_never_earns_a_permit(text):
    assert verdict(text, rows=[{}]) == "unsure"
    assert verdict(text, rows=[{"x": None, "y": None}], x=None, y=None) == "unsure"


@pytest.mark.parametrize(
    ("text", "missing", "null", "empty"),
    [
        ("has(args.x)", "false", "true", "true"),
        ("!has(args.x)", "true", "false", "false"),
        ('"x" in args', "false", "true", "true"),
        ("args.x == null", "unsure", "true", "false"),
        ("args.x != null", "false", "false", "true"),
        ('!has(args.x) || args.x > ""', "true", "error", "false"),
        ('args.x > "" || !has(args.x)', "true", "error", "false"),
        ('(has(args.x) ? args.x : "z") > ""', "true", "error", "false"),
        ('!("x" in args) || args.x > ""', "true", "error", "false"),
        ('(has(args.x) ? args.x : "z") == "z"', "true", "false", "false"),
        ('args.x == null || args.x > ""', "unsure", "true", "false"),
        ('has(args.x) && args.x == "a"', "false", "false", "false"),
    ],
)
def test_asking_whether_a_value_is_there(text, missing, null, empty):
    assert [verdict(text), verdict(text, x=None), verdict(text, x="")] == [missing, null, empty]


def test_a_sure_test_outweighs_an_absent_value():
    assert verdict('tool == "t" || args.x < 5') == "true"
    assert verdict("args.x > 100") == "false"
    assert verdict("has(tool) && !has(plugin)") == "true"


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("args.x == 1", "1", "false"),
        ("args.x == 1", True, "false"),
        ("args.x == 1", 1.0, "true"),
        ("args.x == [1, [true]]", [1.0, [True]], "true"),
        ("args.x == [1, [true]]", [1, [1]], "false"),
        ("args.x < 100", "5", "error"),
        ('"a" in args.x', "abc", "error"),
        ('"a" in args.x', {"a": 1}, "true"),
        ('args.x.contains("a")', ["a"], "error"),
        ("args.x", "false", "error"),
        ("args.x.all(i, i > 0)", [], "true"),
        ("args.x.all(i, i > 0)", "abc", "error"),
        ('args.x[0] == "a"', "abc", "error"),
        ('args.x["0"] == "a"', ["a"], "error"),
        ("args.x[-1] == 1", [1], "error"),
        ('args.x["example.com/tier"] == 1', {"example": {"com/tier": 1}}, "false"),
        ('args.x["example.com/tier"].`a-b` == 1', {"example.com/tier": {"a-b": 1}}, "true"),
        ('args.x[""]["$"] == 1', {"": {"$": 1}}, "true"),
        ("args.x.exists(tool, tool == 1) && tool == 't'", [1], "true"),
        ("args.x.all(i, i.exists(i, i == 1) && size(i) == 2)", [[0, 1]], "true"),
        ("args.x.exists(e, e.action == action)", [{}, {"action": "exec_tool"}], "true"),
        ("{1: 'a', true: 'b'}[args.x] == 'b'", True, "true"),
        ('[{"a": 1}].exists(m, m.b == args.x)', 1, "error"),
        ("[[1]].exists(l, l[3] == args.x)", 1, "error"),
        ("now.time.getHours(args.x) > 1", "a/" * 600 + "a", "error"),
        # The stated departures.
        ("args.x + 1 == 9223372036854775808", 2**63 - 1, "true"),
        ("args.x * 1.5 == 3", 2, "true"),
        ("args.x + 1 == 3.5", 2.5, "true"),
    ],
)
def test_no_type_is_converted(text, value, expected):
    assert verdict(text, x=value) == expected


def test_the_current_time_has_its_fraction_and_its_zones():
    assert verdict('now.time == timestamp("2023-11-14T22:13:20.5Z")') == "true"
    assert verdict('now.time.getDayOfWeek("Asia/Tokyo") == 3 && now.weekday == 2') == "true"
    expiry = 'timestamp(args.at) + duration("1h") > now.time'
    assert verdict(expiry, at="2023-11-14T23:13:21+02:00") == "true"
    assert verdict(expiry, at="2023-11-14T23:13:20+02:00") == "false"
    assert verdict(expiry, at="2023-11-14") == "error"
    assert verdict_of({">": [{"var": "now.time"}, "2023-11-15T00:13:20+02:00"]}) == "true"


@pytest.mark.parametrize(
    ("pattern", "fitting", "others"),
    [
        ("*.pdf", ["a.pdf", ".pdf", "a\n.pdf"], ["a/b.pdf", "a.pdfx", "a.pdf\n", "aXpdf", "a.PDF"]),
        ("docs/**", ["docs/", "docs/a/b"], ["docs", "docsx/a"]),
        ("**/*.env", [".env", "/a/b/.env"], ["a.env/b"]),
        ("a/**/b", ["a/b", "a/x/y/b"], ["a/xb"]),
        ("v?", ["v1", "vé"], ["v", "v/", "v12"]),
        ("[a-c]x[!0-9]", ["bxa"], ["dxa", "bx1", "bx/"]),
        ("{get,list}_*", ["get_a", "list_"], ["put_a", "{get,list}_a"]),
        (r"a\*(b)+,}|$", ["a*(b)+,}|$"], ["ax(b)+,}|$"]),
    ],
)
def test_glob(pattern, fitting, others):
    for text, is_literal in itertools.product(fitting + others, (True, False)):
        when = f"glob(args.text, r'{pattern}')" if is_literal else "glob(args.text, args.pattern)"
        assert verdict(when, text=text, pattern=pattern) == str(text in fitting).lower(), text


def test_folders_and_networks():
    within = 'path_within(args.x, "/srv/pub")'
    assert [verdict(within, x=x) for x in ("/srv/pub/a", "/srv/pub/../a")] == ["true", "false"]
    inside = 'in_cidr(args.x, ["10.0.0.0/8"]) && in_cidr(args.x, "10.1.0.0/16")'
    assert [verdict(inside, x=x) for x in ("10.1.2.3", "10.2.0.1")] == ["true", "false"]


@pytest.mark.parametrize(
    "text",
    [
        "args.x.all(a, args.x.all(b, args.x.all(c, a + b + c >= 0)))",
        "size(args.x.map(a, args.x + args.x + args.x).map(a, a + a + a + a)) > 0",
        "args.x.exists(a, now.time.getHours(string(a)) == 99)",
        "args.x.map(a, args.x) == args.x.map(a, args.x)",
    ],
)
def test_costly_work_runs_out_of_steps(text):
    policy = policy_of(text_rule("r", "ALLOW", text))
    assert "PDP_MAX_STEPS" in decide(policy, call(args={"x": [*range(2000)]}), NOW).error


@pytest.mark.parametrize(
    "text",
    [
        'args.k == "v{n}"',
        '"v{n}" == args.k && args.n > 1',
        '(args.k in ["v{n}", "w{n}"]) && (true && args.n > 1)',
        'args.k == "v{n}" || args.k == "w{n}"',
        '"v{n}" in args.list',
        '"v{n}" in actor.roles',
        'args.labels["example.com/tier"] == "v{n}"',
    ],
)
def test_the_index_reads_equality_and_membership(text):
    policy = policy_of(*(text_rule(f"r{n}", "ALLOW", text.format(n=n)) for n in range(50)))
    request = call(args={"k": "v7", "n": 2, "list": ["v7"], "labels": {"example.com/tier": "v7"}})
    request.actor["roles"] = ["v7"]
    offered = candidates(policy.index, build_data(policy, request, NOW), EvaluationState(1000))
    assert [entry[2] for entry in offered] == [decide(policy, request, NOW).rule_id] == ["r7"]


def test_the_index_does_not_hide_a_key_of_a_map():
    policy = policy_of(*(text_rule(f"r{n}", "BLOCK", f'"v{n}" in args.m') for n in range(50)))
    assert decide(policy, call(args={"m": {"v7": 1}}), NOW).rule_id == "r7"


def test_a_condition_reads_only_the_paths_that_it_names():
    text = 'has(context.a) && context.b == null && args.l.all(context, context.c == args["x.y"])'
    read = set(paths_read(parse_condition(logic_of(text)).root))
    assert read == {("context", "a"), ("context", "b"), ("args", "l"), ("args", "x.y")}
