"""Each of Made Open's examples of consent for the AI."""

from collections import Counter

import pytest

from tests.support.consent import Home
from tests.support.load import at_once

CLOUD, LOCAL = "llm/openrouter:claude-3", "llm/ollama:llama"


class Assistant(Home):
    def __init__(self, replicas):
        super().__init__(replicas)
        local = {"type": "llm", "id": "ollama:llama", "attributes": {"local": True}}
        self.admin.post("/api/entities", json=local)
        self.grant("ai_processing")

    def set(self, **settings):
        assert self.owner.put("/api/privacy/ai", json=settings).is_success

    def call(self, model=CLOUD, action="execute", approval_id=None, **args):
        request = self.request("service/ai-service", action, model, args)
        return self.service.decide(request | {"approval_id": approval_id})

    def spent(self):
        return self.owner.get("/api/privacy/ai").json()["spent"]


@pytest.fixture
def ai(replicas):
    return Assistant(replicas)


def approve(client, answer):
    return client.post(f"/api/approval-requests/{answer['obligations']['approval']['id']}/approve")


def test_the_ai_routes_a_query_to_a_cloud_model_only_with_consent(ai):
    assert ai.call()["reason"] == "ai_consented"
    assert ai.logged(resource_type="llm") == ("ai-service", "execute", CLOUD, "permit")
    ai.grant("ai_processing", granted=False)
    assert ai.call(LOCAL)["reason"] == "consent_required"


def test_no_health_data(ai):
    ai.set(domains={"Health": "blocked", "*": "cloud"})
    assert ai.call(domains=["research"])["effect"] == "permit"
    assert ai.call(LOCAL, domains=["research", "HEALTH"])["reason"] == "ai_domain_blocked"
    assert ai.call()["reason"] == "missing_attribute"
    assert ai.call(domains="health")["reason"] == "evaluation_error"


def test_a_local_model_for_health_and_a_cloud_model_for_research(ai):
    ai.set(domains={"health": "local", "research": "cloud"})
    assert ai.call(domains=["health"])["reason"] == "ai_local_only"
    assert ai.call(LOCAL, domains=["health"])["effect"] == "permit"
    assert ai.call(domains=["research"])["effect"] == "permit"
    assert ai.call(domains=["finance"])["reason"] == "ai_domain_blocked"


def test_always_confirm_before_sending_email(ai):
    ai.set(confirmWrites=True)
    assert ai.call()["effect"] == "permit"
    for _ in range(2):
        asked = ai.call(action="send_email", to="a@example.com")
        assert (asked["outcome"], asked["reason"]) == ("REQUIRE_APPROVAL", "approval_required")
        (waiting,) = ai.owner.get("/api/privacy/dashboard").json()["awaitingConfirmation"]
        assert approve(ai.admin, asked).status_code == 403
        assert approve(ai.client("admin", type="agent", sub=ai.owner_id), asked).status_code == 403
        assert approve(ai.owner, asked).json()["status"] == "approved"
        assert (
            ai.call(CLOUD, "send_email", waiting["id"], to="a@example.com")["reason"] == "approved"
        )


def test_one_owners_confirmation_does_not_serve_for_anothers_data(ai):
    ai.set(confirmWrites=True)
    asked = ai.call(action="send_email")
    approve(ai.owner, asked)
    ai.owner_id, ai.owner = "bob", ai.client(sub="bob")
    ai.grant("ai_processing")
    ai.set(confirmWrites=True)
    approval_id = asked["obligations"]["approval"]["id"]
    assert ai.call(CLOUD, "send_email", approval_id)["reason"] == "approval_invalid"


def test_confirm_before_the_first_use_of_a_cloud_provider(ai):
    ai.set(confirmNewProviders=True)
    assert ai.call(LOCAL)["effect"] == "permit"
    asked = ai.call()
    approve(ai.owner, asked)
    assert ai.call(approval_id=asked["obligations"]["approval"]["id"])["reason"] == "approved"
    assert ai.call("llm/openrouter:another")["effect"] == "permit"
    assert ai.call("llm/openai:gpt-4")["outcome"] == "REQUIRE_APPROVAL"


def test_concurrent_calls_cannot_overspend_the_monthly_budget(ai):
    ai.set(monthlyBudget="1.00")
    request = ai.request("service/ai-service", "execute", CLOUD, {"estimated_cost": 0.1})
    answers = at_once(
        [lambda c=client: c.decide(request) for client in (ai.admin, ai.service) * 15]
    )
    assert Counter(answer["reason"] for answer in answers) == {
        "ai_consented": 10,
        "budget_exceeded": 20,
    }
    assert (ai.spent(), ai.call(LOCAL)["effect"]) == ("1.0", "permit")
    assert ai.call()["reason"] == "missing_attribute"
    assert ai.call(estimated_cost=-5)["reason"] == "evaluation_error"

    first, second, *_ = (a["decision_id"] for a in answers if a["effect"] == "permit")
    usage = {"provider": "openrouter", "model": "claude-3", "input_tokens": 9, "output_tokens": 4}
    for _ in range(2):
        ai.service.post(
            f"/api/decisions/{first}/result", json={"status": "success", "cost": 0.03, **usage}
        )
    ai.service.post(f"/api/decisions/{second}/result", json={"status": "error"})
    assert ai.spent() == "0.83"
    details = ai.admin.events(event_type="result_reported")[0]["details"]
    assert details == {"decision_id": first, "status": "success", "cost": "0.03", **usage}
    assert [ai.call(estimated_cost=c)["effect"] for c in ("0.18", "0.17")] == ["deny", "permit"]
    ai.database.sql(
        "UPDATE ai_spending SET month = '2020-01-01' WHERE owner_id = $1", args=[ai.owner_id]
    )
    assert ai.spent() == "0"


def test_an_explanation_names_the_ai_settings_as_the_guard_that_refused(ai):
    ai.set(domains={"health": "local", "research": "cloud"}, monthlyBudget=1)
    answers = [
        ai.call(domains=[name], estimated_cost=2) for name in ("finance", "health", "research")
    ]
    reasons = ["ai_domain_blocked", "ai_local_only", "budget_exceeded"]
    for answer, reason in zip(answers, reasons, strict=True):
        explained = ai.admin.get(f"/api/decisions/{answer['decision_id']}/explanation").json()
        assert explained["guards"][-1] == {"guard": "ai_settings", "refusal": reason}
