"""A route gets the whole body, decompressed, or it does not run."""

import gzip
import json
import random
import socket
import zlib
from urllib.parse import urlencode

import pytest

from tests.support.events import decision_event, write_events
from tests.support.routes import API, SWEEPING
from tests.support.sample_workspace import SampleWorkspace
from tests.support.server import EVALUATE, token
from tests.support.wire import (
    BODY,
    CHUNKED,
    H2C,
    answers_in,
    connect,
    converse,
    in_chunks,
    last_answer,
    request,
    until_closed,
)

MIB = 2**20
PACKED = gzip.compress(BODY)


def post(client, address, content, coding="gzip"):
    headers = {"Content-Encoding": coding, "Content-Type": "application/json"}
    return client.post(address, content=content, headers=headers)


@pytest.mark.parametrize(
    ("coding", "content"),
    [
        ("gzip", PACKED),
        ("GZip", PACKED),
        ("x-gzip", PACKED),
        ("identity, gzip", PACKED),
        ("gzip", b"".join(map(gzip.compress, (BODY[:7], b"", BODY[7:])))),
        ("deflate", zlib.compress(BODY)),
        ("Identity", BODY),
        ("", BODY),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_compressed_decision_is_decided(admin, coding, content):
    admin.add_rule("r", condition={"==": [{"var": "tool"}, "search_emails"]})
    answer = post(admin, EVALUATE, content, coding).json()
    assert (answer["effect"], answer["decision_id"]) == ("permit", admin.decisions()[0]["id"])


def test_many_members_in_many_chunks_come_out_whole(admin):
    text = random.Random(1).randbytes(100_000).hex(" ")
    body = json.dumps({"data": text, "placeholders": {}}).encode()
    members = (gzip.compress(body[at : at + 7001]) for at in range(0, len(body), 7001))
    assert post(admin, "/api/rehydrate", members).json()["data"] == text


def test_every_route_that_takes_a_body_takes_it_compressed(server, shared_database):
    home, faults = SampleWorkspace(server, shared_database), []
    for entry in API:
        # The first is for a plugin's token, and an earlier entry has made what the second would.
        if entry.body is not None and entry.address not in (
            "/api/plugin-manifest",
            "/api/policy-settings",
        ):
            address, body = home.fill([entry.address, entry.body], fresh=True)
            response = home.client.request(
                entry.method,
                address,
                content=gzip.compress(json.dumps(body).encode()),
                headers={"Content-Encoding": "gzip", "Content-Type": "application/json"},
            )
            if response.status_code != entry.status:
                faults.append((entry.line, response.text))
    assert faults == []


@pytest.mark.parametrize(
    ("coding", "content", "cause"),
    [
        ("gzip", b"", "ends before"),
        ("gzip", PACKED[:-1], "ends before"),
        ("gzip", PACKED + PACKED[:12], "ends before"),
        ("gzip", BODY, "not valid gzip"),
        ("gzip", PACKED[:-8] + bytes(4) + PACKED[-4:], "not valid gzip"),
        ("gzip", PACKED + b"and more", "not valid gzip"),
        ("deflate", PACKED, "not valid deflate"),
        ("gzip", gzip.compress(b"") * 20_000 + PACKED, "more than 10000 gzip members"),
        ("br", BODY, "must be one of gzip, deflate, identity"),
        ("gzip, gzip", gzip.compress(PACKED), "must be one of"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_cannot_be_decompressed_is_refused(admin, coding, content, cause):
    for address in (EVALUATE, "/api/audit/verify"):
        problem = post(admin, address, content, coding).json()
        assert (problem["status"], problem["field"]) == (400, "Content-Encoding")
        assert cause in problem["error"]
    assert admin.decisions() == []


def test_compression_as_a_transfer_coding_is_refused_by_name(server):
    sent = request("Transfer-Encoding: gzip, chunked", body=in_chunks(PACKED))
    ((status, problem),) = converse(server, sent)
    assert (status, problem["field"]) == (400, "Transfer-Encoding")


def test_the_limit_holds_to_the_byte_after_decompression(admin):
    sent = (gzip.compress(BODY.ljust(size)) for size in (MIB, MIB + 1))
    assert [post(admin, EVALUATE, body).status_code for body in sent] == [200, 413]


@pytest.mark.parametrize(
    ("address", "setting"),
    [
        (EVALUATE, "PDP_MAX_BODY_BYTES"),
        ("/api/policies", "PDP_MAX_BODY_BYTES"),
        ("/api/redact", "PDP_MAX_REDACT_BYTES"),
        ("/api/policies/import", "PDP_MAX_IMPORT_BYTES"),
        ("/console/sign-in", "PDP_MAX_BODY_BYTES"),
    ],
)
def test_decompression_stops_at_the_limit_of_the_route(admin, address, setting):
    # Whoever read as far as the broken end would answer 400.
    response = post(admin, address, gzip.compress(b" " * MIB) * 900 + b"broken")
    assert (response.status_code, setting in response.text) == (413, True)


def test_a_route_with_a_larger_limit_keeps_it(admin):
    bodies = {
        "/api/policies/import": b'{"rules": []}',
        "/api/policies/replay": b'{"rules": [{"id": "r", "action": "ALLOW", "condition": true}]}',
        "/api/redact": b'{"data": "a"}',
        "/api/rehydrate": b'{"data": "a", "placeholders": {}}',
        "/api/privacy/scan": b'{"text": "a"}',
    }
    for address, body in bodies.items():
        assert admin.post(address, content=body.ljust(2 * MIB)).status_code == 200, address


def test_a_route_that_takes_no_body_ignores_a_whole_one(admin):
    admin.add_rule("r")
    headers = {"Content-Encoding": "br"}
    assert admin.request("DELETE", "/api/policies/r", content=b"?", headers=headers).is_success
    assert admin.get("/api/policies/r").status_code == 404


def cut_off(server, sent):
    """Whatever the server answers when the client has sent all that it will."""
    client = connect(server)
    client.sendall(sent)
    assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    client.shutdown(socket.SHUT_WR)
    return until_closed(client)


def test_no_route_changes_anything_for_half_a_request(server, shared_database):
    home = SampleWorkspace(server, shared_database)
    entries = [
        home.fill([entry.line, entry.body or {}])
        for entry in (*API, *SWEEPING)
        if entry.method != "GET"
    ]
    before = home.client.events()
    for line, body in entries:
        content = json.dumps(body).encode()
        options = {"line": f"{line} HTTP/1.1", "workspace": home.name}
        headers = ("Expect: 100-continue", "Content-Type: application/json")
        # What has arrived is valid JSON each time.
        for sent in (
            request(*headers, body=content + b" ", **options)[:-1],
            request(*headers, CHUNKED, body=in_chunks(content), **options)[:-5],
        ):
            assert cut_off(server, sent) == b"", line
        broken = request(CHUNKED, body=in_chunks(content)[:-5] + b"?\r\n", **options)
        assert last_answer(server, broken)[0] == 400
    added = [event["event_type"] for event in home.client.events() if event not in before]
    assert added == ["audit_exported"]


def test_a_route_that_takes_no_body_waits_for_its_end(server, admin, workspace):
    admin.add_rule("r")
    sent = request("Connection: close", line="DELETE /api/policies/r HTTP/1.1", workspace=workspace)
    client = connect(server)
    client.sendall(sent[:-1])
    admin.add_rule("another")
    assert admin.get("/api/policies/r").status_code == 200
    client.sendall(sent[-1:])
    assert answers_in(until_closed(client))[0][0] == 200
    assert admin.get("/api/policies/r").status_code == 404


def test_a_dry_run_that_states_no_length_deletes_nothing(server, shared_database, admin, workspace):
    write_events(shared_database, workspace, [decision_event(microseconds=10**15)])
    rule = {"id": "old", "resourceType": "doc", "retentionDays": 30, "action": "delete"}
    admin.post("/api/privacy/retention", json=rule).raise_for_status()
    run = "/api/privacy/retention/old/run"
    sent = request(line=f"POST {run} HTTP/1.1", body=b"", workspace=workspace)
    sent = sent.replace(b"Content-Length: 0\r\n", b"") + b'{"dryRun": true}'
    assert last_answer(server, sent)[0] == 400
    assert admin.post(run).json()["removed"] == 1


def test_a_form_of_the_console_is_taken_whole_or_not_at_all(server, admin, workspace):
    admin.add_rule("r")
    cookie = f"pdp_session={token('admin', workspace=workspace)}"
    page = server.anonymous.get("/console/sign-in", headers={"Cookie": cookie}).text
    proof = page.partition('name="_proof" value="')[2].partition('"')[0]
    form = urlencode({"_proof": proof, "enabled": "false"}).encode()

    def switch(*headers, body):
        line = "POST /console/rules/switch?id=r HTTP/1.1"
        return request(f"Cookie: {cookie}", "Connection: close", *headers, body=body, line=line)

    assert cut_off(server, switch("Expect: 100-continue", body=form + b"&")[:-1]) == b""
    assert admin.get("/api/policies/r").json()["enabled"]
    client = connect(server)
    client.sendall(switch(*H2C, "Content-Encoding: gzip", body=gzip.compress(form)))
    assert until_closed(client).startswith(b"HTTP/1.1 303")
    assert not admin.get("/api/policies/r").json()["enabled"]
