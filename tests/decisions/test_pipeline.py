import json

import pytest
from pydantic import TypeAdapter, ValidationError

from pdp.base.errors import BadInput
from pdp.decisions.dialects import native as dialects_native
from pdp.engine import request_body
from tests.support.conditions import var_is
from tests.support.load import at_once
from tests.support.server import EVALUATE

ACTOR = {"actor_id": "user:93", "actor_type": "human"}
NATIVE = {"actor": ACTOR, "action": "read", "resource": {"type": "doc", "id": "d1"}}


def test_an_answer_and_its_event_agree(admin):
    admin.add_rule("readers", reason="may_read", obligations={"watermark": True})
    request = NATIVE | {"args": {"n": 2**70}, "context": {"ownerId": "user:5", "myKey": 1e22}}
    response = admin.post(EVALUATE, json=request, headers={"X-Request-ID": "req-1"})
    answer = response.json()
    (event,) = admin.decisions()
    assert response.headers["X-Request-ID"] == "req-1"
    assert answer == {
        "effect": "permit",
        "reason": "may_read",
        "obligations": {"watermark": True},
        "outcome": "ALLOW",
        "rule_id": "readers",
        "decision_id": event["id"],
        "policy_version": 1,
    }
    assert event == {
        "id": answer["decision_id"],
        "timestamp": event["timestamp"],
        "event_type": "policy_evaluated",
        "actor_id": "user:93",
        "actor_type": "human",
        "action": "read",
        "resource_type": "doc",
        "resource_id": "d1",
        "decision": "permit",
        "reason": "may_read",
        "outcome": "ALLOW",
        "rule_id": "readers",
        "policy_version": 1,
        "owner_id": "user:5",
        "request_id": "req-1",
        "plugin": None,
        "args": {"n": 2**70},
        "context": {"owner_id": "user:5", "myKey": 1e22},
        "details": {"caller": "user:1", "actor": ACTOR, "resource": NATIVE["resource"]},
    }


def test_a_new_workspace_is_empty_and_denies(admin):
    answer = admin.post("/evaluate", json={"tool": "search_emails"}).json()
    assert (answer["reason"], answer["policy_version"]) == ("no_matching_policy", 0)
    assert admin.decisions()[0]["actor_id"] == "unknown"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_body_is_json_whatever_its_content_type_and_mark(admin, encoding):
    admin.add_rule("r", condition=var_is("tool", "пошук"))
    response = admin.post(
        EVALUATE,
        content='{"tool": "пошук"}'.encode(encoding),
        headers={"Content-Type": "application/x-www-form-urlencoded"},
    )
    assert response.json()["effect"] == "permit"


def test_either_spelling_and_null_optional_fields(admin):
    admin.add_rule("actor", condition={"in": ["m:1", {"var": "actor.microdao_ids"}]})
    admin.add_rule("version", condition=var_is("agentVersion", "1.2"))
    actor = {"actorId": "a", "actorType": "human", "microdaoIds": ["m:1"], "roles": None}
    nulls = {"args": None, "context": None, "tool": None}
    assert admin.decide(NATIVE | nulls | {"actor": actor})["rule_id"] == "actor"
    assert (
        admin.decide({"tool": "t", "agent_version": "1.2", "actor": None})["rule_id"] == "version"
    )


def test_a_category_goes_to_its_active_provider(admin):
    admin.add_rule("gmail-only", pluginId="gmail")
    call = {"tool": "list", "category": "email"}
    assert admin.decide(call)["effect"] == "deny"
    assert admin.put("/api/active-providers/email", json={"pluginId": "gmail"}).status_code == 200
    permitted = admin.decide(call)
    assert permitted["effect"] == "permit"
    assert admin.events(id=permitted["decision_id"])[0]["plugin"] == "gmail"
    assert admin.decide(call | {"plugin": "outlook"})["effect"] == "deny"
    assert [p["pluginId"] for p in admin.get("/api/active-providers").json()] == ["gmail"]
    admin.delete("/api/active-providers/email")
    assert admin.decide(call)["effect"] == "deny"


def test_redact_permits_only_a_caller_that_accepts_obligations(admin):
    admin.add_rule("mask", "REDACT")
    refused = admin.decide(NATIVE)
    assert (refused["effect"], refused["reason"]) == ("deny", "obligation_not_accepted")
    assert refused["outcome"] == "REDACT"
    assert "redact" in refused["obligations"]
    assert admin.decide(NATIVE | {"context": {"acceptsObligations": True}})["effect"] == "permit"
    assert admin.decide({"tool": "t"})["effect"] == "permit"


def nested(depth):
    return '{"tool": "t", "args": {"a": ' + "[" * (depth - 2) + "]" * (depth - 2) + "}}"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"tool": "search_emails", "tool": "send_email"}', 'duplicate key "tool"'),
        ('{"tool": "t", "args": {"a": 1, "\\u0061": 2}}', 'duplicate key "a"'),
        ('{"tool": "t", "args": {"n": NaN}}', "not valid JSON"),
        ('{"tool": "t", "args": {"n": -Infinity}}', "not valid JSON"),
        ('{"tool": "t", "args": {"n": [1e999]}}', "number is too large"),
        ('{"tool": "t", "args": {"n": ' + "9" * 5000 + "}}", "number out of range"),
        ('{"tool": "t", "args": "{}"}', "args: must be an object"),
        ('{"tool": "t", "args": []}', "args: must be an object"),
        ('{"tool": "t", "arguments": {}}', "arguments: unknown field"),
        ('{"tool": "t", "context": {"owner_id": 5}}', "context.owner_id: must be a string"),
        ('{"tool": "t", "context": {"owner_id": "a", "ownerId": "b"}}', "both spellings"),
        ('{"tool": "t", "action": "read"}', "one shape or the other"),
        ('{"tool": "a\\u0000b"}', "tool: must not contain a NUL"),
        ('{"tool": "t", "args": {"a": "\\ud800"}}', "not valid JSON"),
        ('{"tool": ""}', "tool: must not be empty"),
        ('{"tool": "' + "x" * 513 + '"}', "tool: is longer than 512"),
        ('{"plugin": "p"}', "tool: is required"),
        ('{"actor": {"actor_id": 7, "actor_type": "human"}}', "actor.actor_id: must be a string"),
        (json.dumps(NATIVE | {"actor": ACTOR | {"roles": "admin"}}), "actor.roles: must be a list"),
        (json.dumps(NATIVE | {"resource": {"type": "doc"}}), "resource.id: is required"),
        ("{}", "actor: is required"),
        ("[]", "must be a JSON object"),
        ("", "body is empty"),
        ('{"tool": "t"} trailing', "not valid JSON"),
        ('{"tool": "caf\xe9"}'.encode("latin-1"), "not valid UTF-8"),
        (nested(65), "deeper than 64"),
        (nested(100_000), "deeper than 64"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_a_malformed_body_is_a_400_that_denies_and_names_the_cause(admin, body, cause):
    admin.add_rule("everything")
    response = admin.post(EVALUATE, content=body)
    assert response.status_code == 400
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.json()["effect"] == "deny"
    assert cause in response.json()["error"]
    assert admin.decisions() == []


def test_nesting_up_to_the_limit_is_recorded(admin):
    assert admin.post(EVALUATE, content=nested(64)).status_code == 200
    assert admin.decisions()[0]["args"] == json.loads(nested(64))["args"]


def test_the_size_limit_holds_with_and_without_a_content_length(admin):
    def body(size):
        return b'{"tool": "t", "args": {"a": "' + b"x" * (size - 32) + b'"}}'

    assert len(body(2**20)) == 2**20
    assert admin.post(EVALUATE, content=body(2**20)).status_code == 200
    for content in (body(2**20 + 1), iter([body(2**20 + 1)])):
        response = admin.post(EVALUATE, content=content)
        assert (response.status_code, response.json()["effect"]) == (413, "deny")
        assert "PDP_MAX_BODY_BYTES" in response.json()["error"]
    assert len(admin.decisions()) == 1


def test_another_method_denies_too(admin):
    response = admin.get(EVALUATE)
    assert (response.status_code, response.json()["effect"]) == (405, "deny")


def test_a_rejected_password_is_in_neither_the_error_nor_a_log(server, admin):
    secret = "hunter2-swordfish"
    rule = {"action": "ALLOW", "condition": True}
    responses = [
        admin.post(EVALUATE, json={"tool": "t", "args": secret}),
        admin.post(EVALUATE, json={"tool": "t", "password": secret}),
        admin.post(EVALUATE, content=f'{{"password": "{secret}", "password": "{secret}"}}'),
        admin.post(EVALUATE, content=f'{{"password": {secret}}}'),
        admin.post("/api/policies", json=rule | {"action": secret}),
        admin.post("/api/policies", json=rule | {"priority": secret}),
        admin.post("/api/policies", json=rule | {"condition": {"matches": ["a", f"({secret}"]}}),
        admin.post("/api/policies/import", json={"rules": [secret]}),
        admin.get("/audit/export", params={"from": secret}),
    ]
    assert [response.status_code for response in responses] == [400] * len(responses)
    assert not any(secret in response.text for response in responses)
    assert secret not in server.log_text
    assert secret not in json.dumps(admin.events())


def test_nul_and_lone_surrogates_leave_their_neighbours_alone(admin, shared_database, workspace):
    odd = [
        '{"tool": "t", "context": {"a\\u0000": "b\\u0000", "path": "c:\\\\u0000"}}',
        '{"tool": "t", "agent": "a\\u0000"}',
        '{"tool": "t", "args": {"a": "\\udc00"}}',
    ]
    bodies = odd + ['{"tool": "t"}'] * 30
    responses = at_once([lambda b=body: admin.post(EVALUATE, content=b) for body in bodies])
    assert [r.status_code for r in responses] == [200, 400, 400] + [200] * 30
    events = {event["id"]: event for event in admin.decisions()}
    assert events.keys() == {r.json()["decision_id"] for r in responses if r.status_code == 200}
    first = responses[0].json()["decision_id"]
    assert events[first]["context"] == {"a\0": "b\0", "path": "c:\\u0000"}
    in_view = shared_database.value("SELECT context FROM security_audit WHERE id = $1", first)
    assert json.loads(in_view) == {"a\ufffd": "b\ufffd", "path": "c:\\u0000"}


def _variations(example):
    for key, value in example.items():
        for wrong in (None, 5, "", "text", [], [5], {}):
            yield example | {key: wrong}
        yield {k: v for k, v in example.items() if k != key}
        if key in ("actor", "resource"):
            yield from (example | {key: inner} for inner in _variations(value))


def test_the_documented_shapes_are_the_ones_that_are_read():
    documented = TypeAdapter(dialects_native.NativeRequest | dialects_native.ToolCall)
    actor = ACTOR | {"roles": [], "microdao_ids": [], "attributes": {}}
    call = dict.fromkeys(("tool", "plugin", "agent", "agentVersion", "category"), "x")
    extras = {"args": {}, "context": {}}

    def accepts(read, body):
        try:
            read(json.loads(json.dumps(body)))
        except (BadInput, ValidationError):
            return False
        return True

    for example in (NATIVE | {"actor": actor} | extras, call | extras):
        for body in _variations(example):
            assert accepts(request_body.read_request, body) == accepts(
                documented.validate_python, body
            )


def test_absent_memberships_satisfy_no_rule_that_permits(admin):
    admin.add_rule("r", condition={"!": {"in": ["m:banned", {"var": "actor.microdao_ids"}]}})
    assert admin.decide(NATIVE)["effect"] == "deny"
    assert admin.decide(NATIVE | {"actor": ACTOR | {"microdao_ids": []}})["effect"] == "permit"


@pytest.mark.parametrize("key", ["owner_id", "ownerId"])
def test_a_stored_owner_wins(admin, key):
    admin.post("/api/entities", json=NATIVE["resource"] | {"attributes": {key: "ann"}})
    admin.decide(NATIVE | {"context": {"owner_id": "bob"}})
    assert admin.decisions()[0]["owner_id"] == "ann"
