import asyncio
import json
import socket
import subprocess
from contextlib import contextmanager, suppress

import nats

from tests.support.events import decision_event, write_events
from tests.support.needs import program
from tests.support.server import Server, until


@contextmanager
def nats_server(port, folder):
    command = [program("nats-server"), "-js", "-a", "127.0.0.1", "-p", str(port), "-sd", folder]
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


def test_sealed_events_reach_jetstream_through_outages_and_name_nobody(database, tmp_path):
    program("nats-server")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with Server(**database.hardened, PDP_NATS_URL=f"nats://127.0.0.1:{port}") as server:
        admin = server.client("admin")
        write_events(database, "default", [decision_event() for _ in range(1100)])
        for _ in range(2):
            failures = len(server.logged("delivery_failed"))
            admin.decide({"tool": "private", "agent": "private", "args": {"to": "private"}})
            admin.get("/api/audit/checkpoint")
            until(lambda n=failures: len(server.logged("delivery_failed")) > n)
            with nats_server(port, tmp_path):
                until(lambda: database.value("SELECT count(*) FROM outbox") == 0)
                messages = mirrored(port)
        events = {event["id"]: event for event in admin.events()}
    assert sorted(message["position"] for message in messages) == list(range(1103))
    assert "private" not in json.dumps(messages)
    for message in messages:
        del message["position"]
        assert message.pop("workspace") == "default"
        assert message.items() <= events[message["id"]].items()
