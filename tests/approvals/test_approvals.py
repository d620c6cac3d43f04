import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.approvals import CALL, REQUESTS, Desk, above
from tests.support.load import at_once
from tests.support.needs import ROOT, program
from tests.support.server import EVALUATE, environment, new_workspace, token, until


def test_the_walk_through_in_the_docs(server):
    program("jq")
    page = (ROOT / "docs/reference/approvals.md").read_text()
    walk_through = page.split("\n## ")[1]
    script, shown = (
        "".join(re.findall(rf"```{language}\n(.*?)```", walk_through, re.S))
        for language in ("sh", "text")
    )
    # The page adds a rule, which must stay out of the shared server's default workspace.
    workspace = new_workspace()
    script = f'pdp() {{ command pdp "$@" --workspace {workspace}; }}\n{script}'
    variables = environment(
        PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        PDP_URL=f"http://127.0.0.1:{server.port}",
        TOKEN=token("admin", workspace=workspace),
    )
    printed = subprocess.check_output(["sh", "-ec", script], env=variables, text=True)
    assert shown
    assert printed.splitlines() == shown.splitlines()


def test_a_request_is_made_once_in_its_decisions_commit(desk, replicas):
    answers = at_once([lambda c=client: c.decide(CALL) for client in (desk.admin, desk.other) * 5])
    (request,) = desk.admin.get(REQUESTS).json()
    obligation = {"id": request["id"], "status": "pending", "expires_at": request["expiresAt"]}
    assert all(answer["obligations"] == {"approval": obligation} for answer in answers)
    assert {(a["effect"], a["reason"]) for a in answers} == {("deny", "approval_required")}
    assert (request["toolName"], request["pluginId"], request["ruleId"]) == ("list", "gmail", "ask")
    assert (request["args"], request["stages"]) == (
        CALL["args"],
        [{"count": 1, "role": "reviewer"}],
    )
    assert replicas[0].value(
        "SELECT a.xmin = l.xmin FROM approvals a, audit_log l WHERE a.id = $1 AND l.id = $2",
        request["id"],
        request["decisionId"],
    )
    assert desk.ask(CALL | {"args": {"max_results": 500.0}}) == request["id"]
    assert desk.ask(CALL | {"args": {"max_results": 501}}) != request["id"]


@pytest.mark.parametrize(
    "change",
    [
        {"args": {"max_results": 5000}},
        {"args": {"max_results": "200"}},
        {"args": {"max_results": 200, "also": 1}},
        {"tool": "send"},
        {"agent": "another"},
        {"plugin": "outlook"},
        {"approval_id": "nonsense"},
    ],
    ids=str,
)
def test_an_attempt_that_does_not_match_leaves_it_usable(desk, change):
    approval_id = desk.approved(approvedArgs={"max_results": 200})
    refused = desk.other.decide(CALL | {"approval_id": approval_id} | change)
    assert (refused["effect"], refused["reason"]) == ("deny", "approval_invalid")
    answer = desk.redeem(approval_id, args={"max_results": 200})
    assert (answer["effect"], answer["outcome"], answer["reason"]) == (
        "permit",
        "ALLOW",
        "approved",
    )
    assert answer["obligations"] == {"args": {"max_results": 200}}
    assert desk.read(approval_id)["status"] == "used"


def test_it_is_nothing_in_another_workspace(desk, replicas):
    approval_id, elsewhere = desk.approved(), Desk(replicas[1])
    assert elsewhere.redeem(approval_id)["reason"] == "approval_invalid"
    assert elsewhere.approve(approval_id).status_code == 404


def test_of_20_callers_at_once_one_is_permitted(desk):
    body = CALL | {"approval_id": desk.approved()}
    answers = at_once([lambda c=client: c.decide(body) for client in (desk.admin, desk.other) * 10])
    assert sorted(a["reason"] for a in answers) == ["approval_invalid"] * 19 + ["approved"]
    assert len(desk.admin.decisions(decision="permit")) == 1


def test_a_retry_with_the_same_key_gets_the_same_answer(desk):
    body, key = CALL | {"approval_id": desk.approved()}, {"Idempotency-Key": "k1"}
    clients = (desk.admin, desk.other) * 4
    answers = at_once([lambda c=client: c.decide(body, headers=key) for client in clients])
    assert all(a | {"decision_id": None} == answers[0] | {"decision_id": None} for a in answers)
    assert answers[0]["reason"] == "approved"
    assert {e["id"] for e in desk.admin.decisions(decision="permit")} == {
        answer["decision_id"] for answer in answers
    }
    assert len(desk.admin.events(event_type="approval_used")) == 1
    assert desk.admin.decide(body, headers={"Idempotency-Key": "k2"})["effect"] == "deny"
    assert desk.person("eve", "evaluator").decide(body, headers=key)["effect"] == "deny"
    reused = desk.admin.post(EVALUATE, json=CALL, headers=key)
    assert (reused.status_code, reused.json()["effect"]) == (409, "deny")


def test_the_rules_run_again_on_the_arguments_that_will_run(desk):
    approval_id = desk.approved(approvedArgs={"max_results": 900})
    desk.admin.add_rule("since", "BLOCK", above(800), priority=20)
    assert desk.redeem(approval_id)["rule_id"] == "since"
    stricter = {"action": "REQUIRE_APPROVAL", "approval": {"stages": [{"count": 2}]}}
    desk.admin.put("/api/policies/since", json=stricter)
    assert desk.redeem(approval_id)["reason"] == "approval_invalid"
    desk.admin.delete("/api/policies/since")
    assert desk.redeem(approval_id)["obligations"]["args"] == {"max_results": 900}


def test_an_edit_that_policy_blocks_is_refused_and_changes_only_arguments(desk):
    desk.admin.add_rule("huge", "BLOCK", above(1000), priority=20)
    approval_id = desk.ask()
    before = desk.read(approval_id)
    response = desk.approve(approval_id, approvedArgs={"max_results": 5000})
    assert (response.status_code, response.json()["violations"][0]["ruleId"]) == (422, "huge")
    assert desk.approve(approval_id, toolName="send").status_code == 400
    assert desk.read(approval_id) == before
    edited = desk.approve(approval_id, approvedArgs={"tool": "send", "max_results": 1}).json()
    assert edited["toolName"] == "list"
    assert desk.redeem(approval_id, tool="send")["effect"] == "deny"


def test_only_another_human_reviews(desk):
    approval_id = desk.ask()
    refused = [
        desk.person("helper", "admin"),
        desk.person("bot", "admin", type="agent"),
        desk.person("svc", "admin", type="service"),
        desk.person("who", "admin", type=None),
        desk.servers[0].client("contributor", workspace=desk.workspace),
    ]
    for client in refused:
        for verb in ("approve", "deny"):
            assert client.post(f"{REQUESTS}/{approval_id}/{verb}").status_code == 403
    assert desk.read(approval_id)["reviews"] == []
    assert len(desk.admin.events(event_type="access_denied")) == 10
    assert [c.get(f"{REQUESTS}/{approval_id}").status_code for c in refused] == [
        200,
        403,
        200,
        200,
        403,
    ]


def test_stages_need_distinct_people_in_order(desk):
    desk.terms(stages=[{"count": 2}, {"role": "Security"}])
    approval_id = desk.ask()
    ann, bob, cy = desk.person("ann", "security"), desk.person("bob"), desk.person("cy", "SECURITY")
    twice = at_once([lambda: desk.approve(approval_id, ann)] * 4)
    assert sorted(response.status_code for response in twice) == [200, 409, 409, 409]
    assert desk.redeem(approval_id)["obligations"]["approval"]["status"] == "pending"
    assert desk.approve(approval_id, bob).json()["currentStage"] == 1
    assert desk.approve(approval_id, desk.admin).status_code == 403
    assert desk.approve(approval_id, ann).status_code == 409
    done = desk.approve(approval_id, cy).json()
    assert (done["status"], [r["reviewerId"] for r in done["reviews"]]) == (
        "approved",
        ["ann", "bob", "cy"],
    )


def test_an_edit_voids_earlier_approvals(desk):
    desk.terms(stages=[{"count": 2}])
    approval_id, ann, bob = desk.ask(), desk.person("ann"), desk.person("bob")
    desk.approve(approval_id, ann)
    assert (
        desk.approve(approval_id, bob, approvedArgs={"max_results": 9}).json()["status"]
        == "pending"
    )
    assert desk.approve(approval_id, ann).json()["status"] == "approved"
    assert desk.admin.events(event_type="approval_given")[1]["details"]["edited"] == ["max_results"]


def test_a_request_is_resolved_once(desk):
    approval_id = desk.ask()
    calls = [(client, verb) for client in (desk.admin, desk.other) for verb in ("approve", "deny")]
    race = at_once([lambda c=c, v=v: c.post(f"{REQUESTS}/{approval_id}/{v}") for c, v in calls])
    assert sorted(response.status_code for response in race) == [200, 409, 409, 409]
    assert len(desk.read(approval_id)["reviews"]) == 1


@pytest.mark.parametrize(("verb", "status"), [("deny", "denied"), ("cancel", "cancelled")])
def test_a_denial_or_a_cancellation_ends_it(desk, verb, status):
    desk.terms(stages=[{"count": 2}])
    approval_id = desk.ask()
    desk.approve(approval_id, desk.person("ann"))
    assert desk.admin.post(f"{REQUESTS}/{approval_id}/{verb}").json()["status"] == status
    assert desk.redeem(approval_id)["reason"] == "approval_invalid"
    assert desk.admin.get(REQUESTS).json() == []
    assert len(desk.admin.get(REQUESTS, params={"status": status}).json()) == 1
    assert desk.ask() != approval_id


def test_it_escalates_and_expires_and_a_webhook_hears_of_it(desk, receiver):
    desk.admin.post("/api/webhooks", json={"url": f"http://{receiver.host}/"})
    desk.terms(stages=[{"role": "lead"}], expiresIn="4s", escalateAfter="1s", escalateTo="admin")
    ignored, escalated = (desk.ask(CALL | {"agent": agent}) for agent in ("other", "helper"))
    assert desk.approve(escalated).status_code == 403
    until(lambda: desk.read(escalated)["escalatedTo"] == "admin")
    assert desk.approve(escalated).json()["status"] == "approved"

    assert desk.admin.get(f"{REQUESTS}/{ignored}?wait=30").json()["status"] == "expired"
    assert desk.approve(ignored).status_code == 409
    until(lambda: desk.read(escalated)["status"] == "expired")
    assert desk.redeem(escalated)["reason"] == "approval_invalid"
    until(lambda: len(receiver.accepted(desk.workspace)) == 7)
    heard = [m for m in receiver.accepted(desk.workspace) if m["data"]["id"] == ignored]
    assert sorted((m["type"], m["data"]["status"]) for m in heard) == [
        ("approval.escalated", "pending"),
        ("approval.requested", "pending"),
        ("approval.resolved", "expired"),
    ]
    assert "max_results" not in str(heard)
    assert len(desk.admin.events(event_type="approval_expired")) == 2


def test_a_long_poll_hears_a_verdict_given_on_another_replica(desk):
    approval_id = desk.ask()
    address = f"{REQUESTS}/{approval_id}"
    with ThreadPoolExecutor(1) as pool:
        poll = pool.submit(desk.other.get, address, params={"wait": 25})
        assert desk.admin.get(address, params={"wait": 0.3}).json()["status"] == "pending"
        assert not poll.done()
        desk.admin.post(f"{address}/deny", json={"comment": "too many"})
        assert poll.result().json()["reviews"][0]["comment"] == "too many"


def test_one_actor_has_a_limited_number_of_pending_requests(desk):
    calls = [CALL | {"args": {"n": n}} for n in range(110)]
    clients = (desk.admin, desk.other) * 55
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda client, call: client.decide(call), clients, calls))
    assert sum(answer["reason"] == "too_many_pending_approvals" for answer in answers) == 10
    assert len(desk.admin.get(REQUESTS).json()) == 100
    refused = next(a for a in answers if a["reason"] == "too_many_pending_approvals")
    explained = desk.admin.get(f"/api/decisions/{refused['decision_id']}/explanation").json()
    assert explained["guards"][-1] == {"guard": "approval", "refusal": refused["reason"]}
    assert desk.ask(calls[0]) == answers[0]["obligations"]["approval"]["id"]
    assert desk.ask(CALL | {"agent": "another"})


def test_a_limit_counts_the_redemption_and_leaves_a_refused_approval_usable(desk):
    desk.admin.put("/api/policies/ask", json={"limit": {"max": 1, "per": "1h"}})
    first, second = desk.approved(), desk.approved()
    assert [desk.redeem(a)["reason"] for a in (first, second)] == ["approved", "rate_limited"]
    assert desk.read(second)["status"] == "approved"


def test_it_is_bound_to_the_resources_attributes(desk):
    def wire(amount, **more):
        resource = {"type": "payment", "id": "new", "attributes": {"amount": amount}}
        actor = {"actor_id": "a", "actor_type": "human"}
        return {"actor": actor, "action": "wire", "resource": resource, **more}

    approval_id = desk.ask(wire(10))
    assert desk.ask(wire(10**6)) != approval_id
    desk.approve(approval_id)
    assert desk.admin.decide(wire(10**6, approval_id=approval_id))["reason"] == "approval_invalid"
    assert desk.admin.decide(wire(10, approval_id=approval_id))["reason"] == "approved"


def test_a_stand_in_cannot_edit_a_request_into_one_that_never_escalates(desk):
    stages = [{"role": "security"}]
    desk.terms(stages=stages, escalateAfter="1s", escalateTo="reviewer")
    desk.admin.add_rule(
        "big", "REQUIRE_APPROVAL", above(1000), priority=20, approval={"stages": stages}
    )
    approval_id = desk.ask()
    until(lambda: desk.read(approval_id)["escalatedTo"])
    assert desk.approve(approval_id, approvedArgs={"max_results": 9999}).status_code == 422
    assert desk.approve(approval_id).json()["reviews"][0]["byEscalation"]
