"""Clients that hold a connection and make no progress."""

import socket
import time
from contextlib import ExitStack, suppress

import psutil

from tests.faults.checks import require
from tests.faults.memory import PeakMemory
from tests.faults.rig import CLIENT_TIMEOUT
from tests.faults.trial import PATIENCE
from tests.support.server import EVALUATE, token, until


def _habits(workspace):
    """For each kind of slow client: what it sends first, and whether it then trickles bytes."""
    head = f"Host: 127.0.0.1\r\nAuthorization: Bearer {token('admin', workspace=workspace)}\r\n"
    post = f"POST {EVALUATE} HTTP/1.1\r\n{head}"
    return {
        "says nothing": ("", False),
        "trickles its headers": (f"{post}X-Slow: ", True),
        "trickles its body": (f"{post}Content-Length: 100000\r\n\r\n", True),
        "stops in its body": (f"{post}Content-Length: 100000\r\n\r\n{{", False),
        # Each asks for more than the kernel's buffers hold.
        "never reads": (f"GET /docs/static/swagger-ui-bundle.js HTTP/1.1\r\n{head}\r\n" * 8, False),
        "never reads an export": (f"GET /audit/export HTTP/1.1\r\n{head}\r\n" * 200, False),
    }


def slow_clients(trial):
    """A replica must drop every slow client, and serve its other callers meanwhile."""
    replica = trial.rig.replicas[0]
    process = psutil.Process(replica.process.pid)
    habits, trickling = {}, []

    def held():
        peers = {c.raddr.port for c in process.net_connections("tcp4") if c.raddr}
        return peers & habits.keys()

    with ExitStack() as stack, PeakMemory([process]) as memory:
        began = time.monotonic()
        for habit, (opening, trickles) in _habits(trial.traffic.workspace).items():
            count = (2 if habit.startswith("never") else 25) * trial.repeats
            for _ in range(count):
                client = stack.enter_context(socket.socket())
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
                client.settimeout(10)
                client.connect(("127.0.0.1", replica.port))
                client.sendall(opening.encode())
                habits[client.getsockname()[1]] = habit
                trickling += [client] * trickles
        trial.wait_for(held, "the replica to accept a slow client")
        connected = time.monotonic()

        def all_dropped():
            for client in trickling:
                with suppress(OSError):
                    client.send(b" ")
            time.sleep(0.2)
            return not held()

        with suppress(AssertionError):
            until(all_dropped, PATIENCE)
        dropped = time.monotonic()
        kept = sorted({habits[port] for port in held()})
    require(not kept, f"the replica still holds clients of these kinds: {', '.join(kept)}")
    require(dropped - began >= CLIENT_TIMEOUT, "they were dropped before PDP_CLIENT_TIMEOUT")
    meanwhile = [call for call in trial.traffic.calls_since(connected) if call.ended < dropped]
    require(any(c.answers and c.replica == 0 for c in meanwhile), "nobody was served meanwhile")
    memory.require_bounded()
    trial.await_recovery()
    trial.figures |= {
        "slow clients": len(habits),
        "all dropped in": f"{dropped - began:.1f} s",
        "peak memory": memory,
    }
