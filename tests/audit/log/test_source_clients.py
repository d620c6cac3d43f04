"""The audit filters that TruthLayer's, Made Open's and CoreLink's clients send."""

import pytest


def ids(client, address, key="events"):
    response = client.get(address)
    assert response.status_code == 200, response.text
    return [event["id"] for event in response.json()[key]]


def call(client, tool, **fields):
    return client.decide({"tool": tool, **fields})["decision_id"]


@pytest.mark.parametrize("route", ["/audit", "/api/audit"])
def test_actor_is_the_actors_id_and_offset_pages(admin, route):
    first, second, third = (call(admin, "t", agent="ann") for _ in range(3))
    call(admin, "t", agent="bob")
    assert ids(admin, f"{route}?actor=ann") == [third, second, first]
    period = "from=2020-01-01T00:00:00%2B00:00&to=2999-01-01T00:00:00Z"
    assert ids(admin, f"{route}?actor=ann&resource_id=t&{period}&limit=1&offset=1") == [second]
    assert ids(admin, f"{route}?actor=ann&offset=3") == []
    cursor = admin.get(f"{route}?actor=ann&limit=1&offset=1").json()["nextCursor"]
    assert ids(admin, f"{route}?actor=ann&cursor={cursor}") == [first]
    assert admin.get(f"{route}?offset=1&cursor={cursor}").json()["field"] == "offset"


def test_an_action_of_truthlayer_finds_the_events_of_that_type(admin):
    decided = call(admin, "t")
    changes = {"rules": [{"id": "r", "action": "BLOCK", "condition": False}]}
    admin.post("/api/proposals", json={"title": "t", "reason": "r", "changes": changes})
    reported = admin.post("/api/audit", json={"action": "proposal_created"}).json()["id"]
    (created,) = ids(admin, "/audit?event_type=proposal_created")
    assert ids(admin, "/audit?action=proposal_created") == [reported, created]
    assert ids(admin, "/audit?action=policy_evaluated") == [decided]
    assert ids(admin, "/audit?action=exec_tool") == [decided]


def test_allowed_and_denied_are_every_permit_and_every_denial(server, admin, workspace):
    for action in ("ALLOW", "REDACT", "REQUIRE_APPROVAL"):
        admin.add_rule(action, action, {"==": [{"var": "tool"}, action]})
    allowed, redacted, held = (call(admin, t) for t in ("ALLOW", "REDACT", "REQUIRE_APPROVAL"))
    blocked = call(admin, "other", context={"owner_id": "ann"})
    reported = admin.post("/api/audit", json={"outcome": "denied"}).json()["id"]
    assert ids(admin, "/api/audit?outcome=allowed") == [redacted, allowed]
    assert ids(admin, "/api/audit?outcome=Denied") == [reported, blocked, held]
    assert ids(admin, "/api/audit?outcome=allowed&outcome=BLOCK") == [blocked, redacted, allowed]
    assert ids(admin, "/api/audit?outcome=denied&decision=permit") == []
    assert admin.get("/api/audit/summary?outcome=denied").json()["total"] == 3
    assert [event["id"] for event in admin.events(outcome="allowed")] == [allowed, redacted]
    ann = server.client(sub="ann", workspace=workspace)
    assert ids(ann, "/api/audit?outcome=denied&actor=unknown") == [blocked]


def test_category_is_the_one_that_the_tool_call_was_sent_with(admin):
    admin.add_rule("all", category="task")
    mail = call(admin, "t", category="email")
    private = call(admin, "t", category="email", context={"mode": "confidential"})
    odd = call(admin, "t", category='пошта "\\u0000')
    lookalike = {"category": "email", "tool_call": {"category": "email"}, "nul": "\0"}
    admin.decide(
        {
            "actor": {"actor_id": "a", "actor_type": "human"},
            "action": "read",
            "resource": {"type": "doc", "id": "d", "attributes": lookalike},
        }
    )
    assert ids(admin, "/api/audit-logs?category=email&limit=100", "logs") == [private, mail]
    assert ids(admin, "/api/audit-logs?category=task", "logs") == []
    assert ids(admin, '/api/audit-logs?category=пошта "\\u0000', "logs") == [odd]
    assert admin.get("/api/audit-logs?category=email&category=task").json()["total"] == 2
    assert admin.get("/api/audit-logs?category=email&status=denied").json()["total"] == 0
    assert admin.get("/api/audit-stats?category=email").json()["totalRequests"] == 2
    assert len(admin.get("/api/audit-logs/recent?category=email").json()) == 2
