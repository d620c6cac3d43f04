"""An offer to change protocols is ignored, and the request is served with its whole body."""

import json
from functools import partial

import pytest

from tests.support import wire
from tests.support.events import decision_event, write_events
from tests.support.server import EVALUATE
from tests.support.wire import (
    BODY,
    CHUNKED,
    H2C,
    answers_in,
    connect,
    converse,
    in_chunks,
    last_answer,
    until_closed,
)

OFFERS = {
    "h2c": H2C,
    "websocket": ("Connection: keep-alive, Upgrade", "Upgrade: websocket"),
    "several": ("UPGRADE: TLS/1.2", "X-Empty:", "upgrade: h2c, x/1", "connection: upgrade"),
    "by a proxy": ("Proxy-Connection: upgrade", "Upgrade: h2c"),
}
FRAMINGS = pytest.mark.parametrize("is_chunked", [False, True], ids=["length", "chunked"])


@pytest.fixture
def offer(workspace):
    def offering(*headers, body=BODY, is_chunked=False, **options):
        if is_chunked:
            headers, body = (*(headers or H2C), CHUNKED), in_chunks(body[:5], body[5:])
        return wire.request(*(headers or H2C), body=body, workspace=workspace, **options)

    return offering


def effects(answers):
    return [(status, body.get("effect")) for status, body in answers]


@FRAMINGS
@pytest.mark.parametrize("headers", OFFERS.values(), ids=OFFERS)
def test_a_change_and_a_decision_are_served(server, admin, offer, headers, is_chunked):
    rule = b'{"id": "r", "action": "ALLOW", "condition": true}'
    offer = partial(offer, *headers, is_chunked=is_chunked)
    change = offer(body=rule, line="POST /api/policies HTTP/1.1")
    (created, _), (status, answer) = converse(server, change, offer())
    assert (created, status, answer["rule_id"]) == (201, 200, "r")
    assert [event["id"] for event in admin.decisions()] == [answer["decision_id"]]


@FRAMINGS
def test_the_packets_may_part_anywhere(server, admin, offer, is_chunked):
    admin.add_rule("r")
    sent = offer(is_chunked=is_chunked)
    from_the_offer_on = range(sent.index(b"Upgrade: h2c"), len(sent))
    # A packet holds the end of one request and the start of the next.
    answers = []
    for cuts in (from_the_offer_on[::2], from_the_offer_on[1::2]):
        starts, ends = [sent[:cut] for cut in cuts], [sent[cut:] for cut in cuts]
        packets = map(bytes.__add__, [b"", *ends], [*starts, b""])
        answers += converse(server, *packets)
    answers += converse(server, *(bytes([byte]) for byte in sent))
    assert effects(answers) == [(200, "permit")] * (len(from_the_offer_on) + 1)


@FRAMINGS
def test_a_large_body_is_served_up_to_the_limit_of_its_route(server, offer, is_chunked):
    body = b'{"rules": []}'.rjust(2 * 2**20)
    lines = ("POST /api/policies/import HTTP/1.1", f"POST {EVALUATE} HTTP/1.1")
    sent = (offer(body=body, line=line, is_chunked=is_chunked) for line in lines)
    assert [status for status, _ in converse(server, *sent)] == [200, 413]


def test_pipelined_offers_are_answered_in_order(server, admin, offer, workspace):
    admin.add_rule("r", condition={"==": [{"var": "tool"}, "search_emails"]})
    each = [
        offer(),
        offer(body=b"", line="GET /api/policies/r HTTP/1.1"),
        offer(body=b'{"tool": "other"}', is_chunked=True),
        wire.request(workspace=workspace),
    ]
    expected = [(200, "permit"), (200, None), (200, "deny"), (200, "permit")]
    assert effects(converse(server, b"".join(each) * 10)) == expected * 10


@FRAMINGS
def test_the_body_may_wait_for_100_continue(server, admin, offer, is_chunked):
    admin.add_rule("r")
    sent = offer(*H2C, "Expect: 100-continue", "Connection: close", is_chunked=is_chunked)
    head, blank, body = sent.partition(b"\r\n\r\n")
    client = connect(server)
    client.sendall(head + blank)
    assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    client.sendall(body)
    assert effects(answers_in(until_closed(client))) == [(200, "permit")]


def test_the_last_request_of_a_connection_keeps_its_body(server, admin, offer):
    admin.add_rule("r")
    for sent in (offer(*H2C, "Connection: close"), offer(line=f"POST {EVALUATE} HTTP/1.0")):
        assert last_answer(server, sent + offer())[1]["effect"] == "permit"
    assert len(admin.decisions()) == 2


@FRAMINGS
@pytest.mark.parametrize("line", [f"POST {EVALUATE}", "GET /api/policies", "GET /health"])
def test_a_body_is_never_taken_for_a_second_request(
    server, admin, offer, workspace, line, is_chunked
):
    admin.add_rule("r")
    inner = wire.request(line="DELETE /api/policies/r HTTP/1.1", body=b"", workspace=workspace)
    sent = offer(body=inner, line=f"{line} HTTP/1.1", is_chunked=is_chunked)
    head, blank, body = sent.partition(b"\r\n\r\n")
    assert len(converse(server, sent)) == len(converse(server, head + blank, body)) == 1
    assert admin.get("/api/policies/r").status_code == 200


@pytest.mark.parametrize(
    "framing",
    [("Content-Length: 0",), ("Content-Length: 5", CHUNKED), ("Transfer-Encoding: gzip",)],
    ids=["two lengths", "a length and chunks", "no end"],
)
def test_a_body_of_unclear_length_is_refused(server, admin, offer, framing):
    admin.add_rule("r")
    sent = offer(*H2C, *framing, body=in_chunks(b"{}"), line="DELETE /api/policies/r HTTP/1.1")
    assert last_answer(server, sent)[0] == 400
    assert admin.get("/api/policies/r").status_code == 200


@FRAMINGS
def test_a_dry_run_deletes_nothing(server, shared_database, admin, offer, workspace, is_chunked):
    write_events(shared_database, workspace, [decision_event(microseconds=10**15)])
    rule = {"id": "old", "resourceType": "doc", "retentionDays": 30, "action": "delete"}
    admin.post("/api/privacy/retention", json=rule).raise_for_status()
    line = "POST /api/privacy/retention/old/run HTTP/1.1"
    sent = offer(body=b'{"dryRun": true}', line=line, is_chunked=is_chunked)
    ((status, run),) = converse(server, sent)
    assert (status, run["matched"], run["removed"]) == (200, 1, 0)
    assert len(admin.decisions(actor_id="user:7")) == 1


@FRAMINGS
def test_an_approval_is_for_the_arguments_that_the_reviewer_sent(server, admin, offer, is_chunked):
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    call = {"tool": "pay", "agent": "helper", "args": {"amount": 9000}}
    approval_id = admin.decide(call)["obligations"]["approval"]["id"]
    line = f"POST /api/approval-requests/{approval_id}/approve HTTP/1.1"
    body = json.dumps({"approvedArgs": {"amount": 10}}).encode()
    assert converse(server, offer(body=body, line=line, is_chunked=is_chunked))[0][0] == 200
    answer = admin.decide(call | {"approval_id": approval_id})
    assert (answer["effect"], answer["obligations"]["args"]) == ("permit", {"amount": 10})


@pytest.mark.parametrize(
    ("sent", "named"),
    [
        (b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "HTTP/2 is not supported"),
        (b"CONNECT pdp.invalid:443 HTTP/1.1\r\nHost: x\r\n\r\n", "CONNECT is not supported"),
        (b"CONNECT /health HTTP/1.1\r\nHost: x\r\n\r\n", "CONNECT is not supported"),
    ],
)
def test_another_protocol_without_an_offer_is_refused_by_name(server, admin, offer, sent, named):
    status, problem = last_answer(server, sent + offer())
    assert (status, named in problem["error"], admin.decisions()) == (400, True, [])
