"""Redaction as the service does it: routes, decisions, and what reaches the log."""

import json

import pytest

from tests.support.consent import Home

EMAIL = "john.doe@acme.example"
CARD = "4111 1111 1111 1111"
CALL = {"tool": "send", "args": {"to": EMAIL, "body": {"text": "TCK-12 for Ann Lee"}, "n": 3}}


def post(client, path, **body):
    response = client.post(path, json=body)
    assert response.status_code == 200, response.text
    return response.json()


def test_corelinks_example_with_and_without_its_patterns(server, admin):
    text = "Call john.doe@acme.com at 555-123-4567"
    expected = "Call [EMAIL_REDACTED] at [PHONE_REDACTED]"
    assert post(admin, "/api/redact", data=text)["data"] == expected
    seeded = {"detectors": [], "patterns": ["red-email", "red-phone-us"]}
    assert post(server.client("evaluator"), "/api/redact", data=text, **seeded)["data"] == expected


def test_placeholders_last_over_a_conversation_and_are_never_stored(admin):
    options = {"mode": "placeholder", "names": ["Ann Lee", "Bob Ray"]}
    first = post(admin, "/api/redact", data={"a": "Ann Lee, Bob Ray", "b": "Ann Lee"}, **options)
    assert (first["data"], first["fields"]) == (
        {"a": "[PERSON_1], [PERSON_2]", "b": "[PERSON_1]"},
        ["a", "b"],
    )
    second = post(
        admin, "/api/redact", data="Bob Ray", placeholders=first["placeholders"], **options
    )
    assert second["data"] == "[PERSON_2]"
    back = post(
        admin, "/api/rehydrate", data=["Hi [PERSON_2]"], placeholders=second["placeholders"]
    )
    assert (back, admin.events()) == ({"data": ["Hi Bob Ray"]}, [])


def test_scan_gives_code_points(admin):
    (finding,) = post(admin, "/api/privacy/scan", text=f"😀 {EMAIL}")["findings"]
    assert (finding["start"], finding["end"]) == (2, 2 + len(EMAIL))


@pytest.mark.parametrize("detector", ["location", "emial"])
def test_a_detector_that_is_not_there_is_an_error(admin, detector):
    rule = {"action": "REDACT", "condition": True}
    for path, body in (("/api/redact", {"data": "x"}), ("/api/policies", rule)):
        response = admin.post(path, json=body | {"detectors": [detector]})
        assert (response.status_code, response.json()["field"]) == (400, "detectors[0]")


def test_a_text_past_the_limit_is_refused(admin):
    response = admin.post("/api/redact", json={"data": "x" * 10 * 2**20})
    assert (response.status_code, "PDP_MAX_REDACT_BYTES" in response.text) == (413, True)


def test_a_decision_returns_redacted_arguments_and_logs_no_others(server, admin):
    admin.add_rule("mask", "REDACT", {"!=": [{"var": "context.clearance"}, "high"]})
    pattern = {"id": "tck", "name": "Tickets", "pattern": r"TCK-\d+", "replacement": r"[\0 $1]"}
    admin.post("/api/redaction-patterns", json=pattern)
    context = {"clearance": "low", "names": ["Ann Lee"]}
    redact = admin.decide(CALL | {"context": context})["obligations"]["redact"]
    clean = {"to": "[EMAIL_REDACTED]", "body": {"text": r"[\0 $1] for [PERSON_REDACTED]"}, "n": 3}
    assert (redact["args"], redact["fields"], redact["patterns"]) == (
        clean,
        ["to", "body.text"],
        ["tck"],
    )
    chosen = {name: redact[name] for name in ("detectors", "patterns")}
    result = post(admin, "/api/redact", data=f"TCK-1 {EMAIL}", names=context["names"], **chosen)
    assert result["data"] == r"[\0 $1] [EMAIL_REDACTED]"

    assert admin.decide(CALL | {"context": {"names": ["Ann Lee"]}})["reason"] == "missing_attribute"
    admin.put("/api/policies/mask", json={"requiresConsent": "analytics"})
    assert admin.decide(CALL | {"context": context})["reason"] == "consent_required"
    assert [event["args"] for event in admin.decisions()] == [clean] * 3
    assert all(
        secret not in json.dumps(admin.events()) + server.log_text for secret in (EMAIL, "Ann Lee")
    )


def test_a_rule_can_list_its_own_detectors(admin):
    admin.add_rule("mask", "REDACT", detectors=["card"])
    redact = admin.decide({"tool": "t", "args": {"to": EMAIL, "card": 2223003122003222}})[
        "obligations"
    ]["redact"]
    assert (redact["args"]["to"], redact["fields"], redact["detectors"]) == (
        EMAIL,
        ["card"],
        ["card"],
    )


def test_no_free_field_of_a_redacted_request_reaches_the_log(admin):
    admin.add_rule("mask", "REDACT")
    request = {
        "actor": {"actor_id": "a", "actor_type": "human", "attributes": {"card": CARD, "n": 1}},
        "action": "read",
        "resource": {"type": "doc", "id": "d", "attributes": {"card": CARD}, "note": CARD},
    }
    assert admin.decide(request)["reason"] == "obligation_not_accepted"
    assert admin.decide(request | {"context": {"accepts_obligations": True}})["effect"] == "permit"
    assert CARD not in json.dumps(admin.events())
    details = admin.decisions()[0]["details"]
    assert details["actor"]["attributes"] == {"card": "[CARD_REDACTED]", "n": 1}
    assert details["masked"] == [
        "actor.attributes.card",
        "resource.attributes.card",
        "resource.note",
    ]
    by_card = {"==": [{"var": "resource.attributes.card"}, CARD]}
    candidate = {"rules": [{"id": "c", "action": "BLOCK", "condition": by_card}]}
    assert post(admin, "/api/policies/replay", **candidate)["skipped"] == 2


def logged_result(admin, call, summary):
    path = f"/api/decisions/{admin.decide(call)['decision_id']}/result"
    first, retry = (post(admin, path, status="success", dataSummary=summary) for _ in range(2))
    assert first == retry
    assert admin.post(path, json={"status": "error", "dataSummary": summary}).status_code == 409
    return admin.events()[-1]["details"]


def test_a_results_summary_is_redacted_like_its_decisions_arguments(admin):
    admin.add_rule("mask", "REDACT", detectors=["card"])
    admin.post("/api/redaction-patterns", json={"name": "T", "pattern": "TCK", "replacement": "#"})
    details = logged_result(admin, CALL, f"TCK: {EMAIL} paid with {CARD}")
    assert details["data_summary"] == f"#: {EMAIL} paid with [CARD_REDACTED]"


def test_a_summary_is_left_out_where_the_names_to_redact_are_no_longer_known(admin):
    admin.add_rule("mask", "REDACT")
    details = logged_result(admin, CALL | {"context": {"names": ["Ann Lee"]}}, "Sent to Ann Lee")
    assert (details["status"], "data_summary" in details) == ("success", False)


def test_an_owners_rules_apply_to_their_models_also_through_an_approval(replicas):
    home = Home(replicas)
    home.grant("ai_processing")
    rules = [{"model": "OpenAI:*", "detectors": ["email"]}]
    home.owner.put("/api/privacy/ai", json={"redact": rules, "confirmWrites": True})

    def request(model, action="execute", **context):
        return home.request("service/ai", action, f"llm/{model}", {"prompt": EMAIL}, **context)

    assert home.service.decide(request("openai:gpt-4"))["reason"] == "obligation_not_accepted"
    write = request("openai:gpt-4", "send", accepts_obligations=True)
    approval_id = home.service.decide(write)["obligations"]["approval"]["id"]
    home.owner.post(
        f"/api/approval-requests/{approval_id}/approve",
        json={"approvedArgs": {"prompt": f"To {EMAIL}"}},
    )
    answer = home.service.decide(write | {"approval_id": approval_id})
    assert (answer["effect"], answer["outcome"]) == ("permit", "REDACT")
    assert answer["obligations"]["args"] == {"prompt": "To [EMAIL_REDACTED]"}
    assert EMAIL not in json.dumps([answer, home.admin.events()])
    assert home.service.decide(request("other:model"))["outcome"] == "ALLOW"


def test_secrets_are_masked_before_they_are_logged_but_after_the_rules(admin):
    admin.add_rule("r", condition={"==": [{"var": "args.password"}, "s3cret"]})
    args = {"password": "s3cret", "max_tokens": 5, "calls": [{"X-Api-Key": {"v": "s3cret"}}]}
    request = {
        "actor": {"actor_id": "a", "actor_type": "human", "attributes": {"refreshToken": "s3cret"}},
        "action": "read",
        "resource": {"type": "doc", "id": "d"},
    }
    assert (
        admin.decide(request | {"args": args, "context": {"Authorization": "s3cret"}})["effect"]
        == "permit"
    )
    admin.post("/api/audit", json={"details": {"token": "s3cret"}})
    admin.post(
        "/api/entities", json={"type": "db", "id": "1", "attributes": {"password": "s3cret"}}
    )
    _, decision, *others = admin.events()
    assert "s3cret" not in json.dumps([decision, *others])
    assert decision["args"]["max_tokens"] == 5
    assert decision["details"]["masked"] == [
        "args.password",
        "args.calls.0.X-Api-Key",
        "context.Authorization",
        "actor.attributes.refreshToken",
    ]


def test_exports_for_outsiders(admin):
    admin.add_rule("r", condition={"==": [{"var": "args.to"}, EMAIL]})
    admin.post(
        "/api/entities", json={"type": "db", "id": "1", "attributes": {"password": "s3cret"}}
    )
    decision_id = admin.decide(CALL | {"agent": EMAIL})["decision_id"]
    for form in ("csv", "json", "ndjson"):
        text = admin.get("/audit/export", params={"format": form, "redact": True}).text
        assert (EMAIL in text, decision_id in text, "[EMAIL_REDACTED]" in text) == (
            False,
            True,
            True,
        )
    assert admin.get("/audit/export?proof=true&redact=true").status_code == 400
    policy = admin.get("/api/policies/export?redact=true")
    assert (EMAIL in policy.text, "s3cret" in policy.text, len(policy.json()["rules"])) == (
        False,
        False,
        1,
    )
    assert admin.post("/api/policies/import", content=policy.content).status_code == 400
