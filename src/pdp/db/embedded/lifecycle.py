"""Starts the embedded Postgres, keeps it running, and stops it."""

import shlex
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import structlog

from pdp.base.errors import SetupError
from pdp.db.embedded.account import Account
from pdp.db.embedded.cluster import (
    DATABASE,
    OWNER,
    PORT,
    SERVING,
    SUPERUSER,
    Cluster,
    open_private,
    try_lock,
)
from pdp.db.embedded.programs import log_choice, runnable_binaries
from pdp.settings.data_dir import make_folder, resolve

_ATTACH_SECONDS = 60
_LONGEST_PAUSE = 5.0


@dataclass(frozen=True)
class EmbeddedUrls:
    """Three logins to the database `pdp`. They need no password: the socket is private."""

    serving: str
    owner: str
    superuser: str


@contextmanager
def embedded_postgres(data_dir: Path, *, attach: bool = False) -> Iterator[EmbeddedUrls]:
    """Run the Postgres of `data_dir`, creating it if need be, until the block ends.

    A folder that is already in use is refused, unless `attach` is set: then the URLs are those
    of the running server, which is left alone.
    """
    data_dir = resolve(data_dir)
    with ExitStack() as stack:
        try:
            cluster = _open(data_dir)
            sockets = _claim(cluster, stack, attach) or _start(cluster, stack)
        except OSError as error:
            raise SetupError(
                f"Cannot run the embedded Postgres in {data_dir}: {error}. "
                "Choose another folder with --data-dir, or set DATABASE_URL."
            ) from None
        # The port and sslmode are spelled out so that PGPORT and PGSSLMODE cannot interfere.
        place = f"/{DATABASE}?host={sockets}&port={PORT}&sslmode=disable"
        yield EmbeddedUrls(
            *(f"postgresql://{login}@{place}" for login in (SERVING, OWNER, SUPERUSER))
        )


def log_programs(data_dir: Path) -> None:
    """Say which Postgres runs the cluster of `data_dir`."""
    log_choice(_open(resolve(data_dir)).data)


def _open(data_dir: Path) -> Cluster:
    account = Account.for_postgres()
    folder = data_dir / "postgres"
    if not account.is_ours:
        obstacle = account.first_inaccessible(folder if folder.exists() else data_dir)
        if obstacle:
            raise SetupError(
                f"Postgres will not run as root, and its user, nobody, cannot enter {obstacle}. "
                f"Let it pass with `chmod o+x {shlex.quote(str(obstacle))}`, choose a folder "
                "that it can reach (--data-dir /var/lib/pdp), or run as an ordinary user."
            )
    make_folder(folder)
    owner = folder.stat().st_uid
    if owner != (account.uid if account.is_ours else 0):
        raise SetupError(
            f"{folder} belongs to another user (uid {owner}). "
            "Run as that user, or choose another folder with --data-dir."
        )
    return Cluster(folder.resolve(), account)


def _claim(cluster: Cluster, stack: ExitStack, attach: bool) -> Path | None:
    """Take charge of the folder, or return the socket folder of the process that has."""
    lock = stack.enter_context(open_private(cluster.folder / "service.lock"))
    deadline = time.monotonic() + _ATTACH_SECONDS
    while not try_lock(lock):
        if not attach:
            raise SetupError(
                f"The data folder {cluster.folder.parent} is in use by another pdp process. "
                "Stop that one, choose another folder with --data-dir, or set DATABASE_URL "
                "so that both share one Postgres."
            )
        if sockets := cluster.ready_at():
            return sockets
        if time.monotonic() > deadline:
            raise cluster.failure("of another pdp process does not accept connections")
        time.sleep(0.05)
    return None


def _start(cluster: Cluster, stack: ExitStack) -> Path:
    cluster.stop_leftover_processes()
    programs = runnable_binaries(cluster.account, cluster.folder / "programs", cluster.data)
    if not cluster.data.exists():
        cluster.create(programs)
    sockets = stack.enter_context(cluster.socket_folder())
    supervisor = _Supervisor(cluster, programs, sockets)
    supervisor.start()
    stack.callback(supervisor.stop)
    # No timeout: crash recovery can take any time, and if interrupted it would only start again.
    supervisor.first_start.result()
    return sockets


class _Supervisor(threading.Thread):
    """Starts Postgres, and restarts it when it exits.

    Every start happens on this thread, because Linux sends a child its parent-death signal when the
    thread that started it ends.
    """

    def __init__(self, cluster: Cluster, programs: Path, sockets: Path) -> None:
        super().__init__(name="embedded-postgres", daemon=True)
        self.first_start: Future[None] = Future()
        self._cluster = cluster
        self._programs = programs
        self._sockets = sockets
        self._stopping = threading.Event()
        self._pause = 0.0

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def run(self) -> None:
        while not self._stopping.wait(self._pause):
            self._pause = min(max(2 * self._pause, 0.1), _LONGEST_PAUSE)
            try:
                self._run_once()
            except Exception as error:
                if not self.first_start.done():
                    self.first_start.set_exception(error)
                    return
                structlog.get_logger().error("Restarting the embedded Postgres", cause=str(error))

    def _run_once(self) -> None:
        """Return when asked to stop, and raise if Postgres ends first."""
        postgres = self._cluster.start(self._programs, self._sockets)
        ready = False
        try:
            while not self._stopping.wait(0.1 if ready else 0.01):
                self._cluster.trim_log()
                if postgres.poll() is not None:
                    raise self._cluster.failure(f"ended with status {postgres.returncode}")
                if not ready and self._cluster.ready_at():
                    ready, self._pause = True, 0.1
                    if not self.first_start.done():
                        self.first_start.set_result(None)
        finally:
            _shut_down(postgres)
            self._cluster.stop_leftover_processes()


def _shut_down(postgres: "subprocess.Popen[bytes]") -> None:
    # Fast, then immediate, then by force. None of them loses a commit.
    for stop_signal, seconds in ((signal.SIGINT, 60), (signal.SIGQUIT, 10), (signal.SIGKILL, 10)):
        postgres.send_signal(stop_signal)
        with suppress(subprocess.TimeoutExpired):
            postgres.wait(seconds)
            return
