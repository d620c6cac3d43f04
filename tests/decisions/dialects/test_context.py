"""Guards read some keys of the context. A caller's own keys of those names go under `custom`."""

import pytest

ONE, MANY = "/access/v1/evaluation", "/access/v1/evaluations"
ASK = {
    "subject": {"type": "user", "id": "ann"},
    "action": {"name": "read"},
    "resource": {"type": "doc", "id": "d"},
}
CLASHES = [
    ({"mode": "read-only"}, "mode"),
    ({"mode": ["a"]}, "mode"),
    ({"mode": "team", "team": 7}, "team"),
    ({"purpose": "billing"}, "purpose"),
    ({"purpose": {"code": 1}}, "purpose"),
    ({"owner_id": 42}, "owner_id"),
    ({"ownerId": 42}, "owner_id"),
    ({"owner_id": "ann", "ownerId": "bob"}, "owner_id"),
    ({"user_consent": "granted"}, "user_consent"),
    ({"userConsent": 1}, "user_consent"),
    ({"accepts_obligations": "yes"}, "accepts_obligations"),
    ({"acceptsObligations": []}, "accepts_obligations"),
    ({"target_agent": ""}, "target_agent"),
    ({"targetAgent": {}}, "target_agent"),
    ({"context_hash": 5}, "context_hash"),
    ({"contextHash": 5}, "context_hash"),
    ({"agent_assisted_by": True}, "agent_assisted_by"),
    ({"agentAssistedBy": True}, "agent_assisted_by"),
    ({"approval_id": 17}, "approval_id"),
]


@pytest.mark.parametrize(("context", "key"), CLASHES, ids=str)
@pytest.mark.slow
def test_the_error_for_a_reserved_key_names_a_place_that_works(admin, context, key):
    admin.add_rule("r")
    body, advice = ASK | {"context": context}, f"send it as context.custom.{key},"
    asked = [(ONE, body), (MANY, body), ("/access/v1/search/action", body)]
    if key != "approval_id":
        asked.append(("/evaluate", {"tool": "t", "context": context}))
    for address, sent in asked:
        problem = admin.post(address, json=sent).json()
        assert (problem["status"], problem["field"]) == (400, f"context.{key}")
        assert advice in problem["error"]

    # The items share one default, and reading the first must not mend it for the second.
    items = [{}, {}, {"context": {"custom": context}}]
    *broken, moved = admin.post(MANY, json=body | {"evaluations": items}).json()["evaluations"]
    assert [advice in item["context"]["error"]["message"] for item in broken] == [True, True]
    assert moved["decision"] is True
    assert [event["context"] for event in admin.decisions()] == [{"custom": context}]


def test_an_actor_in_both_spellings_is_refused_in_each_item_of_a_batch(admin):
    admin.add_rule("r")
    actor = {"actor_id": "ann", "actorId": "bob", "actor_type": "human"}
    body = {"actor": actor, "action": "read", "resource": ASK["resource"], "evaluations": [{}, {}]}
    answers = admin.post("/internal/pdp/evaluations", json=body).json()["evaluations"]
    assert [answer["effect"] for answer in answers] == ["deny", "deny"]


def test_rules_read_custom_keys_as_they_were_sent(admin):
    own = {"mode": "Read-Only", "ownerId": 42, "user_consent": "granted"}
    tests = [{"===": [{"var": f"context.custom.{key}"}, value]} for key, value in own.items()]
    admin.add_rule("r", condition={"and": tests})
    answers = [
        admin.post(ONE, json=ASK | {"context": {"custom": custom}}).json()["decision"]
        for custom in (own, own | {"mode": "write"}, "any text")
    ]
    assert answers == [True, False, False]


@pytest.mark.parametrize(
    ("action", "context", "custom"),
    [
        ("ALLOW", {"mode": "e2ee"}, {"mode": "public"}),
        ("ALLOW", {"mode": "team"}, {"mode": None, "team": "t"}),
        ("ALLOW", {"mode": "confidential"}, {"user_consent": True, "accepts_obligations": True}),
        (
            "ALLOW",
            {"purpose": "analytics", "owner_id": "bob"},
            {"purpose": None, "owner_id": "user:1"},
        ),
        ("REDACT", {}, {"accepts_obligations": True, "acceptsObligations": True}),
    ],
)
def test_custom_keys_switch_no_guard_off(admin, action, context, custom):
    admin.add_rule("r", action)
    admin.post("/api/privacy/consents", json={"purpose": "analytics"}).raise_for_status()
    resource = ASK["resource"] | {"properties": {"requires_plaintext": True}}
    items = [{"context": context}, {"context": context | {"custom": custom}}]
    body = ASK | {"resource": resource, "evaluations": items, "options": {"include_context": True}}
    plain, with_custom = admin.post(MANY, json=body).json()["evaluations"]
    assert (plain["decision"], with_custom["decision"]) == (False, False)
    assert with_custom["context"]["reason"] == plain["context"]["reason"]
