"""A Postgres that nothing restarts, so that it can be killed, frozen, copied and promoted."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil

from pdp.db.embedded import binaries
from pdp.db.embedded.account import Account
from pdp.db.embedded.cluster import PORT, SUPERUSER
from pdp.db.embedded.cluster import Cluster as Files
from tests.support.postgres import Cluster
from tests.support.server import environment, until


def run_client(name, *arguments):
    command = [binaries() / name, *map(str, arguments)]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"{name} failed: {done.stderr}"
    return done.stdout


class Postgres:
    def __init__(self, folder, programs):
        folder.mkdir()
        folder.chmod(0o755)
        self._files, self._programs = Files(folder, Account.for_postgres()), programs
        self._sockets = folder / "socket"
        self._process = None
        self.cluster = Cluster(folder, str(self._sockets), PORT, SUPERUSER)

    def create(self):
        self._files.create(self._programs)

    def copy_as_standby(self, port):
        """Copies the primary at `port`, and configures the copy to follow it as a standby."""
        data, account = self._files.data, self._files.account
        source = f"host=127.0.0.1 port={port} user={SUPERUSER} sslmode=disable"
        run_client("pg_basebackup", "-d", source, "-D", data, "-R", "-c", "fast", "--no-sync")
        for path in (data, *data.rglob("*")):
            os.chown(path, account.uid, account.gid)

    def start(self):
        self._process = self._files.start(self._programs, self._sockets)
        until(self._is_ready, 120)

    def send_to_all(self, how):
        """Signals every process. Freezes the postmaster first, so that it forks no new child."""
        self._process.send_signal(signal.SIGSTOP)
        for child in psutil.Process(self._process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.send_signal(how)
        self._process.send_signal(how)

    def kill(self):
        if self._process and self._process.poll() is None:
            self.send_to_all(signal.SIGKILL)
            self._process.wait()

    def stop(self):
        """Shuts Postgres down. Unlike a kill, this frees its shared memory."""
        if self._process and self._process.poll() is None:
            self.send_to_all(signal.SIGCONT)
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait(30)

    def close(self):
        if self._process and self._process.poll() == -signal.SIGKILL:
            # Only the next start frees the shared memory of a server that was killed.
            self.start()
        self.stop()

    def value(self, statement):
        return next(iter(self.cluster.run(statement)[0].values()))

    def _is_ready(self):
        if self._process.poll() is not None:
            raise self._files.failure("did not start")
        with suppress(OSError):
            return (self._files.data / "postmaster.pid").read_bytes().split()[-1:] == [b"ready"]
