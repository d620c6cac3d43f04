"""Two replicas on one Postgres, with a proxy on every link so that any can be cut.

direct:  replicas ──> proxy ──> Postgres      (their URL also lists the standby's proxy)
pooled:  replicas ──> proxy ──> PgBouncer ──> proxy ──> Postgres
"""

import signal
from contextlib import ExitStack
from dataclasses import replace

from pdp.db.embedded.account import Account
from pdp.db.embedded.programs import runnable_binaries
from pdp.db.migrate import LOCK as MIGRATION_LOCK
from tests.faults.checks import require
from tests.faults.pgbouncer import PgBouncer
from tests.faults.postgres import Postgres
from tests.support.postgres import holding, reachable_folder
from tests.support.proxy import Proxy
from tests.support.server import Server, until

CLIENT_TIMEOUT = 2


class Rig:
    def __init__(self, pooled):
        self.pooled = pooled
        self.replicas, self.ports = [None, None], [None, None]
        self.servers = []
        """Every replica that was ever started."""

    def __enter__(self):
        with ExitStack() as self._stack:
            self._build()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _build(self):
        enter, on_exit = self._stack.enter_context, self._stack.callback
        folder = enter(reachable_folder())
        programs = runnable_binaries(Account.for_postgres(), folder / "programs")
        self.postgres, self.spare = (Postgres(folder / name, programs) for name in "ab")
        on_exit(self.postgres.close)
        on_exit(self.spare.close)
        self.postgres.create()
        self.postgres.start()
        self.database = self.postgres.cluster.new_database()
        self.link = enter(Proxy(self.postgres.cluster.socket))
        self.spare_link = enter(Proxy(self.spare.cluster.socket))
        self.spare_link.go_down()

        name, self.pgbouncer, self.pooler_link = self.database.name, None, None
        hosts, options = f"127.0.0.1:{self.link.port},127.0.0.1:{self.spare_link.port}", ""
        if self.pooled:
            self.pgbouncer = PgBouncer(folder / "pgbouncer", (f"{name}_serving", f"{name}_owner"))
            self.pgbouncer.point_at(self.link.port)
            on_exit(self.pgbouncer.kill)
            self.pgbouncer.start()
            self.pooler_link = enter(Proxy(str(self.pgbouncer.socket)))
            hosts, options = f"127.0.0.1:{self.pooler_link.port}", "&pgbouncer=true"
        self._place = f"@{hosts}/{name}?sslmode=disable{options}"
        self._data_dir = str(folder / "keys")
        self.start_together()

    @property
    def links(self):
        return [link for link in (self.link, self.pooler_link) if link]

    def start_replica(self, number):
        self._admit(number, self._launch(number))

    def start_together(self):
        """Starts two replicas, and blocks both until they race to migrate. Stops any old ones."""
        waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'advisory'"
        waiting += f" AND classid = {MIGRATION_LOCK >> 32}"

        def both_wait():
            for server in starting:
                require(server.process.poll() is None, f"a replica ended: {server.log_text}")
            return self.database.value(waiting) == 2

        with holding(self.database.superuser, f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"):
            starting = [self._launch(number) for number in (0, 1)]
            until(both_wait, 120)
        for number, server in enumerate(starting):
            old = self.replicas[number]
            self._admit(number, server)
            if old:
                require(old.stop() == 0, "a replica that was replaced did not end cleanly")

    def kill_replica(self, number):
        self.ports[number] = None
        self.replicas[number].stop(signal.SIGKILL)

    def use_spare(self):
        self.postgres, self.spare = self.spare, self.postgres
        self.link, self.spare_link = self.spare_link, self.link
        self.database = replace(self.database, cluster=self.postgres.cluster)

    def _launch(self, number):
        login, place = f"postgresql://{self.database.name}", self._place
        server = Server(
            DATABASE_URL=f"{login}_serving{place}&application_name=replica{number}",
            PDP_MIGRATION_DATABASE_URL=f"{login}_owner{place}",
            PDP_DATA_DIR=self._data_dir,
            PDP_CLIENT_TIMEOUT=str(CLIENT_TIMEOUT),
        )
        self._stack.callback(server.__exit__)
        self._stack.callback(server.process.kill)
        self.servers.append(server)
        return server

    def _admit(self, number, server):
        self.replicas[number] = server.__enter__()
        self.ports[number] = server.port
