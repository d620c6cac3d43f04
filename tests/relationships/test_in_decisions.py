"""`related` beside the other things that a decision depends on, and in AuthZEN search."""

import pytest

from tests.support.approvals import REQUESTS
from tests.support.relationships import ANN_TO_PLAN, Drive, asking, link, party

VIEWS = 'related("viewer")'
READING = ("user/ann", "read", "document/plan")


def rule(when, action="ALLOW", **fields):
    return {"id": action.lower(), "action": action, "when": when, **fields}


@pytest.mark.parametrize(
    "spelling",
    [
        {"when": 'related("viewer") && related("member", "group", args.group)'},
        {
            "condition": {
                "and": [
                    {"related": "viewer"},
                    {"related": ["member", "group", {"var": "args.group"}]},
                ]
            }
        },
    ],
)
def test_both_spellings_ask_about_the_resource_and_about_another(server, spelling):
    drive = Drive(server, *ANN_TO_PLAN, rules=[{"id": "r", "action": "ALLOW", **spelling}])

    def reason(resource="document/plan", **args):
        return drive.decide("user/ann", "read", resource, args=args)["reason"]

    assert reason(group="sales") == "r"
    assert {reason(), reason(group="legal"), reason("invoice/1", group="sales")} == {
        "no_matching_policy"
    }
    assert reason(group=7) == "evaluation_error"


def test_a_block_excludes_a_member_of_a_group_that_may(server):
    rules = [rule('related("banned")', "BLOCK"), rule(VIEWS)]
    drive = Drive(server, *ANN_TO_PLAN, "user/bob member group/sales", rules=rules)
    drive.write("user/ann member group/suspended", "group/suspended#member banned document/plan")

    assert drive.decide(*READING)["reason"] == "block"
    assert drive.may("user/bob", "read", "document/plan")
    assert drive.search("user", "read", "document/plan") == ["bob"]
    assert drive.plan("user/ann", "read", "document")["kind"] == "never"


def test_an_agents_tool_call_and_its_own_token(server):
    rules = [rule('args.files.all(f, related("viewer", "document", f))')]
    drive = Drive(
        server, "agent/helper viewer document/a", "agent/* viewer document/b", rules=rules
    )
    helper = drive.client(sub="helper", type="agent")

    def effect(*files):
        return helper.decide({"tool": "read", "args": {"files": files}})["effect"]

    assert (effect("a", "b"), effect("a", "c")) == ("permit", "deny")
    many = helper.decide({"tool": "read", "args": {"files": [*map(str, range(101))]}})
    assert many["effect"] == "deny"


def test_too_many_questions_do_not_get_past_a_block(server):
    bans = rule('args.ids.exists(i, related("banned", "document", i))', "BLOCK")
    drive = Drive(server, "user/ann banned document/100", rules=[bans, rule("true")])

    def reason(count):
        return drive.decide(*READING, args={"ids": [*map(str, range(count))]})["reason"]

    assert (reason(100), reason(101)) == ("allow", "evaluation_error")


def test_consent_and_limits_apply_to_what_a_relationship_permits(server):
    terms = {"requiresConsent": "analytics", "limit": {"max": 1, "per": "1h"}}
    drive = Drive(server, *ANN_TO_PLAN, rules=[rule(VIEWS, **terms)])

    def reason(actor):
        return drive.decide(actor, "read", "document/plan", context={"owner_id": "cy"})["reason"]

    assert reason("user/ann") == "consent_required"
    drive.client(sub="cy").post("/api/privacy/consents", json={"purpose": "analytics"})
    assert [reason("user/bob"), reason("user/ann"), reason("user/ann")] == [
        *("no_matching_policy", "allow", "rate_limited")
    ]


def test_an_approval_is_edited_and_redeemed_by_todays_relationships(server):
    share = "agent/helper editor document/b"
    asks = rule('related("editor", "document", args.file)', "REQUIRE_APPROVAL")
    drive = Drive(server, "agent/helper editor document/a", share, rules=[asks])
    call = {"tool": "send", "agent": "helper", "args": {"file": "a"}}
    approval = drive.admin.decide(call)["obligations"]["approval"]["id"]

    def approve(file):
        body = {"approvedArgs": {"file": file}}
        return drive.admin.post(f"{REQUESTS}/{approval}/approve", json=body)

    assert not approve("c").is_success
    assert approve("b").json()["status"] == "approved"
    drive.delete(share)
    assert drive.admin.decide(call | {"approval_id": approval})["effect"] == "deny"
    drive.write(share)
    redeemed = drive.admin.decide(call | {"approval_id": approval})
    assert (redeemed["effect"], redeemed["obligations"]["args"]) == ("permit", {"file": "b"})
    (said,) = drive.admin.events(id=redeemed["decision_id"])[0]["details"]["relationships"]
    assert said["chain"] == [link(share)]


@pytest.mark.parametrize(
    ("action", "context"), [("REDACT", {}), ("ALLOW", {"mode": "confidential"})]
)
def test_private_content_does_not_reach_the_log_as_an_id(server, action, context):
    rules = [rule('!related("banned", "document", args.to)', action)]
    drive = Drive(server, rules=rules)

    answer = drive.admin.decide({"tool": "t", "args": {"to": "cy@example.org"}, "context": context})

    assert answer["rule_id"] == action.lower()
    assert "cy@example.org" not in str(drive.admin.events(id=answer["decision_id"]))


@pytest.mark.parametrize("operand", ["args.token", '"1" + args.token', "actor.attributes.api_key"])
def test_a_secret_does_not_reach_the_log_as_an_id(server, operand):
    ann = {"type": "user", "id": "ann", "attributes": {"api_key": "hunter2-stored"}}
    when = f'related("viewer", "document", {operand}) || related("viewer", "document", args.file)'
    drive = Drive(server, *ANN_TO_PLAN, rules=[rule(when)], entities=[ann])

    answer = drive.decide(*READING, args={"token": "hunter2-sent", "file": "plan"})

    (event,) = drive.admin.events(id=answer["decision_id"])
    assert "hunter2" not in str(event)
    assert [said["resource"]["id"] for said in event["details"]["relationships"]] == ["plan"]


@pytest.mark.parametrize("sought", ["subject", "resource", "action"])
def test_a_search_past_the_depth_is_an_error_and_not_a_shorter_list(server, sought):
    nested = (f"folder/{n} parent folder/{n + 1}" for n in range(55))
    drive = Drive(server, "user/ann viewer folder/0", *nested)
    body = {"subject": party("user/ann"), "resource": party("folder/55")}

    response = drive.admin.post(
        f"/access/v1/search/{sought}", json=body | {"action": {"name": "viewer"}}
    )

    assert (response.status_code, "more than 50" in response.text) == (422, True)


def test_an_authzen_batch(server):
    drive = Drive(server, *ANN_TO_PLAN)
    items = [{"resource": {"type": "document", "id": name}} for name in ("plan", "other")] * 100
    batch = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "viewer"}}

    answers = drive.admin.post("/access/v1/evaluations", json=batch | {"evaluations": items})

    assert [item["decision"] for item in answers.json()["evaluations"]] == [True, False] * 100


def test_search_finds_subjects_resources_and_actions(server):
    people = [f"user/u{n:02} member group/sales" for n in range(25)]
    drive = Drive(server, *ANN_TO_PLAN, *people, "user/bob editor document/memo")

    viewers = drive.search("user", "viewer", "document/plan", limit=10)

    assert viewers == ["ann", *(f"u{n:02}" for n in range(25))]
    assert drive.search("user/bob", "viewer", "document") == ["memo"]
    assert drive.search("user/bob", None, "document/memo") == ["editor", "viewer"]
    assert drive.search("user/stranger", "viewer", "document") == []


def test_search_tries_every_known_id_if_a_stranger_could_be_permitted(server):
    rules = [rule('related("banned")', "BLOCK"), rule(f'{VIEWS} || action == "see"')]
    links = ["user/* viewer document/memo", "user/bob banned document/memo", *ANN_TO_PLAN]
    drive = Drive(server, *links, rules=rules, entities=[{"type": "user", "id": "cy"}])

    assert drive.search("user", "read", "document/memo", limit=1) == ["ann", "cy"]
    assert drive.search("user/bob", "see", "document") == ["plan"]
    assert drive.search("user/stranger", "read", "document") == ["memo"]


def test_a_retry_is_decided_by_todays_relationships(server):
    drive = Drive(server, *ANN_TO_PLAN, rules=[rule(VIEWS, limit={"max": 1, "per": "1h"})])

    def effect():
        return drive.admin.decide(asking(*READING), headers={"Idempotency-Key": "k"})["effect"]

    assert [effect(), effect()] == ["permit"] * 2
    drive.delete(ANN_TO_PLAN[0])
    assert effect() == "deny"
