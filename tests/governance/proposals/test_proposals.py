"""Versions, stored tables, replay and proposals, over HTTP."""

import json
from datetime import UTC, datetime

import pytest

from tests.support.events import decision_event, write_events
from tests.support.server import Server, run_pdp

VERSIONS, PROPOSALS, REPLAY = "/api/policy-versions", "/api/proposals", "/api/policies/replay"


def tool_is(name):
    return {"==": [{"var": "tool"}, name]}


def rule(id, action="ALLOW", condition=None, **fields):
    return {"id": id, "action": action, "condition": condition or tool_is(id), **fields}


def violated(response):
    assert response.status_code == 422, response.text
    return [violation["rule"] for violation in response.json()["violations"]]


def review(client, proposal, verdict="approve"):
    body = {"verdict": verdict, "revision": proposal["revision"]}
    return client.post(f"{PROPOSALS}/{proposal['id']}/review", json=body)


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


def test_a_change_that_breaks_a_stored_table_is_refused(admin):
    admin.add_rule("a", condition=tool_is("a"))
    case = {"name": "a works", "request": {"tool": "a"}, "expect": {"effect": "permit"}}
    none = {"name": "no b", "request": {"tool": "b"}, "expect": {"rule_id": None}}
    wrong = case | {"request": {"tool": "b"}}
    assert violated(admin.post("/api/policy-tables", json={"tests": [wrong]})) == ["decision_table"]
    assert (
        admin.post("/api/policy-tables", json={"id": "t", "tests": [case, none]}).status_code == 201
    )
    refused = admin.delete("/api/policies/a")
    assert refused.json()["error"] == 't: a works: effect is "deny", not "permit"'
    assert violated(admin.post("/api/policies", json=rule("b", "BLOCK"))) == ["decision_table"]
    assert admin.add_rule("c", condition=tool_is("c")).json()["version"] == 3


@pytest.mark.slow
def test_reading_comparing_and_resetting(database):
    with Server(**database.hardened) as server:
        admin = server.client("admin")
        admin.put("/api/policies/pol-allow-search", json={"priority": 21})
        admin.add_rule("new", condition=tool_is("new"))
        decision_id = admin.decide({"tool": "new"})["decision_id"]
        differences = admin.get(f"{VERSIONS}/1/compare/3").json()
        assert [(d["id"], d["change"], d["fields"]) for d in differences] == [
            ("new", "create", None),
            ("pol-allow-search", "update", ["priority"]),
        ]
        assert admin.post("/api/policies/reset").json() == {"changed": 2, "policyVersion": 4}
        first, last = (admin.get(f"{VERSIONS}/{n}").json() for n in (1, 4))
        assert (first["policy"], first["contentHash"]) == (last["policy"], last["contentHash"])
        assert admin.get(f"{VERSIONS}/5").status_code == 404
        assert len(admin.events(event_type="store_reset")) == len(admin.decisions()) == 1
        explained = run_pdp("policy", "explain", "--decision", decision_id, "--url", server.url)
        assert "=> new (ALLOW, 0): true" in explained.stdout


def test_explaining_has_no_side_effects_and_follows_the_guards(server, admin, workspace):
    small = {"<": [{"var": "args.n"}, 5]}
    admin.add_rule(
        "small", condition={"and": [tool_is("t"), small]}, priority=1, requiresConsent="analytics"
    )
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    reader, before = server.client("reader", workspace=workspace), admin.events()
    first, second = reader.post("/api/explain", json={"tool": "t"}).json()["rules"]
    assert (first["result"], first["test"], first["absent"]) == ("unsure", small, ["args.n"])
    assert (first["values"], second["decided"]) == ({"tool": "t"}, True)
    assert admin.get("/api/approval-requests").json() == []
    assert len(admin.events()) == len(before) + 1
    for request in ({"args": {"n": 1}}, {"args": {"n": "x"}}, {"context": {"mode": "team"}}, {}):
        explained = reader.post("/api/explain", json={"tool": "t", **request}).json()
        answer = admin.decide({"tool": "t", **request})
        assert all(
            explained[name] == answer[name] for name in ("effect", "outcome", "reason", "rule_id")
        )
    assert reader.get(f"/api/decisions/{answer['decision_id']}/explanation").status_code == 403


def test_replay_compares_with_the_current_policy_and_never_guesses(
    admin, shared_database, workspace
):
    for call in ({"tool": "a"}, {"tool": "b"}, {"tool": "b", "agent": "x"}, {"tool": "c"}):
        admin.decide(call)
    admin.decide({"tool": "b", "context": {"mode": "confidential"}})
    admin.decide({"tool": "b", "args": {"token": "t"}})
    admin.decide({"tool": "login", "args": {"token": "t"}})
    admin.add_rule("a", condition=tool_is("a"))
    admin.add_rule("c", condition=tool_is("c"))
    by_token = {"and": [tool_is("login"), {"==": [{"var": "args.token"}, "t"]}]}
    candidate = {"rules": [rule("b"), rule("login", condition=by_token)], "remove": ["a"]}

    report = admin.post(REPLAY, json=candidate).json()
    assert [report[n] for n in ("replayed", "skipped", "newlyPermitted", "newlyDenied")] == [
        5,
        2,
        3,
        1,
    ]
    assert report["byRule"] == {"b": {"newlyPermitted": 3}, "a": {"newlyDenied": 1}}
    assert report["byActor"]["x"] == {"newlyPermitted": 1}
    assert report["examples"][0]["before"] == {"effect": "permit", "reason": "a", "ruleId": "a"}
    *progress, last = map(
        json.loads, admin.post(f"{REPLAY}?progress=true", json=candidate).text.splitlines()
    )
    assert (progress[0]["done"], last) == (False, report | {"done": True})
    assert admin.post(f"{REPLAY}?actor_id=x", json=candidate).json()["replayed"] == 1
    assert admin.post(REPLAY, json={"remove": ["absent"]}).status_code == 400
    assert admin.decide({"tool": "a"})["policy_version"] == 2

    details = {
        "actor": {"actor_id": "u", "actor_type": "human"},
        "resource": {"type": "doc", "id": "d"},
    }
    write_events(shared_database, workspace, [decision_event(microseconds=10**15, details=details)])
    in_2001 = rule(
        "then",
        condition={
            "and": [{"starts_with": [{"var": "now.date"}, "2001"]}, {"var": "resource.stored"}]
        },
    )
    then = admin.post(REPLAY, json={"rules": [in_2001], "entities": [details["resource"]]}).json()
    assert then["newlyPermitted"] == 1


def propose(client, **changes):
    return client.post(PROPOSALS, json={"reason": "A test.", "changes": changes})


def govern(admin, template, **parameters):
    body = {"id": template, "parameters": parameters}
    made = admin.post(f"/api/policy-templates/{template}/rules", json=body)
    assert made.status_code == 201, made.text
    return made.json()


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


def test_an_explanation_gives_the_answer_that_was_or_would_be_given(server, admin, workspace):
    def both(client, request):
        trial = client.post("/api/explain", json=request).json()
        answer = client.decide(request)
        past = admin.get(f"/api/decisions/{answer['decision_id']}/explanation").json()
        for name in ("effect", "outcome", "reason", "rule_id"):
            assert trial[name] == past[name] == answer[name]
        return past

    admin.add_rule("none", condition=tool_is("none"), limit={"max": 0, "per": "1h"})
    admin.add_rule("login", condition={"==": [{"var": "args.token"}, "t"]})
    admin.add_rule("staff", condition={"var": "actor.attributes.staff"})
    assert both(admin, {"tool": "none"})["guards"][-1] == {
        "guard": "limit",
        "refusal": "rate_limited",
    }
    (step,) = both(admin, {"tool": "t", "args": {"token": "t"}})["rules"]
    assert (step["result"], step["decided"], step["masked"]) == ("masked", True, ["args.token"])
    claims = {
        "actor": {"actor_id": "x", "actor_type": "agent", "attributes": {"staff": True}},
        "action": "read",
        "resource": {"type": "doc", "id": "d"},
    }
    agent = server.client("reader", sub="x", type="agent", workspace=workspace)
    assert both(agent, claims)["effect"] == "deny"


def test_replay_guesses_neither_consent_nor_room_in_a_limit(server, admin, workspace):
    def flips(**candidate):
        report = admin.post(REPLAY, json=candidate).json()
        return report["skipped"], report["newlyPermitted"], report["newlyDenied"]

    admin.add_rule("a", condition=tool_is("a"), requiresConsent="analytics")
    ann = server.client(sub="ann", workspace=workspace)
    ann.post("/api/privacy/consents", json={"purpose": "analytics"})
    for tool, owner in (("a", "ann"), ("a", "bob"), ("b", "ann")):
        admin.decide({"tool": tool, "args": {"token": "t"}, "context": {"owner_id": owner}})
    assert flips(remove=["a"]) == (1, 0, 1)
    assert flips(rules=[rule("b", requiresConsent="analytics")]) == (1, 0, 0)
    assert flips(rules=[rule("b", limit={"max": 0, "per": "1h"})]) == (0, 0, 0)
    assert flips(rules=[rule("b", limit={"max": 1, "per": "1h", "by": "args.token"})]) == (1, 0, 0)


def test_replay_sees_a_rule_for_a_group_and_one_that_only_fails(admin):
    admin.post("/api/plugin-groups", json={"id": "mail", "pluginIds": ["gmail"]}).raise_for_status()
    admin.add_rule("all")
    for plugin in ("gmail", "drive"):
        admin.decide({"tool": "t", "plugin": plugin, "args": {"n": "x"}})
    for fields, denied in (
        ({"pluginGroup": "mail"}, 1),
        ({"condition": {">": [{"var": "args.n"}, 1]}}, 2),
        ({"condition": tool_is("other")}, 0),
    ):
        candidate = {"rules": [rule("t", "BLOCK", priority=9) | fields]}
        report = admin.post(REPLAY, json=candidate).json()
        assert (report["replayed"], report["newlyDenied"]) == (2, denied)
