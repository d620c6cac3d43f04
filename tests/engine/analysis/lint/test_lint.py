"""The lint of mistakes within one rule."""

import pytest
from typer.testing import CliRunner

from pdp.cli.policy import app
from pdp.engine.analysis.lint.findings import FAILING_KINDS
from pdp.engine.analysis.lint.findings import findings as as_findings
from pdp.engine.analysis.lint.rules import lint
from pdp.policies.files.offline import read_policy_file
from tests.engine.helpers import policy_of, rule
from tests.support.conditions import var
from tests.support.needs import ROOT

TOOL = {"==": [var("tool"), "a"]}
N, LIST, PATH, URL = var("args.n"), var("args.list"), var("args.path"), var("args.url")
ME, TODAY, EDITORS = var("actor.actor_id"), var("now.date"), var("resource.attributes.editors")
SMALL = {"<=": [var("args.max_results"), 50]}


def findings(condition, action="ALLOW", **fields):
    found = lint(policy_of(rule("r", action, condition, **fields)), ["r"])
    return [each for each in found if each["kind"] != "can_be_dodged"]


def said(test, action="ALLOW"):
    """The messages by kind and `fails`, for a rule that has this test and names its tool."""
    return {(f["kind"], f["fails"]): f["message"] for f in findings({"and": [TOOL, test]}, action)}


@pytest.mark.parametrize(
    ("test", "path"),
    [
        ({"some": [LIST, {"==": [var("user"), ME]}]}, "actor.actor_id"),
        ({"none": [LIST, {"==": [var("user"), var("agent")]}]}, "agent"),
        ({"all": [LIST, {"<": [var(""), var(["args.most", 5])]}]}, "args.most"),
        ({"filter": [LIST, {"missing": "context.ownerId"}]}, "context.ownerId"),
        ({"some": [LIST, {"some": [var("actor.roles"), True]}]}, "actor.roles"),
        ({"some": [LIST, {"some": [var("days"), {"<": [var("end"), TODAY]}]}]}, "now.date"),
        ({"some": [var("actor.roles"), {"==": [var("action"), "x"]}]}, "action"),
        ({"reduce": [LIST, {"or": [var("accumulator"), var("owner_id")]}, 0]}, "owner_id"),
        *[
            ({"some": [LIST, {"==": [var("user"), var(f"{out}actor.actor_id")]}]}, "actor.actor_id")
            for out in ("../", "../../", "$", "$$.", "@root.", ".", "/")
        ],
        ({"some": [LIST, {"missing": "../args/n"}]}, "args.n"),
    ],
)
def test_a_request_path_in_a_loop_fails(test, path):
    assert f"$.{path} " in said(test, "BLOCK")["misplaced_path", True]


def test_a_path_to_an_outer_loops_element_fails():
    test = {"some": [LIST, {"some": [var("users"), {"==": [var(""), var("../lead")]}]}]}
    assert "../ does not leave it" in said(test, "BLOCK")["misplaced_path", True]


def test_a_word_that_may_be_the_elements_only_warns():
    test = {"some": [LIST, {"==": [var("action"), "delete"]}]}
    assert list(said(test, "BLOCK")) == [("ambiguous_path", False)]


def test_a_misspelt_dollar_path_is_found():
    test = {"some": [LIST, {"==": [var("user"), var("$.actor.actorid")]}]}
    assert "actor.actor_id?" in said(test)["unknown_path", False]


def test_an_allow_with_a_misplaced_path_hides_nothing():
    first = rule("first", "ALLOW", {"all": [[1], {"!": var("tool")}]}, priority=1)
    assert lint(policy_of(first, rule("r", "ALLOW", TOOL)), ["r"]) == []


@pytest.mark.parametrize("operator", ["<", "<=", ">", ">="])
@pytest.mark.parametrize(
    ("value", "limit"),
    [
        *[(N, limit) for limit in (None, "n/a", "", "10MB", "1,000", "31/01/2025", True, [5], [N])],
        *[(TODAY, limit) for limit in ("31/01/2025", "2025-02-30", "2025", 20250131)],
        (var("now.unix"), "2025-01-31T12:00:00Z"),
        (var("now.unix"), TODAY),
        (var("now.hour"), "09:00"),
        (var("actor.roles"), 0),
        (TODAY, var(["resource.attributes.expires", "never"])),
        (N, {"if": [var("args.large"), 100]}),
    ],
    ids=str,
)
def test_a_limit_that_cannot_be_ordered_fails(operator, value, limit):
    assert ("bad_comparison", True) in said({operator: [value, limit]})
    assert ("bad_comparison", True) in said({operator: [limit, value]}, "BLOCK")


@pytest.mark.parametrize(
    "test",
    [
        {"<=": [0, N, None]},
        {"all": [LIST, {"<=": [var("size"), "n/a"]}]},
        {"==": [TODAY, "31/01/2025"]},
        {"!": {"in": [TODAY, ["2025-01-31", "2025-2-1"]]}},
    ],
)
def test_other_comparisons_that_cannot_work_fail(test):
    assert ("bad_comparison", True) in said(test)


@pytest.mark.parametrize(
    "test",
    [
        {"<=": [N, "50"]},
        {">=": [var("agentVersion"), "1.9.0"]},
        {"<": [N, "2025-01-31T12:00:00"]},
        {"==": [N, "2025-01-31T12:00:00Z"]},
    ],
)
def test_a_comparison_of_text_warns(test):
    assert list(said(test)) == [("text_comparison", False)]


@pytest.mark.parametrize(
    ("action", "test"),
    [
        ("ALLOW", {"in": [ME, EDITORS]}),
        ("REDACT", {"in": ["editor", var(["actor.attributes.groups", []])]}),
        ("ALLOW", {"in": [var("action"), "read,write"]}),
        ("ALLOW", {"some": [LIST, {"in": [var("$.actor.actor_id"), var("editors")]}]}),
        ("BLOCK", {"!": {"in": [ME, EDITORS]}}),
        ("ALLOW", {"in": [{"lower": ME}, {"lower": EDITORS}]}),
        ("ALLOW", {"in": [ME, {"cat": [EDITORS]}]}),
    ],
)
def test_in_that_may_search_a_string_warns(action, test):
    assert "in_list" in said(test, action)["substring_match", False]


@pytest.mark.parametrize("action", ["ALLOW", "BLOCK"])
@pytest.mark.parametrize(
    ("test", "advice"),
    [
        ({"starts_with": [PATH, "/srv/pub/"]}, "path_within"),
        ({"starts_with": [{"lower": var("resource.id")}, "docs/"]}, "path_within"),
        ({"starts_with": [N, {"cat": ["/home/", ME, "/"]}]}, "path_within"),
        ({"starts_with": [PATH, var("actor.attributes.home")]}, "path_within"),
        ({"all": [LIST, {"starts_with": [var(""), "/srv/"]}]}, "path_within"),
        ({"==": [{"substr": [PATH, 0, 5]}, "/srv/"]}, "path_within"),
        ({"matches": [PATH, "^/srv/pub/"]}, "path_within"),
        ({"matches": [PATH, r"^\/srv\/pub\/.*\.txt$"]}, "path_within"),
        ({"matches": [PATH, r"^/srv/(a|b)/[\w./]+$"]}, "path_within"),
        ({"starts_with": [URL, "https://example.com/pub/"]}, "path_within"),
        ({"starts_with": [URL, "https://example.com"]}, "end the host"),
        ({"matches": [URL, r"^https?://example\.com.*"]}, "end the host"),
    ],
)
def test_a_prefix_of_a_path_or_url_warns(action, test, advice):
    assert advice in said(test, action)["unsafe_prefix", False]


PUBLIC, DOTS = {"starts_with": [PATH, "/srv/pub/"]}, {"in": ["..", PATH]}
IN_TMP, EACH_PUBLIC = {"path_within": [PATH, "/tmp"]}, {"starts_with": [var(""), "/srv/pub/"]}


@pytest.mark.parametrize(
    ("action", "test", "warns"),
    [
        ("ALLOW", {"or": [PUBLIC, IN_TMP]}, True),
        ("ALLOW", {"and": [PUBLIC, {"or": [IN_TMP, SMALL]}]}, True),
        ("ALLOW", {"and": [PUBLIC, {"!": IN_TMP}]}, True),
        ("ALLOW", {"and": [PUBLIC, DOTS]}, True),
        ("ALLOW", {"if": [SMALL, PUBLIC, IN_TMP]}, True),
        (
            "ALLOW",
            {"and": [{"all": [LIST, EACH_PUBLIC]}, {"none": [N, {"in": ["..", var("")]}]}]},
            True,
        ),
        ("BLOCK", {"and": [IN_TMP, {"!": PUBLIC}]}, True),
        ("ALLOW", {"and": [{"or": [PUBLIC, SMALL]}, {"!": DOTS}]}, False),
        ("ALLOW", {"or": [{"and": [PUBLIC, {"path_within": [PATH, "/srv/pub"]}]}, SMALL]}, False),
        ("ALLOW", {"if": [DOTS, False, PUBLIC]}, False),
        (
            "ALLOW",
            {"and": [{"all": [LIST, EACH_PUBLIC]}, {"none": [LIST, {"in": ["..", var("")]}]}]},
            False,
        ),
        ("BLOCK", {"or": [{"!": PUBLIC}, DOTS]}, False),
    ],
)
def test_a_check_for_dots_counts_only_where_it_must_pass_too(action, test, warns):
    assert (("unsafe_prefix", False) in said(test, action)) == warns


def test_a_domain_as_a_suffix_warns():
    assert "@" in said({"ends_with": [var("args.to"), "example.com"]})["unsafe_prefix", False]


@pytest.mark.parametrize(
    "test",
    [
        {"some": [LIST, {"==": [var("user"), var("$.actor.actor_id")]}]},
        {"some": [LIST, {"==": [var("action"), var("$.action")]}]},
        {"<": [{"reduce": [LIST, {"+": [var("accumulator"), var("current.action")]}, 0]}, 5]},
        {"<=": ["2025-01-01", TODAY, var("resource.attributes.expires")]},
        {"<": [N, "2025-01-31T12:00:00+02:00"]},
        {"<": [var(["args.n", None]), 5]},
        {"<": [N, "17:00"]},
        {"<": [{"lower": N}, "mm"]},
        {"==": [TODAY, "2025-01-31"]},
        {"in": ["editor", var("actor.roles")]},
        {"in": [ME, ["a", N]]},
        {"in": [ME, {"merge": [EDITORS]}]},
        {"in_list": [ME, EDITORS]},
        {"in": ["urgent", {"lower": N}]},
        {"some": [LIST, {"==": [var("$ref"), var("@type")]}]},
        {"!": {"in": ["rm ", var("args.command")]}},
        {"path_within": [PATH, "/srv/pub"]},
        {"and": [{"starts_with": [PATH, "/srv/"]}, {"!": {"in": ["..", PATH]}}]},
        {"matches": [PATH, r"^/srv/pub/[a-z]+\.txt$"]},
        {"starts_with": [ME, "user:"]},
        {"starts_with": [N, "image/"]},
        {"starts_with": [URL, "https://"]},
        {"starts_with": [URL, "https://example.com/"]},
        {"ends_with": [var("args.to"), "@example.com"]},
        {"ends_with": [PATH, "notes.txt"]},
    ],
    ids=str,
)
def test_a_sound_test_has_no_finding(test):
    assert said(test) == {}


def test_an_allow_that_only_its_category_seems_to_limit_warns():
    (found,) = findings(SMALL, category="email")
    assert (found["kind"], found["fails"]) == ("unscoped", False)
    assert "tool, action or resource" in found["message"]
    assert 'category "email" is only a label' in found["message"]


@pytest.mark.parametrize(
    ("action", "condition", "fields", "is_unscoped"),
    [
        ("REDACT", SMALL, {}, True),
        ("ALLOW", {"or": [TOOL, SMALL]}, {}, True),
        ("ALLOW", {"and": [{"!=": [var("tool"), "send"]}, SMALL]}, {}, True),
        ("ALLOW", {"==": [ME, "user:1"]}, {}, True),
        *[
            ("ALLOW", {"and": [test, SMALL]}, {}, True)
            for test in (
                {"!!": var("tool")},
                {"!=": [var("tool"), None]},
                {"!": {"missing": "tool"}},
                {"missing": "tool"},
                {"!=": ["send", {"lower": var("tool")}]},
                {"!": {"starts_with": [var("resource.id"), "delete_"]}},
                {"matches": [var("action"), ".*"]},
            )
        ],
        ("ALLOW", {"and": [{"starts_with": [var("tool"), "read_"]}, SMALL]}, {}, False),
        ("ALLOW", {"and": [{"!!": var("resource.attributes.public")}, SMALL]}, {}, False),
        ("ALLOW", {"and": [TOOL, SMALL]}, {}, False),
        ("ALLOW", {"in_list": [ME, EDITORS]}, {}, False),
        ("ALLOW", {"some": [["a"], {"==": [var(""), var("$.tool")]}]}, {}, False),
        ("ALLOW", SMALL, {"plugin_id": "gmail"}, False),
        ("ALLOW", SMALL, {"plugin_group": "mail"}, False),
        ("BLOCK", SMALL, {}, False),
    ],
)
def test_what_limits_a_rule_that_permits(action, condition, fields, is_unscoped):
    assert [f["kind"] for f in findings(condition, action, **fields)] == ["unscoped"] * is_unscoped


def test_the_help_names_every_kind_that_fails():
    printed = CliRunner().invoke(app, ["lint", "--help"]).output
    assert [kind for kind in FAILING_KINDS if kind not in printed] == []


def test_a_kind_from_another_layer_is_a_warning():
    assert as_findings(rule("r", "ALLOW", True), [("check_days", "m", None)])[0]["fails"] is False


@pytest.mark.parametrize("pack", ["daarion", "capabilities"])
def test_no_shipped_rule_fails(pack):
    policy = read_policy_file(ROOT / f"config/packs/{pack}.yaml", (), with_defaults=True).policy
    assert policy.rules
    assert [f for f in lint(policy, policy.rules) if f["fails"]] == []


def test_a_ban_holds_before_and_after_the_lints_advice_is_taken(admin):
    def bans(path):
        return {"some": [var("resource.attributes.bans"), {"==": [var("user"), var(path)]}]}

    def reasons():
        resource = {"type": "doc", "id": "d", "attributes": {"bans": [{"user": "eve"}]}}
        actors = ({"actor_id": name, "actor_type": "human"} for name in ("eve", "ann"))
        asked = ({"actor": actor, "action": "read", "resource": resource} for actor in actors)
        return [admin.decide(request)["reason"] for request in asked]

    admin.add_rule("reads", condition={"==": [var("action"), "read"]})
    saved = admin.add_rule("banned", "BLOCK", bans("actor.actor_id"), priority=1).json()
    assert [w["kind"] for w in saved["warnings"] if w["fails"]] == ["misplaced_path"]
    assert reasons() == ["evaluation_error", "evaluation_error"]

    mended = admin.put("/api/policies/banned", json={"condition": bans("$.actor.actor_id")}).json()
    assert not any(warning["fails"] for warning in mended["warnings"])
    assert reasons() == ["banned", "reads"]
