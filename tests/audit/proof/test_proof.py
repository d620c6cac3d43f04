"""Sealing, proofs, and verification of a log that a superuser has tampered with."""

import base64
import subprocess
from pathlib import Path

import pytest

from pdp.audit.tlog import merkle
from pdp.audit.tlog.notes import Checkpoint, VerifierKey
from pdp.db.embedded import binaries
from tests.support.events import decision_event, tamper, write_events
from tests.support.load import answered, asking
from tests.support.postgres import holding, new_cluster, sql
from tests.support.server import Server, new_workspace, run_pdp, until

CALL = {"tool": "search_emails", "args": {"n": 1}}
COPY = """
    INSERT INTO audit_log SELECT '{new}', timestamp, policy_version, workspace, event_type,
        actor_type, action, resource_type, 'permit', reason, outcome, rule_id, detail_digest
    FROM audit_log WHERE id = '{id}';
    INSERT INTO audit_detail SELECT '{new}', timestamp, workspace, salt, actor_id, resource_id,
        owner_id, request_id, plugin, args, context, details FROM audit_detail WHERE id = '{id}'
"""


def checkpoint(client):
    response = client.get("/api/audit/checkpoint")
    assert response.status_code == 200, response.text
    return response.text


def verify(client, kept=None):
    response = client.post("/api/audit/verify", json={"checkpoint": kept} if kept else None)
    assert response.status_code == 200, response.text
    return response.json()


def problems(client, kept=None):
    result = verify(client, kept)
    assert result["ok"] == (not result["problems"])
    return [(problem["kind"], problem["eventId"]) for problem in result["problems"]]


@pytest.fixture
def sealed(admin, shared_database, workspace):
    """The ids of 150 sealed events, which span stored nodes and two checkpoints."""
    events = [decision_event() for _ in range(150)]
    for part in (events[:100], events[100:]):
        write_events(shared_database, workspace, part)
        checkpoint(admin)
    return [event.id for event in events]


def test_an_empty_log_has_a_checkpoint_and_verifies(admin):
    kept = checkpoint(admin)
    assert (Checkpoint.parse(kept).size, Checkpoint.parse(kept).root) == (0, merkle.EMPTY_ROOT)
    assert verify(admin, kept) == {"ok": True, "size": 0, "problems": [], "problemCount": 0}
    assert admin.events()[0]["details"] == {"ok": True, "size": 0, "problems": 0}


def test_events_are_sealed_in_the_background_even_if_they_commit_late(
    admin, shared_database, workspace
):
    def is_sealed(event_id):
        query = "SELECT count(*) FROM audit_leaves WHERE event_id = $1"
        return shared_database.value(query, event_id)

    late = decision_event().id
    first = admin.decide(CALL)["decision_id"]
    with holding(shared_database.superuser, COPY.format(id=first, new=late)) as run:
        second = admin.decide(CALL)["decision_id"]
        until(lambda: is_sealed(second))
        run("COMMIT")
    until(lambda: is_sealed(late))


def test_proofs_verify_against_signed_checkpoints(admin, sealed, shared_database, workspace):
    old = Checkpoint.parse(checkpoint(admin))
    write_events(shared_database, workspace, [decision_event() for _ in range(21_000)])
    keys = [VerifierKey.parse(line) for line in admin.get("/api/audit/keys").text.split()]
    new = Checkpoint.parse(checkpoint(admin))
    assert (old.size, new.size, new.is_signed_by(keys)) == (150, 21_150, True)

    def proof(path, **parameters):
        answer = admin.get(f"/api/audit/proofs/{path}", params=parameters).json()
        return answer, [base64.b64decode(step) for step in answer["proof"]]

    for head, options in ((new, {}), (old, {"size": 150})):
        for event_id in (sealed[0], sealed[64], sealed[-1]):
            answer, path = proof(f"inclusion/{event_id}", **options)
            leaf = merkle.leaf_hash(answer["leaf"].encode())
            assert event_id in answer["leaf"]
            assert merkle.is_included(answer["position"], head.size, leaf, path, head.root)
    _, path = proof("consistency", **{"from": 150})
    assert merkle.is_consistent(150, new.size, old.root, new.root, path)
    assert verify(admin) == {"ok": True, "size": 21_150, "problems": [], "problemCount": 0}
    assert admin.get("/api/audit/proofs/consistency?from=99999").status_code == 400
    assert admin.get(f"/api/audit/proofs/inclusion/{sealed[-1]}?size=3").status_code == 404


@pytest.mark.parametrize(
    ("statement", "kind"),
    [
        ("UPDATE audit_log SET decision = 'deny' WHERE id = '{id}'", "changed"),
        ("UPDATE audit_log SET timestamp = timestamp + '1 us' WHERE id = '{id}'", "changed"),
        (
            ";".join(
                f"UPDATE audit_{table} SET timestamp = (timestamp::text || ' BC')::timestamptz"
                " WHERE id = '{id}'"
                for table in ("log", "detail")
            ),
            "changed",
        ),
        ("UPDATE audit_detail SET actor_id = 'user:8' WHERE id = '{id}'", "changed"),
        ("UPDATE audit_detail SET owner_id = '' WHERE id = '{id}'", "changed"),
        ("UPDATE audit_detail SET args = 'not JSON' WHERE id = '{id}'", "changed"),
        ("UPDATE audit_detail SET timestamp = '2001-01-01' WHERE id = '{id}'", "changed"),
        ("UPDATE audit_log SET workspace = 'elsewhere' WHERE id = '{id}'", "removed"),
        ("DELETE FROM audit_log WHERE id = '{id}'", "removed"),
        ("DELETE FROM audit_detail WHERE id = '{id}'", "detail_removed"),
    ],
)
def test_a_tampered_event_is_named(admin, sealed, shared_database, statement, kind):
    assert problems(admin) == []
    tamper(shared_database, statement.format(id=sealed[70]))
    assert problems(admin) == [(kind, sealed[70])]


def test_an_inserted_event_is_named_whether_or_not_it_was_queued(admin, sealed, shared_database):
    hidden, queued = decision_event().id, decision_event().id
    tamper(shared_database, COPY.format(id=sealed[3], new=hidden))
    shared_database.sql(COPY.format(id=sealed[3], new=queued), "SELECT")
    assert problems(admin) == [("changed", queued), ("inserted", hidden)]


def test_an_event_deleted_before_its_sealing_is_named(admin, shared_database, workspace):
    gone = decision_event().id
    shared_database.sql(f"INSERT INTO audit_queue VALUES ('{workspace}', DEFAULT, '{{{gone}}}')")
    assert problems(admin) == [("removed", gone)]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE audit_leaves SET position = -position WHERE {here} AND position IN (130, 140);"
        "UPDATE audit_leaves SET position = 270 + position WHERE {here} AND position < 0",
        "DELETE FROM audit_log WHERE id = '{id}'; DELETE FROM audit_leaves WHERE event_id = '{id}'",
        "UPDATE audit_nodes SET hash = sha256('') WHERE {here} AND level = 7",
        "DELETE FROM audit_leaves WHERE {here} AND position >= 140",
        "DELETE FROM audit_checkpoints WHERE {here} AND size = 150",
        "DELETE FROM audit_checkpoints WHERE {here}",
        "UPDATE audit_checkpoints SET note = replace(note, E'\\n150', E'\\n149') WHERE {here}",
        "UPDATE audit_checkpoints SET note = 'nonsense' WHERE {here}",
    ],
    ids=["reorder", "drop a leaf", "node", "cut leaves", "cut head", "no head", "edit", "mangle"],
)
def test_a_tampered_tree_is_found(admin, sealed, shared_database, workspace, statement):
    tamper(shared_database, statement.format(here=f"workspace = '{workspace}'", id=sealed[70]))
    assert {"tree", "checkpoint"} & {kind for kind, _ in problems(admin)}
    assert admin.decide(CALL)


def test_the_sealer_does_not_sign_a_tree_that_was_rewritten(admin, sealed, shared_database, server):
    tamper(
        shared_database,
        f"UPDATE audit_leaves SET hash = sha256('') WHERE event_id = '{sealed[-1]}'",
    )
    admin.decide(CALL)
    assert admin.get("/api/audit/checkpoint").status_code == 409
    until(lambda: any("does not match" in e["cause"] for e in server.logged("sealing_stalled")))
    assert verify(admin)["size"] == 150


def test_a_cut_tail_fails_against_a_kept_checkpoint(admin, sealed, shared_database, workspace):
    kept, here = checkpoint(admin), f"workspace = '{workspace}'"
    tamper(
        shared_database,
        *(
            f"DELETE FROM audit_{t} WHERE {here} AND id >= '{sealed[100]}'"
            for t in ("log", "detail")
        ),
        f"DELETE FROM audit_leaves WHERE {here} AND position >= 100",
        f"DELETE FROM audit_nodes WHERE {here} AND (position + 1) << level > 100",
        f"DELETE FROM audit_checkpoints WHERE {here} AND size > 100",
    )
    assert problems(admin) == []
    assert problems(admin, kept) == [("checkpoint", None)]
    write_events(shared_database, workspace, [decision_event() for _ in range(100)])
    assert "does not begin as" in verify(admin, kept)["problems"][0]["message"]


def test_a_kept_checkpoint_must_be_this_logs(server, admin):
    foreign = checkpoint(server.client("auditor", workspace=new_workspace()))
    assert problems(admin, foreign) == [("checkpoint", None)]
    response = admin.post("/api/audit/verify", json={"checkpoint": "nonsense"})
    assert (response.status_code, response.json()["field"]) == (400, "checkpoint")


def test_an_erasure_verifies_but_cannot_be_stretched(admin, sealed, shared_database, workspace):
    erase = f"SELECT pdp_erase_details('{{{sealed[5]}}}')"
    sql(shared_database.serving, f"SET pdp.workspace = '{workspace}'", erase)
    assert problems(admin) == []
    erasure = admin.events(event_type="details_erased")[0]["id"]
    for listing in (f'{{"erased":["{sealed[5]}","{sealed[6]}"]}}', "mangled"):
        tamper(
            shared_database,
            f"DELETE FROM audit_detail WHERE id = '{sealed[6]}'",
            f"UPDATE audit_detail SET details = '{listing}' WHERE id = '{erasure}'",
        )
        assert ("changed", erasure) in problems(admin)


@pytest.mark.slow
def test_two_replicas_grow_one_tree_through_a_key_rotation(database):
    with Server(**database.hardened) as one, Server(**database.hardened) as other:
        auditors = [server.client("admin") for server in (one, other)]
        with asking(auditors[0], CALL, 4) as first, asking(auditors[1], CALL, 4) as second:
            kept = [checkpoint(auditor) for auditor in auditors * 4]
            assert run_pdp("audit", "rotate-key", **database.hardened).returncode == 0
            kept += [checkpoint(auditor) for auditor in auditors * 2]
        new, old = map(
            VerifierKey.parse, run_pdp("audit", "keys", **database.hardened).stdout.split()
        )
        assert Checkpoint.parse(kept[0]).is_signed_by([old])
        assert Checkpoint.parse(kept[-1]).is_signed_by([new])
        assert verify(auditors[0])["size"] == 1 + len(answered(first + second))
        assert all(verify(auditors[1], earlier)["ok"] for earlier in kept[::3])
    key_file = Path(database.hardened["PDP_DATA_DIR"], "signing-key.pem")
    assert key_file.read_text().count("BEGIN PRIVATE") == 1
    assert key_file.stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_a_dump_restored_into_a_new_cluster_verifies_and_goes_on_sealing(database, tmp_path):
    with Server(**database.hardened) as server:
        server.client("admin").decide(CALL | {"context": {"odd": "\0é", "big": 1e22}})
        kept = checkpoint(server.client("auditor"))
        old_key = server.client("auditor").get("/api/audit/keys").text.strip()
    write_events(database, "default", [decision_event() for _ in range(70)])
    subprocess.check_call([binaries() / "pg_dump", "-Fc", "-f", tmp_path / "dump", database.owner])
    with new_cluster() as cluster:
        restored = cluster.new_database()
        flags = ("--no-owner", "--no-acl", "--exit-on-error", "-d", restored.owner)
        subprocess.check_call([binaries() / "pg_restore", *flags, tmp_path / "dump"])
        # The data folder was not restored, so the key is lost until the operator vouches for it.
        with Server(**restored.hardened) as server:
            admin = server.client("admin")
            assert old_key in admin.get("/api/audit/checkpoint").json()["error"]
            run_pdp("audit", "rotate-key", "--trust", old_key, **restored.hardened)
            admin.decide(CALL)
            assert verify(admin, kept) == {
                "ok": True,
                "size": 73,
                "problems": [],
                "problemCount": 0,
            }


def test_a_changed_result_is_named(admin, shared_database):
    admin.add_rule("all")
    decision_id = admin.decide(CALL)["decision_id"]
    admin.post(f"/api/decisions/{decision_id}/result", json={"status": "error"})
    assert problems(admin) == []
    tamper(
        shared_database,
        f"UPDATE decision_results SET status = 'success' WHERE decision_id = '{decision_id}'",
    )
    assert problems(admin) == [("changed", decision_id)]


@pytest.mark.parametrize("command", ["keys", "rotate-key"])
def test_key_commands_make_no_stray_key(command, tmp_path):
    done = run_pdp("audit", command, "--data-dir", tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (1, "", [])
    assert f"no key at {tmp_path}/signing-key.pem" in done.stderr


@pytest.mark.slow
def test_a_missing_folder_for_the_key_is_named(tmp_path):
    done = run_pdp("serve", "--port", 0, PDP_SIGNING_KEY_FILE=str(tmp_path / "keys" / "sign.pem"))
    assert f"PDP_SIGNING_KEY_FILE: there is no folder {tmp_path}/keys" in done.stderr
