"""Access, erasure and legal holds."""

import json

import pytest

from pdp.rights.mentions import Person
from tests.support.conditions import tool_is
from tests.support.dump import tables_naming
from tests.support.events import decision_event, write_events

RETENTION = "/api/privacy/retention"


def verifies(client):
    return client.post("/api/audit/verify").json()["ok"]


def test_after_an_erasure_a_dump_has_the_person_only_where_the_answer_says(home, receiver):
    me, admin, service = home.owner_id, home.admin, home.service
    admin.add_rule("ask", "REQUIRE_APPROVAL", tool_is("ask"), approval={"stages": [{"count": 2}]})
    admin.add_rule(
        "limited", condition=tool_is("send"), limit={"max": 1, "per": "1h", "by": "agent"}
    )
    admin.add_rule("names-them", "BLOCK", {"==": [{"var": "args.blocked"}, me]})
    hook = admin.post("/api/webhooks", json={"url": f"http://{receiver.host}/"}).json()
    home.database.sql("UPDATE webhooks SET url = 'ftp://down' WHERE id = $1", args=[hook["id"]])
    home.grant("ai_processing")
    home.owner.put("/api/privacy/ai", json={"monthlyBudget": 5})
    home.owner.put("/api/privacy/vault/key")
    home.owner.post("/api/devices", json={"name": "Phone"})
    home.owner.get("/api/policies")
    home.client(sub="bob").post(
        "/api/privacy/consents", json={"purpose": "analytics", "metadata": {"via": me}}
    )
    home.ask("service/ai", "execute", "llm/x:y", {"estimated_cost": 1})
    home.ask("human/bob", "read", f"profile/{me}", owner_id=None)
    for args in ({"to": [{"id": me}]}, {me: 1}, {"note": f"first line\n{me}, please"}):
        service.decide({"tool": "t", "args": args})
    sent = service.decide({"tool": "send", "agent": me}, headers={"Idempotency-Key": "k"})
    service.post(
        f"/api/decisions/{sent['decision_id']}/result",
        json={"status": "success", "summary": "private-words"},
    )
    service.post("/api/audit", json={"action": me, "details": {"type": me}})
    service.decide({"tool": "ask", "agent": me})
    reviewed = service.decide({"tool": "ask", "agent": "bob"})["obligations"]["approval"]["id"]
    home.client("reviewer", sub=me).post(
        f"/api/approval-requests/{reviewed}/approve", json={"comment": "fine"}
    )
    neighbour = service.decide({"tool": "t", "agent": f"{me}0", "args": {"n": f"x{me}0"}})[
        "decision_id"
    ]
    admin.post("/api/audit/reports", json={"from": "2020-01-01", "to": "2999-01-01"})
    assert len(tables_naming(home.database, me)) == 12

    mine = home.owner.get("/api/privacy/export").json()
    everything = admin.get("/admin/dsar/export", params={"subject": me}).json()
    assert (len(mine["consents"]), mine["credentials"], len(mine["approvals"])) == (1, ["key"], 1)
    assert "first line" not in json.dumps(mine)
    assert "first line" in json.dumps(everything)
    assert neighbour not in json.dumps(everything)
    assert home.owner.get("/api/privacy/dashboard").json()["last30Days"]["usedBy"] == {"ai": 1}

    answer = admin.post(
        "/admin/dsar/erase", json={"subject": me}, headers={"X-Request-ID": me}
    ).json()
    kinds = {"rule", "policy_version", "audit_log", "budget", "counter"}
    assert {entry["kind"] for entry in answer["kept"]} == kinds
    assert answer["kept"][0]["ids"] == ["names-them"]
    policy, budget = {"policy_objects", "policy_history"}, {"ai_settings", "ai_spending"}
    assert tables_naming(home.database, me) == {"audit_log", *policy, *budget}
    assert tables_naming(home.database, "private-words") == set()
    assert verifies(admin)
    assert admin.events(id=neighbour)[0]["actor_id"] == f"{me}0"
    (review,) = admin.get(f"/api/approval-requests/{reviewed}").json()["reviews"]
    assert (review["reviewerId"][:7], review["comment"], review["void"]) == ("erased:", None, True)
    again = admin.post("/admin/dsar/erase", json={"subject": me}).json()
    assert (again["success"], sum(again["erased"].values())) == (True, 0)


@pytest.mark.parametrize(
    ("subject", "value", "is_named"),
    [
        ("ann", "ask ann.", True),
        ("ann", "/users/ann/photo", True),
        ("ann", "ann-marie", False),
        ("ann@x.example", "jo.ann@x.example", False),
        ("1", "user:1", False),
        ("human", {"actor": {"actor_type": "human"}}, False),
        ("caller", {"caller": "x"}, False),
        ("12345", {"args": {"user": 12345}}, True),
        ("5", {"args": {"max": 5}}, False),
        ("5", {"args": {"userId": 5}}, True),
        ("2026", {"args": {"year": 2026, "text": "in 2026"}}, False),
        ("7", {"resource": {"type": "doc", "id": "7"}}, False),
        ("7", {"resource": {"type": "user", "id": "7"}}, True),
        ("ann@x.example", "mailto:ann@x.example", True),
        ("user:1", "user:1:inbox", True),
    ],
)
def test_what_counts_as_naming_someone(subject, value, is_named):
    assert Person(subject).is_in(value) == is_named


def test_a_legal_hold_keeps_what_names_the_held_person(home):
    shared, alone = (home.ask(f"human/{n}", "read", "doc/d")["decision_id"] for n in ("held", "x"))
    hold = home.admin.post(
        "/admin/legal-holds", json={"subject": "held", "reason": "Case 1"}
    ).json()
    refused = home.admin.post("/admin/dsar/erase", json={"subject": "held"}).json()
    assert (refused["success"], refused["kept"][0]["kind"]) == (False, "legal_hold")
    (kept,) = home.owner.delete("/api/privacy/data").json()["kept"]
    assert [e["actor_id"] for e in home.admin.events(id=[shared, alone])] == ["held", "x"]
    assert (kept["kind"], kept["ids"]) == ("legal_hold", [shared])
    rule = home.admin.post(
        RETENTION, json={"resourceType": "doc", "retentionDays": 0, "action": "delete"}
    )
    assert home.admin.post(f"{RETENTION}/{rule.json()['id']}/run").json()["held"] == 1
    assert [e["actor_id"] for e in home.admin.events(id=[shared, alone])] == ["held", None]
    home.admin.delete(f"/admin/legal-holds/{hold['id']}")
    assert home.admin.post("/admin/dsar/erase", json={"subject": "held"}).json()["kept"] == []


def test_an_erasure_that_is_interrupted_can_be_run_again(home):
    write_events(
        home.database, home.workspace, [decision_event(actor_id="gone") for _ in range(1200)]
    )
    last = decision_event(actor_id="gone")
    write_events(home.database, home.workspace, [last])
    home.database.sql(
        f"ALTER TABLE audit_detail ADD CONSTRAINT {home.workspace}"
        f" CHECK (strpos(details, '{last.id}') = 0) NOT VALID"
    )
    assert not home.admin.post("/admin/dsar/erase", json={"subject": "gone"}).is_success
    home.database.sql(f"ALTER TABLE audit_detail DROP CONSTRAINT {home.workspace}")
    assert (
        home.admin.post("/admin/dsar/erase", json={"subject": "gone"}).json()["erased"][
            "auditDetails"
        ]
        == 201
    )
    assert home.admin.events(actor_id="gone") == []
    assert verifies(home.admin)


def test_a_withdrawal_outlasts_a_lapsed_grant_and_its_targets_erasure(home):
    def effect():
        return home.ask("human/eve", "read", "doc/d", purpose="analytics")["effect"]

    home.admin.add_rule("all")
    home.grant("analytics")
    home.grant("analytics", targetAgent="eve", granted=False)
    home.grant("analytics", targetAgent="eve", capabilities=["write"])
    assert effect() == "deny"
    answer = home.admin.post("/admin/dsar/erase", json={"subject": "eve"}).json()
    assert [entry["kind"] for entry in answer["kept"]] == ["consent"]
    assert effect() == "deny"
    home.grant("analytics", targetAgent="eve")
    assert effect() == "permit"
