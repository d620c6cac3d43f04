"""A policy of 100,000 rules and 100,000 entities, beside one of 1,000 rules."""

import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from benchmarks import service, workload
from benchmarks.service import Service, compare_rates, report, sampling, timed

_TYPES = 20_000
_ENTITIES = 100_000


def run(options: Namespace) -> None:
    # Each question is about a stored resource, and together they reach nearly every type.
    many, few = workload.questions(_ENTITIES, _TYPES), workload.questions(_ENTITIES)
    stored = {
        (q.type, q.id): {"type": q.type, "id": q.id, "attributes": q.attributes} for q in many
    }
    policy = {"rules": workload.rules(_TYPES), "entities": list(stored.values())}
    with service.running(options) as small, service.running(options) as large:

        def load_policy() -> None:
            large.admin.post("/api/policies/import", json=policy, timeout=None).raise_for_status()
            large.admin.get("/internal/pdp/policies", timeout=None).raise_for_status()

        sizes = f"{len(policy['rules']):,} rules and {len(stored):,} entities"
        report(f"importing and compiling {sizes}", f"{timed(load_policy):.0f} s")
        bodies = [question.ours() for question in many]
        large.load(bodies, 64, 2 * options.seconds)
        loads = {"1,000 rules": (small, [q.ours() for q in few]), "100,000 rules": (large, bodies)}
        compare_rates(loads, options, 0.8)
        report("its memory", f"{large.megabytes():,.0f} MB")
        _change_rules(large, bodies, options)


def _change_rules(pdp: Service, bodies: list[dict], options: Namespace) -> None:
    asker = pdp.server.client("evaluator")

    def change(n: int) -> float:
        time.sleep(0.1)
        address, patch = f"/api/policies/type{n}-viewer", {"priority": n}
        return 1000 * timed(lambda: pdp.admin.put(address, json=patch).raise_for_status())

    def summary(took: list[float]) -> str:
        return f"median {median(took):.1f} ms, slowest of {len(took)} {max(took):.0f} ms"

    with sampling(lambda: 1000 * timed(lambda: asker.decide(bodies[0])), 0.001) as waits:
        took = [change(n) for n in range(1, 41)]
    report("changing one rule", summary(took), "100 ms", max(took) < 100)
    report("a decision meanwhile", summary(waits), "100 ms", max(waits) < 100)
    with ThreadPoolExecutor(1) as pool:
        loaded = pool.submit(pdp.load, bodies, 64, 2 * options.seconds)
        time.sleep(2)
        took = [change(n) for n in range(41, 41 + 2 * options.seconds)]
    report("changing one under full load", summary(took))
    rate, p99 = loaded.result().rate, loaded.result().p99_ms
    report("decisions meanwhile", f"{rate:,.0f} a second, p99 {p99:.0f} ms")
