"""The primary is lost, with commits that its synchronous standby never saw."""

import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from tests.faults.checks import require
from tests.support.proxy import Proxy

_IS_SYNCHRONOUS = """
    SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'
"""
_CANCEL_WAITS = """
    SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'
"""


def failover(trial):
    rig = trial.rig
    primary, standby = rig.postgres, rig.spare
    with Proxy(primary.cluster.socket) as replication:
        standby.copy_as_standby(replication.port)
        standby.start()
        rig.spare_link.recover()
        primary.cluster.run(
            "ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()"
        )
        trial.wait_for(lambda: primary.value(_IS_SYNCHRONOUS), "the standby to catch up")
        trial.await_all_kinds()

        # Whatever is acknowledged from here on will be missing from the new primary.
        replication.go_down()
        trial.figures["unconfirmed commits"] = _cancel_waits_during_outage(trial, primary)
        events = "SELECT count(*) FROM audit_log"
        on_primary = rig.database.value(events)
        # A lost machine neither closes nor refuses connections. It just stops answering.
        rig.link.hang()
        primary.kill()
    rig.use_spare()
    time.sleep(trial.seconds / 2)
    lost = trial.figures["unanswered events lost"] = on_primary - rig.database.value(events)
    require(lost > 0, "the standby missed nothing, so no loss could have been seen")

    promoted = time.monotonic()
    require(standby.value("SELECT pg_promote()"), "the standby was not promoted")
    if rig.pooled:
        rig.pgbouncer.point_at(rig.link.port)
        rig.pgbouncer.command("RELOAD")
    trial.await_recovery(promoted)


def _cancel_waits_during_outage(trial, primary):
    """Cancels commits' waits for the standby during an outage, and returns how many.

    Postgres reports such a commit as a success, and shows it to later transactions.
    """
    over = Event()

    def cancel():
        cancelled = 0
        while not over.wait(0.05):
            cancelled += primary.value(_CANCEL_WAITS)
        return cancelled

    with ThreadPoolExecutor(1) as pool:
        cancelling = pool.submit(cancel)
        try:
            trial.expect_outage()
        finally:
            over.set()
    require(cancelling.result(), "no commit waited for the standby")
    return cancelling.result()
