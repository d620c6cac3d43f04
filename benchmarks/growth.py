"""Decisions on a log of five times `--stored` events, beside an empty one."""

from argparse import Namespace

from benchmarks import service, workload
from benchmarks.service import VARIED, compare_rates, report

_BYTES = """
    SELECT sum(pg_total_relation_size(oid))::float FROM pg_class
    WHERE relkind = 'r' AND relname LIKE 'audit%'
"""


def run(options: Namespace) -> None:
    count, bodies = 5 * options.stored, [q.ours() for q in workload.questions(VARIED)]
    with service.running(options) as empty, service.running(options) as full:
        full.fill_log(count)
        each = full.database.value(_BYTES) / count
        report("stored", f"{each:,.0f} bytes for each event, with indexes and tree")
        loads = {"empty at first": (empty, bodies), f"{count:,} events": (full, bodies)}
        before = full.wal_bytes()
        compare_rates(loads, options, 0.8)
        each = (full.wal_bytes() - before) / (full.decisions_stored() - count)
        report("WAL, just after a Postgres checkpoint", f"{each:,.0f} bytes for each decision")
