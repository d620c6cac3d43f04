"""Access, erasure and retention."""

import json
from pathlib import Path

import pytest

from pdp.errors import SetupError
from pdp.policies.governing import read_governance_file
from pdp.privacy.mentions import Person
from pdp.privacy.retention_rules import read_retention_file
from tests.support.dump import tables_naming
from tests.support.events import decision_event, tamper, write_events
from tests.support.server import Server, run_pdp, until

RETENTION = "/api/privacy/retention"
OLD = 1_600_000_000_000_000


def tool_is(name):
    return {"==": [{"var": "tool"}, name]}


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

    answer = home.owner.delete("/api/privacy/data", headers={"X-Request-ID": me}).json()
    assert {entry["kind"] for entry in answer["kept"]} == {"rule", "policy_version", "audit_log"}
    assert answer["kept"][0]["ids"] == ["names-them"]
    assert tables_naming(home.database, me) == {"policy_objects", "policy_history", "audit_log"}
    assert tables_naming(home.database, "private-words") == set()
    assert answer["erased"]["counters"] == 1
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


def archives(home):
    return Path(home.database.hardened["PDP_DATA_DIR"], "archive")


def check_file(home, path):
    return run_pdp("audit", "verify", path, "--key", home.admin.get("/api/audit/keys").text.strip())


def test_retention_archives_to_files_that_verify_and_only_then_deletes(home):
    admin, old = home.admin, [decision_event(microseconds=OLD + n) for n in range(1500)]
    spared = [decision_event(), decision_event(microseconds=OLD, resource_type="other")]
    write_events(home.database, home.workspace, old + spared)
    rule = admin.post(
        RETENTION, json={"resourceType": "doc", "retentionDays": 30, "action": "ARCHIVE"}
    )
    run = f"{RETENTION}/{rule.json()['id']}/run"
    dry = admin.post(run, json={"dryRun": True}).json()
    assert (dry["matched"], dry["removed"], dry["archives"]) == (1500, 0, [])

    archives(home).mkdir(exist_ok=True)
    (archives(home) / home.workspace).write_text("a file in the way")
    assert admin.post(run).status_code == 503
    (archives(home) / home.workspace).unlink()
    tamper(home.database, f"UPDATE audit_detail SET plugin = 'x' WHERE id = '{old[3].id}'")
    assert admin.post(run).status_code == 409
    tamper(home.database, f"UPDATE audit_detail SET plugin = NULL WHERE id = '{old[3].id}'")
    assert len(admin.events(actor_id="user:7")) == 1502

    done = admin.post(run).json()
    files = [archives(home) / name for name in done["archives"]]
    assert (done["removed"], len(files)) == (1500, 2)
    assert sum(file.read_text().count('"actor_id":"user:7"') for file in files) == 1500
    assert check_file(home, files[1]).stdout.startswith("OK: verified 500 ")
    assert {e["id"] for e in admin.events(actor_id="user:7")} == {event.id for event in spared}
    assert (len(admin.decisions()), verifies(admin), admin.post(run).json()["matched"]) == (
        1502,
        True,
        0,
    )
    kept = admin.post("/admin/dsar/erase", json={"subject": "user:7"}).json()["kept"]
    assert [entry["kind"] for entry in kept] == ["archive"]


def test_ended_records_go_on_a_schedule(home):
    home.admin.add_rule("ask", "REQUIRE_APPROVAL")
    ended, pending = (
        home.service.decide({"tool": t})["obligations"]["approval"]["id"] for t in "ab"
    )
    home.admin.post(f"/api/approval-requests/{ended}/deny")
    home.grant("analytics")
    home.grant("analytics")
    home.grant("analytics", targetAgent="barred", granted=False)
    for kind, action in (("approval_request", "delete"), ("consent_record", "archive")):
        rule = {"id": kind, "resourceType": kind, "retentionDays": 0, "action": action}
        home.admin.post(RETENTION, json=rule)
        home.admin.patch(f"{RETENTION}/{kind}", json={"checkIntervalSecs": 1})
    until(lambda: len(home.admin.events(event_type="retention_applied")) == 2)
    assert [r["id"] for r in home.admin.get("/api/approval-requests?status=all").json()] == [
        pending
    ]
    assert [c["status"] for c in home.owner.get("/api/privacy/consents").json()] == [
        "withdrawn",
        "active",
    ]
    (file,) = (archives(home) / home.workspace).iterdir()
    assert check_file(home, file).stdout == "OK: verified 1 archived records.\n"
    file.write_text(file.read_text().replace("analytics", "indexing"))
    assert check_file(home, file).returncode == 1
    for kind in ("approval_request", "consent_record"):
        assert home.admin.delete(f"{RETENTION}/{kind}").is_success
    permanent = {"resourceType": "audit_log", "retentionDays": 1, "action": "delete"}
    assert "permanent" in home.admin.post(RETENTION, json=permanent).json()["error"]


def test_truthlayers_retention_file(shared_database, workspace, tmp_path):
    file, rule = tmp_path / "retention.json", {"resource_type": "proposal", "retention_days": 90}
    file.write_text(json.dumps([rule | {"action": "shred"}], indent=1))
    with pytest.raises(SetupError, match=r"retention.json, line 5: \[0\].action: must be"):
        read_retention_file(file)
    content = {
        "workspace": workspace,
        "check_interval_secs": 60,
        "rules": [rule | {"action": "archive"}],
    }
    file.write_text(json.dumps(content), "utf-16")
    with Server(**shared_database.hardened, PDP_RETENTION_FILE=str(file)) as server:
        admin = server.client("admin", workspace=workspace)
        (loaded,) = admin.get(RETENTION).json()
        assert (loaded["retentionDays"], loaded["checkIntervalSecs"]) == (90, 60)
        assert admin.delete(f"{RETENTION}/{loaded['id']}").status_code == 409


@pytest.mark.parametrize("read", [read_retention_file, read_governance_file])
@pytest.mark.parametrize("blank", [b"", b"\r\n", b"\xef\xbb\xbf", b"# none yet\n"])
def test_a_blank_file_of_rules_is_named_as_blank(tmp_path, read, blank):
    file = tmp_path / "rules.json"
    file.write_bytes(blank)
    with pytest.raises(SetupError, match=r"rules.json, line 1: the file is blank.*write \[\]"):
        read(file)
    file.write_bytes(blank + b"[]")
    assert read(file).objects == []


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
