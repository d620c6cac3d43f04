"""A database that is running, but cannot be reached, does not answer, or will not write."""

import signal
import time

from tests.faults.checks import require

# For each kind of transaction, bytes that it sends before it commits. The proxy watches for them.
_COMMITS = {
    "a plain decision": b"plain",
    "a limit": b'"counter"',
    "an approval": b"approval_used",
    "a rule": b"policy_changed",
    "a consent": b"consent_withdrawn",
    "a share": b"relationship_changed",
    "a checkpoint": "\N{EM DASH} pdp/".encode(),
}


def cut_connections(trial):
    """Cuts connections repeatedly at arbitrary moments, then takes the link down for a while."""
    cut = 0
    for link in trial.rig.links:
        for _ in range(4 * trial.repeats):
            cut += link.cut()
            time.sleep(0.15)
        link.go_down()
        trial.expect_outage()
        link.recover()
        trial.await_recovery()
    require(cut, "there was no connection to cut")
    trial.figures["connections cut"] = cut


def lose_acknowledgements(trial):
    """Postgres commits, and the connection is cut before the replica hears of it."""
    lost = 0
    for link in trial.rig.links:
        for what, sign in list(_COMMITS.items()) * trial.repeats:
            before = link.answers_lost
            link.lose_next_acknowledgement(sign)
            trial.wait_for(lambda k=link, n=before: k.answers_lost > n, f"the commit of {what}")
            lost += link.answers_lost - before
    trial.await_recovery()
    trial.figures["acknowledgements lost"] = lost


def hang(trial):
    """Freezes Postgres, which later resumes all that it was sent. Then freezes the network."""
    postgres, link = trial.rig.postgres, trial.rig.links[-1]
    postgres.send_to_all(signal.SIGSTOP)
    try:
        trial.expect_outage()
    finally:
        postgres.send_to_all(signal.SIGCONT)
    trial.await_recovery()
    if not trial.short:
        link.hang()
        trial.expect_outage()
        link.recover()
        trial.await_recovery()
    refused = [call.ended - call.began for call in trial.traffic.record.calls if call.status == 503]
    trial.figures["slowest 503"] = f"{max(refused):.2f} s"


def refuse_writes(trial):
    """Makes the database read-only for a while.

    Sessions that begin in that time stay read-only afterwards, and Postgres does not end them.
    """
    rig = trial.rig
    setting = f"ALTER DATABASE {rig.database.name} SET default_transaction_read_only = "
    rig.postgres.cluster.run(setting + "on")
    try:
        rig.postgres.cluster.run(
            "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity"
            f" WHERE datname = '{rig.database.name}'"
        )
        trial.expect_outage()
    finally:
        rig.postgres.cluster.run(setting + "off")
    if rig.pooled:
        # The read-only sessions belong to PgBouncer, so a replica cannot replace them.
        rig.pgbouncer.command("RECONNECT")
    trial.await_recovery()

    def is_whole():
        calls = trial.traffic.calls_since(time.monotonic() - 1)
        return calls and all(call.status != 503 for call in calls)

    trial.wait_for(is_whole, "a second with no 503")
