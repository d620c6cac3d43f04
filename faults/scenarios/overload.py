"""Ten times the load that the replicas can serve, offered whether or not they keep up.

The requests are batches. A caller on the same machine could not send single decisions ten times
as fast as they are served.
"""

import asyncio
import statistics
import time

import psutil

from faults.caller import question
from faults.checks import require
from faults.memory import PeakMemory
from faults.record import PLAIN

_BATCH = question(PLAIN, evaluations=[{}] * 200)
_TIMES = 10
_MOST_IN_FLIGHT = 3000


def overload(trial):
    traffic = trial.traffic
    processes = [psutil.Process(replica.process.pid) for replica in trial.rig.replicas]
    capacity = traffic.run(_capacity(traffic.caller, trial.seconds / 2 + 0.5)).result()
    require(capacity, "no batch was served before the overload")
    seconds = trial.seconds * 2
    with PeakMemory(processes) as memory:
        calls = traffic.run(_offer(traffic.caller, _TIMES * capacity, seconds)).result()
    trial.await_recovery(max(call.began for call in calls))

    served, refused = ([c.ended - c.began for c in calls if c.status == s] for s in (200, 503))
    offered = len(calls) / max(seconds, calls[-1].began - calls[0].began)
    took = max(call.ended for call in calls) - calls[0].began
    require(served, "nothing was served during the overload")
    require(refused, "nothing was refused, so it was no overload")
    refused.sort()
    quick, slow = statistics.median(refused), statistics.median(served)
    size = len(_BATCH["evaluations"])
    trial.figures |= {
        "capacity": f"{capacity * size:.0f}/s",
        "offered": f"{offered * size:.0f}/s",
        "served": f"{len(served) * size / took:.0f}/s",
        "503 median": f"{quick * 1000:.0f} ms",
        "503 p99": f"{refused[len(refused) * 99 // 100] * 1000:.0f} ms",
        "200 median": f"{slow * 1000:.0f} ms",
        "peak memory": memory,
    }
    require(offered > 0.7 * _TIMES * capacity, "requests piled up or left late: too few offered")
    # A connection that the replica closes as idle can cross with a request.
    unanswered = len(calls) - len(served) - len(refused)
    require(unanswered <= len(calls) // 100, f"{unanswered} requests got neither 200 nor 503")
    require(quick < slow / 2, "a refusal took over half as long as an answer")
    memory.require_bounded()


async def _capacity(caller, seconds):
    """Batches a second, from callers that wait for each answer and keep the replicas busy."""
    began, served = time.monotonic(), 0

    async def ask(replica):
        nonlocal served
        while time.monotonic() < began + seconds:
            _, answer = await caller.ask(replica, PLAIN, None, _BATCH)
            served += answer is not None

    await asyncio.gather(*map(ask, (0, 1) * 3))
    return served / (time.monotonic() - began)


async def _offer(caller, rate, seconds):
    began, tasks, in_flight = time.monotonic(), [], set()
    for n in range(round(rate * seconds)):
        if (early := began + n / rate - time.monotonic()) > 0:
            await asyncio.sleep(early)
        if len(in_flight) < _MOST_IN_FLIGHT:
            tasks.append(asyncio.create_task(caller.ask(n % 2, PLAIN, None, _BATCH)))
            in_flight.add(tasks[-1])
            tasks[-1].add_done_callback(in_flight.discard)
    return [call for call, _ in await asyncio.gather(*tasks)]
