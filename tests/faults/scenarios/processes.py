"""Processes that die, and processes that start at the same moment."""

import time

from tests.faults.checks import require
from tests.faults.record import KINDS
from tests.support.postgres import holding

_STUCK_SEALER = """
    SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE NOT granted AND relation = 'audit_checkpoints'::regclass
"""


def start_together(trial):
    """Starts two replicas at once, under load. The rig did so once, on an empty database."""
    trial.rig.start_together()
    trial.await_recovery()
    versions = "SELECT count(*) FROM policy_versions WHERE workspace = 'default'"
    seedings = trial.rig.database.value(versions)
    require(seedings == 1, f"four starts stored the default rules {seedings} times")


def kill_replica(trial):
    for number in (0, 1)[: trial.repeats]:
        trial.rig.kill_replica(number)
        _await_survivor(trial, 1 - number)
        _restart(trial, number)


def kill_sealer(trial):
    """Kills a replica that holds the sealer's lock, after its leaves but before its checkpoint."""
    with trial.traffic.without_checkpoints():
        number = _kill_while_sealing(trial)
    _await_survivor(trial, 1 - number)
    _restart(trial, number)


def _kill_while_sealing(trial):
    database, workspace = trial.rig.database, trial.traffic.workspace
    with holding(database.superuser, "LOCK audit_checkpoints IN SHARE MODE"):
        stuck = trial.wait_for(lambda: database.sql(_STUCK_SEALER), "a sealer to take its lock")
        number = int(stuck[0]["application_name"].removeprefix("replica"))
        trial.rig.kill_replica(number)
        size = "SELECT max(size) FROM audit_checkpoints WHERE workspace = $1"
        before = database.value(size, workspace)
    released = time.monotonic()
    trial.wait_for(lambda: database.value(size, workspace) > before, "the other replica to seal")
    trial.figures["sealing resumed"] = f"{time.monotonic() - released:.2f} s"
    return number


def kill_postgres(trial):
    """Recovery time counts from Postgres's restart, so it includes replaying the WAL."""
    _kill_and_restart(trial, trial.rig.postgres)


def kill_pgbouncer(trial):
    _kill_and_restart(trial, trial.rig.pgbouncer)


def _kill_and_restart(trial, process):
    process.kill()
    try:
        trial.expect_outage()
    finally:
        restarted = time.monotonic()
        process.start()
    trial.await_recovery(restarted)


def _await_survivor(trial, number):
    killed = time.monotonic()

    def kinds():
        return {kind for replica, kind in trial.traffic.first_answers(killed) if replica == number}

    trial.wait_for(lambda: kinds() == set(KINDS), "the other replica to answer alone")


def _restart(trial, number):
    restarted = time.monotonic()
    trial.rig.start_replica(number)
    trial.await_recovery(restarted)
