"""Our side, as users run it: a token, a login that owns no table, and fsync on."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from benchmarks import workload, wrk
from tests.support.postgres import Database, new_cluster
from tests.support.server import EVALUATE, Client, Server, token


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


def report(name: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [target: {target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"  {name}: {figure}{verdict}", flush=True)
