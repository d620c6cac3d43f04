"""Plans over HTTP. The property tests are in `tests/engine/plans` and `tests/client`."""

import pytest

from tests.support.postgres import holding
from tests.support.relationships import ANN_TO_PLAN, PLAN, Drive, asking

OWNS = "resource.attributes.owner == actor.actor_id"


def rule(when, action="ALLOW", **fields):
    return {"id": f"{action}-{fields.get('priority', 0)}", "action": action, "when": when, **fields}


def matched(drive, plan, *resources):
    """The ids that the plan's condition matches, as an ALLOW's in a workspace with nothing else."""
    alone = [{"id": "plan", "action": "ALLOW", "condition": plan["condition"]}]
    elsewhere = Drive(drive.server, types=[], rules=alone)
    items = [{"resource": {"type": "document", "id": i, "attributes": a}} for i, a in resources]
    batch = asking("user/nobody", "list", "document/0") | {"evaluations": items}
    answers = elsewhere.admin.post("/internal/pdp/evaluations", json=batch).json()["evaluations"]
    return [i for (i, _), a in zip(resources, answers, strict=True) if a["effect"] == "permit"]


def test_the_three_kinds_are_one_event_each(server):
    rules = [rule('actor.actor_id == "root"', priority=1), rule('related("viewer")')]
    drive = Drive(server, *ANN_TO_PLAN, rules=rules)

    plans = [drive.plan(f"user/{name}", "read", "document") for name in ("root", "bob", "ann")]

    assert [(plan["kind"], plan["condition"]) for plan in plans] == [
        ("always", True),
        ("never", False),
        ("conditional", {"in": [{"var": "resource.id"}, ["plan"]]}),
    ]
    events = drive.admin.events(event_type="planned")
    assert [(e["id"], e["reason"], e["policy_version"]) for e in events] == [
        (plan["decision_id"], plan["kind"], 1) for plan in plans
    ]
    assert (events[2]["actor_id"], events[2]["resource_type"]) == ("ann", "document")
    assert events[2]["details"]["condition"] == plans[2]["condition"]
    assert drive.admin.decisions() == []


@pytest.mark.parametrize(
    ("action", "terms"),
    [
        ("BLOCK", {}),
        ("REDACT", {}),
        ("REQUIRE_APPROVAL", {}),
        ("ALLOW", {"requiresConsent": "analytics"}),
        ("ALLOW", {"limit": {"max": 1, "per": "1h"}}),
    ],
)
def test_an_earlier_rule_that_is_no_plain_permit_hides_a_later_one(server, action, terms):
    first = rule('resource.id == "special"', action, priority=1, **terms)
    drive = Drive(server, rules=[first, rule("true")])

    plan = drive.plan("user/ann", "read", "document", context={"accepts_obligations": True})

    assert matched(drive, plan, ("special", {}), ("other", {})) == ["other"]
    assert drive.admin.get("/api/approval-requests").json() == []
    if "limit" in terms:
        assert drive.may("user/ann", "read", "document/special")


@pytest.mark.parametrize(
    ("actor", "context"),
    [
        ("user/ann", {"purpose": "analytics", "owner_id": "ann"}),
        ("user/ann", {"mode": "confidential", "accepts_obligations": True}),
        ("plugin/unknown", {}),
        ("device/unknown", {}),
    ],
)
def test_what_a_guard_would_stop_or_add_to_is_never(server, actor, context):
    drive = Drive(server, rules=[rule("true")])
    drive.client(sub="ann").post("/api/privacy/consents", json={"purpose": "analytics"})

    assert drive.plan(actor, "read", "document", context=context)["kind"] == "never"


def test_an_agent_lists_only_what_it_is_cleared_for(server):
    drive = Drive(server, rules=[rule("true")])
    labels = ["public", "Internal", "confidential", "unheard-of"]
    request = asking("agent/helper", "read", "document")
    request["actor"]["attributes"] = {"max_sensitivity": "internal"}

    plan = drive.admin.post(PLAN, json=request).json()

    labelled = [(label, {"sensitivity": label}) for label in labels]
    assert matched(drive, plan, *labelled, ("bare", {})) == ["public", "Internal", "bare"]


def test_an_agent_plans_for_itself_alone_and_its_claims_are_dropped(server):
    rules = [rule('"boss" in actor.roles || related("viewer")')]
    drive = Drive(server, "agent/helper viewer document/notes", rules=rules)
    helper, own = drive.client(sub="helper", type="agent"), asking("agent/helper", "x", "document")
    own["actor"]["roles"] = ["boss"]

    plan = helper.post(PLAN, json=own).json()

    assert matched(drive, plan, ("notes", {}), ("other", {})) == ["notes"]
    assert helper.post(PLAN, json=asking("user/ann", "x", "document")).status_code == 403


def test_stored_attributes_win_over_those_of_a_row(server):
    owners = {"hers": "ann", "his": "bob", "nobodys": None}
    stored = [{"type": "document", "id": i, "attributes": {"owner": o}} for i, o in owners.items()]
    drive = Drive(server, rules=[rule(OWNS)], entities=stored)

    plan = drive.plan("user/ann", "read", "document")

    rows = [("hers", {"owner": "bob"}), *((i, {"owner": "ann"}) for i in ("his", "nobodys", "row"))]
    assert matched(drive, plan, *rows, ("unowned", {})) == ["hers", "row"]


def test_the_next_plan_follows_a_change_of_rule_definition_or_actor(server):
    definition = {"id": "mine", "when": "resource.attributes.team == actor.attributes.team"}
    ann = {"type": "user", "id": "ann", "attributes": {"team": "a"}}
    drive = Drive(server, rules=[rule("defs.mine")], definitions=[definition], entities=[ann])

    def teams():
        plan = drive.plan("user/ann", "read", "document")
        return matched(drive, plan, *((team, {"team": team}) for team in "abc"))

    assert teams() == ["a"]
    drive.load(entities=[ann | {"attributes": {"team": "b"}}])
    assert teams() == ["b"]
    drive.load(definitions=[definition | {"when": 'resource.attributes.team == "c"'}])
    assert teams() == ["c"]
    drive.load(rules=[rule("!defs.mine")])
    assert teams() == ["a", "b"]


def test_what_cannot_be_expressed_is_an_error_only_where_it_matters(server):
    odd = rule('action == "read" && related(resource.attributes.needs)')
    drive = Drive(server, rules=[odd, rule('actor.actor_id == "root"', priority=1)])

    refused = drive.admin.post(PLAN, json=asking("user/ann", "read", "document"))

    assert (refused.status_code, refused.json()["reason"]) == (422, "plan_not_expressible")
    assert refused.json()["violations"][0]["ruleId"] == odd["id"]
    assert drive.plan("user/root", "read", "document")["kind"] == "always"
    assert drive.plan("user/ann", "write", "document")["kind"] == "never"


def test_an_id_that_two_relations_give_counts_once(server):
    when = 'related("editor") || related("viewer") && resource.attributes.archived == false'
    ids = [f"d{n}" for n in range(5001)]
    drive = Drive(server, *(f"user/ann editor document/{i}" for i in ids), rules=[rule(when)])

    assert str(drive.plan("user/ann", "read", "document")["condition"]).count("'d5000'") == 2


_ANN = {"actor_id": "ann", "actor_type": "human"}
_STORED = {"type": "user", "id": "ann", "attributes": {"api_key": "my diagnosis"}}


@pytest.mark.parametrize(
    ("path", "sent", "entities"),
    [
        ("args.topic", {"args": {"topic": "my diagnosis"}}, []),
        ("actor.attributes.a", {"actor": _ANN | {"attributes": {"a": "my diagnosis"}}}, []),
        ("actor.attributes.api_key", {}, [_STORED]),
        ("resource.attributes.api_key", {}, [_STORED | {"type": "document"}]),
    ],
)
def test_a_plans_event_holds_no_content(server, path, sent, entities):
    drive = Drive(server, rules=[rule(f"resource.attributes.topic == {path}")], entities=entities)

    plan = drive.admin.post(PLAN, json=asking("user/ann", "read", "document") | sent).json()

    assert "my diagnosis" in str(plan["condition"])
    assert "my diagnosis" not in str(drive.admin.events(event_type="planned"))


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (asking("user/ann", "read", "document/plan"), "resource.id"),
        (asking("user/ann", "read", "document", approval_id="a"), "approval_id"),
        (asking("user/ann", "read", "document") | {"resource": {}}, "resource.type"),
        ({"tool": "search"}, "tool"),
    ],
)
def test_a_request_that_is_not_for_a_plan_is_refused(admin, body, field):
    response = admin.post(PLAN, json=body)
    assert (response.status_code, response.json()["field"]) == (400, field)


def test_no_plan_is_given_without_its_record(server, shared_database):
    drive = Drive(server, rules=[rule("true")])

    with holding(shared_database.superuser, "LOCK audit_log"):
        response = drive.admin.post(PLAN, json=asking("user/ann", "read", "document"))

    assert (response.status_code, "condition" in response.json()) == (503, False)
