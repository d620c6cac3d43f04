"""Reading the request from inside a loop, and forgetting to."""

import pytest

from pdp.engine import decide, parse_condition
from pdp.engine.analysis.explain import explain
from pdp.engine.conditions.reads import request_paths
from pdp.engine.conditions.writing import as_logic
from pdp.web.console.condition_text import sentence
from tests.engine.helpers import NOW, call, policy_of, rule, verdict_of
from tests.support.conditions import var

X, ITEM, ME = var("args.x"), var(""), var("$.actor.actor_id")
BANNED = {"some": [X, {"==": [var("user"), ME]}]}
IS_ME_BY_MISTAKE = {"==": [var("user"), var("actor.actor_id")]}
ERROR_EXCEPT_IN_ALLOW = (*["evaluation_error"] * 3, "no_matching_policy")


@pytest.mark.parametrize(
    "logic",
    [
        BANNED,
        {"all": [X, {"==": [var("user"), var("$.actor.actorId")]}]},
        {"filter": [X, {"==": [var("user"), ME]}]},
        {"==": [{"cat": {"map": [X, ME]}}, {"cat": {"map": [X, var("user")]}}]},
        {"reduce": [X, {"==": [var("current.user"), ME]}, False]},
        {"some": [[1], {"some": [var("$.args.x"), {"==": [var("user"), ME]}]}]},
        {"some": [X, {"==": [var("user"), var({"cat": ["$.actor.", "actor_id"]})]}]},
        {"some": [X, {"==": [var("user"), var(["$.args.absent", ME])]}]},
        {"==": [var("$.args.x.0.user"), ME]},
        {"or": [BANNED, {"and": [{"<": [var("args.absent"), 1]}, False]}]},
    ],
    ids=str,
)
def test_a_dollar_path_reads_the_request(logic):
    assert verdict_of(logic, {"x": [{"user": "helper"}]}) == "true"
    assert verdict_of(logic, {"x": [{"user": "other"}]}) == "false"


def test_an_element_cannot_stand_in_for_the_request():
    forged = {"user": "other", "$": {"actor": {"actor_id": "other"}}}
    assert verdict_of(BANNED, {"x": [forged]}) == "false"


@pytest.mark.parametrize("asking", [{"missing": "$.args.y"}, {"missing_some": [1, ["$.args.y"]]}])
def test_missing_takes_dollar_paths(asking):
    for logic in (asking, {"some": [[1], asking]}):
        assert (verdict_of(logic), verdict_of(logic, {"y": 1})) == ("true", "false")


def test_an_absent_dollar_path_is_unsure():
    assert verdict_of({"none": [[1], {"==": [ITEM, var("$.args.absent")]}]}) == "unsure"


@pytest.mark.parametrize(
    "logic",
    [
        {"some": [X, IS_ME_BY_MISTAKE]},
        {"none": [X, IS_ME_BY_MISTAKE]},
        {"!": {"some": [X, IS_ME_BY_MISTAKE]}},
        {"!": {"filter": [X, IS_ME_BY_MISTAKE]}},
        {"map": [X, var("tool")]},
        {"reduce": [X, {"!": var("args.force")}, False]},
        {"all": [X, {"!": var("args.force")}]},
        {"all": [X, {"missing": "args.force"}]},
        {"all": [X, {"missing_some": [1, ["args.force"]]}]},
        {"all": [X, {"==": [var(["args.force", False]), False]}]},
        {"all": [X, {"==": [var("actor.actorId"), None]}]},
        {"all": [X, {"!": var("args.x.0")}]},
        {"all": [X, {"!": var({"cat": ["args.", "force"]})}]},
        {"all": [X, {"none": [[1], var("args.force")]}]},
    ],
    ids=str,
)
def test_a_path_that_only_the_request_has_denies(logic):
    assert verdict_of(logic, {"x": [{"user": "helper"}], "force": True}) == ERROR_EXCEPT_IN_ALLOW


def test_a_path_that_the_element_has_is_the_elements():
    deletes = {"some": [X, {"==": [var("action"), "delete"]}]}
    assert verdict_of(deletes, {"x": [{"action": "delete"}, {}]}) == "true"
    assert verdict_of(deletes, {"x": [{"action": "read"}, {"action": None}]}) == "false"


def test_a_misplaced_path_is_settled_like_any_error_and_hides_none():
    misplaced, args = {"some": [X, IS_ME_BY_MISTAKE]}, {"x": [{}]}
    assert verdict_of({"or": [misplaced, True]}, args) == "true"
    assert verdict_of({"and": [misplaced, False]}, args) == "false"
    costly_error = {"some": [X, {"some": [[1], {"/": [1, 0]}]}]}
    assert verdict_of({"or": [misplaced, costly_error]}, args) == "error"
    unsure = {"<": [var("args.absent"), 1]}
    assert verdict_of({"or": [misplaced, unsure]}, args) == "unsure"


@pytest.mark.parametrize(("action", "decider"), [("ALLOW", "last"), ("BLOCK", "first")])
def test_the_explanation_of_a_misplaced_path_agrees_with_the_decision(action, decider):
    first = rule("first", action, {"some": [X, IS_ME_BY_MISTAKE]}, priority=1)
    policy, request = policy_of(first, rule("last", "ALLOW", True)), call(args={"x": [{}]})
    explained = explain(policy, request, NOW, decide(policy, request, NOW))
    assert [step["id"] for step in explained["rules"] if step["decided"]] == [decider]
    assert explained["rule_id"] == decider
    assert ("$." in (explained["error"] or "")) == (action == "BLOCK")


@pytest.mark.parametrize(
    ("logic", "paths"),
    [
        (BANNED, ["actor.actor_id", "args.x"]),
        ({"some": [X, {"missing": ["name", "$.context.ownerId"]}]}, ["args.x", "context.owner_id"]),
        ({"reduce": [X, var("$.args.y"), var("$.tool")]}, ["args.x", "args.y", "tool"]),
        ({"some": [X, ITEM]}, ["args.x"]),
        (ITEM, None),
        ({"some": [X, var("$.")]}, None),
        ({"some": [X, var(var("field"))]}, None),
        ({"missing": X}, None),
    ],
    ids=str,
)
def test_the_request_paths_of_a_condition(logic, paths):
    found = request_paths(parse_condition(logic))
    assert (found and [".".join(path) for path in found]) == paths


def test_a_dollar_path_is_shown_as_the_requests():
    assert as_logic(parse_condition(BANNED).root) == BANNED
    assert sentence(BANNED).striptags().endswith("the item's user is the actor.")
