"""Ten times the load that the replicas can serve, offered whether or not they keep up.

The requests are batches. A caller on the same machine could not send single decisions ten times
as fast as they are served.
"""

import asyncio
import statistics
import time

import psutil

from tests.faults.caller import question
from tests.faults.checks import require
from tests.faults.memory import PeakMemory
from tests.faults.record import PLAIN

_BATCH = question(PLAIN, evaluations=[{}] * 300)
_TIMES = 10
# Aim above `_TIMES`, because a caller that shares the machine sends some requests late.
_AIM = 14
_SLOWEST_MEDIAN_REFUSAL = 0.5
_MOST_IN_FLIGHT = 3000


def overload(trial):
    traffic = trial.traffic
    processes = [psutil.Process(replica.process.pid) for replica in trial.rig.replicas]
    capacity = traffic.run(_capacity(traffic.caller, trial.seconds / 2 + 0.5)).result()
    require(capacity, "no batch was served before the overload")
    seconds = trial.seconds * 2
    with PeakMemory(processes) as memory:
        calls = traffic.run(_offer(traffic.caller, capacity, seconds)).result()
    trial.await_recovery(max(call.began for call in calls))

    served, refused = ([c.ended - c.began for c in calls if c.status == s] for s in (200, 503))
    took = calls[-1].began - calls[0].began
    offered = len(calls) / max(seconds, took)
    kept_up = sum(call.status == 200 and call.ended < calls[-1].began for call in calls) / took
    require(served, "nothing was served during the overload")
    require(refused, "nothing was refused, so it was no overload")
    refused.sort()
    quick, slow = statistics.median(refused), statistics.median(served)
    size = len(_BATCH["evaluations"])
    trial.figures |= {
        "capacity": f"{capacity * size:.0f}/s",
        "offered": f"{offered * size:.0f}/s",
        "served": f"{kept_up * size:.0f}/s",
        "503 median": f"{quick * 1000:.0f} ms",
        "503 p99": f"{refused[len(refused) * 99 // 100] * 1000:.0f} ms",
        "200 median": f"{slow * 1000:.0f} ms",
        "peak memory": memory,
    }
    require(offered >= _TIMES * max(capacity, kept_up), "requests piled up or left late")
    # A few go unanswered: the replica may close an idle connection just as a request is sent on it.
    unanswered = len(calls) - len(served) - len(refused)
    require(unanswered <= len(calls) // 100, f"{unanswered} requests got neither 200 nor 503")
    require(quick < slow / 2, "a refusal took over half as long as an answer")
    require(quick < _SLOWEST_MEDIAN_REFUSAL, f"the median refusal took {quick:.1f} s")
    memory.require_bounded()


async def _capacity(caller, seconds):
    """Measures batches a second, with enough waiting callers to keep the replicas busy."""
    began, served = time.monotonic(), 0

    async def ask(replica):
        nonlocal served
        while time.monotonic() < began + seconds:
            _, answer = await caller.ask(replica, PLAIN, None, _BATCH)
            served += answer is not None

    await asyncio.gather(*map(ask, (0, 1) * 3))
    return served / (time.monotonic() - began)


async def _offer(caller, capacity, seconds):
    """Sends `_AIM` times `capacity`, and more if the replicas turn out to serve more."""
    began, tasks, served, ended = time.monotonic(), [], 0, 0

    async def ask(replica):
        nonlocal served, ended
        call, answer = await caller.ask(replica, PLAIN, None, _BATCH)
        served, ended = served + (answer is not None), ended + 1
        return call

    while (elapsed := time.monotonic() - began) < seconds:
        due = min(_AIM * max(capacity * elapsed, served), ended + _MOST_IN_FLIGHT)
        while len(tasks) < due:
            tasks.append(asyncio.create_task(ask(len(tasks) % 2)))
        await asyncio.sleep(0.002)
    return await asyncio.gather(*tasks)
