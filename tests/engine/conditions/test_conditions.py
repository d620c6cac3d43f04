"""What conditions mean. "unsure" is true only because an absent value was read as null."""

import pytest

from tests.engine.helpers import verdict_of
from tests.support.conditions import var

X, Y, ABSENT = var("args.x"), var("args.y"), var("args.absent")
ITEM, CURRENT, TOTAL = var(""), var("current"), var("accumulator")
STOCK_TRUE = {"<=": [ABSENT, 10]}
STOCK_FALSE = {">": [ABSENT, 10]}
ERROR = {"/": [1, 0]}
SMALL = {"<=": [var("n"), 10]}
BIG = 2**53 + 1


@pytest.mark.parametrize("args", [{}, {"absent": None}])
@pytest.mark.parametrize(
    "logic",
    [
        STOCK_TRUE,
        {"!": STOCK_FALSE},
        {"!!": STOCK_TRUE},
        {"==": [ABSENT, var("args.other")]},
        {"===": [ABSENT, var("args.other")]},
        {"!=": [ABSENT, "eu"]},
        {"!==": [ABSENT, "eu"]},
        {"!=": [ABSENT, [1]]},
        {"<": [-1, ABSENT, 1]},
        {"<=": [ABSENT, 5, 10]},
        {"!": {"in": [ABSENT, ["a"]]}},
        {"!": {"in": ["a", ABSENT]}},
        {"!": {"in": ["a", [ABSENT, "b"]]}},
        {"!": {"in": ["a", {"map": [[1], var("name")]}]}},
        {"in": [ABSENT, "nullable"]},
        {"none": [ABSENT, True]},
        {"!": {"some": [ABSENT, True]}},
        {"!": {"all": [ABSENT, True]}},
        {"!": {"filter": [ABSENT, True]}},
        {"!": {"map": [ABSENT, 1]}},
        {"==": [{"reduce": [ABSENT, 1, 0]}, 0]},
        {"<": [{"-": [ABSENT, 1]}, 0]},
        {"!=": [{"+": [ABSENT, 1]}, 1]},
        {"!": {"*": [ABSENT, 2]}},
        {">": [{"/": [1, ABSENT]}, 10**400]},
        {"!": {"%": [1, ABSENT]}},
        {"==": [{"max": [ABSENT, 3]}, 3]},
        {"!=": [{"-": [ABSENT]}, None]},
        {"==": [{"cat": ["u:", ABSENT]}, "u:"]},
        {"==": [{"cat": [["a", ABSENT]]}, "a,"]},
        {"==": [{"substr": [ABSENT, 0, 1]}, "n"]},
        {"==": [{"substr": ["abc", ABSENT]}, "abc"]},
        {"merge": [ABSENT]},
        {"!": {"in": ["a", {"merge": [ABSENT, ["b"]]}]}},
        {"!": {"lower": ABSENT}},
        {"!": {"starts_with": [ABSENT, "a"]}},
        {"!": {"ends_with": ["a", ABSENT]}},
        {"!": {"matches": [ABSENT, ".*"]}},
        {"!": {"in_cidr": [ABSENT, "0.0.0.0/0"]}},
        {"!": {"in_cidr": ["10.0.0.1", ABSENT]}},
        {"!": {"intersects": [ABSENT, ["a"]]}},
        {"intersects": [[ABSENT], [ABSENT]]},
        {"var": ABSENT},
        {"!": {"missing": ABSENT}},
        {"if": [STOCK_FALSE, False, True]},
        {"or": [STOCK_TRUE, {"!": STOCK_TRUE}]},
        {"and": [STOCK_TRUE, True]},
        {"==": [STOCK_FALSE, False]},
        {"==": [STOCK_TRUE, STOCK_TRUE]},
        {"<": [{"if": [STOCK_TRUE, 1, 9]}, 5]},
        {"==": [{"cat": [STOCK_TRUE]}, "true"]},
    ],
    ids=str,
)
def test_an_absent_value_never_satisfies_a_rule_that_permits(logic, args):
    assert verdict_of(logic, args) == "unsure"


@pytest.mark.parametrize(
    "logic",
    [
        {"missing": "args.absent"},
        {"missing_some": [1, ["args.absent", "args.other"]]},
        {"<=": [var(["args.absent", 5]), 10]},
        {"==": [ABSENT, None]},
        {"===": [None, ABSENT]},
        {"!": {"!=": [ABSENT, None]}},
        {"in": [None, [ABSENT]]},
        {"!": ABSENT},
        {"if": [ABSENT, False, True]},
        {"==": [{"or": [ABSENT, 5]}, 5]},
        {"none": [[ABSENT], ITEM]},
    ],
    ids=str,
)
def test_asking_about_presence_is_sure(logic):
    assert verdict_of(logic) == "true"
    assert verdict_of({"or": [logic, STOCK_TRUE]}) == "true"


@pytest.mark.parametrize(
    "logic",
    [
        {"or": [STOCK_TRUE, {"<": [1, 2]}]},
        {"!": {"and": [STOCK_FALSE, {">": [1, 2]}]}},
        {"if": [STOCK_TRUE, "a", "b"]},
        {"<": [{"if": [STOCK_TRUE, 1, 2]}, 5]},
        {"<": [{"+": [{"if": [STOCK_TRUE, 1, 2]}, {"if": [STOCK_FALSE, 1, 2]}]}, 5]},
        {"in": [STOCK_TRUE, [True, False]]},
        {"!=": [STOCK_TRUE, None]},
        {"!": {"<": [ABSENT, 20, 10]}},
        {"in": ["a", [ABSENT, "a"]]},
        {"in": ["a", {"merge": [ABSENT, ["a"]]}]},
        {"intersects": [{"merge": [ABSENT, "a"]}, ["a"]]},
        {"some": [{"merge": [ABSENT, 1]}, {"==": [ITEM, 1]}]},
        {"==": [{"var": {"if": [STOCK_TRUE, "tool", "resource.id"]}}, "t"]},
    ],
    ids=str,
)
def test_what_is_true_whatever_its_unsure_tests_give_permits(logic):
    assert verdict_of(logic) == "true"


COUNT_SMALL = {"reduce": [{"filter": [X, SMALL]}, {"+": [TOTAL, 1]}, 0]}


@pytest.mark.parametrize(
    ("logic", "expected"),
    [
        ({"some": [X, SMALL]}, "true"),
        ({"all": [X, SMALL]}, "unsure"),
        ({"none": [X, {">": [var("n"), 10]}]}, "unsure"),
        ({"filter": [X, SMALL]}, "true"),
        ({"!": {"filter": [X, {">": [var("n"), 10]}]}}, "unsure"),
        ({"in": [True, {"map": [X, SMALL]}]}, "true"),
        ({"all": [{"map": [X, SMALL]}, ITEM]}, "unsure"),
        ({">=": [COUNT_SMALL, 2]}, "unsure"),
        ({"<": [{"reduce": [X, {"-": [TOTAL, var("current.n")]}, 0]}, 0]}, "unsure"),
        ({"reduce": [X, {"or": [TOTAL, {"<": [var("current.n"), 5]}]}, False]}, "true"),
    ],
    ids=str,
)
@pytest.mark.parametrize("lacking", [1, 200])
def test_elements_that_lack_a_field(logic, expected, lacking):
    assert verdict_of(logic, {"x": [{}] * lacking + [{"n": 1}]}) == expected


def test_an_unsure_accumulator_does_not_pass_for_an_absent_one():
    start = {"filter": [ABSENT, True]}
    assert verdict_of({"reduce": [[1], {"!": var("accumulator.0")}, start]}) == "unsure"
    assert verdict_of({"reduce": [[1], {"==": [CURRENT, 1]}, start]}) == "true"


def test_a_default_stands_in_for_an_absent_key_but_not_for_null():
    assert verdict_of({"<=": [var(["args.x", 20]), 10]}, {"x": None}) == "unsure"


@pytest.mark.parametrize(
    ("name", "x", "y"),
    [
        *[
            ("<", 5, other)
            for other in ("all", "", " 1", "1\n", "0x1", "01", "1_0", "+1", "\u0661")
        ],
        *[(">=", other, 5) for other in ("NaN", "Infinity", ".5", True, [1], {})],
        ("<", [1], [2]),
        ("==", ["a"], "a"),
        ("!=", "a", {}),
        ("==", [], []),
        ("/", 1, 0),
        ("/", None, 0.0),
        ("%", 1, "0"),
        ("+", 1, "one"),
        ("*", 1, True),
        ("max", 1, [2]),
        ("cat", "a", {}),
        ("starts_with", 12, "1"),
        ("intersects", "a", ["a"]),
        ("matches", ["a"], "a"),
        ("matches", "a", "("),
        ("in_cidr", "localhost", "10.0.0.0/8"),
        ("in_cidr", 167772161, "10.0.0.0/8"),
        ("in_cidr", "10.0.0.1", "intranet"),
    ],
)
def test_errors(name, x, y):
    assert verdict_of({name: [X, Y]}, {"x": x, "y": y}) == "error"


@pytest.mark.parametrize(
    ("name", "operands", "expected"),
    [
        ("and", [ERROR, {">": [1, 2]}], "false"),
        ("and", [ERROR, True], "error"),
        ("or", [ERROR, {"<": [1, 2]}], "true"),
        ("or", [ERROR, False], "error"),
        ("and", [ERROR, STOCK_TRUE], "error"),
        ("and", [ERROR, STOCK_FALSE], "false"),
        ("or", [ERROR, STOCK_FALSE], "error"),
        ("or", [ERROR, STOCK_TRUE], ("r", "r", "missing_attribute", "evaluation_error")),
        ("or", [ERROR, STOCK_TRUE, {"<": [1, 2]}], "true"),
    ],
)
def test_errors_and_unsure_tests_in_either_order(name, operands, expected):
    assert verdict_of({name: operands}) == verdict_of({name: operands[::-1]}) == expected


def test_an_error_is_passed_over_only_where_something_else_settles_the_answer():
    assert verdict_of({"==": [{"or": [ERROR, 5]}, 5]}) == "true"
    assert verdict_of({"some": [["x", 5], {">": [ITEM, 3]}]}) == "true"
    assert verdict_of({"some": [["x", 1], {">": [ITEM, 3]}]}) == "error"
    assert verdict_of({"all": [["x", 1], {">": [ITEM, 3]}]}) == "false"
    assert verdict_of({"filter": [["x", 5], {">": [ITEM, 3]}]}) == "error"
    assert verdict_of({"if": [True, True, ERROR]}) == "true"
    assert verdict_of({"!": ERROR}) == "error"


@pytest.mark.parametrize(
    ("name", "x", "y", "expected"),
    [
        ("==", BIG, float(BIG), "false"),
        (">", BIG, float(BIG), "true"),
        ("==", BIG, str(BIG), "true"),
        ("==", BIG, f"{BIG}.0", "true"),
        ("==", BIG, "9.007199254740993e15", "true"),
        ("==", BIG - 1, str(BIG), "false"),
        ("==", BIG - 1, f"{BIG - 1}.5", "false"),
        ("<", 1e308, 10**400, "true"),
        pytest.param("==", 10**5000, "1e5000", "true", id="huge"),
        pytest.param("<", 10**5000, "1" + "0" * 4999 + "1", "true", id="huge and one"),
        (">", "1e999999999", 10**400, "true"),
        ("<", "-1e" + "9" * 30, -1e308, "true"),
        (">", "1e-999999999", 0, "true"),
        ("==", "1e" + "0" * 30 + "2", 100, "true"),
        ("==", "0.1", 0.1, "true"),
        ("==", "1", "1.0", "false"),
        ("==", True, "1", "true"),
        ("==", "", 0, "false"),
        ("===", 1, 1.0, "true"),
        ("===", 1, True, "false"),
        ("<", "10", "9", "true"),
        ("in", True, [1], "false"),
        ("in", 0, [False], "false"),
        ("in", "1", [1], "false"),
        ("in", 1.0, [1], "true"),
        ("in", BIG, [float(BIG)], "false"),
        ("in", "A", ["a"], "false"),
        ("in", "a", [None, "b"], "false"),
        ("intersects", [1, "a"], [True, "A"], "false"),
        ("intersects", [2, "a"], [2.0], "true"),
        ("starts_with", "user:1", "user:", "true"),
        ("starts_with", "User:1", "user:", "false"),
        ("ends_with", "a@example.com", "@example.com", "true"),
        ("ends_with", "a@example.com.test", "@example.com", "false"),
        ("matches", "a ticket TCK-12", r"TCK-\d+", "true"),
        ("matches", "a\n", "^a$", "false"),
        ("in_cidr", "10.1.2.3", "10.0.0.0/8", "true"),
        ("in_cidr", "11.1.2.3", "10.0.0.0/8", "false"),
        ("in_cidr", "::ffff:10.1.2.3", "10.0.0.0/8", "true"),
        ("in_cidr", "10.1.2.3", "::ffff:10.0.0.0/104", "true"),
        ("in_cidr", "10.1.2.3", "::/0", "false"),
        ("in_cidr", "2001:db8::1", ["10.0.0.0/8", "2001:db8::/32"], "true"),
    ],
)
def test_two_values_compare_alike_whether_sent_or_written(name, x, y, expected):
    assert verdict_of({name: [X, Y]}, {"x": x, "y": y}) == expected
    assert verdict_of({name: [X, y]}, {"x": x}) == expected
    assert verdict_of({"and": [{name: [x, Y]}, True]}, {"y": y}) == expected


def test_integers_stay_exact_through_a_calculation():
    assert verdict_of({"===": [{"+": [str(BIG), 2.0]}, BIG + 2]}) == "true"
    assert verdict_of({"===": [{"*": ["1e30", 3]}, 3 * 10**30]}) == "true"


def test_lower():
    assert verdict_of({"==": [{"lower": X}, "école"]}, {"x": "ÉCOLE"}) == "true"
    assert verdict_of({"lower": X}, {"x": 1}) == "error"
