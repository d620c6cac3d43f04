"""Decisions take a shorter way than ASGI. It must show in nothing but their speed."""

import asyncio
import json
import re
import signal
import socket
import time
from contextlib import ExitStack

import psutil
import pytest
import uvloop

from pdp.web.server.acceptor import Acceptor
from tests.support.server import EVALUATE, Server
from tests.support.wire import BODY, connect, request, until_closed


@pytest.fixture(scope="module")
def impatient(cluster):
    with Server(**cluster.new_database().hardened, PDP_CLIENT_TIMEOUT="1") as server:
        yield server


def exchange(server, *parts):
    client = connect(server)
    for part in (*parts, request("Connection: close", line="GET /health HTTP/1.1", body=b"")):
        client.sendall(part)
        time.sleep(0.02)
    return until_closed(client)


@pytest.mark.parametrize("body", [BODY, b'{"tool": 1}', b"{"])
def test_both_ways_give_the_same_answer(impatient, body):
    def answer(*parts):
        head, rest = exchange(impatient, *parts).split(b"\r\n\r\n", 1)
        headers = {line for line in head.split(b"\r\n") if not line.startswith(b"date")}
        return headers, json.loads(rest.partition(b"HTTP/1.1")[0]) | {"decision_id": None}

    whole = request("X-Request-ID: r1", body=body)
    chunks = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    chunked = request("X-Request-ID: r1", "Transfer-Encoding: chunked", body=chunks)
    assert answer(whole) == answer(whole[:30], whole[30:-1], whole[-1:]) == answer(chunked)
    assert b"x-request-id: r1" in answer(whole)[0]


def test_pipelined_requests_are_answered_in_order_up_to_a_limit(impatient):
    def answered(count):
        sent = b"".join(request(f"X-Request-ID: {n}") for n in range(count))
        return [int(n) for n in re.findall(rb"x-request-id: (\d+)", exchange(impatient, sent))]

    assert answered(50) == list(range(50))
    assert answered(150) == list(range(129))


@pytest.mark.parametrize(
    "sent", [request()[:20], request()[:-1], request(line="POST /api/policies HTTP/1.1")[:-1]]
)
def test_a_request_that_never_ends_is_cut_off(impatient, sent):
    client = connect(impatient)
    client.sendall(sent)
    answer = until_closed(client)
    assert answer.startswith(b"HTTP/1.1 408") and b"PDP_CLIENT_TIMEOUT" in answer


def test_a_silent_connection_is_closed_and_a_resting_one_is_not(impatient):
    resting = connect(impatient)
    resting.sendall(request())
    assert until_closed(connect(impatient)) == b""
    time.sleep(0.5)
    resting.sendall(request("Connection: close"))
    assert until_closed(resting).count(b"200 OK") == 2


def test_a_client_that_never_reads_is_dropped(impatient):
    client = connect(impatient)
    client.sendall(request(line="GET /docs/static/swagger-ui-bundle.js HTTP/1.1", body=b"") * 40)
    time.sleep(3)
    assert 0 < until_closed(client).count(b"HTTP/1.1 200 OK") < 40


def test_endless_headers_and_broken_requests_are_refused(impatient):
    for sent, status in ((request()[:60] + b"a" * 70_000, b"431"), (b"\0\1\2", b"400")):
        client = connect(impatient)
        client.sendall(sent)
        answer = until_closed(client)
        assert (answer.split()[1], b'"effect":"deny"' in answer) == (status, True)


def test_a_busy_loop_takes_in_a_crowd_in_a_few_turns():
    transports = []

    class Guest(asyncio.Protocol):
        def connection_made(self, transport):
            transports.append(transport)

    async def count_turns(listener):
        turns = 0
        async with await asyncio.get_running_loop().create_server(
            Acceptor(listener, Guest), sock=listener
        ):
            while len(transports) < 90 and turns < 200:
                asyncio.get_running_loop().call_soon(time.sleep, 0.01)
                await asyncio.sleep(0)
                turns += 1
            for transport in transports:
                transport.close()
            await asyncio.sleep(0.01)
        return turns

    with socket.create_server(("127.0.0.1", 0), backlog=100) as listener, ExitStack() as clients:
        for _ in range(90):
            clients.enter_context(socket.create_connection(listener.getsockname()))
        assert uvloop.run(count_turns(listener)) < 30


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_crowd_that_waited_to_be_accepted_is_served_like_any_caller(database, workers):
    head = f"POST {EVALUATE} HTTP/1.1\r\nConnection: close\r\nContent-Length: {len(BODY)}"
    settings = {"PDP_TRUSTED_NETWORKS": "127.0.0.1/32", "PDP_COMMIT_TIMEOUT": "20"}
    with Server("--workers", workers, **database.hardened, **settings) as server:
        parent = psutil.Process(server.process.pid)
        processes = [parent, *parent.children()]
        for process in processes:
            process.suspend()
        try:
            clients = [connect(server) for _ in range(120)]
            for client in clients:
                client.sendall(f"{head}\r\n\r\n".encode() + BODY)
        finally:
            for process in processes:
                process.resume()
        assert {until_closed(client)[:15] for client in clients} == {b"HTTP/1.1 200 OK"}
        assert server.stop(signal.SIGTERM) == 0
        assert '"exception"' not in server.log_text
