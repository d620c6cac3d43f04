"""A release fills a database and is killed. Today's code then opens that database."""

import base64
import csv
import hmac
import io
import json
import signal
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

import pytest

from tests.release.comparing import losses
from tests.release.filling import (
    ANN,
    API_KEY,
    APPROVALS,
    BOB,
    CONSENTS,
    CUSTOMER,
    HELD,
    Filling,
    Office,
    model_call,
    native,
    payment,
    tool_call,
)
from tests.support.postgres import Database, holding
from tests.support.receiver import Receiver
from tests.support.release import TODAY
from tests.support.server import until

pytestmark = pytest.mark.slow

WORKSPACES = ("default", "acme")
COLLECTIONS = (
    "/api/policies",
    "/api/policies/export",
    "/api/policies/export?full=true",
    "/api/entities",
    "/api/redaction-patterns",
    "/api/plugin-groups",
    "/api/plugin-manifests",
    "/api/active-providers",
    "/api/policy-tables",
    "/api/policy-templates/block",
    "/api/policy-settings/require_proposals",
    "/api/policy-versions",
    "/api/proposals",
    "/api/audit/keys",
    "/api/audit/reports",
    "/api/audit/alert-rules",
    "/api/privacy/retention",
    "/admin/legal-holds",
    f"{CONSENTS}?ownerId={BOB}",
)


def read_everything(office, filled):
    """What must read the same after an upgrade, by address."""
    ids, period = filled.ids, urlencode({"to": filled.filled_at})
    versions = [found["version"] for found in office.send("GET /api/policy-versions")]
    addresses = [
        *COLLECTIONS,
        *(f"/api/policy-versions/{version}" for version in versions),
        *(f"{APPROVALS}/{ids[name]}" for name in ("half approved", "denied", "cancelled", "used")),
        f"/api/audit/reports/{ids['final report']}",
        f"/api/audit-logs/{ids['decision']}",
        f"/api/audit/summary?{period}",
        f"/api/audit?limit=1000&{period}",
        f"/audit/export?format=json&{period}",
    ]
    read = {address: office.send(f"GET {address}") for address in addresses}
    for form in ("csv", "ndjson"):
        read[form] = office.send(f"GET /audit/export?format={form}&{period}")
    read["dashboard"] = office.send("GET /api/privacy/dashboard", by=office.ann)
    own = office.send("GET /api/privacy/export", by=office.ann)
    for name, export in (
        ("own export", own),
        ("admin's export", office.send(f"GET /admin/dsar/export?subject={ANN}")),
    ):
        # Each export is an event too, so the second has more of them.
        # Approval requests come in no set order.
        lists = ("events", "approvals")
        read[name] = export | {key: {item["id"]: item for item in export[key]} for key in lists}
    return read


def security_audit(database):
    return database.sql("SELECT * FROM security_audit ORDER BY id")


def empty_tables(database):
    tables = database.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    names = [table["tablename"] for table in tables]
    assert "audit_log" in names
    return {name for name in names if not database.value(f"SELECT count(*) FROM {name}")}


@dataclass
class Upgrade:
    database: Database
    receiver: Receiver
    kept: Path
    """Files that an auditor saved from the release, in a folder for each workspace."""
    filled: dict[str, Filling]
    before: dict
    after: dict
    offices: dict[str, Office]
    empty_tables: set[str]
    unsealed: str


def keep_evidence(filled, folder):
    folder.mkdir()
    for name, text in (
        ("export", filled.send("GET /audit/export?proof=true")),
        ("checkpoint", filled.send("GET /api/audit/checkpoint")),
        ("keys", filled.send("GET /api/audit/keys")),
    ):
        (folder / name).write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def upgrade(release, cluster, tmp_path_factory):
    database, kept = cluster.new_database(), tmp_path_factory.mktemp("kept")
    with Receiver() as receiver:
        # Messages stay in the outbox while the receiver fails.
        receiver.status = 500
        settings = database.hardened | {
            "PDP_WEBHOOK_ALLOWED_HOSTS": receiver.host,
            "PDP_ARCHIVE_DIR": str(kept / "archives"),
            "PDP_SWEEP_INTERVAL": "0.5",
        }
        with release.server(**settings) as old:
            filled = {name: Filling(old, name, f"http://{receiver.host}") for name in WORKSPACES}
            assert old.anonymous.get("/ready").status_code == 200
            until(lambda: database.value("SELECT count(*) FROM retention_runs"))
            before = {name: read_everything(one, one) for name, one in filled.items()}
            for name, one in filled.items():
                keep_evidence(one, kept / name)
            # The lock stops the sealer, so the last event is still in its queue at the kill.
            with holding(database.superuser, "LOCK audit_checkpoints IN EXCLUSIVE MODE"):
                unsealed = filled["acme"].ask(tool_call("unknown"))["decision_id"]
                old.stop(signal.SIGKILL)
        empty, before["security_audit"] = empty_tables(database), security_audit(database)
        receiver.status = 204
        with TODAY.server(**settings) as new:
            offices = {name: Office(new, name) for name in WORKSPACES}
            after = {name: read_everything(offices[name], filled[name]) for name in WORKSPACES}
            after["security_audit"] = security_audit(database)
            yield Upgrade(database, receiver, kept, filled, before, after, offices, empty, unsealed)


@pytest.fixture(params=WORKSPACES)
def workspace(request):
    return request.param


@pytest.fixture
def office(upgrade, workspace):
    """Callers of today's server. Each test changes only what no other test reads."""
    return upgrade.offices[workspace]


@pytest.fixture
def filled(upgrade, workspace):
    return upgrade.filled[workspace]


def reason(office, request, approval_id=None, key=None):
    return office.ask(request | {"approval_id": approval_id}, key)["reason"]


def test_the_release_left_no_table_empty(upgrade):
    assert upgrade.empty_tables == set()


def test_every_object_and_json_export_reads_the_same(upgrade, workspace):
    before = {k: v for k, v in upgrade.before[workspace].items() if k not in ("csv", "ndjson")}
    assert list(losses(before, upgrade.after[workspace])) == []


def test_the_csv_export_has_the_same_cells_in_the_same_places(upgrade, workspace):
    before, after = (
        list(csv.reader(io.StringIO(read[workspace]["csv"], newline="")))
        for read in (upgrade.before, upgrade.after)
    )
    assert len(before) > 50
    assert [row[: len(before[0])] for row in after] == before


def test_the_ndjson_export_has_the_same_events(upgrade, workspace):
    before, after = (
        [json.loads(line) for line in read[workspace]["ndjson"].splitlines()]
        for read in (upgrade.before, upgrade.after)
    )
    assert list(losses(before, after)) == []


def test_the_sql_view_has_the_same_rows(upgrade):
    assert upgrade.before["security_audit"]
    assert list(losses(upgrade.before["security_audit"], upgrade.after["security_audit"])) == []


def test_the_log_verifies_and_begins_with_a_kept_checkpoint(upgrade, office):
    checkpoint = (upgrade.kept / office.workspace / "checkpoint").read_text()
    result = office.send("POST /api/audit/verify", {"checkpoint": checkpoint})
    assert (result["ok"], result["problems"]) == (True, [])
    assert result["size"] > int(checkpoint.splitlines()[1]) > 50


def test_an_event_that_the_release_had_not_sealed_is_sealed(upgrade):
    office = upgrade.offices["acme"]
    office.send("GET /api/audit/checkpoint")
    assert office.send(f"GET /api/audit/proofs/inclusion/{upgrade.unsealed}")["proof"]


def test_a_kept_proof_export_and_an_archive_verify_offline(upgrade):
    kept = upgrade.kept / "acme"
    said = TODAY.pdp("audit", "verify", kept / "export", "--key", kept / "keys")
    assert said.startswith("OK") and "erased" in said
    archive = upgrade.kept / "archives" / upgrade.filled["acme"].archive
    assert TODAY.pdp("audit", "verify", archive, "--key", kept / "keys").startswith("OK")


def test_the_releases_verifier_accepts_a_new_proof_export(release, upgrade, tmp_path):
    kept, export = upgrade.kept / "acme", tmp_path / "export"
    export.write_text(upgrade.offices["acme"].send("GET /audit/export?proof=true"), "utf-8")
    evidence = ("--key", kept / "keys", "--checkpoint", kept / "checkpoint")
    assert release.pdp("audit", "verify", export, *evidence).startswith("OK")


def test_every_old_version_can_be_rolled_back_to(upgrade, office):
    before = upgrade.before[office.workspace]
    newest = office.send("GET /api/policy-versions")[0]
    try:
        for old in before["/api/policy-versions"]:
            office.send(f"POST /api/policy-versions/{old['version']}/rollback")
            assert office.send("GET /api/policy-versions")[0]["contentHash"] == old["contentHash"]
    finally:
        office.send(f"POST /api/policy-versions/{newest['version']}/rollback")
    assert office.send("POST /api/audit/verify", {})["problems"] == []


def test_old_rules_decide_and_an_old_decision_is_explained(office, filled):
    assert reason(office, native(BOB, "read", "doc/plan")) == "read"
    assert reason(office, tool_call("grouped") | {"plugin": "gmail"}) == "grouped"
    assert office.ask(tool_call("format"))["outcome"] == "BLOCK"
    explained = office.send(f"GET /api/decisions/{filled.ids['decision']}/explanation")
    assert "permit" in json.dumps(explained)


@pytest.mark.parametrize(
    ("name", "asked", "approved"), [("pending", 10, 10), ("approved", 20, 20), ("edited", 30, 25)]
)
def test_an_open_approval_is_redeemed_once_by_the_request_that_made_it(
    office, filled, name, asked, approved
):
    id = filled.ids[name]
    if name == "pending":
        assert reason(office, payment(asked), id) == "approval_invalid"
        office.send(f"POST {APPROVALS}/{id}/approve", by=office.reviewer)
    assert reason(office, payment(asked + 1), id) == "approval_invalid"
    answer = office.ask(payment(asked) | {"approval_id": id})
    assert (answer["effect"], answer["reason"]) == ("permit", "approved")
    assert answer["obligations"]["args"] == {"sum": approved, "api_key": API_KEY}
    assert reason(office, payment(asked), id) == "approval_invalid"


@pytest.mark.parametrize("other", [{"owner_id": ANN}, {"target_agent": "broker"}])
def test_an_old_approval_is_not_redeemed_for_another_owner_or_receiver(office, filled, other):
    request = payment(70)
    request["context"] |= other
    assert reason(office, request, filled.ids["misused"]) == "approval_invalid"
    assert office.send(f"GET {APPROVALS}/{filled.ids['misused']}")["status"] == "approved"


def test_the_secrets_of_old_approvals_are_masked_for_readers(office):
    for address in (f"{APPROVALS}?status=all", f"/admin/dsar/export?subject={BOB}"):
        shown = json.dumps(office.send(f"GET {address}"))
        assert "api_key" in shown and API_KEY not in shown


def test_asking_again_finds_the_pending_approval(office, filled):
    assert office.request_approval(payment(15)) == filled.ids["asked again"]


def test_a_first_review_still_counts(office, filled):
    id = filled.ids["half approved"]
    assert office.reviewer.post(f"{APPROVALS}/{id}/approve").status_code == 409
    assert office.send(f"POST {APPROVALS}/{id}/approve")["status"] == "approved"
    assert reason(office, tool_call("wire", ANN), id) == "approved"


@pytest.mark.parametrize(("name", "amount"), [("denied", 40), ("cancelled", 50), ("used", 60)])
def test_an_ended_approval_permits_nothing(office, filled, name, amount):
    request = tool_call("pay", ANN, sum=amount)
    assert reason(office, request, filled.ids[name]) == "approval_invalid"


def test_a_limit_keeps_its_count(office):
    assert [reason(office, tool_call("send")) for _ in range(2)] == ["send", "rate_limited"]


def test_a_retry_with_a_kept_key_spends_nothing(office, filled):
    request = tool_call("send", agent="retrier")
    assert [reason(office, request, key="lost") for _ in range(3)] == ["send"] * 3
    assert [reason(office, request) for _ in range(3)] == ["send", "send", "rate_limited"]
    assert reason(office, request, key="lost") == "send"
    redemption = tool_call("pay", ANN, sum=60)
    assert reason(office, redemption, filled.ids["used"], key="paid") == "approved"
    headers = {"Idempotency-Key": "first-mail"}
    assert office.service.post("/evaluate", json=request, headers=headers).status_code == 409


def test_a_budget_keeps_what_was_spent_and_a_provider_stays_confirmed(office):
    assert reason(office, model_call("0.41")) == "budget_exceeded"
    assert reason(office, model_call("0.40")) == "models"


def test_consents_and_withdrawals_hold(office, filled):
    assert reason(office, tool_call("analyse", ANN)) == "analyse"
    assert reason(office, tool_call("share", ANN) | {"plugin": "crm"}) == "share"
    for request in (tool_call("analyse", BOB), tool_call("analyse", ANN, agent="nosy")):
        assert office.ask(request)["obligations"]["consent"]["state"] == "withdrawn"
    shown = {"credential": filled.secrets["credential"]}
    assert office.send(f"POST {CONSENTS}/verify", shown)["valid"] is True


def test_a_devices_token_still_works(office, filled):
    request = native(filled.ids["device"], "publish", "topic/events", actor_type="device")
    request["resource"]["id"] = "/device-events"
    device = office.server.with_token(filled.secrets["device"])
    assert office.send("POST /evaluate", request, by=device)["effect"] == "permit"


def test_a_hold_still_holds_and_what_was_erased_stays_erased(office, filled):
    assert office.send("POST /admin/dsar/erase", {"subject": HELD})["success"] is False
    run = office.send("POST /api/privacy/retention/memos/run")
    assert (run["removed"], run["held"]) == (0, 1)
    for name, owner in (("held event", HELD), ("erased event", None)):
        (event,) = office.send(f"GET /api/audit?id={filled.ids[name]}")["events"]
        assert event["owner_id"] == owner


def test_an_old_event_is_erased_and_still_says_who_acted(office, filled):
    assert office.send("POST /admin/dsar/erase", {"subject": CUSTOMER})["success"] is True
    (event,) = office.send(f"GET /api/audit?id={filled.ids['erasable event']}")["events"]
    assert (event["actor_id"], event["owner_id"], event["args"]) == (BOB, None, None)
    assert office.send("POST /api/audit/verify", {})["problems"] == []


def test_old_proposals_are_reviewed_and_applied(office, filled):
    review = {"verdict": "approve", "revision": 1}
    office.send(f"POST /api/proposals/{filled.ids['open proposal']}/review", review)
    for name in ("open", "reviewed"):
        office.send(f"POST /api/proposals/{filled.ids[f'{name} proposal']}/apply")
        assert office.ask(tool_call(f"{name}-tool"))["effect"] == "permit"


def test_an_alert_does_not_fire_again_and_its_queued_message_is_delivered(upgrade, office, filled):
    assert office.send("POST /api/audit/check-alerts")["fired"] == []
    assert len(office.send("GET /api/audit?event_type=alert_fired")["events"]) == 1
    # The pause between tries has been doubling since the release first failed to deliver.
    until(lambda: upgrade.receiver.accepted(office.workspace), 120)
    _, headers, body, _ = [c for c in upgrade.receiver.calls if c[0] == f"/{office.workspace}"][-1]
    key = base64.b64decode(filled.secrets["webhook"].removeprefix("whsec_"))
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = base64.b64encode(hmac.digest(key, signed, "sha256")).decode()
    assert headers["webhook-signature"] == f"v1,{signature}"
