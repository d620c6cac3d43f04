"""An export with proofs, checked with only the public key, and the commands around it."""

import json

import pytest

from pdp.audit.tlog.notes import Checkpoint, VerifierKey
from pdp.audit.tlog.offline import ExportCheck
from tests.support.events import decision_event, tamper, write_events
from tests.support.postgres import sql
from tests.support.server import new_workspace, run_pdp

ODD = {"text": "é\u2028\0😀", "numbers": [1e22, 2**70, -0.0, 1.5e-7]}


class Log:
    def __init__(self, server, database, size):
        self.workspace, self.database = new_workspace(), database
        self.auditor = server.client("auditor", workspace=self.workspace)
        events = [decision_event(actor_id=f"user:{n % 2}", args=ODD) for n in range(size)]
        write_events(database, self.workspace, events)
        self.ids = [event.id for event in events]
        self.key = self.auditor.get("/api/audit/keys").text.strip()
        self.kept = self.auditor.get("/api/audit/checkpoint").text

    def export(self, **filters):
        parameters = {"format": "ndjson", "proof": True, **filters}
        return self.auditor.get("/audit/export", params=parameters).text.splitlines()

    def problems(self, lines, kept=None):
        check = ExportCheck([VerifierKey.parse(self.key)], kept and Checkpoint.parse(kept))
        return {(problem["kind"], problem["eventId"]) for problem in check.run(lines).problems}


@pytest.fixture(scope="module")
def log(server, shared_database):
    return Log(server, shared_database, 1200)


@pytest.fixture(scope="module", params=[{}, {"actor_id": "user:0"}], ids=["whole", "filtered"])
def lines(request, log):
    return log.export(**request.param)


def edited(lines, event_id, change):
    return [json.dumps(change(json.loads(line))) if event_id in line else line for line in lines]


def test_an_untouched_export_verifies_also_after_reformatting(log, lines):
    assert sum('"proof":{' in line for line in lines) >= 600
    assert log.problems(lines) == set()
    assert log.problems([json.dumps(json.loads(line)) for line in lines]) == set()


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"decision": "deny"}, "changed"),
        ({"actor_id": "user:9"}, "changed"),
        ({"args": {}}, "changed"),
        ({"policy_version": True}, "changed"),
        ({"note": "approved by the board"}, "changed"),
        ({"proof": 5}, "changed"),
        ({"proof": None}, "inserted"),
    ],
    ids=str,
)
def test_a_changed_event_is_named(log, lines, change, kind):
    assert log.problems(edited(lines, log.ids[10], lambda e: e | change)) == {(kind, log.ids[10])}


def test_details_cannot_be_passed_off_as_erased(log, lines):
    def blank(event):
        gone = dict.fromkeys(("actor_id", "resource_id", "args", "context", "details"))
        return event | gone | {"proof": event["proof"] | {"salt": None}}

    assert log.problems(edited(lines, log.ids[10], blank)) == {("detail_removed", log.ids[10])}


def test_each_removed_event_is_named(log, lines):
    gone = [log.ids[n] for n in (0, 2, 4, 1198)]
    rest = [line for line in lines if not any(event_id in line for event_id in gone)]
    assert log.problems(rest) == {("removed", event_id) for event_id in gone}


def test_an_inserted_or_moved_event_is_named(log, lines):
    forged = decision_event().id
    for extra, named in ((lines[2].replace(log.ids[0], forged), forged), (lines[2], log.ids[0])):
        assert log.problems([*lines[:5], extra, *lines[5:]]) == {("inserted", named)}
    assert log.problems([*lines[:2], lines[3], lines[2], *lines[4:]]) == {("reordered", log.ids[0])}


def test_a_file_that_lacks_a_whole_part_fails(log, lines):
    assert ("incomplete", None) in log.problems(lines[:-1])
    assert ("incomplete", None) in log.problems([lines[0], *lines[502:]])
    assert ("unreadable", None) in log.problems([*lines[:7], lines[7][:40]])
    assert ("unreadable", None) in log.problems([*lines[:502], *log.export()[502:]])


def test_a_kept_checkpoint_is_compared(server, shared_database, log):
    whole = log.export()
    assert log.problems(whole, log.kept) == set()
    assert log.problems(whole, Log(server, shared_database, 1).kept) == {("checkpoint", None)}
    log.export(actor_id="nobody")
    later = log.auditor.get("/api/audit/checkpoint").text
    assert log.problems(whole, later) == {("checkpoint", None)}


def test_tampering_in_the_database_shows_in_an_export(server, shared_database):
    log = Log(server, shared_database, 10)
    erased, changed, removed, bare, unsealed = log.ids[:5]
    inside = f"SET pdp.workspace = '{log.workspace}'"
    sql(shared_database.serving, inside, f"SELECT pdp_erase_details('{{{erased}}}')")
    assert log.problems(log.export()) == set()
    forged = decision_event().id
    tamper(
        shared_database,
        f"UPDATE audit_log SET reason = 'other' WHERE id = '{changed}'",
        f"DELETE FROM audit_log WHERE id = '{removed}'",
        f"DELETE FROM audit_detail WHERE id = '{bare}'",
        f"UPDATE audit_log SET id = '{forged}' WHERE id = '{unsealed}'",
    )
    assert log.problems(log.export()) == {
        ("changed", changed),
        ("removed", removed),
        ("detail_removed", bare),
        ("removed", unsealed),
        ("inserted", forged),
    }


@pytest.mark.slow
def test_the_commands(server, shared_database, log, tmp_path):
    online = ("--url", server.url, "--workspace", log.workspace)
    only = ("--filter", "event_type=policy_evaluated", "--from", "2020-01-01")
    file, key, kept = (tmp_path / name for name in ("log.ndjson", "key", "kept"))
    exported = run_pdp("audit", "export", *online, *only, "-o", tmp_path / "log.csv")
    assert "Exported 1,200 events" in exported.stderr
    assert (tmp_path / "log.csv").read_text("utf-8-sig").startswith("id,timestamp")
    assert run_pdp("audit", "export", *online, "--proof", "-o", file).returncode == 0

    key.write_text(log.key + "\r\n", "utf-8-sig")
    kept.write_text(log.kept, "utf-16")
    file.write_text(file.read_text().replace("\n", "\r\n"), "utf-16")
    good = run_pdp("audit", "verify", file, "--key", key, "--checkpoint", kept)
    assert (good.returncode, good.stdout[:2]) == (0, "OK")
    file.write_text(file.read_text("utf-16").replace('"user:1"', '"user:2"', 1))
    bad = run_pdp("audit", "verify", file, "--key", log.key)
    assert (bad.returncode, bad.stdout.split(":")[0]) == (1, f"changed {log.ids[1]}")

    stranger = VerifierKey(VerifierKey.parse(log.key).name, bytes(range(32)))
    assert (
        "not signed by the given key" in run_pdp("audit", "verify", file, "--key", stranger).stdout
    )
    assert "proof=true" in run_pdp("audit", "verify", tmp_path / "log.csv", "--key", key).stderr
    assert run_pdp("audit", "verify", *online, "--checkpoint", kept).stdout.startswith("OK")
    refused = run_pdp("audit", "export", *online, "--filter", "actr=1", "-o", tmp_path / "none")
    assert (refused.returncode, "unknown filter" in refused.stderr) == (1, True)
    assert not list(tmp_path.glob("none*"))
