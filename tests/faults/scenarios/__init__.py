"""Each scenario takes a `Trial` under load, injects a fault, and checks that it took effect."""

from tests.faults.scenarios import clients, database, failover, overload, processes

# Failover comes last, as it uses up the rig's spare Postgres.
ALL = {
    scenario.__name__.replace("_", "-"): scenario
    for scenario in (
        processes.start_together,
        processes.kill_replica,
        processes.kill_sealer,
        processes.kill_postgres,
        processes.kill_pgbouncer,
        database.cut_connections,
        database.lose_acknowledgements,
        database.hang,
        database.refuse_writes,
        clients.slow_clients,
        overload.overload,
        failover.failover,
    )
}
DIRECT = [name for name in ALL if name != "kill-pgbouncer"]
SHORT_DIRECT = [name for name in DIRECT if name not in ("start-together", "kill-replica")]
SHORT_POOLED = ["lose-acknowledgements", "failover"]
