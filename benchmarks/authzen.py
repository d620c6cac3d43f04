"""Batches, and search over many entities."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from benchmarks import service, workload, wrk
from benchmarks.service import Service, report, timed
from tests.support.server import token

_BATCH = 100
_ENTITIES = 100_000


def run(options: Namespace) -> None:
    with service.running(options) as pdp:
        _batches(pdp, options)
        _search(pdp, options)


def _batches(pdp: Service, options: Namespace) -> None:
    singles = [question.for_authzen() for question in workload.questions()]
    batches = [{"evaluations": singles[n : n + _BATCH]} for n in range(0, len(singles), _BATCH)]
    url, bearer = f"{pdp.server.url}/access/v1/evaluation", token("evaluator", type="service")
    pairs = [
        (
            wrk.load(url, singles, 64, options.seconds, bearer).rate,
            wrk.load(f"{url}s", batches, 8, options.seconds, bearer).rate * _BATCH,
            # Seal now, so that sealing this round's events does not slow the next round.
            pdp.seal(),
        )
        for _ in range(options.rounds)
    ]
    report("single", f"{median(pair[0] for pair in pairs):,.0f} decisions a second")
    report(f"batches of {_BATCH}", f"{median(pair[1] for pair in pairs):,.0f} decisions a second")
    ratio = median(pair[1] / pair[0] for pair in pairs)
    report("ratio", f"{ratio:.2f}", "3 or more", ratio >= 3)


def _search(pdp: Service, options: Namespace) -> None:
    entities = [
        {
            "type": "type0",
            "id": f"r{n}",
            "attributes": {"owner": f"user:{n % 1000}", "archived": False},
        }
        for n in range(_ENTITIES)
    ]
    pdp.admin.post(
        "/api/policies/import", json={"entities": entities}, timeout=None
    ).raise_for_status()
    pdp.admin.get("/internal/pdp/policies", timeout=None)

    def search(role: str, limit: int) -> None:
        body = {
            "subject": {"type": "user", "id": "user:7", "properties": {"roles": [role]}},
            "action": {"name": "edit"},
            "resource": {"type": "type0"},
            "page": {"limit": limit},
        }
        assert pdp.admin.post("/access/v1/search/resource", json=body).json()["results"]

    cases = {
        "all match": ("manager", 100),
        "1 in 1,000 match, a page of 10": ("employee", 10),
        "1 in 1,000 match, all read": ("employee", 100),
    }
    for name, asked in cases.items():
        took = median(timed(lambda asked=asked: search(*asked)) for _ in range(3))
        report(f"first page of {_ENTITIES:,} entities, {name}", f"{took:.2f} s", "1 s", took < 1)
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(pdp.load, [q.ours() for q in workload.questions()], 1, options.seconds)
        while not load.done():
            search("employee", 100)
    meanwhile = load.result()
    report(
        "a decision meanwhile",
        f"median {meanwhile.median_ms:.1f} ms, p99 {meanwhile.p99_ms:.1f} ms",
    )
