"""Runs pdp for a benchmark as users run it: a token, a login that owns no table, and fsync on."""

import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median
from typing import Any

import psutil

from benchmarks import workload, wrk
from pdp.audit.log.events import now_microseconds
from pdp.auth.callers import Caller
from pdp.decisions.evaluation import Evaluation
from pdp.engine import decide
from pdp.engine.request_body import read_request
from pdp.policies.schemas import RuleSpec
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import PolicyHead
from tests.support.events import write_events
from tests.support.postgres import Database, new_cluster
from tests.support.server import EVALUATE, Client, Server, token, until

VARIED = 100_000
"""Enough distinct requests to scatter a large log's writes over its whole index of resources."""

_WAL = "SELECT (pg_current_wal_lsn() - '0/0')::float"
_VACUUMS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'autovacuum worker'"


@dataclass(frozen=True)
class Service:
    server: Server
    database: Database
    admin: Client

    def decisions_stored(self) -> int:
        return int(
            self.database.value(
                "SELECT count(*) FROM audit_log JOIN audit_detail USING (id)"
                " WHERE event_type = 'policy_evaluated'"
            )
        )

    def wal_bytes(self) -> float:
        return float(self.database.value(_WAL))

    def seal(self) -> None:
        self.admin.get("/api/audit/checkpoint", timeout=None).raise_for_status()

    def turn(self, bodies: Sequence[Any], connections: int, seconds: int) -> wrk.Run:
        """Runs a load, then waits for sealing and vacuuming, which would slow the next run."""
        run = self.load(bodies, connections, seconds)
        self.seal()
        until(lambda: not self.database.value(_VACUUMS), 600)
        return run

    def fill_log(self, count: int) -> None:
        """Fills the log with `count` decisions over 30 days, in the service's format, and seals."""
        rules = [("rule", rule["id"], body_of(RuleSpec(**rule))) for rule in workload.rules()]
        snapshot = Snapshot().changed(PolicyHead(version=2), rules)
        caller = Caller("service:bench", "service", "default")
        requests = [read_request(question.ours()) for question in workload.questions(VARIED)]
        decided = [(request, decide(snapshot.policy, request, 0)) for request in requests]
        span = 30 * 86_400 * 10**6
        start = now_microseconds() - span
        for first in range(0, count, 10_000):
            events = [
                Evaluation(
                    caller, *decided[n % len(decided)], snapshot, start + span * n // count
                ).event()
                for n in range(first, min(count, first + 10_000))
            ]
            write_events(self.database, "default", events)
        self.seal()
        self.database.sql("VACUUM ANALYZE", "CHECKPOINT", "SELECT")

    def rates(self, loads: Mapping[str, Sequence[Any]], options: Namespace) -> dict[str, float]:
        """Runs the loads in turn at 64 connections, and returns the median rate of each."""
        runs = [
            {name: self.load(bodies, 64, options.seconds).rate for name, bodies in loads.items()}
            for _ in range(options.rounds)
        ]
        return {name: median(run[name] for run in runs) for name in loads}

    def megabytes(self) -> float:
        """The resident memory of the server's largest process."""
        server = psutil.Process(self.server.process.pid)
        return max(p.memory_info().rss for p in (server, *server.children())) / 1e6

    def load(self, bodies: Sequence[Any], connections: int, seconds: int) -> wrk.Run:
        bearer = token("evaluator", sub="service:bench", type="service")
        return wrk.load(self.server.url + EVALUATE, bodies, connections, seconds, bearer)


@contextmanager
def running(options: Namespace) -> Iterator[Service]:
    with new_cluster() as cluster:
        database = cluster.new_database()
        for setting in ("fsync", "synchronous_commit"):
            assert database.value(f"SHOW {setting}") == "on"
        with Server("--workers", options.workers, **database.hardened) as server:
            admin = server.client("admin")
            admin.post("/api/policies/import", json={"rules": workload.rules()}).raise_for_status()
            yield Service(server, database, admin)


def compare_rates(
    loads: Mapping[str, tuple[Service, Sequence[Any]]], options: Namespace, target: float
) -> None:
    """Loads two services in turn. The second should reach `target` times the first's rate."""
    for pdp, bodies in loads.values():
        pdp.turn(bodies, 64, 3)
    pairs = [
        [pdp.turn(bodies, 64, options.seconds).rate for pdp, bodies in loads.values()]
        for _ in range(options.rounds)
    ]
    for name, rates in zip(loads, zip(*pairs, strict=True), strict=True):
        report(name, f"{median(rates):,.0f} a second")
    ratio, figure = spread([second / first for first, second in pairs])
    report("ratio of rates", figure, f"{target} or more", ratio >= target)


def spread(ratios: Sequence[float]) -> tuple[float, str]:
    middle = median(ratios)
    return middle, f"{middle:.2f} (rounds from {min(ratios):.2f} to {max(ratios):.2f})"


def report(name: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [target: {target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"  {name}: {figure}{verdict}", flush=True)


@contextmanager
def sampling(measure: Callable[[], float], pause: float = 0.1) -> Iterator[list[float]]:
    """Calls `measure` repeatedly on a thread while the block runs. Yields the list of samples."""
    samples, done = [measure()], threading.Event()

    def sample() -> None:
        while not done.wait(pause):
            samples.append(measure())

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sample)
        try:
            yield samples
        finally:
            done.set()
        running.result()


def timed(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
