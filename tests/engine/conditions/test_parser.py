import datetime

import pytest

from pdp.base.errors import BadInput
from pdp.engine import compile_regex, decide, parse_condition
from tests.engine.helpers import NOW, call, policy_of, rule, standard_value, verdict_of
from tests.support.conditions import var


def refusal(logic, **limits):
    with pytest.raises(BadInput) as caught:
        parse_condition(logic, **limits)
    return caught.value


@pytest.mark.parametrize(
    ("logic", "location", "cause"),
    [
        ({"and": [True, {"startsWith": ["a", "b"]}]}, ("and", 1, "startsWith"), "starts_with?"),
        ({"AND": [True]}, ("AND",), "did you mean and?"),
        ({"gte": [1, 2]}, ("gte",), "did you mean >=?"),
        ({"count": [1]}, ("count",), "unknown operator"),
        ({"!": {"method": ["secret", "upper"]}}, ("!", "method"), "not allowed"),
        ({"log": "secret"}, ("log",), "not allowed"),
        ({"==": ["secret"]}, ("==",), "takes 2 operands, not 1"),
        ({">": [3, 2, 1]}, (">",), "takes 2 operands, not 3"),
        ({"!": [1, 2]}, ("!",), "takes 1 operand, not 2"),
        ({"and": []}, ("and",), "at least 1"),
        ({"and": [True], "or": [True]}, (), "exactly one key, not 2"),
        ({"in": [1, [2, {}]]}, ("in", 1, 1), "exactly one key, not 0"),
        ({"matches": ["a", "(secret"]}, ("matches", 1), "missing )"),
        ({"matches": ["a", 5]}, ("matches", 1), "must be a string"),
        ({"in_cidr": ["a", "secret/8"]}, ("in_cidr", 1), "CIDR"),
        ({"in_cidr": ["a", ["::/0", "10.0.0.0/33"]]}, ("in_cidr", 1, 1), "CIDR"),
        ({"in_cidr": ["a", [var("b"), 5]]}, ("in_cidr", 1, 1), "CIDR"),
        ({"var": [["secret"]]}, ("var", 0), "a path must be"),
        ({"<": [1, float("nan")]}, ("<", 1), "not a JSON value"),
        ({"<": [1, datetime.date(2024, 1, 1)]}, ("<", 1), "not a JSON value"),
    ],
)
def test_a_refusal_gives_the_place_and_the_cause_but_no_value(logic, location, cause):
    error = refusal(logic)
    assert error.location == location
    assert cause in error.cause
    assert "secret" not in error.message


def test_the_node_limit_counts_the_elements_of_lists():
    parse_condition({"in": [var("a"), list(range(7))]}, max_nodes=10)
    error = refusal({"in": [var("a"), list(range(8))]}, max_nodes=10)
    assert "10 nodes (PDP_MAX_CONDITION_NODES)" in error.cause


def test_endless_nesting_is_refused():
    logic = {"!": None}
    logic["!"] = logic
    assert "nested deeper" in refusal(logic).cause


def test_a_parsed_condition_keeps_nothing_of_its_source():
    tools = ["other"]
    policy = policy_of(rule("r", "ALLOW", {"in": [var("tool"), tools]}))
    tools.append("t")
    assert decide(policy, call("t"), NOW).effect == "deny"


@pytest.mark.parametrize(
    ("other", "canonical"),
    [
        ("agent_version", "agentVersion"),
        ("actor.actorId", "actor.actor_id"),
        ("actor.actorType", "actor.actor_type"),
        ("actor.microdaoIds.0", "actor.microdao_ids.0"),
        ("context.ownerId", "context.owner_id"),
        ("context.acceptsObligations", "context.accepts_obligations"),
        ("context.agentAssistedBy", "context.agent_assisted_by"),
    ],
)
def test_our_own_names_are_read_in_either_spelling(other, canonical):
    data = "found"
    for key in reversed(canonical.split(".")):
        data = {key: data}
    assert standard_value([var(other), var([other, 1]), var({"cat": other})], data) == ["found"] * 3
    assert standard_value([{"missing": other}, {"missing_some": [1, [other]]}], data) == [[], []]


def test_a_callers_own_keys_are_not_rewritten():
    assert verdict_of(var("args.ownerId"), {"owner_id": "a"}) == "false"
    assert (
        verdict_of({"some": [var("args.x"), var("agent_version")]}, {"x": [{"agent_version": 1}]})
        == "true"
    )


@pytest.mark.parametrize("pattern", ["(secret", "(?=secret)", r"(secret)\1", "secret\ud800"])
def test_a_bad_regex_is_neither_repeated_nor_logged(pattern, capfd):
    with pytest.raises(BadInput, match="not a valid RE2") as caught:
        compile_regex(pattern)
    assert "secret" not in caught.value.message
    assert capfd.readouterr().err == ""


def test_a_compiled_regex_keeps_its_groups():
    assert compile_regex(r"TCK-(\d+)").search("see TCK-12").group(1) == "12"
