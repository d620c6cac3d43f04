"""The load that goes on through every fault, on a thread of its own."""

import asyncio
import itertools
import random
import threading
import time
from contextlib import contextmanager

from tests.faults.caller import Caller, question
from tests.faults.record import (
    APPROVAL,
    CONSENT,
    KINDS,
    LIMIT,
    PLAIN,
    RULE,
    SHARE,
    SWITCHED,
    Record,
)
from tests.support.relationships import DRIVE, RELATIONSHIPS, link
from tests.support.server import new_workspace

_LIMIT = 7
_PAUSE = 0.01
_CONSENTS = "/api/privacy/consents"


def _is(path, value):
    return {"==": [{"var": path}, value]}


def _rule_change(subject, permits):
    condition = {"and": [_is("action", RULE), _is("args.generation", subject)]}
    body = {"action": "ALLOW" if permits else "BLOCK", "condition": condition}
    return "PUT", f"/api/policies/{RULE}", body


def _consent_change(subject, permits):
    if permits:
        return "POST", _CONSENTS, {"purpose": "analytics", "ownerId": subject}
    return "DELETE", f"{_CONSENTS}/analytics?ownerId={subject}", None


def _share_change(subject, permits):
    share = link(f"service/helper member group/{subject}")
    return "POST", RELATIONSHIPS, {"write" if permits else "delete": [share]}


def _question_about(kind, subject):
    return question(kind, {"generation": subject}, context={"owner_id": subject})


def _any_replica():
    return random.randrange(2)


class Traffic:
    def __init__(self, rig):
        self.workspace, self.record = new_workspace(), Record(_LIMIT)
        self.caller = Caller(rig, self.workspace, self.record)
        self._rig = rig
        self._subjects = dict.fromkeys(SWITCHED, "g0")
        self._counter = 0
        self._rounds = dict.fromkeys((*SWITCHED, APPROVAL, LIMIT, "checkpoint"), 0.0)
        """For each kind, when its last completed round began."""
        self._stopping = False
        self._auditor = asyncio.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        admin = self._rig.replicas[0].client("admin", workspace=self.workspace)
        limit = {"max": _LIMIT, "per": "1h", "by": ["args.counter"]}
        admin.add_rule(PLAIN, condition=_is("action", PLAIN))
        admin.add_rule(RULE, "BLOCK", _is("action", RULE))
        admin.add_rule(CONSENT, condition=_is("action", CONSENT), requiresConsent="analytics")
        admin.add_rule(APPROVAL, "REQUIRE_APPROVAL", _is("action", APPROVAL))
        admin.add_rule(LIMIT, condition=_is("action", LIMIT), limit=limit)
        is_member = {"related": ["member", "group", {"var": "args.generation"}]}
        admin.post("/api/relation-types", json=DRIVE[0]).raise_for_status()
        admin.add_rule(SHARE, condition={"and": [_is("action", SHARE), is_member]})
        work = [
            self._flip(RULE, _rule_change),
            self._flip(CONSENT, _consent_change),
            self._flip(SHARE, _share_change),
            self._redeem_approvals(),
            self._keep_checkpoints(),
        ]
        for replica in (0, 1):
            work += [self._ask(replica, kind) for kind in (PLAIN, PLAIN, PLAIN, *SWITCHED)]
            work += [self._spend(replica, keyed) for keyed in (False, True)]
        self._thread.start()
        self._running = [self.run(each) for each in work]
        return self

    def __exit__(self, failure, *_):
        async def finish():
            if others := asyncio.all_tasks() - {asyncio.current_task()}:
                _, late = await asyncio.wait(others, timeout=0 if failure else 40)
                for task in late:
                    task.cancel()
                await asyncio.gather(*late, return_exceptions=True)
            self.caller.wire.close()
            await asyncio.sleep(0)

        self._stopping = True
        self.run(finish()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        for each in self._running:
            if not each.cancelled():
                each.result()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    @contextmanager
    def without_checkpoints(self):
        """Pauses requests for checkpoints. Each one seals, which would hide a stalled sealer."""
        self.run(self._auditor.acquire()).result()
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._auditor.release)

    def calls_since(self, moment):
        return list(itertools.takewhile(lambda c: c.began >= moment, reversed(self.record.calls)))

    def first_answers(self, moment):
        """When each replica first answered a request of each kind that began after `moment`."""
        answered = (call for call in self.calls_since(moment) if call.answers)
        latest_first = sorted(answered, key=lambda call: -call.ended)
        return {(call.replica, call.kind): call.ended for call in latest_first}

    def lacking_since(self, moment):
        """Lists the work not done since `moment`. If there is none, every check has new cases."""
        silent = set(itertools.product((0, 1), KINDS)) - self.first_answers(moment).keys()
        return [f"{kind} on replica {replica}" for replica, kind in sorted(silent)] + [
            f"a round of {kind}" for kind, began in self._rounds.items() if began < moment
        ]

    async def _ask(self, replica, kind):
        while not self._stopping:
            subject = self._subjects.get(kind)
            body = _question_about(kind, subject) if subject else question(kind)
            await self.caller.ask(replica, kind, subject, body)
            await asyncio.sleep(_PAUSE * (3 if subject else 1))

    async def _until_answered(self, replica, kind, subject, body, key=None):
        """Retries until answered, on a random replica each time, as a load balancer would."""
        while not self._stopping:
            _, answer = await self.caller.ask(replica, kind, subject, body, key)
            if answer:
                return answer
            replica = _any_replica()
        return None

    async def _flip(self, kind, request_for):
        async def change(permits):
            request = request_for(subject, permits)
            return await self.caller.change(_any_replica(), kind, subject, permits, request)

        async def ask_both():
            body = _question_about(kind, subject)
            await asyncio.gather(*(self._until_answered(r, kind, subject, body) for r in (0, 1)))

        generations = (f"g{n}" for n in itertools.count(1))
        while not self._stopping:
            subject, began = self._subjects[kind], time.monotonic()
            if not await change(permits=True):
                # The grant may still commit, which would excuse every later permit. So move on to a
                # new subject.
                self._subjects[kind] = next(generations)
                continue
            await ask_both()
            while not self._stopping and not await change(permits=False):
                pass
            await ask_both()
            self._rounds[kind] = began
            await asyncio.sleep(5 * _PAUSE)

    async def _redeem_approvals(self):
        for n in itertools.count():
            began, body = time.monotonic(), question(APPROVAL, {"n": n})
            asked = await self._until_answered(_any_replica(), APPROVAL, None, body)
            if asked is None:
                return
            approval = asked["obligations"]["approval"]["id"]
            path = f"/api/approval-requests/{approval}/approve"
            if await self.caller.fetch(_any_replica(), "POST", path, {}) is None:
                continue
            body |= {"approval_id": approval}
            racers = [(r, key) for r in (0, 1) for key in (None, f"{approval}-{r}")]
            random.shuffle(racers)
            await asyncio.gather(
                *(self._until_answered(r, APPROVAL, approval, body, key) for r, key in racers)
            )
            self._rounds[APPROVAL] = began
            await asyncio.sleep(5 * _PAUSE)

    async def _spend(self, replica, keyed):
        """Uses up a rate limit. All spenders share a counter until it is full, then the next."""
        for n in itertools.count():
            counter, began = self._counter, time.monotonic()
            key = f"limit-{replica}-{n}" if keyed else None
            body = question(LIMIT, {"counter": counter})
            answer = await self._until_answered(replica, LIMIT, str(counter), body, key)
            if answer is None:
                return
            if answer["reason"] == "rate_limited" and counter == self._counter:
                self._counter += 1
                self._rounds[LIMIT] = began
            await asyncio.sleep(3 * _PAUSE)

    async def _keep_checkpoints(self):
        while not self._stopping:
            began = time.monotonic()
            async with self._auditor:
                note = await self.caller.fetch(_any_replica(), "GET", "/api/audit/checkpoint")
            if note:
                self.record.checkpoints.append(note.decode())
                self._rounds["checkpoint"] = began
                await asyncio.sleep(0.4)
