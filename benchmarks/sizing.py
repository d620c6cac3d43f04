"""What one decision costs each part, and how quickly one sealer works."""

from argparse import Namespace

import psutil

from benchmarks import service, workload
from benchmarks.service import report, timed
from tests.support.postgres import holding

_ANY_BACKEND = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'"


def _seconds(parent: psutil.Process) -> float:
    """The processor time of a process and its children, including those that have exited."""
    return sum(sum(process.cpu_times()[:4]) for process in (parent, *parent.children()))


def run(options: Namespace) -> None:
    bodies = [question.ours() for question in workload.questions()]
    with service.running(options) as pdp:
        database = pdp.database
        worker = psutil.Process(pdp.server.process.pid)
        postgres = psutil.Process(database.value(_ANY_BACKEND)).parent()

        def used() -> tuple[float, ...]:
            pdp.seal()
            return 1e6 * _seconds(worker), 1e6 * _seconds(postgres), pdp.wal_bytes()

        pdp.load(bodies, 64, 3)
        before, answers = used(), pdp.load(bodies, 64, 3 * options.seconds).answers
        names = ("microseconds of the worker", "microseconds of Postgres", "bytes of WAL")
        for name, old, new in zip(names, before, used(), strict=True):
            report(f"{name} for each decision", f"{(new - old) / answers:,.0f}")
        with holding(database.superuser, "LOCK audit_checkpoints"):
            unsealed = pdp.load(bodies, 64, 2 * options.seconds).answers
        report(
            "one sealer, with nothing else to do", f"{unsealed / timed(used):,.0f} events a second"
        )
