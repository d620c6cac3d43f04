"""Retention rules, their archives, and who ordered them."""

import json
from pathlib import Path

import pytest

from pdp.base.errors import SetupError
from pdp.policies.files.truthlayer import read_governance_file
from pdp.rights.retention.schemas import read_retention_file
from tests.support.events import decision_event, tamper, write_events
from tests.support.server import Server, run_pdp, until

RETENTION = "/api/privacy/retention"
OLD = 1_600_000_000_000_000


def verifies(client):
    return client.post("/api/audit/verify").json()["ok"]


def archives(home):
    return Path(home.database.hardened["PDP_DATA_DIR"], "archive")


def check_file(home, path):
    return run_pdp("audit", "verify", path, "--key", home.admin.get("/api/audit/keys").text.strip())


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_truthlayers_retention_file(shared_database, workspace, tmp_path):
    file, rule = tmp_path / "retention.json", {"resource_type": "proposal", "retention_days": 90}
    file.write_text(json.dumps([rule | {"action": "shred"}], indent=1))
    with pytest.raises(SetupError, match=r"retention.json, line 5: \[0\].action: must be"):
        read_retention_file(file)
    content = {
        "workspace": workspace,
        "check_interval_secs": 60,
        "rules": [
            rule | {"action": "archive"},
            rule | {"action": "delete", "resource_type": "nodes"},
        ],
    }
    file.write_text(json.dumps(content), "utf-16")
    with Server(**shared_database.hardened, PDP_RETENTION_FILE=str(file)) as server:
        admin = server.client("admin", workspace=workspace)
        (loaded,) = (r for r in admin.get(RETENTION).json() if r["resourceType"] == "proposal")
        (warning,) = until(
            lambda: [
                w for w in server.logged("retention_matches_nothing") if w["workspace"] == workspace
            ]
        )
        assert "'nodes'" in warning["cause"]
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


def add(admin, resource_type, action="delete", **fields):
    rule = {"resourceType": resource_type, "retentionDays": 0, "action": action, **fields}
    response = admin.post(RETENTION, json=rule)
    assert response.status_code == 201, response.text
    return response.json()


def run(admin, rule, **options):
    return admin.post(f"{RETENTION}/{rule['id']}/run", json=options).json()


def test_a_deleting_run_names_its_admin_and_leaves_their_trail(home):
    maria = home.client("admin", sub="maria")
    reads = [home.ask(f"human/{name}", "read", "doc/d")["decision_id"] for name in ("maria", "bob")]
    rule = add(maria, "*")
    assert (run(maria, rule)["spared"], run(maria, rule)["removed"]) == (1, 0)
    assert [e["actor_id"] for e in maria.events(id=reads)] == ["maria", None]
    assert run(home.admin, rule)["removed"] > 0
    assert [e["actor_id"] for e in maria.events(id=reads)] == [None, None]
    runs = maria.events(event_type="retention_applied")
    assert [e["details"]["ordered_by"] for e in runs] == ["maria", "user:1"]


def test_a_scheduled_run_is_ordered_by_the_admin_who_saved_the_rule(home):
    maria = home.client("admin", sub="maria")
    reads = [home.ask(f"human/{name}", "read", "doc/d")["decision_id"] for name in ("maria", "bob")]
    rule = add(maria, "doc", checkIntervalSecs=1)
    (applied,) = until(lambda: maria.events(event_type="retention_applied"))
    maria.delete(f"{RETENTION}/{rule['id']}")
    maria.post("/admin/dsar/erase", json={"subject": rule["id"]})
    assert maria.events(event_type="retention_applied") == [applied]
    assert (applied["actor_id"], applied["details"]["ordered_by"]) == ("pdp:retention", "maria")
    assert [e["actor_id"] for e in maria.events(id=reads)] == ["maria", None]


@pytest.mark.parametrize("spelling", ["document", " document ", "DOCUMENT", "audit", " Audit"])
def test_a_type_matches_however_it_is_spelt(server, admin, workspace, spelling):
    resource = {"type": "Document", "id": "d"}
    admin.decide(
        {"actor": {"actor_id": "a", "actor_type": "human"}, "action": "read", "resource": resource}
    )
    rule = add(admin, spelling)
    assert (rule["resourceType"], "warnings" in rule) == (spelling.strip().lower(), False)
    assert run(admin, rule)["removed"] == 1


def test_a_type_that_matches_nothing_is_warned_of(admin):
    rule = add(admin, "documnet")
    assert "'documnet'" in rule["warnings"][0]
    assert run(admin, rule, dryRun=True)["warnings"] == rule["warnings"]
    blank = admin.post(
        RETENTION, json={"resourceType": " ", "retentionDays": 1, "action": "delete"}
    )
    assert (blank.status_code, blank.json()["field"]) == (400, "resourceType")


def test_the_type_proposal_is_the_proposals_that_have_ended(home):
    author = home.client("contributor", sub="author")
    changes = {"rules": [{"id": "r", "action": "BLOCK", "condition": False}]}
    ended, still_open = (
        author.post("/api/proposals", json={"changes": changes, "reason": "r"}).json()["id"]
        for _ in range(2)
    )
    author.post(f"/api/proposals/{ended}/withdraw")
    done = run(home.admin, add(home.admin, "proposal", "archive"))
    assert [p["id"] for p in home.admin.get("/api/proposals").json()] == [still_open]
    assert len(home.admin.events(actor_id="author")) == 3
    file = archives(home) / done["archives"][0]
    assert ended in file.read_text()
    assert check_file(home, file).stdout == "OK: verified 1 archived records.\n"


def test_an_archive_keeps_who_acted_in_an_erased_event(home):
    home.ask("human/maria", "read", "doc/d")
    home.owner.delete("/api/privacy/data")
    files = [
        archives(home) / name
        for name in run(home.admin, add(home.admin, "doc", "archive"))["archives"]
    ]
    assert ['"maria"' in file.read_text() for file in files] == [True, False]
    assert [check_file(home, file).returncode for file in files] == [0, 0]
    assert (home.admin.events(actor_id="maria"), verifies(home.admin)) == ([], True)
