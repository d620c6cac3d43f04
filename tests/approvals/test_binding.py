"""An approval permits what its reviewer saw, and nothing else."""

import pytest

from tests.support.approvals import CALL, REQUESTS
from tests.support.conditions import var


def reads(desk, condition, **fields):
    assert desk.admin.put("/api/policies/ask", json={"condition": condition, **fields}).is_success


def wire(roles=(), **context):
    actor = {"actor_id": "a", "actor_type": "human", "roles": list(roles)}
    resource = {"type": "payment", "id": "p"}
    return {"actor": actor, "action": "wire", "resource": resource, "context": context}


def assert_bound(desk, asked, other):
    """They make two requests, and only the first redeems the first."""
    approval_id = desk.ask(asked)
    assert desk.ask(other) != approval_id
    assert desk.ask(asked) == approval_id
    assert desk.approve(approval_id).is_success
    redeem = {"approval_id": approval_id}
    assert desk.other.decide(other | redeem)["reason"] == "approval_invalid"
    assert desk.other.decide(asked | redeem)["reason"] == "approved"


@pytest.mark.parametrize(
    ("asked", "other"),
    [
        ({"owner_id": "ann"}, {"owner_id": "bob"}),
        ({"owner_id": "ann"}, {}),
        ({}, {"ownerId": "bob"}),
        ({"target_agent": "ours"}, {"target_agent": "theirs"}),
        ({"mode": "confidential"}, {}),
        ({"mode": "confidential"}, {"mode": "confidential", "user_consent": True}),
        ({"context_hash": "a"}, {"context_hash": "b"}),
        ({}, {"agent_assisted_by": "bot"}),
    ],
    ids=str,
)
def test_it_is_bound_to_the_meaningful_keys_of_the_context(desk, asked, other):
    assert_bound(desk, CALL | {"context": asked}, CALL | {"context": other})


def test_the_rest_of_the_context_may_differ(desk):
    approval_id = desk.ask(CALL | {"context": {"owner_id": "ann", "trace": 1}})
    later = {"ownerId": "ann", "trace": 2, "mode": "public", "accepts_obligations": True}
    assert desk.ask(CALL | {"context": later}) == approval_id
    desk.approve(approval_id)
    assert desk.redeem(approval_id, context=later)["reason"] == "approved"


@pytest.mark.parametrize(
    ("condition", "asked", "other"),
    [
        ({">": [var("context.amount"), 100]}, wire(amount=200), wire(amount=10**6)),
        ({"!": {"in": ["boss", var("actor.roles")]}}, wire(["clerk"]), wire(["intern"])),
        ({"!!": var("agentVersion")}, CALL | {"agent_version": "1"}, CALL | {"agent_version": "2"}),
        ({"!!": var({"cat": ["context.", "to"]})}, wire(to="a"), wire(to="b")),
        ({"some": [[1], {"!!": var("$.context.to")}]}, wire(to="a"), wire(to="b")),
    ],
    ids=["context", "roles", "agent version", "computed path", "from a loop"],
)
def test_it_is_bound_to_what_its_rule_read(desk, condition, asked, other):
    reads(desk, condition)
    assert_bound(desk, asked, other)


def test_it_is_bound_to_what_its_rules_limit_read(desk):
    reads(desk, True, limit={"max": 500, "per": "1h", "cost": var("context.amount")})
    assert_bound(desk, wire(amount=400), wire(amount=0))


def test_it_is_not_bound_to_the_time(desk):
    reads(desk, {">": [var("now.unix"), 0]})
    approval_id = desk.ask()
    assert desk.admin.get(f"{REQUESTS}/{approval_id}?wait=1.1").json()["status"] == "pending"
    assert desk.ask() == approval_id
    desk.approve(approval_id)
    assert desk.redeem(approval_id)["reason"] == "approved"


@pytest.mark.parametrize("change", [{"amount": 10**6}, {"owner_id": "bob"}])
def test_it_is_bound_to_what_was_stored_about_the_resource(desk, change):
    def store(**attributes):
        attributes = {"amount": 200, "owner_id": "ann", **attributes}
        entities = [{"type": "payment", "id": "p", "attributes": attributes}]
        assert desk.admin.post("/api/policies/import", json={"entities": entities}).is_success

    reads(desk, {">": [var("resource.attributes.amount"), 100]})
    store()
    redeeming = wire() | {"approval_id": desk.ask(wire())}
    desk.approve(redeeming["approval_id"])
    store(**change)
    assert desk.other.decide(redeeming)["reason"] == "approval_invalid"
    store(unread="changed")
    assert desk.other.decide(redeeming)["reason"] == "approved"


def test_it_is_bound_to_what_the_rule_for_the_edited_arguments_reads(desk):
    small = {"and": [{"<": [var("args.max_results"), 10]}, {"!!": var("context.box")}]}
    desk.admin.add_rule("small", "REQUIRE_APPROVAL", small, priority=20)
    approval_id = desk.ask(CALL | {"context": {"box": "spam"}})
    desk.approve(approval_id, approvedArgs={"max_results": 5})
    assert desk.redeem(approval_id, context={"box": "ceo"})["reason"] == "approval_invalid"
    assert desk.redeem(approval_id, context={"box": "spam"})["reason"] == "approved"


def test_authzen_redeems_where_the_rule_reads_the_whole_context(desk):
    def evaluate(**context):
        body = {
            "subject": {"type": "user", "id": "a"},
            "action": {"name": "wire"},
            "resource": {"type": "payment", "id": "p"},
            "context": context,
        }
        return desk.admin.post("/access/v1/evaluation", json=body).json()

    reads(desk, {"!!": var("context")})
    approval_id = evaluate(to="a")["context"]["obligations"]["approval"]["id"]
    desk.approve(approval_id)
    assert not evaluate(to="b", approval_id=approval_id)["decision"]
    assert evaluate(to="a", approval_id=approval_id)["decision"]


@pytest.mark.parametrize("spelling", ["ann@example.org", "user:ann@example.org", "ANN@EXAMPLE.ORG"])
def test_nobody_reviews_their_own_request_under_another_spelling(desk, spelling):
    approval_id = desk.ask(CALL | {"agent": "Ann@Example.org"})
    assert desk.approve(approval_id, desk.person(spelling)).status_code == 403


def test_two_spellings_of_one_reviewer_count_once(desk):
    desk.terms(stages=[{"count": 2}])
    approval_id = desk.ask()
    assert desk.approve(approval_id, desk.person("Bob@Example.org")).is_success
    assert desk.approve(approval_id, desk.person("bob@example.org")).status_code == 409
