"""Verification and rollback of a policy that the database's owner has tampered with."""

import pytest

from pdp.audit.log.events import new_event
from pdp.audit.tlog.policy_seal import HistoryRow, SealHasher
from tests.support.conditions import tool_is
from tests.support.events import tamper, write_events
from tests.support.server import run_pdp, token

VERSIONS = "/api/policy-versions"
WIPE = {"tool": "wipe"}
TO_ALLOW = "UPDATE {table} SET body = replace(body, 'BLOCK', 'ALLOW') WHERE {here} AND key = 'no'"
IN_HISTORY = TO_ALLOW.replace("{table}", "policy_history")
LIVE = TO_ALLOW.replace("{table}", "policy_objects")


def named(client):
    """The policy versions that a verification finds fault with."""
    result = client.post("/api/audit/verify").json()
    problems = [problem for problem in result["problems"] if "policyVersion" in problem]
    assert result["ok"] == (not problems), result
    assert all(str(problem["policyVersion"]) in problem["message"] for problem in problems)
    return [problem["policyVersion"] for problem in problems]


def roll_back(client, version):
    return client.post(f"{VERSIONS}/{version}/rollback")


@pytest.fixture
def owner(admin, shared_database, workspace):
    """Runs statements behind the service's back. Version 2 of three added the BLOCK `no`."""
    admin.add_rule("one", condition=tool_is("one"))
    admin.add_rule("no", "BLOCK", tool_is("wipe"))
    admin.add_rule("three", condition=tool_is("three"))

    def run(*statements):
        here = f"workspace = '{workspace}'"
        filled = [s.replace("{here}", here).replace("{w}", workspace) for s in statements]
        if any("audit_" in statement for statement in filled):
            admin.get("/api/audit/checkpoint").raise_for_status()
            tamper(shared_database, *filled)
        else:
            shared_database.sql(*filled)

    return run


def test_the_bytes_of_a_seal_never_change():
    sealing = SealHasher(1)
    sealing.add(HistoryRow(1, "rule", "é", "api", "{}"))
    sealing.add(HistoryRow(2, "rule", "é", "api", None))
    assert str(sealing.seal()) == (
        "sha256:e6f08bfb5fdc35cf28e0da61e48aa740c967b3494781d0c957ba6721321b9d5f"
        ":b1b3dd46d03b029a22c0ad4b253c92a627c48ac307a3c507ca46e5671cc3721b:1"
    )


@pytest.mark.parametrize(
    "statements",
    [
        [IN_HISTORY],
        [IN_HISTORY, LIVE],
        ["UPDATE policy_history SET body = NULL WHERE {here} AND version = 2"],
        ["UPDATE policy_history SET source = 'config' WHERE {here} AND version = 2"],
        ["UPDATE policy_history SET key = 'other' WHERE {here} AND version = 2"],
        ["DELETE FROM policy_history WHERE {here} AND version = 2"],
        ["INSERT INTO policy_history VALUES ('{w}', 'rule', 'one', 2, NULL, 'api')"],
        [IN_HISTORY, "DELETE FROM policy_versions WHERE {here} AND version = 2"],
        [
            IN_HISTORY,
            "UPDATE policy_versions SET event_id = gen_random_uuid() WHERE {here} AND version = 2",
        ],
        [IN_HISTORY, "UPDATE audit_log SET reason = NULL WHERE {here} AND policy_version = 2"],
        [
            f"DELETE FROM {table} WHERE {{here}} AND {column} = 2"
            for table, column in (
                ("policy_history", "version"),
                ("policy_objects", "version"),
                ("policy_versions", "version"),
                ("audit_log", "policy_version"),
            )
        ],
    ],
    ids=[
        "body",
        "both",
        "null",
        "source",
        "key",
        "delete",
        "insert",
        "unlist",
        "repoint",
        "unseal",
        "everything",
    ],
)
def test_a_tampered_version_is_named_and_cannot_be_restored(admin, owner, statements):
    owner(*statements)
    assert named(admin) == [2]
    for version in (2, 3):
        proposal = {"reason": "Back.", "rollbackTo": version}
        for refused in (roll_back(admin, version), admin.post("/api/proposals", json=proposal)):
            assert (refused.status_code, "policy version 2 " in refused.text) == (409, True)
    assert roll_back(admin, 1).status_code == 200
    assert admin.decide(WIPE)["effect"] == "deny"


def test_a_version_that_no_longer_holds_the_tampered_rule_can_be_restored(admin, owner):
    admin.put("/api/policies/no", json={"priority": 7})
    admin.delete("/api/policies/no")
    owner(IN_HISTORY + " AND version = 2")
    assert (named(admin), roll_back(admin, 3).status_code) == ([2], 409)
    assert roll_back(admin, 4).status_code == 200
    assert admin.decide(WIPE)["rule_id"] == "no"


@pytest.mark.parametrize(
    ("statements", "version"),
    [
        ([LIVE], 2),
        (["DELETE FROM policy_objects WHERE {here} AND key = 'no'"], 2),
        (["UPDATE policy_objects SET source = 'config' WHERE {here} AND key = 'no'"], 2),
        (["INSERT INTO policy_objects VALUES ('{w}', 'x', 'x', '{}', 'api', 1, now(), now())"], 3),
        (["UPDATE policy_heads SET version = 2 WHERE {here}"], 3),
        (["INSERT INTO policy_history VALUES ('{w}', 'rule', 'x', 0, NULL, 'api')"], 0),
        (
            [
                *(
                    f"DELETE FROM policy_{table} WHERE {{here}} AND version = 3"
                    for table in ("history", "objects", "versions")
                ),
                "UPDATE policy_heads SET version = 2 WHERE {here}",
            ],
            3,
        ),
    ],
    ids=["body", "delete", "source", "insert", "head", "before-the-first", "cut-the-newest"],
)
def test_a_tampered_live_policy_is_found(admin, owner, statements, version):
    owner(*statements)
    assert named(admin) == [version]


@pytest.mark.parametrize("statements", [[LIVE], [LIVE, IN_HISTORY]], ids=["live", "both"])
def test_an_honest_edit_does_not_seal_a_tampered_rule(admin, owner, statements):
    owner(*statements)
    edited = admin.get("/api/policies/no").json() | {"description": "Tidied."}
    attempts = [
        admin.put("/api/policies/no", json={"description": "Tidied."}),
        admin.post("/api/policies/bulk", json={"ids": ["no"], "enabled": False}),
        admin.post("/api/policies/import", json={"rules": [edited]}),
        admin.post("/api/proposals", json={"reason": "Tidy.", "changes": {"rules": [edited]}}),
    ]
    assert [response.status_code for response in attempts] == [409] * 4
    assert attempts[0].json()["objects"] == [{"kind": "rule", "id": "no"}]
    admin.put("/api/policies/one", json={"priority": 1}).raise_for_status()
    assert named(admin) == [2]
    assert admin.delete("/api/policies/no").is_success


def test_a_rule_of_a_large_import_is_checked_before_it_is_edited(admin, owner):
    rules = [{"id": f"r{n}", "action": "BLOCK", "condition": tool_is(f"t{n}")} for n in range(1100)]
    admin.post("/api/policies/import", json={"rules": rules}).raise_for_status()
    admin.put("/api/policies/r1", json={"priority": 1}).raise_for_status()
    some = {"ids": [f"r{n}" for n in range(30)], "enabled": False}
    admin.post("/api/policies/bulk", json=some).raise_for_status()
    owner(*(statement.replace("'no'", "'r99'") for statement in (LIVE, IN_HISTORY)))
    assert admin.put("/api/policies/r99", json={"priority": 1}).status_code == 409
    more = {"ids": [f"r{n}" for n in range(70, 100)], "enabled": False}
    assert admin.post("/api/policies/bulk", json=more).status_code == 409
    assert named(admin) == [4]


def test_no_rule_is_made_from_a_tampered_template(admin, owner):
    template = {"id": "no", "name": "No", "rule": {"action": "BLOCK", "condition": True}}
    admin.post("/api/policy-templates", json=template).raise_for_status()
    owner(LIVE + " AND kind = 'template'")
    assert admin.post("/api/policy-templates/no/rules", json={}).status_code == 409


@pytest.mark.parametrize("by_proposal", [False, True])
def test_a_rollback_repairs_the_live_policy_on_the_record(
    server, admin, owner, workspace, by_proposal
):
    owner(LIVE)
    if by_proposal:
        made = admin.post("/api/proposals", json={"reason": "Repair.", "rollbackTo": 3}).json()
        ann = server.client("admin", sub="ann", workspace=workspace)
        ann.post(f"/api/proposals/{made['id']}/review", json={"verdict": "approve", "revision": 1})
        ann.post(f"/api/proposals/{made['id']}/apply").raise_for_status()
    else:
        roll_back(admin, 3).raise_for_status()
    assert (named(admin), admin.decide(WIPE)["outcome"]) == ([], "BLOCK")
    repair = admin.events(event_type="policy_changed")[-1]
    assert repair["details"]["altered"] == [{"kind": "rule", "id": "no"}]


def test_a_seal_outlasts_erasure_and_retention(server, admin, owner, workspace):
    ann = {"type": "human", "id": "ann@example.org", "attributes": {"roles": ["editor"]}}
    admin.post("/api/entities", json=ann, headers={"X-Source-Attribution": ann["id"]})
    other = server.client("admin", sub="olga", workspace=workspace)
    for subject in (ann["id"], "user:1"):
        other.post("/admin/dsar/erase", json={"subject": subject}).raise_for_status()
    everything = {"id": "all", "resourceType": "*", "retentionDays": 0, "action": "delete"}
    other.post("/api/privacy/retention", json=everything).raise_for_status()
    other.post("/api/privacy/retention/all/run", json={"dryRun": False}).raise_for_status()
    assert not any(event["details"] for event in other.events(policy_version=2))
    assert named(other) == []
    owner(IN_HISTORY)
    assert (named(other), roll_back(other, 2).status_code) == ([2], 409)


def test_versions_without_a_seal_are_restored_and_sealed_by_the_next(
    admin, shared_database, workspace
):
    body = (
        '{"id":"no","pluginId":null,"action":"BLOCK","condition":true,"description":null,'
        '"priority":0,"enabled":true,"reason":null,"obligations":{}}'
    )
    event = new_event(
        "policy_changed",
        actor_type="human",
        actor_id="ann",
        action="create",
        resource_type="rule",
        policy_version=1,
    )
    write_events(shared_database, workspace, [event])
    here, w = f"workspace = '{workspace}'", f"'{workspace}'"
    shared_database.sql(
        f"INSERT INTO policy_heads VALUES ({w}, 1, '{event.id}')",
        f"INSERT INTO policy_versions VALUES ({w}, 1, '{event.id}', now(), '{event.id}')",
        f"INSERT INTO policy_history VALUES ({w}, 'rule', 'no', 1, '{body}', 'api')",
        f"INSERT INTO policy_objects VALUES ({w}, 'rule', 'no', '{body}', 'api', 1, now(), now())",
    )
    assert (named(admin), roll_back(admin, 1).status_code) == ([], 200)
    admin.add_rule("two")
    assert (named(admin), roll_back(admin, 1).json()["changed"]) == ([], 1)
    shared_database.sql(*(statement.format(here=here) for statement in (IN_HISTORY, LIVE)))
    (problem,) = admin.post("/api/audit/verify").json()["problems"]
    assert problem["message"] == "a policy version from 1 to 2 differs from its seal"
    assert roll_back(admin, 1).status_code == 409
    assert admin.put("/api/policies/no", json={"priority": 1}).status_code == 409


def test_the_command_names_the_version(server, owner, workspace):
    owner(IN_HISTORY)
    auditor = token("auditor", workspace=workspace)
    done = run_pdp("audit", "verify", "--url", server.url, "--token", auditor)
    assert (done.returncode, "policy version 2 differs" in done.stdout) == (1, True)
