import asyncpg
import pytest

from pdp.audit.tlog.notes import Checkpoint
from tests.support.events import decision_event, tamper, write_events
from tests.support.postgres import sql

PERIOD = {"from": "2026-01-01", "to": "9999-12-31"}
MARKUP = "<script>alert(1)</script>"


def create(client, **fields):
    response = client.post("/api/audit/reports", json=PERIOD | fields)
    assert response.status_code == 201, response.text
    return response.json()


def test_a_report_counts_its_period(admin, shared_database, workspace):
    write_events(shared_database, workspace, [decision_event(microseconds=10**15)])
    admin.add_rule("ok", condition={"==": [{"var": "tool"}, "ok"]})
    for agent, tool in [("a", "ok"), ("a", "no"), ("b", "ok")]:
        admin.decide({"tool": tool, "agent": agent})
    report = create(admin)
    decisions = report["decisions"]
    assert (report["status"], decisions["total"]) == ("draft", 3)
    assert (decisions["byOutcome"], decisions["byRule"]) == ({"ALLOW": 2, "BLOCK": 1}, {"ok": 2})
    assert [(a["actorId"], a["count"], a["denied"]) for a in decisions["byActor"]] == [
        ("a", 2, 1),
        ("b", 1, 0),
    ]
    (change,) = report["policyChanges"]["newest"]
    assert (change["actorId"], change["action"], change["resourceId"]) == ("user:1", "create", "ok")
    assert report["verification"]["ok"]
    assert Checkpoint.parse(report["checkpoint"]).size == 5
    assert [entry["id"] for entry in admin.get("/api/audit/reports").json()] == [report["id"]]


def test_it_goes_from_draft_to_final_to_archived_and_final_is_frozen(admin, shared_database):
    address = f"/api/audit/reports/{create(admin)['id']}"
    assert admin.post(f"{address}/archive").status_code == 409
    admin.decide({"tool": "t"})
    final = admin.post(f"{address}/finalize").json()
    admin.decide({"tool": "t"})
    assert (final["status"], final["decisions"]["total"]) == ("final", 1)
    assert admin.get(address).json() == final
    assert admin.post(f"{address}/finalize").status_code == admin.delete(address).status_code == 409
    for statement in ("UPDATE audit_reports SET content = '{}'", "DELETE FROM audit_reports"):
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            shared_database.sql(f"{statement} WHERE id = '{final['id']}'")
    archived = admin.post(f"{address}/archive").json()
    assert (archived["status"], archived["checkpoint"]) == ("archived", final["checkpoint"])
    events = admin.events(event_type="report_changed")
    assert [event["action"] for event in events] == ["create", "finalize", "archive"]
    assert events[1]["reason"] == final["contentHash"]
    assert final["to"] <= final["updatedAt"]
    forge = f"UPDATE audit_reports SET title = 'Other' WHERE id = '{final['id']}'"
    shared_database.sql("SET session_replication_role = replica", forge)
    assert "altered" in admin.get(address).json()["error"]
    assert admin.delete(f"/api/audit/reports/{create(admin)['id']}").json() == {"success": True}


def test_an_erased_person_leaves_a_final_report(admin, shared_database, workspace):
    decision_id = admin.decide({"tool": "t", "agent": "ann-private"})["decision_id"]
    address = f"/api/audit/reports/{create(admin)['id']}"
    final = admin.post(f"{address}/finalize").json()
    assert "ann-private" in admin.get(f"{address}?format=html").text
    assert "ann-private" not in str(shared_database.sql("SELECT * FROM audit_reports"))
    erase = f"SELECT pdp_erase_details('{{{decision_id}}}')"
    sql(shared_database.serving, f"SET pdp.workspace = '{workspace}'", erase)
    for form in ("json", "html"):
        assert "ann-private" not in admin.get(address, params={"format": form}).text
    assert admin.get(address).json()["contentHash"] == final["contentHash"]


def test_the_page_has_charts_keeps_markup_as_text_and_owns_up_to_tampering(admin, shared_database):
    admin.add_rule(MARKUP)
    decision_id = admin.decide({"tool": "t", "agent": MARKUP})["decision_id"]
    admin.get("/api/audit/checkpoint")
    tamper(shared_database, f"UPDATE audit_log SET reason = 'x' WHERE id = '{decision_id}'")
    page = admin.get(f"/api/audit/reports/{create(admin, title=MARKUP)['id']}?format=html")
    assert "<script" not in page.text
    assert page.text.count("&lt;script&gt;") >= 4
    assert "<svg" in page.text
    assert "did not verify" in page.text
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize("body", [{}, PERIOD | {"from": "soon"}, PERIOD | {"to": "2020-01-01"}])
def test_a_bad_period_is_refused(admin, body):
    assert admin.post("/api/audit/reports", json=body).status_code == 400
