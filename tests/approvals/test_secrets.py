"""A request's secrets reach nobody but the caller who redeems it."""

import json
import secrets

import pytest

from pdp.approvals.secrets import masked_copy, unmasked_copy
from pdp.base.errors import BadInput
from tests.support.approvals import CALL, REQUESTS
from tests.support.dump import tables_naming
from tests.support.server import Server, until


@pytest.fixture
def secret():
    return f"s{secrets.token_hex(8)}"


def call(secret, **context):
    args = {"max_results": 500, "api_key": secret, "dsn": f"postgres://app:{secret}@db/x"}
    context = {"owner_id": "ann", "authorization": f"Bearer {secret}", **context}
    return CALL | {"args": args, "context": context}


def everything_read(desk, approval_id):
    return "".join(
        response.text
        for response in (
            desk.admin.get(f"{REQUESTS}/{approval_id}"),
            desk.admin.get(REQUESTS, params={"status": "all"}),
            desk.person("ann").get("/api/privacy/export"),
            desk.admin.get("/admin/dsar/export", params={"subject": "ann"}),
            desk.admin.get("/audit/export"),
        )
    )


def test_they_survive_an_edit_and_come_back_on_redemption(desk, replicas, secret):
    asked = call(secret)
    approval_id = desk.ask(asked)
    shown = desk.read(approval_id)["args"]
    assert shown["api_key"] == "[MASKED]"
    edit = shown | {"max_results": 9, "dsn": shown["dsn"].replace("/x", "/y")}
    assert desk.approve(approval_id, approvedArgs=edit).json()["approvedArgs"] == edit
    assert secret not in everything_read(desk, approval_id)
    assert desk.admin.events(event_type="approval_given")[0]["details"]["edited"] == [
        "dsn",
        "max_results",
    ]

    as_read = desk.redeem(approval_id, args=edit, context={"owner_id": "ann"})
    assert as_read["reason"] == "approval_invalid"
    for _ in range(2):
        redeeming = asked | {"approval_id": approval_id}
        answer = desk.other.decide(redeeming, headers={"Idempotency-Key": "k"})
        assert answer["obligations"]["args"] == {
            "max_results": 9,
            "api_key": secret,
            "dsn": f"postgres://app:{secret}@db/y",
        }
    assert tables_naming(replicas[0], secret) == set()


def test_sending_back_what_was_shown_is_no_edit(desk, secret):
    desk.terms(stages=[{"count": 2}])
    approval_id = desk.ask(call(secret))
    for name in ("bob", "cy"):
        done = desk.approve(
            approval_id, desk.person(name), approvedArgs=desk.read(approval_id)["args"]
        )
    assert done.json()["status"] == "approved"


@pytest.mark.parametrize("ending", ["deny", "cancel", "expire"])
def test_an_ended_request_keeps_none(desk, replicas, secret, ending):
    desk.terms(expiresIn="1s" if ending == "expire" else "1h")
    approval_id = desk.ask(call(secret))
    if ending == "expire":
        until(lambda: desk.admin.events(event_type="approval_expired"))
    else:
        assert desk.admin.post(f"{REQUESTS}/{approval_id}/{ending}").is_success
    assert tables_naming(replicas[0], secret) == set()
    assert desk.read(approval_id)["args"]["max_results"] == 500
    again = desk.admin.decide(call(secret) | {"approval_id": approval_id})
    assert again["obligations"]["approval"]["status"] == desk.read(approval_id)["status"]


def test_an_ended_confidential_request_keeps_no_content(desk, replicas, secret):
    asked = CALL | {"args": {"text": secret}, "context": {"mode": "confidential"}}
    approval_id = desk.ask(asked)
    assert desk.approve(approval_id, approvedArgs={"text": f"{secret} ok"}).is_success
    assert desk.read(approval_id)["args"] == {"text": secret}
    assert desk.admin.decide(asked | {"approval_id": approval_id})["effect"] == "permit"
    assert tables_naming(replicas[0], secret) == set()


@pytest.mark.slow
def test_requests_that_the_first_release_ended_are_cleaned(desk, replicas, secret):
    database, approval_id = replicas[0], desk.ask(call(secret))
    body = json.loads(database.value("SELECT body FROM approvals WHERE id = $1", approval_id))
    del body["terms"]["reading"], body["terms"]["loggable"]
    database.sql(
        "UPDATE approvals SET status = 'denied', due_at = NULL, body = $1 WHERE id = $2",
        args=[json.dumps(body | {"status": "denied"}), approval_id],
    )
    assert secret not in everything_read(desk, approval_id)
    with Server(**database.hardened, PDP_SWEEP_INTERVAL="0.2"):
        until(lambda: tables_naming(database, secret) == set())


def header(name, value):
    return {"name": name, "value": value}


REAL = {
    "headers": [header("Accept", "*/*"), header("Authorization", "one"), header("Cookie", "two")],
    "accounts": [{"n": 1, "password": "p1"}, {"n": 2, "password": "p2"}],
    "token": {"kind": "nested"},
}


@pytest.mark.parametrize(
    "edit",
    [
        lambda args: args["headers"].reverse(),
        lambda args: args["headers"].pop(1),
        lambda args: args["accounts"].insert(0, {"n": 0}),
        lambda args: args["accounts"][1].update(n=3),
        lambda args: args["accounts"][0].update(password="typed"),
        lambda args: args.pop("token"),
    ],
)
def test_an_edit_of_what_is_shown_is_the_same_edit_of_what_is_real(edit):
    shown, expected = (json.loads(json.dumps(args)) for args in (masked_copy(REAL), REAL))
    edit(shown)
    edit(expected)
    assert unmasked_copy(shown, REAL) == expected


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"note": "[MASKED]"}, "approvedArgs.note: has a"),
        ({"headers": [header("X", "[MASKED]"), header("Y", "[MASKED]")]}, "would uncover"),
        ({"accounts": [{"n": 9, "password": "[MASKED]"}]}, "cannot tell which"),
    ],
)
def test_an_edit_that_moves_a_mask_is_refused(edit, cause):
    with pytest.raises(BadInput, match=cause):
        unmasked_copy(masked_copy(REAL) | edit, REAL)


def test_an_edit_beside_a_secret_in_a_key_or_in_json_keeps_it():
    real = {"https://a:pw1@db/": 1, "body": '{"n" : 1,  "password": "pw2"}'}
    shown = masked_copy(real)
    edit = {key: 2 if value == 1 else value.replace("1", "2") for key, value in shown.items()}
    assert "pw" not in json.dumps(edit)
    assert unmasked_copy(edit, real) == {"https://a:pw1@db/": 2, "body": '{"n":2,"password":"pw2"}'}


@pytest.mark.parametrize(
    ("command", "is_flagged"),
    [
        ("echo Cookie: a=b1; rm -r /", True),
        ('login --password "$(rm -r /)"', True),
        ("rm -r /; " + "echo password=abc123def; " * 20_000, True),
        ("psql postgres://app:Zq81secretB@db/x", False),
        ("curl -H 'Authorization: Bearer abc123def456' x.example", False),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_reviewer_is_told_when_a_mask_hides_a_command(desk, command, is_flagged):
    shown = desk.read(desk.ask(CALL | {"args": {"command": command, "password": "a; b c d"}}))
    assert ("[MASKED]" in shown["args"]["command"], shown["maskHidesCode"]) == (True, is_flagged)
