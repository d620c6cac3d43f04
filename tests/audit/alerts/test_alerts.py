"""Alerts, and their delivery by webhook."""

import base64
import hmac
import time

import pytest

from pdp.audit.delivery.webhooks import url_refusal
from tests.support.events import decision_event, write_events
from tests.support.load import at_once
from tests.support.server import until

RULES = "/api/audit/alert-rules"
DENIALS = {"name": "denials", "filter": {"decision": "deny"}, "threshold": 3, "window": "1h"}


def fired(client):
    return [event["details"] for event in client.events(event_type="alert_fired")]


def test_one_occurrence_fires_once_among_replicas(replicas, receiver, workspace):
    admins = [server.client("admin", workspace=workspace) for server in replicas[1]]
    hook = admins[0].post("/api/webhooks", json={"url": f"http://{receiver.host}/in"}).json()
    rule = admins[0].post(RULES, json=DENIALS | {"groupBy": "actorId"}).json()
    for agent in "aab" + "ab" + "aaaa":
        admins[0].decide({"tool": "t", "agent": agent})
        at_once([lambda a=admin: a.post("/api/audit/check-alerts") for admin in admins * 2])
    (alert,) = fired(admins[1])
    assert (alert["ruleId"], alert["group"]) == (rule["id"], {"actor_id": "a"})

    admins[1].decide({"tool": "t", "agent": "b"})
    until(lambda: len(receiver.accepted(workspace)) == 2)
    until(lambda: admins[0].get("/api/webhooks").json()[0]["waiting"] == 0)
    groups = [message["data"]["group"] for message in receiver.accepted(workspace)]
    assert sorted(group["actor_id"] for group in groups) == ["a", "b"]

    _, headers, body, _ = receiver.calls[-1]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = hmac.digest(base64.b64decode(hook["secret"][6:]), signed, "sha256")
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(signature).decode()}"
    assert hook["secret"] not in admins[0].get("/api/webhooks").text + str(admins[0].events())


def test_bursts_between_checks_each_fire_and_a_trickle_does_not(admin, shared_database, workspace):
    now = time.time()
    seconds_ago = [25, 24.9, 24.8, 24.7, 20, 18, 16, 14, 5, 4.5, 4.1]
    events = [
        decision_event(decision="deny", microseconds=int((now - ago) * 1e6)) for ago in seconds_ago
    ]
    write_events(shared_database, workspace, [*events, *(decision_event() for _ in range(5))])
    rule = admin.post(RULES, json=DENIALS | {"window": 1}).json()
    for _ in range(2):
        admin.post("/api/audit/check-alerts")
    assert [alert["from"] for alert in fired(admin)] == [events[n].as_row()[1] for n in (0, 8)]
    assert admin.get(RULES).json() == [rule]
    assert admin.delete(f"{RULES}/{rule['id']}").is_success
    assert admin.get(RULES).json() == []


def test_an_alert_does_not_set_itself_off(admin):
    admin.post(RULES, json={"name": "any", "threshold": 1, "window": "1m", "groupBy": "event_type"})
    admin.post("/api/audit", json={"action": "reported, and so not counted"})
    for _ in range(3):
        admin.post("/api/audit/check-alerts")
    assert [alert["group"] for alert in fired(admin)] == [{"event_type": "alert_rule_changed"}]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"filter": {"desicion": "deny"}}, "filter.desicion"),
        ({"filter": {"decision": []}}, "filter.decision"),
        ({"filter": {"actor_id": {}}}, "filter.actor_id"),
        ({"filter": {"event_type": "policy_evalutaed"}}, "filter.event_type"),
        ({"threshold": 0}, "threshold"),
        ({"window": "a while"}, "window"),
        ({"window": "60d"}, "window"),
        ({"groupBy": "args"}, "groupBy"),
    ],
)
def test_a_bad_alert_rule_is_refused(admin, fields, field):
    response = admin.post(RULES, json=DENIALS | fields)
    assert (response.status_code, response.json()["field"]) == (400, field)


def test_a_failing_receiver_loses_nothing_and_a_redirect_is_not_followed(
    replicas, receiver, workspace
):
    admin = replicas[1][0].client("admin", workspace=workspace)
    admin.post("/api/webhooks", json={"url": f"http://{receiver.host}/in"})
    receiver.status, before = 307, len(receiver.calls)
    try:
        admin.post(RULES, json=DENIALS | {"threshold": 1})
        admin.decide({"tool": "t"})
        hook = until(lambda: [h for h in admin.get("/api/webhooks").json() if h["lastError"]])[0]
        assert (hook["waiting"], hook["lastError"]) == (1, "the receiver answered 307")
    finally:
        receiver.status = 204
    until(lambda: receiver.accepted(workspace))
    calls = receiver.calls[before:]
    assert len({(path, headers["webhook-id"]) for path, headers, _, _ in calls}) == 1
    assert admin.delete(f"/api/webhooks/{hook['id']}").is_success


def test_no_host_is_allowed_unless_the_operator_says_so(admin, receiver):
    response = admin.post("/api/webhooks", json={"url": f"http://{receiver.host}/in"})
    assert "PDP_WEBHOOK_ALLOWED_HOSTS" in response.json()["error"]


@pytest.mark.parametrize(
    ("url", "is_allowed"),
    [
        ("https://Hooks.Example/in", True),
        ("http://hooks.example:8080/", True),
        ("https://one-port.example/", True),
        ("http://[::1]:9/", True),
        ("http://one-port.example/", False),
        ("https://hooks.example.other.example/", False),
        ("https://hooks.example@other.example/", False),
        ("https://other.example/#@hooks.example", False),
        ("ftp://hooks.example/", False),
        ("http://[", False),
    ],
)
def test_the_allowed_hosts_match_whole(url, is_allowed):
    allowed = ["HOOKS.example", "one-port.example:443", "[::1]:9"]
    assert (url_refusal(url, allowed) is None) == is_allowed
