from collections import Counter

import pytest

from tests.support.load import at_once
from tests.support.server import until

CALL = {"tool": "send", "agent": "a"}
HOURLY = {"max": 100, "per": "1h", "by": ["actor.actor_id"]}


def cost(value):
    return CALL | {"args": {"cost": value}}


def test_200_requests_over_two_replicas_give_exactly_100_permits(replicas, workspace):
    clients = [server.client("admin", workspace=workspace) for server in replicas[1]]
    clients[0].add_rule("limited", priority=1, limit=HOURLY)
    clients[0].add_rule("lower")
    answers = at_once([lambda c=client: c.decide(CALL) for client in clients * 100])
    assert Counter((a["effect"], a["reason"], a["rule_id"]) for a in answers) == {
        ("permit", "limited", "limited"): 100,
        ("deny", "rate_limited", "limited"): 100,
    }
    assert Counter(e["decision"] for e in clients[1].decisions()) == {"permit": 100, "deny": 100}
    assert all(3500 < a["obligations"]["retry_after"] <= 3600 for a in answers if a["obligations"])
    assert clients[1].decide(CALL | {"agent": "b"})["effect"] == "permit"


def test_the_window_slides_and_old_usage_is_swept(replicas, workspace):
    database, (server, _) = replicas
    admin = server.client("admin", workspace=workspace)
    admin.add_rule("r", limit=HOURLY | {"max": 3, "cost": {"var": "args.cost"}})
    here = f"WHERE workspace = '{workspace}'"

    def minutes_pass(minutes):
        back = f"- interval '{minutes} minutes'"
        database.sql(
            f"UPDATE limit_usage SET at = at {back}, expires_at = expires_at {back} {here}"
        )

    def minutes_to_wait(amount):
        return round(admin.decide(cost(amount))["obligations"].get("retry_after", 0) / 60)

    assert minutes_to_wait(1) == 0
    minutes_pass(40)
    assert minutes_to_wait(2) == 0
    assert [minutes_to_wait(amount) for amount in (1, 2, 4, 1e300, 0)] == [20, 60, 60, 60, 0]
    minutes_pass(21)
    assert [minutes_to_wait(amount) for amount in (2, 1, 1)] == [39, 0, 39]
    until(lambda: database.value(f"SELECT count(*) FROM limit_usage {here}") == 2)
    assert minutes_to_wait(1) == 39


def test_costs_add_up_exactly(admin):
    admin.add_rule("r", limit={"max": 0.3, "per": 60, "cost": {"var": "args.cost"}})
    effects = [admin.decide(cost(value))["effect"] for value in (0.1, "0.1", 0.1, 1e-300)]
    assert effects == ["permit", "permit", "permit", "deny"]


@pytest.mark.parametrize(
    ("limit", "args", "reason"),
    [
        ({"cost": {"var": "args.cost"}}, {}, "missing_attribute"),
        ({"cost": {"+": [{"var": "args.cost"}, 1]}}, {}, "missing_attribute"),
        ({"cost": {"var": "args.cost"}}, {"cost": -1}, "evaluation_error"),
        ({"cost": {"var": "args.cost"}}, {"cost": True}, "evaluation_error"),
        ({"cost": {"var": "args.cost"}}, {"cost": "lots"}, "evaluation_error"),
        ({"cost": {"var": "args.cost"}}, {"cost": "1e999999999"}, "rate_limited"),
        ({"by": "args.to"}, {"to": None}, "missing_attribute"),
    ],
)
def test_what_cannot_be_counted_is_denied(admin, limit, args, reason):
    admin.add_rule("r", priority=1, limit=HOURLY | limit)
    admin.add_rule("lower")
    answer = admin.decide(CALL | {"args": args})
    assert (answer["effect"], answer["reason"], answer["rule_id"]) == ("deny", reason, "r")


def test_neither_a_deny_nor_a_retry_nor_a_stale_attempt_counts(admin):
    admin.add_rule("r", "REDACT", limit={"max": 2, "per": "1h"})
    native = {"actor": {"actor_id": "a", "actor_type": "human"}, "action": "read"}
    refused = admin.decide(native | {"resource": {"type": "doc", "id": "d"}})
    assert refused["reason"] == "obligation_not_accepted"
    admin.put("/api/policies/r", json={"description": "makes the server's snapshot stale"})
    first, again = (admin.decide(CALL, headers={"Idempotency-Key": "k"}) for _ in range(2))
    assert (first["effect"], again["effect"]) == ("permit", "permit")
    assert [admin.decide(CALL)["effect"] for _ in range(2)] == ["permit", "deny"]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"limit": HOURLY | {"max": -1}}, "limit.max"),
        ({"limit": HOURLY | {"max": "many"}}, "limit.max"),
        ({"limit": HOURLY | {"per": "0s"}}, "limit.per"),
        ({"limit": HOURLY | {"cost": -1}}, "limit.cost"),
        ({"limit": HOURLY | {"cost": {"log": 1}}}, "limit.cost.log"),
        ({"limit": HOURLY, "action": "BLOCK"}, "limit"),
        ({"approval": {}}, "approval"),
        ({"action": "REQUIRE_APPROVAL", "approval": {"stages": []}}, "approval.stages"),
        ({"action": "REQUIRE_APPROVAL", "approval": {"escalateTo": "admin"}}, "approval"),
    ],
)
def test_bad_terms_are_refused(admin, fields, field):
    response = admin.post("/api/policies", json={"action": "ALLOW", "condition": True} | fields)
    assert (response.status_code, response.json()["field"]) == (400, field)


def test_one_number_in_any_spelling_is_one_key(admin):
    admin.add_rule("r", limit=HOURLY | {"max": 1, "by": "args.account"})
    accounts = (42, "42", "42.0", "4.2e1", 43, "1e999999999")
    effects = [admin.decide(CALL | {"args": {"account": a}})["effect"] for a in accounts]
    assert effects == ["permit", "deny", "deny", "deny", "permit", "permit"]
