"""`in_list` and `path_within`, which stand in for `in` and `starts_with`."""

import pytest

from pdp.base.errors import BadInput
from pdp.engine import decide, parse_condition
from pdp.engine.actions import actions_named
from tests.engine.helpers import NOW, call, policy_of, rule, verdict_of
from tests.support.conditions import var

X, Y = var("args.x"), var("args.y")


@pytest.mark.parametrize(
    ("editors", "expected"),
    [
        (["user:1"], "true"),
        (["user:10"], "false"),
        ([], "false"),
        ("user:10", "error"),
        ("user:1", "error"),
        ({"user:1": True}, "error"),
        (1, "error"),
    ],
)
def test_in_list_searches_only_a_list(editors, expected):
    assert verdict_of({"in_list": [X, Y]}, {"x": "user:1", "y": editors}) == expected


@pytest.mark.parametrize(
    "test",
    [
        {"in_list": [X, ["a"]]},
        {"in_list": ["a", X]},
        {"in_list": ["a", [X]]},
        {"path_within": [X, "/srv"]},
        {"path_within": ["/srv", X]},
    ],
)
def test_an_absent_operand_is_unsure(test):
    assert verdict_of({"!": test}) == "unsure"


def test_the_index_reads_in_list_and_keeps_its_errors():
    policy = policy_of(
        *(rule(f"tool{n}", "ALLOW", {"in_list": [var("tool"), [f"t{n}"]]}) for n in range(200)),
        *(rule(f"tag{n}", "BLOCK", {"in_list": [f"g{n}", X]}) for n in range(200)),
    )

    def reason(tags):
        return decide(policy, call("t99", {"x": tags}), NOW, max_steps=300).reason

    assert (reason([]), reason(["g99"])) == ("tool99", "tag99")
    assert reason(5) == reason({}) == "evaluation_error"


def test_in_list_names_actions():
    assert actions_named([rule("r", "ALLOW", {"in_list": [var("action"), ["read"]]})]) == {"read"}


@pytest.mark.parametrize(
    ("path", "folder", "expected"),
    [
        ("/srv/pub/a", "/srv/pub", "true"),
        ("/srv/pub", "/srv/pub/", "true"),
        ("//srv/./pub//a/../b/", "/srv/pub", "true"),
        ("/tmp/../srv/pub/a", "/srv//x/../pub/.", "true"),
        ("/srv/pub/..a/b../...", "/srv/pub", "true"),
        ("/srv/pub/my%20file 100%", "/srv/pub", "true"),
        ("/etc", "/", "true"),
        ("./docs/a", "docs", "true"),
        ("docs/a", ".", "true"),
        ("~/.ssh/id", "~/.ssh", "true"),
        ("/srv/pub/../private/a", "/srv/pub/", "false"),
        ("/srv/pub//../a", "/srv/pub", "false"),
        ("/srv/pub/..", "/srv/pub", "false"),
        ("/srv/public/a", "/srv/pub", "false"),
        ("/srv/PUB/a", "/srv/pub", "false"),
        ("docs/../a", "docs", "false"),
        ("/srv/pub/a", "srv/pub", "error"),
        ("~/.ssh/id", ".", "error"),
        ("docs/../../docs/a", "docs", "error"),
        ("https://evil/../good/a", ".", "error"),
        ("C:/Windows", ".", "error"),
        ("/a", "", "error"),
    ],
)
def test_path_within_resolves_before_it_compares(path, folder, expected):
    assert verdict_of({"path_within": [X, Y]}, {"x": path, "y": folder}) == expected


@pytest.mark.parametrize(
    "path",
    [
        *("", "pub/a", " /srv/pub/a", "/../srv/pub/a", "file:///srv/pub/a", ["/srv/pub/a"], 1),
        *("/srv/pub/..\\private", "/srv/private\0/../pub/a", "/srv/pub/.\t./a"),
        *("/srv/pub/%2e%2E/a", "/srv/pub/..%2fa", "/srv/pub/..%5ca", "/srv/pub/a%00"),
        *("/srv/pub/%252e%252e/a", "/srv/pub/%%32%65%%32%65/a", "/srv/pub/%c0%ae%c0%ae/a"),
        *("/srv/%70ub/a", "/srv/pub/..;/a", "/srv/pub/.. /a", "/srv/pub/..?a"),
    ],
    ids=ascii,
)
def test_an_ambiguous_path_neither_satisfies_an_allow_nor_escapes_a_block(path):
    assert verdict_of({"path_within": [X, "/srv/pub"]}, {"x": path}) == "error"


def test_a_long_path_is_paid_for():
    test, args = {"path_within": [X, "/a"]}, {"x": "/a" * 5000}
    assert (verdict_of(test, args), verdict_of(test, args, max_steps=1000)) == ("true", "error")


@pytest.mark.parametrize(
    ("logic", "cause"),
    [
        ({"in_list": [X, "a,b"]}, "must be a list"),
        ({"path_within": [X, ["/a", "/b"]]}, "must be a string"),
        ({"path_within": [X, "C:\\data"]}, "backslash"),
        ({"path_within": [X, ""]}, "empty"),
    ],
)
def test_a_literal_that_could_never_work_is_refused(logic, cause):
    with pytest.raises(BadInput, match=cause):
        parse_condition(logic)
