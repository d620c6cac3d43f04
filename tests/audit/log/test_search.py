"""Search, CoreLink's views, results, reported events and provenance."""

import pytest

from tests.support.conditions import tool_is
from tests.support.events import decision_event, write_events
from tests.support.load import at_once
from tests.support.server import new_workspace


@pytest.mark.parametrize("filters", [{}, {"actor_id": "user:7"}])
def test_500_events_of_one_timestamp_come_once_each(admin, shared_database, workspace, filters):
    events = [decision_event(microseconds=1_750_000_000_000_000) for _ in range(500)]
    write_events(shared_database, workspace, events)
    pages, cursor = [], {}
    while cursor is not None:
        page = admin.get("/audit", params={"limit": 50, **filters, **cursor}).json()
        pages.append([event["id"] for event in page["events"]])
        cursor = page["nextCursor"] and {"cursor": page["nextCursor"]}
    assert [len(ids) for ids in pages] == [50] * 10
    assert [i for ids in pages for i in ids] == sorted((e.id for e in events), reverse=True)


@pytest.mark.parametrize(
    "address",
    [
        "/api/audit?actors=a",
        "/api/audit?actor=",
        "/api/audit?outcome=refused",
        "/api/audit?offset=-1",
        "/api/audit-logs?category=",
        "/api/audit?cursor=nonsense",
        "/api/audit?limit=0",
        "/api/audit/summary?when=today",
        "/api/audit-logs?plugin=a",
        "/api/audit-logs?status=fine",
        "/api/audit-logs/recent?offset=1",
        "/api/audit-stats?startDate=soon",
        "/audit/export?format=csv&proof=true",
    ],
)
def test_an_unreadable_parameter_is_an_error(admin, address):
    assert admin.get(address).status_code == 400


def test_without_auditor_one_sees_only_the_events_about_ones_own_data(server, admin, workspace):
    mine, theirs = (
        admin.decide({"tool": "t", "context": {"owner_id": owner}})["decision_id"]
        for owner in ("ann", "bob")
    )
    ann = server.client(sub="ann", workspace=workspace)
    assert ann.get("/api/audit").json()["events"] == admin.events(id=mine)
    assert ann.get("/api/audit?owner_id=bob").json()["events"] == []
    assert ann.get("/api/audit/summary").json()["total"] == 1
    assert ann.get("/api/audit-stats").json()["totalRequests"] == 1
    assert [entry["id"] for entry in ann.get("/api/audit-logs/recent").json()] == [mine]
    assert [e["id"] for e in ann.get("/api/audit/provenance/tool/t").json()["events"]] == [mine]
    assert ann.get(f"/api/audit-logs/{theirs}").status_code == 404
    assert ann.get("/audit/export").status_code == ann.post("/api/audit/verify").status_code == 403


def test_corelinks_views_and_the_summary(admin):
    for name, action in [("ok", "ALLOW"), ("mask", "REDACT"), ("ask", "REQUIRE_APPROVAL")]:
        admin.add_rule(name, action, tool_is(name))
    admin.add_rule("odd", "BLOCK", {"and": [tool_is("odd"), {">": [{"var": "args.n"}, 1]}]})
    call = {"agent": "helper", "plugin": "gmail", "args": {"n": "x"}}
    ok, failed, mask, ask, odd, unknown = (
        admin.decide(call | {"tool": tool})["decision_id"]
        for tool in ("ok", "ok", "mask", "ask", "odd", "unknown")
    )
    result = {"status": "success", "executionTimeMs": 245, "dataSummary": "Returned 50 emails"}
    assert admin.post(f"/api/decisions/{ok}/result", json=result).status_code == 200
    admin.post(f"/api/decisions/{failed}/result", json={"status": "ERROR", "summary": "timeout"})

    entry = admin.get(f"/api/audit-logs/{ok}").json()
    assert entry == {
        "id": ok,
        "timestamp": admin.events(id=ok)[0]["timestamp"],
        "agentName": "helper",
        "pluginId": "gmail",
        "toolName": "ok",
        "inputArgs": {"n": "x"},
        "policyAction": "ALLOW",
        "policyRuleId": "ok",
        **result,
    }

    def listed(**parameters):
        return [e["id"] for e in admin.get("/api/audit-logs", params=parameters).json()["logs"]]

    assert listed(status="success") == [ok]
    assert listed(status="error") == [odd, failed]
    assert listed(status="denied") == [unknown, ask]
    assert listed(action="REDACT", agentName="helper", pluginId="gmail") == [mask]
    assert listed(endDate="2020-01-01") == []
    page = admin.get("/api/audit-logs?limit=1&offset=5").json()
    assert page == {"logs": [entry], "total": 6, "limit": 1, "offset": 5, "nextCursor": None}
    assert admin.get("/api/audit-stats").json() == {
        "totalRequests": 6,
        "allowedRequests": 2,
        "blockedRequests": 2,
        "redactedRequests": 1,
        "approvalRequests": 1,
        "erroredRequests": 2,
        "byPlugin": {"gmail": 6},
        "byAgent": {"helper": 6},
        "byCategory": {},
        "byTag": {},
        "byUseCase": {},
    }
    summary = admin.get("/api/audit/summary?actor_id=helper").json()
    assert summary["byEventType"] == {"policy_evaluated": 6, "approval_requested": 1}
    assert (summary["total"], summary["byDecision"]) == (7, {"permit": 3, "deny": 3})
    assert summary["byRule"] == {"ok": 2, "ask": 1, "mask": 1, "odd": 1}


def test_a_permit_has_one_result_and_a_deny_has_none(server, admin, workspace):
    denied = admin.decide({"tool": "t"})["decision_id"]
    admin.add_rule("all")
    permitted = admin.decide({"tool": "t", "agent": "a"})["decision_id"]

    def report(client, decision_id, status="success"):
        return client.post(f"/api/decisions/{decision_id}/result", json={"status": status})

    stranger = server.client("evaluator", type="agent", sub="b", workspace=workspace)
    assert report(stranger, permitted).status_code == 403
    assert report(server.client("admin", workspace=new_workspace()), permitted).status_code == 404
    assert report(admin, "nonsense").status_code == 404
    assert report(admin, denied).status_code == 409
    retries = at_once([lambda: report(admin, permitted)] * 6)
    (event,) = admin.events(event_type="result_reported")
    assert {response.json()["eventId"] for response in retries} == {event["id"]}
    assert report(admin, permitted, "error").status_code == 409


def test_a_reported_event_cannot_pass_for_ours(server, admin, workspace, shared_database):
    service = server.client("evaluator", type="service", sub="vault", workspace=workspace)
    sent = {
        "event_type": "policy_evaluated",
        "actor_id": "user:5",
        "actorType": "human",
        "action": "delete",
        "outcome": "allowed",
        "agent_assisted_by": "copilot",
        "metadata": {"reported_by": "someone else", "k": 1},
    }
    response = service.post("/api/audit", json=sent)
    (event,) = admin.events()
    assert (response.status_code, response.json()) == (201, event)
    assert (event["event_type"], event["decision"]) == ("reported.policy_evaluated", "permit")
    assert event["details"] == {"reported_by": "vault", "k": 1}
    assert (event["actor_id"], event["context"]) == ("user:5", {"agent_assisted_by": "copilot"})
    assert admin.get("/api/audit-stats").json()["totalRequests"] == 0
    assert not shared_database.sql("SELECT FROM security_audit WHERE id = $1", args=[event["id"]])
    for ours in ("id", "timestamp", "rule_id", "policy_version"):
        assert service.post("/api/audit", json={ours: "1"}).status_code == 400
    agent = server.client("evaluator", type="agent", sub="a", workspace=workspace)
    assert agent.post("/api/audit", json=sent).status_code == 403


def test_an_assisting_agent_is_recorded_beside_the_human(admin):
    rule = {"action": "ALLOW", "condition": True}
    admin.post("/api/policies", json=rule, headers={"X-Agent-Assisted-By": "copilot"})
    admin.decide({"tool": "t", "context": {"agentAssistedBy": "copilot"}})
    assert [event["context"] for event in admin.events()] == [{"agent_assisted_by": "copilot"}] * 2


def test_provenance_is_a_resources_whole_trail(admin):
    document = {"type": "doc", "id": "a/b"}
    everything = {"id": "all", "action": "ALLOW", "condition": True}
    admin.post("/api/policies/import", json={"entities": [document], "rules": [everything]})
    actor = {"actor_id": "u", "actor_type": "human"}
    for resource in (document | {"id": "other"}, document | {"type": "other"}, document):
        answer = admin.decide({"actor": actor, "action": "read", "resource": resource})
    admin.post(f"/api/decisions/{answer['decision_id']}/result", json={"status": "success"})
    admin.post("/api/audit", json={"action": "share", "resource_type": "doc", "resource_id": "a/b"})
    admin.delete("/api/entities/doc/a/b")

    def trail(resource):
        events = admin.get(f"/api/audit/provenance/{resource}").json()["events"]
        return [(event["event_type"], event["action"]) for event in events]

    assert trail("doc/a/b") == [
        ("policy_changed", "import"),
        ("policy_evaluated", "read"),
        ("result_reported", "read"),
        ("reported.event", "share"),
        ("policy_changed", "delete"),
    ]
    assert trail("rule/all") == [("policy_changed", "import")]
