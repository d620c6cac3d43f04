"""A retry is decided and recorded again. It only does not spend again."""

from tests.support.approvals import CALL

KEY = {"Idempotency-Key": "k"}
ONCE = {"max": 1, "per": "1h"}


def test_a_new_block_denies_a_retry_which_is_recorded(admin):
    admin.add_rule("limited", limit=ONCE)
    answers = [admin.decide(CALL, headers=KEY)]
    admin.add_rule("stop", "BLOCK", priority=1)
    answers.append(admin.decide(CALL, headers=KEY))
    admin.delete("/api/policies/stop")
    answers += [admin.decide(CALL, headers=KEY), admin.decide(CALL)]
    assert [a["reason"] for a in answers] == ["limited", "stop", "limited", "rate_limited"]
    first = answers[0]["decision_id"]
    assert [(e["id"], e["details"].get("retry_of")) for e in admin.decisions()] == [
        (a["decision_id"], retry_of)
        for a, retry_of in zip(answers, (None, first, first, None), strict=True)
    ]


def test_a_withdrawal_denies_a_retry(home):
    home.admin.add_rule("limited", limit=ONCE, requiresConsent="analytics")
    home.grant("analytics")
    asked = home.request("service/s", "read", "doc/d")
    assert home.service.decide(asked, headers=KEY)["effect"] == "permit"
    home.grant("analytics", granted=False)
    assert home.service.decide(asked, headers=KEY)["reason"] == "consent_required"


def test_a_retry_pays_a_limit_that_it_has_not_paid_yet(admin):
    admin.add_rule("old", limit=ONCE)
    admin.decide(CALL, headers=KEY)
    admin.add_rule("new", priority=1, limit=ONCE)
    answers = [admin.decide(CALL, headers=key) for key in (KEY, KEY, {})]
    assert [answer["reason"] for answer in answers] == ["new", "new", "rate_limited"]


def test_the_rules_run_again_on_a_redemptions_approved_arguments(desk):
    body = CALL | {"approval_id": desk.approved(approvedArgs={"max_results": 7})}
    assert desk.admin.decide(body, headers=KEY)["reason"] == "approved"
    assert desk.other.decide(body, headers=KEY)["obligations"] == {"args": {"max_results": 7}}
    desk.admin.add_rule("7", "BLOCK", {"==": [{"var": "args.max_results"}, 7]}, priority=20)
    assert desk.other.decide(body, headers=KEY)["reason"] == "7"


def test_each_request_of_a_batch_has_its_own_receipt(admin):
    def decisions():
        body = {"subject": {"type": "user", "id": "a"}, "action": {"name": "send"}}
        body["evaluations"] = [{"resource": {"type": "mail", "id": "m"}}] * 3
        answer = admin.post("/access/v1/evaluations", json=body, headers=KEY).json()
        return [each["decision"] for each in answer["evaluations"]]

    admin.add_rule("r", limit=ONCE | {"max": 2})
    assert decisions() == decisions() == [True, True, False]
    admin.put("/api/policies/r", json={"limit": ONCE | {"max": 3}})
    assert decisions() == decisions() == [True, True, True]
    assert admin.decide(CALL)["reason"] == "rate_limited"


def test_a_retrys_result_settles_the_first_attempts_reservation(home):
    home.grant("ai_processing")
    home.owner.put("/api/privacy/ai", json={"monthlyBudget": 5})
    asked = home.request("service/ai", "execute", "llm/x:y", {"estimated_cost": 4})
    _, again = (home.service.decide(asked, headers=KEY) for _ in range(2))
    assert (again["effect"], home.owner.get("/api/privacy/ai").json()["spent"]) == ("permit", "4")
    result = {"status": "success", "cost": 1}
    assert home.service.post(
        f"/api/decisions/{again['decision_id']}/result", json=result
    ).is_success
    assert home.owner.get("/api/privacy/ai").json()["spent"] == "1"


def test_retries_cannot_outspend_a_budget(home):
    def report(decided, **result):
        home.service.post(f"/api/decisions/{decided['decision_id']}/result", json=result)
        return home.owner.get("/api/privacy/ai").json()["spent"]

    home.grant("ai_processing")
    home.owner.put("/api/privacy/ai", json={"monthlyBudget": 5})
    asked = home.request("service/ai", "execute", "llm/x:y", {"estimated_cost": 4})
    assert report(home.service.decide(asked, headers=KEY), status="error") == "0"
    second, third = (home.service.decide(asked, headers=KEY) for _ in range(2))
    assert report(second, status="success") == "4"
    assert [report(third, status="success", cost=1) for _ in range(2)] == ["5", "5"]
    assert home.service.decide(asked, headers=KEY)["reason"] == "budget_exceeded"
