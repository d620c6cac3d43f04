"""HTTP over a bare socket, for requests that a client library will not send."""

import json
import re
import socket
import time
from contextlib import suppress

from tests.support.server import EVALUATE, token

BODY = b'{"tool": "search_emails"}'
CHUNKED = "Transfer-Encoding: chunked"
H2C = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQCAAAA")


def request(*headers, body=BODY, line=f"POST {EVALUATE} HTTP/1.1", workspace="default"):
    bearer = token("admin", workspace=workspace)
    lines = [line, "Host: x", f"Authorization: Bearer {bearer}", *headers]
    if not any(header.startswith("Transfer") for header in headers):
        lines.append(f"Content-Length: {len(body)}")
    return "\r\n".join([*lines, "", ""]).encode() + body


def in_chunks(*parts):
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (*parts, b""))


def connect(server):
    client = socket.create_connection(("127.0.0.1", server.port), timeout=20)
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def until_closed(client):
    received = b""
    with client, suppress(ConnectionResetError):
        while part := client.recv(65536):
            received += part
    return received


def answers_in(received):
    """The status and the JSON of each answer."""
    answers = []
    while received:
        head, _, rest = received.partition(b"\r\n\r\n")
        length = int(re.search(rb"content-length: (\d+)", head)[1])
        answers.append((int(head.split()[1]), json.loads(rest[:length])))
        received = rest[length:]
    return answers


def converse(server, *parts):
    """Sends each part as a packet of its own, and gives the answers to the requests in them."""
    client = connect(server)
    for part in parts:
        client.sendall(part)
        time.sleep(0.001)
    client.sendall(request("Connection: close", line="GET /health HTTP/1.1", body=b""))
    *answers, (_, health) = answers_in(until_closed(client))
    assert health["status"] == "ok"
    return answers


def last_answer(server, sent):
    """For a request after which the server closes the connection."""
    client = connect(server)
    client.sendall(sent)
    (answer,) = answers_in(until_closed(client))
    return answer
