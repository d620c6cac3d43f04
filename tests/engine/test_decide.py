import copy

import pytest

from pdp.engine import Entity, Outcome, Policy, Request, decide
from pdp.engine.request_data import build_data
from tests.engine.helpers import NOW, call, policy_of, rule
from tests.support.conditions import var


def native(actor=None, resource=None, **fields):
    return Request(
        {"actor_id": "u1", "actor_type": "human"} | (actor or {}),
        "read",
        {"type": "doc", "id": "d1"} | (resource or {}),
        **fields,
    )


def storing(*entities):
    return Policy().changed(entities={(each.type, each.id): each for each in entities})


def test_rules_run_by_priority_then_strictness_then_id():
    rules = [
        rule("z", "ALLOW", True, priority=10),
        rule("y", "BLOCK", True, priority=9),
        rule("x", "REQUIRE_APPROVAL", True, priority=9),
        rule("w", "REDACT", True, priority=9),
        rule("a", "ALLOW", True, priority=9),
        rule("b", "ALLOW", True, priority=9),
        rule("c", "BLOCK", True, priority=-1),
    ]
    policy = policy_of(*reversed(rules))
    for expected in rules:
        assert decide(policy, call(), NOW).rule_id == expected.id
        policy = policy.changed(rules={expected.id: None})
    last = decide(policy, call(), NOW)
    assert (last.effect, last.outcome, last.reason) == ("deny", "BLOCK", "no_matching_policy")


@pytest.mark.parametrize(
    ("action", "effect", "default_reason"),
    [
        ("ALLOW", "permit", "r"),
        ("REDACT", "permit", "r"),
        ("REQUIRE_APPROVAL", "deny", "approval_required"),
        ("BLOCK", "deny", "r"),
    ],
)
def test_each_outcome(action, effect, default_reason):
    plain = decide(policy_of(rule("r", action, True)), call(), NOW)
    assert (plain.effect, plain.outcome, plain.reason) == (effect, action, default_reason)
    own = rule("r", action, True, reason="because", obligations={"log": True})
    decision = decide(policy_of(own), call(), NOW)
    assert (decision.reason, decision.obligations) == ("because", {"log": True})


@pytest.mark.parametrize(
    ("accepts", "effect", "reason"),
    [(True, "permit", "r"), *[(v, "deny", "obligation_not_accepted") for v in (None, 1, "true")]],
)
def test_redact_permits_only_a_caller_that_accepts_obligations(accepts, effect, reason):
    request = native(context={"accepts_obligations": accepts})
    decision = decide(policy_of(rule("r", "REDACT", True)), request, NOW)
    assert (decision.effect, decision.reason, decision.outcome) == (effect, reason, Outcome.REDACT)


@pytest.mark.parametrize(
    ("args", "reason"), [({"n": "secret"}, "evaluation_error"), ({}, "missing_attribute")]
)
def test_a_rule_that_cannot_be_decided_blocks_what_is_below_it(args, reason):
    unclear = rule("r", "REDACT", {"<": [var("args.n"), 5]}, obligations={"log": True})
    decision = decide(policy_of(unclear, rule("below", "ALLOW", True)), call(args=args), NOW)
    assert (decision.effect, decision.outcome, decision.reason) == ("deny", "BLOCK", reason)
    assert (decision.rule_id, decision.obligations) == ("r", {})
    assert (decision.error is not None) == (reason == "evaluation_error")
    assert "secret" not in repr(decision)


@pytest.mark.parametrize(
    ("fields", "plugin"),
    [
        ({"plugin": "gmail"}, "gmail"),
        ({"category": "email"}, "gmail"),
        ({"category": "email", "plugin": "outlook"}, "outlook"),
        ({"category": "chat"}, None),
        ({}, None),
    ],
)
def test_a_rule_of_one_plugin(fields, plugin):
    policy = policy_of(rule("r", "ALLOW", True, plugin_id="gmail"))
    decision = decide(policy.changed(providers={"email": "gmail"}), call(**fields), NOW)
    assert (decision.plugin, decision.effect) == (plugin, "permit" if plugin == "gmail" else "deny")


def test_the_data_of_a_tool_call():
    request = call("send", {"to": "a"}, plugin="gmail", agent_version="1.2", category="email")
    actor = {"actor_id": "helper", "actor_type": "agent"}
    assert build_data(Policy(), request, NOW) == {
        "actor": actor | {"roles": [], "attributes": {}},
        "action": "exec_tool",
        "resource": {"type": "tool", "id": "send", "attributes": {}, "stored": False},
        "args": {"to": "a"},
        "context": {},
        "tool": "send",
        "agent": "helper",
        "plugin": "gmail",
        "agentVersion": "1.2",
        "category": "email",
        "now": {
            "unix": 1_700_000_000,
            "date": "2023-11-14",
            "hour": 22,
            "weekday": 2,
            "time": "2023-11-14T22:13:20.500000Z",
        },
    }


def test_a_native_request_has_a_tool_and_an_agent_only_if_it_names_them():
    always = {"actor", "action", "resource", "args", "context", "now"}
    assert set(build_data(Policy(), native(), NOW)) == always
    data = build_data(Policy(), native({"actor_type": "Agent"}, {"type": "tool"}), NOW)
    assert (data["agent"], data["tool"]) == ("u1", "d1")


def test_stored_attributes_win_and_roles_are_united():
    policy = storing(Entity("user", "u1", {"level": 1, "team": None, "roles": ["b", "c"]}))
    sent = {
        "actor_type": "USER",
        "roles": ["a", "b"],
        "attributes": {"level": 9, "team": "x", "k": 1},
    }
    request = native(sent)
    before = copy.deepcopy(request)
    actor = build_data(policy, request, NOW)["actor"]
    assert actor["attributes"] == {"level": 1, "team": None, "k": 1, "roles": ["b", "c"]}
    assert (actor["roles"], actor["actor_type"]) == (["a", "b", "c"], "USER")
    assert request == before
    assert list(policy.entities) == [("human", "u1")]
    assert build_data(policy, native({"actor_id": "U1"}), NOW)["actor"]["roles"] == []


def test_a_request_cannot_claim_to_be_stored_or_to_have_a_parent():
    request = native(resource={"stored": True, "parent": {"type": "team", "id": "t"}})
    for policy, stored in ((Policy(), False), (storing(Entity("doc", "d1")), True)):
        resource = build_data(policy, request, NOW)["resource"]
        assert (resource["stored"], "parent" in resource) == (stored, False)


def test_a_parent_has_attributes_once_it_is_stored():
    child = Entity("doc", "d1", parent=("user", "u2"))
    both = storing(child, Entity("human", "u2", {"k": 1}))
    for policy, attributes in ((storing(child), {}), (both, {"k": 1})):
        parent = build_data(policy, native(), NOW)["resource"]["parent"]
        assert parent == {"type": "user", "id": "u2", "attributes": attributes}


def test_the_stored_owner_wins_and_a_claimed_attribute_does_not_count():
    request = native(resource={"attributes": {"owner_id": "claimed"}}, context={"owner_id": "said"})
    assert (
        decide(storing(Entity("doc", "d1", {"owner_id": "kept"})), request, NOW).owner_id == "kept"
    )
    assert decide(storing(Entity("doc", "d1")), request, NOW).owner_id == "said"


def test_a_change_leaves_the_old_snapshot_as_it_was():
    old = storing(Entity("human", "u1")).changed(providers={"email": "gmail"})
    new = old.changed(entities={("user", "u1"): None}, providers={"email": None, "chat": None})
    assert (len(old.entities), dict(old.providers)) == (1, {"email": "gmail"})
    assert (len(new.entities), len(new.providers)) == (0, 0)
    with pytest.raises(TypeError):
        old.providers["email"] = "outlook"
