"""The privacy gate and sensitivity."""

import importlib.util
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.needs import lacking
from tests.support.server import EVALUATE, Server

SECRET = "Maria Gonzalez (maria@example.com) has had migraines for 12 days, since 3 March 2026."
FALLBACK = "[Confidential content]"


def check(client, mode, **fields):
    response = client.post("/api/privacy/check", json={"mode": mode, "content": SECRET, **fields})
    assert response.status_code == 200, response.text
    return response.json()


def ask(client, mode, tool="t", **context):
    return client.decide(
        {"tool": tool, "agent": "a", "args": {"text": SECRET}, "context": {"mode": mode, **context}}
    )


def test_public_mode_allows_full_content(admin):
    answer = check(admin, "public", content="Hello")
    (event,) = admin.events(event_type="privacy.check")
    assert answer == {
        "allow": True,
        "reason": "public",
        "content": "Hello",
        "transform": None,
        "logContent": True,
        "storage": "full",
        "decisionId": event["id"],
    }
    assert event["args"] == {"content": "Hello"}


def test_confidential_mode_requires_consent(server, admin, workspace):
    def outcome(**fields):
        answer = check(admin, "Confidential", userId="ann", **fields)
        assert (answer["allow"], answer["logContent"], answer["storage"]) == (
            True,
            False,
            "embedding_only",
        )
        source = admin.events(id=answer["decisionId"])[0]["details"].get("consent_source")
        return answer["content"], answer["transform"], answer["reason"], source

    sanitised = (FALLBACK, "sanitize", "no_name_detector", None)
    assert outcome(targetService="nutra") == sanitised
    assert outcome(userConsent=True) == (SECRET, None, "consent_given", "caller")
    ann = server.client(sub="ann", workspace=workspace)
    ann.post("/api/privacy/consents", json={"purpose": "handoff", "targetAgent": "nutra"})
    assert outcome(targetService="nutra") == (SECRET, None, "consent_given", "stored")
    assert outcome(targetService="other") == sanitised


def test_e2ee_mode_blocks_server_processing(admin):
    answer = check(admin, "e2ee", userConsent=True)
    assert (answer["allow"], answer["content"], answer["storage"]) == (
        False,
        None,
        "ciphertext_only",
    )


def test_team_mode_goes_by_the_stored_team(admin):
    admin.post(
        "/api/entities", json={"type": "team", "id": "t", "attributes": {"members": ["ann"]}}
    )
    assert check(admin, "team", userId="ann", team="t")["content"] == SECRET
    for fields in ({"team": {"id": "t", "members": ["bob"]}}, {"team": "other"}, {}):
        answer = check(admin, "team", userId="bob", **fields)
        assert (answer["allow"], answer["reason"], answer["content"]) == (
            False,
            "not_team_member",
            None,
        )


def test_an_unknown_mode_is_refused(admin):
    assert admin.post("/api/privacy/check", json={"mode": "secret"}).status_code == 400
    assert (
        admin.post(EVALUATE, json={"tool": "t", "context": {"mode": "secret"}}).status_code == 400
    )


def test_the_gate_guards_decisions_whatever_the_rules_say(server, admin, workspace):
    admin.add_rule("everything")
    for tool, needs in (("ocr", True), ("vault", False)):
        admin.post(
            "/api/entities",
            json={"type": "tool", "id": tool, "attributes": {"requires_plaintext": needs}},
        )
    sanitised = ask(admin, "confidential")
    redact = sanitised["obligations"]["redact"]
    assert (sanitised["effect"], sanitised["outcome"]) == ("permit", "REDACT")
    assert (redact["transform"], redact["args"]) == ("sanitize", {"text": FALLBACK})
    assert ask(admin, "confidential", userConsent=True)["obligations"] == {
        "storage": "embedding_only"
    }
    agent = server.client(type="agent", sub="a", workspace=workspace)
    assert ask(agent, "confidential", userConsent=True)["outcome"] == "REDACT"
    assert ask(admin, "team", team="t")["reason"] == "not_team_member"
    assert ask(admin, "e2ee")["reason"] == "e2ee_plaintext"
    assert ask(admin, "e2ee", "vault")["obligations"] == {"storage": "ciphertext_only"}
    for mode in ("confidential", "e2ee"):
        assert ask(admin, mode, "ocr", user_consent=True)["reason"] == "requires_plaintext"
    assert ask(admin, "public", "ocr")["outcome"] == "ALLOW"


@pytest.mark.parametrize("mode", ["team", "confidential", "e2ee"])
def test_outside_public_mode_no_content_is_logged(server, admin, mode):
    ask(admin, mode, note=SECRET)
    admin.add_rule("everything")
    request = {
        "actor": {"actor_id": "a", "actor_type": "human", "attributes": {"bio": SECRET}},
        "action": "read",
        "resource": {"type": "doc", "id": "d", "title": SECRET},
        "context": {"mode": mode, "user_consent": True},
    }
    decision_id = admin.decide(request)["decision_id"]
    admin.post(
        f"/api/decisions/{decision_id}/result", json={"status": "success", "summary": SECRET}
    )
    for content in (SECRET, SECRET, "other"):
        check(admin, mode, content=content)
    assert "migraines" not in json.dumps(admin.events()) + server.log_text
    first, same, other = (
        e["details"]["content_hash"] for e in admin.events(event_type="privacy.check")
    )
    assert first == same != other


@pytest.mark.parametrize(
    ("label", "level", "action", "effect", "is_marked"),
    [
        (None, None, "read", "permit", False),
        ("Confidential", None, "read", "deny", True),
        ("confidential", "confidential", "download", "permit", True),
        ("top secret", "confidential", "read", "deny", True),
        (None, "public", "read", "deny", False),
        ("restricted", None, "write", "permit", False),
    ],
)
def test_sensitivity(admin, label, level, action, effect, is_marked):
    admin.add_rule("everything")
    request = {
        "actor": {"actor_id": "a", "actor_type": "agent", "attributes": {"max_sensitivity": level}},
        "action": action,
        "resource": {"type": "doc", "id": "d", "attributes": {"sensitivity": label}},
    }
    answer = admin.decide(request)
    assert (answer["effect"], "stub" in answer["obligations"]) == (effect, effect == "deny")
    marks = [e["details"]["decision_id"] for e in admin.events(event_type="sensitive_read")]
    assert marks == [answer["decision_id"]] * is_marked
    assert (
        admin.decide(request | {"actor": {"actor_id": "a", "actor_type": "human"}})["effect"]
        == "permit"
    )


def test_no_rule_lets_an_agent_review_or_apply(admin):
    admin.add_rule("everything")
    for actor_type, reason in (("agent", "humans_only"), ("user", "everything")):
        actor = {"actor_id": "a", "actor_type": actor_type}
        request = {"actor": actor, "action": "apply", "resource": {"type": "proposal", "id": "p"}}
        assert admin.decide(request)["reason"] == reason


@pytest.mark.slow
def test_sanitising_with_the_name_model_and_a_summariser(shared_database, workspace):
    if importlib.util.find_spec("transformers") is None:
        lacking("the ner extra")
    seen, summaries = [], ["Someone has headaches.", "Write to leak@example.com", None]

    class Summariser(BaseHTTPRequestHandler):
        def do_POST(self):
            seen.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200 if summaries else 401)
            self.end_headers()
            message = {"content": summaries.pop(0) if summaries else None}
            self.wfile.write(json.dumps({"choices": [{"message": message}]}).encode())

        def log_message(*_):
            pass

    with HTTPServer(("127.0.0.1", 0), Summariser) as summariser:
        threading.Thread(target=summariser.serve_forever, daemon=True).start()
        settings = {
            "PDP_NER_MODEL": "dslim/bert-base-NER",
            "PDP_SUMMARISER_URL": f"http://127.0.0.1:{summariser.server_port}/v1",
            "PDP_SUMMARISER_MODEL": "any",
        }
        with Server(**shared_database.hardened, **settings) as server:
            service = server.client("evaluator", workspace=workspace)
            service.timeout = 300
            summed, leaked, plain = (check(service, "confidential") for _ in range(3))
            assert check(service, "confidential")["content"] == plain["content"]
            unread = check(service, "confidential", content="Олена хворіє вже тиждень")
            malformed, refused = (line["cause"] for line in server.logged("summariser_failed"))
        summariser.shutdown()
    assert "not a chat completion" in malformed
    assert refused == "it answered 401"
    assert (summed["content"], summed["reason"]) == ("Someone has headaches.", "sanitized")
    assert (leaked["content"], leaked["reason"]) == (FALLBACK, "still_sensitive")
    assert (unread["content"], unread["reason"]) == (FALLBACK, "unsupported_script")
    assert len(seen) == 4
    for text in (plain["content"], *(json.loads(body)["messages"][1]["content"] for body in seen)):
        assert "migraines" in text
        assert not any(part in text for part in ("Maria", "Gonzalez", "example.com", "12", "March"))


def test_no_content_leaves_by_a_key_a_context_or_a_reported_event(admin):
    assert "migraines" not in json.dumps(check(admin, "confidential", content={SECRET: 1}))
    admin.post("/api/audit", json={"details": {"t": SECRET}, "context": {"mode": "E2EE"}})
    admin.add_rule("hide", "REDACT")
    admin.decide({"tool": "t", "context": {"note": "from maria@example.com"}})
    assert admin.decisions()[0]["context"] == {"note": "from [EMAIL_REDACTED]"}
    assert "maria" not in json.dumps(admin.events()).lower()


def test_a_request_cannot_outrank_a_stored_attribute_by_respelling_it(admin):
    admin.add_rule("all")
    entities = [
        {"type": "agent", "id": "a", "attributes": {"maxSensitivity": "public"}},
        {"type": "doc", "id": "d"},
    ]
    admin.post("/api/policies/import", json={"entities": entities})
    actor = {"actor_id": "a", "actor_type": "agent", "attributes": {"max_sensitivity": "internal"}}
    resource = {"type": "doc", "id": "d", "attributes": {"requires_plaintext": False}}
    asked = {"actor": actor, "action": "read", "resource": resource}
    assert admin.decide(asked)["reason"] == "sensitivity_exceeded"
    sealed = {"action": "write", "args": {"text": "plain"}, "context": {"mode": "e2ee"}}
    assert admin.decide(asked | sealed)["reason"] == "e2ee_plaintext"


def test_an_agent_can_check_a_users_content(server, workspace):
    agent = server.client("evaluator", type="agent", sub="a", workspace=workspace)
    assert check(agent, "confidential", userId="ann", userConsent=True)["content"] == FALLBACK
