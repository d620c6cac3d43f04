import asyncio
import json
import socket
import subprocess
from contextlib import contextmanager, suppress

import nats
import pytest

from tests.support.events import decision_event, write_events
from tests.support.needs import program
from tests.support.server import Server, until


@contextmanager
def nats_server(port, *flags):
    command = [program("nats-server"), "-a", "127.0.0.1", "-p", str(port), *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def mirrored(port):
    async def read():
        client = await nats.connect(f"nats://127.0.0.1:{port}")
        stream, messages = client.jetstream(), []
        subscription = await stream.pull_subscribe("system.AuditLogEntry")
        with suppress(TimeoutError):
            while True:
                for message in await subscription.fetch(500, timeout=0.5):
                    messages.append(message)
                    await message.ack()
        await client.close()
        return [json.loads(message.data) for message in messages]

    return asyncio.run(read())


@pytest.fixture
def port():
    program("nats-server")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize(
    ("password", "cause"), [("other", "Authorization Violation"), ("hush", "JetStream is not")]
)
@pytest.mark.slow
def test_a_refusal_names_its_cause_and_no_password(database, port, password, cause):
    url = f"nats://pdp:hush@127.0.0.1:{port}"
    with (
        nats_server(port, "--user", "pdp", "--pass", password),
        Server(**database.hardened, PDP_NATS_URL=url) as server,
    ):
        server.client("admin").decide({"tool": "t"})
        until(lambda: cause in json.dumps(server.logged("delivery_failed")), 40)
        assert "hush" not in server.log_text


@pytest.mark.slow
def test_sealed_events_reach_jetstream_through_outages_and_name_nobody(database, port, tmp_path):
    with Server(**database.hardened, PDP_NATS_URL=f"nats://127.0.0.1:{port}") as server:
        admin = server.client("admin")
        write_events(database, "default", [decision_event() for _ in range(1100)])
        for _ in range(2):
            failures = len(server.logged("delivery_failed"))
            admin.decide({"tool": "private", "agent": "private", "args": {"to": "private"}})
            admin.get("/api/audit/checkpoint")
            until(lambda n=failures: len(server.logged("delivery_failed")) > n)
            with nats_server(port, "-js", "-sd", tmp_path):
                until(lambda: database.value("SELECT count(*) FROM outbox") == 0)
                messages = mirrored(port)
        events = {event["id"]: event for event in admin.events()}
    assert sorted(message["position"] for message in messages) == list(range(1103))
    assert "private" not in json.dumps(messages)
    for message in messages:
        del message["position"]
        assert message.pop("workspace") == "default"
        assert message.items() <= events[message["id"]].items()
