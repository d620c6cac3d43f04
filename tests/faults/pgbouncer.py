"""PgBouncer in transaction mode, with fewer connections than its clients hold."""

import os
import shutil
import signal

from pdp.db.embedded.account import Account
from tests.faults.postgres import run_client
from tests.support.server import until

POOL_SIZE = 12
_PORT = 6432  # PgBouncer listens on a Unix socket, whose name includes this number.
_SETTINGS = """
[databases]
* = host=127.0.0.1 port={target}

[pgbouncer]
listen_port = {port}
unix_socket_dir = {sockets}
auth_type = trust
auth_file = {users}
admin_users = operator
pool_mode = transaction
default_pool_size = {pool_size}
max_client_conn = 200
; Each transaction gets the connection that has been idle longest, which exposes any leaked state.
server_round_robin = 1
server_login_retry = 1
server_connect_timeout = 2
"""


def program():
    return shutil.which("pgbouncer", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


class PgBouncer:
    def __init__(self, folder, logins):
        folder.mkdir()
        folder.chmod(0o755)
        self._account, self._process = Account.for_postgres(), None
        self._settings, self._users = folder / "pgbouncer.ini", folder / "users.txt"
        self._sockets, self._log = folder / "socket", folder / "log"
        self._account.make_private_folder(self._sockets)
        self._users.write_text("".join(f'"{login}" ""\n' for login in (*logins, "operator")))
        self._users.chmod(0o644)
        self.socket = self._sockets / f".s.PGSQL.{_PORT}"

    def point_at(self, target):
        places = {"port": _PORT, "sockets": self._sockets, "users": self._users}
        self._settings.write_text(_SETTINGS.format(target=target, pool_size=POOL_SIZE, **places))
        self._settings.chmod(0o644)

    def start(self):
        self.socket.unlink(missing_ok=True)
        with self._log.open("ab") as log:
            command = [program(), self._settings]
            self._process = self._account.start(command, signal.SIGKILL, stdout=log, stderr=log)
        until(self._is_listening)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def command(self, text):
        console = f"host={self._sockets} port={_PORT} user=operator dbname=pgbouncer"
        return run_client("psql", "-XAt", "-d", console, "-c", text)

    def _is_listening(self):
        assert self._process.poll() is None, self._log.read_text()
        return self.socket.exists()
