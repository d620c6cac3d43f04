"""Proposals, from their creation to their review, over HTTP."""

from datetime import UTC, datetime

from tests.governance.helpers import (
    PROPOSALS,
    REPLAY,
    VERSIONS,
    govern,
    propose,
    review,
    rule,
    tool_is,
    violated,
)


def test_from_an_agents_proposal_to_its_rollback(server, admin, workspace):
    def person(name, role, **claims):
        return server.client(role, sub=name, workspace=workspace, **claims)

    today = datetime.now(UTC).isoweekday()
    closed = {"allowed_days": [(today + 2) % 7 + 1], "time_zone": "Europe/Kyiv"}
    admin.post("/api/policy-templates/min_approvals/rules", json={"parameters": {"min": 2}})
    admin.post(
        "/api/policy-templates/change_window/rules", json={"id": "window", "parameters": closed}
    )
    for _ in range(3):
        admin.decide({"tool": "events", "agent": "helper"})
    agent, applier = person("helper", "admin", type="agent"), person("cy", "applier")
    changes = {"rules": [rule("events")]}
    body = {
        "reason": "The calendar needs it.",
        "sources": ["T-12"],
        "changes": changes,
        "license": "MIT",
    }
    proposal = agent.post(PROPOSALS, json=body).json()
    address = f"{PROPOSALS}/{proposal['id']}"

    seen = person("ann", "reviewer").get(f"{address}/assessment").json()
    assert (seen["flags"], seen["lint"], seen["brokenTests"]) == (["widens_access"], [], [])
    assert (seen["diff"][0]["change"], seen["replay"]["newlyPermitted"]) == ("create", 3)
    assert "examples" not in seen["replay"]
    assert review(agent, proposal).status_code == agent.post(f"{address}/apply").status_code == 403
    review(person("ann", "reviewer"), proposal)
    assert review(person("ann", "reviewer"), proposal).status_code == 409
    assert sorted(violated(applier.post(f"{address}/apply"))) == ["change_window", "min_approvals"]
    review(person("bob", "reviewer"), proposal)
    assert violated(applier.post(f"{address}/apply")) == ["change_window"]
    before = admin.put("/api/policies/window", json={"enabled": False}).json()["version"]
    assert applier.post(f"{address}/apply").json()["status"] == "applied"
    assert admin.decide({"tool": "events"})["effect"] == "permit"

    admin.post(f"{VERSIONS}/{before}/rollback", headers={"X-Change-Reason": "Too wide."})
    assert admin.decide({"tool": "events"})["effect"] == "deny"
    back, applied, earlier, *_ = admin.get(VERSIONS).json()
    assert back["contentHash"] == earlier["contentHash"] != applied["contentHash"]
    assert (applied["author"], applied["reason"], applied["license"]) == (
        "cy",
        body["reason"],
        "MIT",
    )
    assert (back["reason"], back["changed"]) == ("Too wide.", [{"kind": "rule", "id": "events"}])
    story = admin.get(f"/api/audit/provenance/proposal/{proposal['id']}").json()["events"]
    assert [(event["event_type"], event["actor_id"]) for event in story] == [
        ("proposal_created", "helper"),
        ("review_submitted", "ann"),
        ("review_submitted", "bob"),
        ("proposal_applied", "cy"),
    ]
    assert admin.post("/admin/dsar/erase", json={"subject": "bob"}).json()["kept"] == []
    assert "bob" not in admin.get(address).text


def test_an_update_voids_reviews_and_a_stale_proposal_is_not_applied(server, admin, workspace):
    admin.add_rule("a", "BLOCK", tool_is("a"), tags=["Security"])
    author = server.client("reviewer", sub="ann", workspace=workspace)
    body = {"reason": "Ask jo@example.com.", "changes": {"remove": ["a"]}}
    proposal = author.post(PROPOSALS, json=body).json()
    address = f"{PROPOSALS}/{proposal['id']}"
    assert proposal["flags"] == ["widens_access", "security", "personal_data"]
    assert review(author, proposal).status_code == admin.put(address, json=body).status_code == 403
    review(admin, proposal)
    admin.put("/api/policies/a", json={"priority": 5})
    assert admin.post(f"{address}/apply").status_code == 409
    updated = author.put(address, json=body).json()
    assert violated(admin.post(f"{address}/apply")) == ["review_required"]
    assert review(admin, proposal).status_code == 409
    assert review(admin, updated, "reject").json()["status"] == "rejected"
    assert author.post(f"{address}/withdraw").status_code == 409


def test_a_workspace_can_require_proposals_even_for_ending_that(server, admin, workspace):
    admin.add_rule("a", condition=tool_is("a"))
    admin.put("/api/policy-settings/require_proposals", json={"value": True})
    direct = [
        admin.post("/api/policies", json=rule("b")),
        admin.delete("/api/policies/a"),
        admin.post("/api/policies/import", json={"entities": [{"type": "t", "id": "i"}]}),
        admin.post("/api/policies/bulk", json={"ids": ["a"], "enabled": False}),
        admin.post(f"{VERSIONS}/1/rollback"),
        admin.post("/api/policies/reset"),
        admin.delete("/api/policy-settings/require_proposals"),
    ]
    assert [violated(response) for response in direct] == [["require_proposals"]] * 7
    proposal = admin.post(PROPOSALS, json={"reason": "Enough.", "rollbackTo": 1}).json()
    review(server.client("reviewer", sub="ann", workspace=workspace), proposal)
    assert admin.post(f"{PROPOSALS}/{proposal['id']}/apply").is_success
    assert admin.delete("/api/policies/a").is_success


def test_a_proposal_that_could_not_be_applied_is_refused_at_once(server, admin, workspace):
    admin.add_rule("a", condition=tool_is("a"))
    admin.add_rule("b", condition=tool_is("b"), dependsOn=["a"])
    for changes, status, cause in [
        ({"rules": [rule("c", dependsOn=["absent"])]}, 400, "names a rule that does not exist"),
        ({"rules": [rule("c", pluginGroup="absent")]}, 400, "group that does not exist"),
        ({"rules": [rule("a", dependsOn=["b"])]}, 400, "makes a cycle"),
        ({"remove": ["a"]}, 409, "other rules depend on it: b"),
        ({"remove": ["b", "b", "absent"]}, 400, "remove[2]: there is no such rule"),
        ({"remove": [{"id": "b", "knd": "pattern"}]}, 400, "did you mean kind?"),
        ({"remove": [{"id": "b", "kind": "rules"}]}, 400, "did you mean rule?"),
    ]:
        for refused in (propose(admin, **changes), admin.post(REPLAY, json=changes)):
            assert (refused.status_code, cause in refused.text) == (status, True), refused.text
    assert propose(admin, remove=["a", "b"]).status_code == 201
    proposal = propose(admin, rules=[rule("c", dependsOn=["b"])]).json()
    review(server.client("reviewer", sub="ann", workspace=workspace), proposal)
    admin.delete("/api/policies/b")
    assert admin.post(f"{PROPOSALS}/{proposal['id']}/apply").status_code == 409


def test_indirect_changes_get_the_closer_look(server, admin, workspace):
    governing = govern(admin, "min_approvals", min=2, node_types=["Widens_Access"])
    admin.add_rule("switch", condition=tool_is("switch"))
    admin.add_rule("guard", "BLOCK", tool_is("guard"), dependsOn=["switch"], tags=["security"])
    admin.add_rule("asks", condition=tool_is("asks"), requiresConsent="analytics")
    ann = server.client("reviewer", sub="ann", workspace=workspace)
    for changes, flags in [
        ({"rules": [governing | {"category": "other"}]}, ["widens_access", "security"]),
        ({"rules": [rule("switch", enabled=False)]}, ["widens_access", "security"]),
        ({"remove": ["asks"]}, ["widens_access"]),
    ]:
        proposal = propose(admin, **changes).json()
        assert proposal["flags"] == flags
        review(ann, proposal)
        assert violated(admin.post(f"{PROPOSALS}/{proposal['id']}/apply")) == ["min_approvals"]


def test_a_reviewer_sees_all_that_stands_in_the_way(admin):
    govern(admin, "min_approvals", min=2, node_types=["POLICY"])
    admin.add_rule("a", condition=tool_is("a"))
    case = {"name": "a works", "request": {"tool": "a"}, "expect": {"effect": "permit"}}
    admin.post("/api/policy-tables", json={"tests": [case]})
    body = {
        "reason": "A test.",
        "sources": ["mail from jo@example.com"],
        "changes": {"rules": [rule("no", "BLOCK", tool_is("a"), priority=1)]},
    }
    proposal = admin.post(PROPOSALS, json=body, headers={"X-Agent-Assisted-By": "helper"}).json()
    assert (proposal["agentAssistedBy"], proposal["flags"]) == ("helper", ["personal_data"])
    address = f"{PROPOSALS}/{proposal['id']}"
    (finding,) = admin.get(f"{address}/assessment").json()["lint"]
    assert (finding["ruleId"], finding["kind"]) == ("a", "hidden")
    everything = ["review_required", "min_approvals", "decision_table"]
    assert violated(admin.post(f"{address}/apply")) == everything


def test_only_people_and_services_escape_an_agents_limits(server, admin, workspace):
    govern(admin, "agent_proposal_limit", max_operations=1)
    for type in ("agent", "plugin", None):
        author = server.client("contributor", sub="x", type=type, workspace=workspace)
        assert violated(propose(author, rules=[rule("a"), rule("b")])) == ["agent_proposal_limit"]
    assert propose(admin, rules=[rule("a"), rule("b")]).status_code == 201
    govern(admin, "allow_proposals")
    resource = {"type": "proposal", "id": "p", "attributes": {"operations": 1}}
    actor = {"actor_id": "x", "actor_type": "agent"}
    answer = admin.decide({"actor": actor, "action": "create", "resource": resource})
    assert answer["effect"] == "permit"
