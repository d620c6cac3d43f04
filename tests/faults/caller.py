"""Sends one workspace's requests to the replicas, and records the result of each."""

import asyncio
import itertools
import json
import time

from tests.faults.record import Answer, Call, Change
from tests.faults.wire import Wire
from tests.support.server import EVALUATE, token

BATCH = "/internal/pdp/evaluations"
_PAUSE_AFTER_FAILURE = 0.05


def question(action, args=None, **more):
    return {
        "actor": {"actor_id": "helper", "actor_type": "service"},
        "action": action,
        "resource": {"type": "doc", "id": "d1"},
        "args": args or {},
        **more,
    }


class Caller:
    def __init__(self, rig, workspace, record):
        self._rig, self._record = rig, record
        self._bearer = f"Bearer {token('admin', workspace=workspace)}"
        self._marks = (f"r{n}" for n in itertools.count())
        self.wire = Wire()
        self.surprises = []
        """Answers that are wrong under any fault, such as a 500."""

    async def send(self, replica, method, path, body=None, **headers):
        """Sends a request, unless the replica is down: another program may have its port by now."""
        status, content = None, b""
        if port := self._rig.ports[replica]:
            headers["Authorization"] = self._bearer
            status, content = await self.wire.send(port, method, path, body, headers)
        if status not in (None, 200, 201, 503):
            self.surprises.append(f"{method} {path} answered {status}: {content[:200]!r}")
        return status, content

    async def fetch(self, replica, method, path, body=None, **headers):
        """Returns the body of a successful response. After a failure, pauses and returns None."""
        status, content = await self.send(replica, method, path, body, **headers)
        if status in (200, 201):
            return content
        await asyncio.sleep(_PAUSE_AFTER_FAILURE)
        return None

    async def ask(self, replica, kind, subject, body, key=None):
        """Asks for decisions. Returns the recorded `Call`, and the answer's body or None."""
        items = body.get("evaluations")
        call = Call(next(self._marks), kind, subject, time.monotonic(), replica=replica, key=key)
        call.questions = len(items) if items else 1
        self._record.calls.append(call)
        headers = {"X-Request-ID": call.mark} | ({"Idempotency-Key": key} if key else {})
        path = BATCH if items else EVALUATE
        status, content = await self.send(replica, "POST", path, body, **headers)
        call.ended, call.status = time.monotonic(), status
        if status == 200:
            answer = json.loads(content)
            answers = answer["evaluations"] if items else [answer]
            call.answers = [Answer(a["decision_id"], a["effect"], a["reason"]) for a in answers]
            return call, answer
        if status == 503 and not items and json.loads(content).get("effect") != "deny":
            self.surprises.append(f"a 503 did not deny: {content[:200]!r}")
        await asyncio.sleep(_PAUSE_AFTER_FAILURE)
        return call, None

    async def change(self, replica, kind, subject, permits, request):
        """Sends and records a change to a rule, consent or share. True if it was acknowledged."""
        change = Change(next(self._marks), kind, subject, permits, time.monotonic())
        self._record.changes.append(change)
        if await self.fetch(replica, *request, **{"X-Request-ID": change.mark}) is None:
            return False
        change.acknowledged = time.monotonic()
        return True
