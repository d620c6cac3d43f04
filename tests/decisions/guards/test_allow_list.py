"""The allow-list of a rule and of a request, with the log, approvals, consent and the client."""

import json

import pytest

from pdp.client import Client
from tests.support.consent import Home
from tests.support.server import token

HELP, ANN, MASK = "help@acme.example", "ann@example.com", "[EMAIL_REDACTED]"
CALL = {"tool": "send", "agent": "a", "args": {"to": ANN, "text": f"From {HELP} to {ANN}"}}
KEY = "redaction_allow_list"


def redaction(client, **context):
    return client.decide(CALL | {"context": context})["obligations"]["redact"]


def test_a_rules_list_holds_for_the_arguments_the_log_and_the_result(server, admin, workspace):
    admin.add_rule("mask", "REDACT", allowList={"values": HELP, "paths": ["args.to"]})
    expected = {"to": ANN, "text": f"From {HELP} to {MASK}"}
    redact = redaction(admin, to=ANN)
    assert (redact["args"], redact["fields"]) == (expected, ["text"])
    assert redact["allow_list"] == {"values": [HELP], "paths": ["to"]}
    (event,) = admin.decisions()
    assert (event["args"], event["context"]) == (expected, {"to": MASK})

    with Client(server.url, token("evaluator", workspace=workspace)) as client:
        decision = client.evaluate(CALL, handles=["redact"])
        assert client.redact(decision, [HELP, ANN]) == [HELP, MASK]

    assert admin.put("/api/policies/mask", json={"allowList": None}).is_success
    assert "allow_list" not in redaction(admin)


def test_a_services_list_holds_for_its_answer_but_not_for_the_log(admin):
    admin.add_rule("mask", "REDACT", allowList={"values": [HELP]})
    redact = redaction(admin, **{KEY: {"values": [ANN]}})
    assert (redact["args"], redact["allow_list"]["values"]) == (CALL["args"], [HELP, ANN])
    assert ANN not in json.dumps(admin.events())
    assert f"context.{KEY}" in admin.decisions()[0]["details"]["masked"]


def test_a_name_is_hidden_wherever_else_the_request_has_it(admin):
    admin.add_rule("mask", "REDACT", allowList={"paths": ["full_name"]})
    call = {"args": {"full_name": "Ann Lee", "text": "For Lee"}, "context": {"why": "Ann asked"}}
    args = admin.decide(CALL | call)["obligations"]["redact"]["args"]
    assert args == {"full_name": "Ann Lee", "text": "For [NAME_REDACTED]"}
    assert admin.decisions()[0]["context"] == {"why": "[NAME_REDACTED] asked"}


def test_an_agent_cannot_switch_its_own_redaction_off(server, admin, workspace):
    admin.add_rule("mask", "REDACT")
    agent = server.client(type="agent", sub="a", workspace=workspace)
    assert redaction(agent, **{KEY: {"paths": ["*"]}})["args"]["to"] == MASK


def test_no_list_holds_against_sanitising(admin):
    admin.add_rule("mask", "REDACT", allowList={"paths": ["*"]})
    assert ANN not in json.dumps(redaction(admin, mode="confidential", **{KEY: {"values": [ANN]}}))


def test_no_list_holds_against_the_owners_settings(replicas):
    home = Home(replicas)
    home.grant("ai_processing")
    home.admin.add_rule("mask", "REDACT", priority=10_000, allowList={"paths": ["*"]})

    def prompt():
        parts = ("service/ai", "execute", "llm/openai:gpt-4", {"prompt": ANN})
        return home.ask(*parts, accepts_obligations=True)["obligations"]["redact"]["args"]["prompt"]

    assert prompt() == ANN
    home.owner.put("/api/privacy/ai", json={"redact": [{"model": "*", "detectors": ["email"]}]})
    assert prompt() == MASK


def test_an_approval_is_bound_to_the_requests_list(admin):
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    answers = [admin.decide(CALL | {"context": c}) for c in ({}, {KEY: {"paths": ["to"]}}, {})]
    first, second, third = (answer["obligations"]["approval"]["id"] for answer in answers)
    assert first == third != second


def test_the_routes_take_a_list(admin):
    allowed = {"values": [HELP], "paths": ["to"]}
    answer = admin.post("/api/redact", json={"data": CALL["args"], "allowList": allowed}).json()
    assert answer["data"] == {"to": ANN, "text": f"From {HELP} to {MASK}"}
    scanned = admin.post("/api/privacy/scan", json={"text": HELP, "allow_list": allowed})
    assert scanned.json() == {"findings": []}


@pytest.mark.parametrize(
    ("allowed", "cause"),
    [
        ({"paths": ["items[0].id"]}, "such as items.*.id"),
        ({"paths": ["*_id"]}, "whole key"),
        ({"values": [" "]}, "blank"),
        ([], "object"),
        ({"value": ["x"]}, "values"),
        ({"values": [str(n) for n in range(1001)]}, "1000"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(admin, allowed, cause):
    rule = {"action": "REDACT", "condition": True}
    for path, body in (("/api/redact", {"data": "x"}), ("/api/policies", rule)):
        response = admin.post(path, json=body | {"allowList": allowed})
        assert (response.status_code, cause in response.json()["detail"]) == (400, True)
    admin.add_rule("mask", "REDACT")
    assert admin.decide(CALL | {"context": {KEY: allowed}})["reason"] == "evaluation_error"
    assert f"context.{KEY}" in admin.decisions()[0]["details"]["error"]


def test_only_a_redact_rule_has_a_list(admin):
    rule = {"action": "ALLOW", "condition": True, "allowList": {"values": [HELP]}}
    assert (
        "allowList: needs the action REDACT"
        in admin.post("/api/policies", json=rule).json()["detail"]
    )
