"""The files of the embedded Postgres, and the programs that are run on them.

    postgres/data/            the cluster; it appears only once it is complete
    postgres/socket/          the socket, unless this path does not suit one
    postgres/socket-path      where the socket is
    postgres/server.log       and server.log.1, its older part
    postgres/service.lock     held by the process that is in charge of this folder
    postgres/postgres.lock    held by every Postgres process that we started

Under root only `data` and `socket` belong to Postgres's user, and we write no file in either.
"""

import fcntl
import os
import re
import secrets
import shutil
import signal
import socket
import stat
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import psutil  # type: ignore[import-untyped, unused-ignore]

from pdp.base.errors import SetupError
from pdp.db.embedded.account import Account
from pdp.settings.data_dir import sync_folder

DATABASE = "pdp"
SUPERUSER = "postgres"
OWNER = "pdp_owner"
SERVING = "pdp_service"
PORT = 5432  # Postgres opens no TCP port. The number is only part of the socket's name.
LOG_LIMIT = 4 * 1024 * 1024

_SOCKET = f".s.PGSQL.{PORT}"
# macOS limits a socket's path to 103 bytes. Characters outside this set need quoting in some
# clients, and a comma cannot be quoted at all.
_USABLE_SOCKET_PATH = re.compile(r"[A-Za-z0-9/._-]{1,85}")

# Written to postgresql.conf once, so that an operator can change them.
_TUNING = {
    "max_connections": "200",
    "shared_buffers": "256MB",
    "max_wal_size": "2GB",
    "checkpoint_timeout": "15min",
    "jit": "off",
    "log_checkpoints": "off",
}
# Given on the command line, which no configuration file overrides.
_FIXED = {
    "listen_addresses": "",
    "port": str(PORT),
    "unix_socket_permissions": "0700",
    "fsync": "on",
    "synchronous_commit": "on",
    "full_page_writes": "on",
    "timezone": "UTC",
    "log_timezone": "UTC",
    "logging_collector": "off",
    # A failed statement's message and detail quote its values, and erasure cannot reach the
    # server's log. The level `log` ranks above ERROR, so errors are not logged. The client still
    # receives them.
    "log_min_messages": "log",
    "log_min_error_statement": "panic",
    "log_error_verbosity": "terse",
    "log_parameter_max_length": "0",
    "log_parameter_max_length_on_error": "0",
}
_FIRST_STATEMENTS = {
    "postgres": (
        f"CREATE ROLE {OWNER} LOGIN",
        f"CREATE ROLE {SERVING} LOGIN",
        f"CREATE DATABASE {DATABASE} OWNER {OWNER}",
    ),
    DATABASE: (f"ALTER SCHEMA public OWNER TO {OWNER}",),
}


def try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def open_private(path: Path) -> IO[bytes]:
    return open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600))


class Cluster:
    """The embedded Postgres's folder: creates the cluster, starts it and cleans up after it."""

    def __init__(self, folder: Path, account: Account) -> None:
        self.folder = folder
        self.account = account
        self.data = folder / "data"
        self.log = folder / "server.log"
        self._draft = folder / "data.new"
        self._socket_record = folder / "socket-path"

    def create(self, programs: Path) -> None:
        """Builds the cluster in a draft folder and renames it, so a crash leaves all or nothing."""
        if self._draft.exists():
            shutil.rmtree(self._draft)
        self.account.make_private_folder(self._draft)
        self._run(
            [
                *(programs / "initdb", "-D", self._draft, "--username", SUPERUSER),
                *("--auth-local=trust", "--auth-host=reject", "--data-checksums"),
                # The C locale's order, and so every index, survives an upgrade of libc.
                *("--encoding=UTF8", "--locale=C", "--no-instructions"),
            ]
        )
        # Before Postgres 16, initdb takes no settings.
        tuning = "\n".join(f"{name} = {value}" for name, value in _TUNING.items())
        self._run(["/bin/sh", "-c", 'cat >> "$1"', "sh", self._draft / "postgresql.conf"], tuning)
        single_user: list[str | Path] = [programs / "postgres", "--single", "-D", self._draft]
        for database, statements in _FIRST_STATEMENTS.items():
            self._run([*single_user, "-c", "exit_on_error=on", database], "\n".join(statements))
        self._draft.rename(self.data)
        sync_folder(self.folder)

    def start(self, programs: Path, sockets: Path) -> "subprocess.Popen[bytes]":
        self.stop_leftover_processes()
        # Remove stale lock files. Postgres would honour one whose pid now belongs to a zombie or to
        # an unrelated process.
        (self.data / "postmaster.pid").unlink(missing_ok=True)
        if not self._is_private(sockets):
            self.account.make_private_folder(sockets)
        (sockets / f"{_SOCKET}.lock").unlink(missing_ok=True)
        settings = _FIXED | {"unix_socket_directories": str(sockets)}
        # SIGINT is Postgres's fast, clean shutdown.
        return self._start(
            [programs / "postgres", "-D", self.data, *_flags(settings)], signal.SIGINT
        )

    def ready_at(self) -> Path | None:
        """The socket's folder, if Postgres accepts connections now."""
        try:
            sockets = Path(self._socket_record.read_text())
            status = (self.data / "postmaster.pid").read_bytes().split()[-1:]
        except OSError:
            return None
        return sockets if status == [b"ready"] and _is_listening(sockets) else None

    @contextmanager
    def socket_folder(self) -> Iterator[Path]:
        if self._socket_record.exists() and (previous := self._socket_record.read_text()):
            self._remove_socket_folder(Path(previous))
        sockets = self.folder / "socket"
        if _USABLE_SOCKET_PATH.fullmatch(str(sockets)):
            shutil.rmtree(sockets, ignore_errors=True)
        else:
            # Avoid TMPDIR, which may be too long as well, or closed to Postgres's user.
            sockets = Path("/tmp") / f"pdp-socket-{secrets.token_hex(8)}"
        with open_private(self._socket_record) as record:
            record.truncate(0)
            record.write(bytes(sockets))
        try:
            yield sockets
        finally:
            self._remove_socket_folder(sockets)

    def stop_leftover_processes(self) -> None:
        """Stops any process that is left from an earlier start, and waits until all have gone.

        A pid file cannot show that they have gone, but `postgres.lock` can: each process inherits
        the lock, and releases it when it dies.
        """
        with open_private(self.folder / "postgres.lock") as lock:
            for stop_signal, seconds in ((None, 0.5), (signal.SIGQUIT, 5), (signal.SIGKILL, 20)):
                for process in self._processes() if stop_signal else ():
                    with suppress(psutil.Error):
                        process.send_signal(stop_signal)
                deadline = time.monotonic() + seconds
                while not (free := try_lock(lock)) and time.monotonic() < deadline:
                    time.sleep(0.01)
                if free:
                    break
        others = self._processes()
        if others or not free:
            pid = f" (pid {others[0].pid})" if others else ""
            raise SetupError(
                f"Another Postgres{pid} is running in {self.data}. Stop it, then start again."
            )

    def trim_log(self) -> None:
        # A full disk must not stop the supervisor. Truncating is safe, as Postgres only appends.
        with suppress(OSError):
            if self.log.stat().st_size > LOG_LIMIT:
                with self.log.open("r+b") as log:
                    log.seek(-LOG_LIMIT, os.SEEK_END)
                    recent = log.read(LOG_LIMIT)
                    log.truncate(0)
                with open_private(self.log.with_suffix(".log.1")) as older:
                    older.truncate(0)
                    older.write(recent)

    def failure(self, what: str) -> SetupError:
        lines = self.log.read_text(errors="replace").strip().splitlines()[-5:]
        return SetupError(
            f"The embedded Postgres {what}. Fix the cause, or set DATABASE_URL. "
            f"{self.log} ends:\n" + "\n".join(lines)
        )

    def _processes(self) -> list[Any]:
        """Every live Postgres process that works in this cluster, whoever started it."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.name() == "postgres" and self._works_here(process):
                    found.append(process)
        return found

    def _works_here(self, process: Any) -> bool:
        folders = (self.data.resolve(), self._draft)
        try:
            return Path(process.cwd()) in folders
        except psutil.AccessDenied:
            # Root in a container may not look into another user's process, but that user may.
            return process.uids().real == self.account.uid and (
                ("-D", str(self.data)) in pairwise(process.cmdline())
                or any(self.account.sees_working_in(process.pid, folder) for folder in folders)
            )

    def _run(self, command: Sequence[str | Path], script: str = "") -> None:
        process = self._start(command, signal.SIGKILL, stdin=subprocess.PIPE)
        try:
            process.communicate(f"{script}\n".encode())
        finally:
            process.kill()
            process.wait()
        if process.returncode != 0:
            raise self.failure("could not be created")

    def _start(
        self, command: Sequence[str | Path], if_orphaned: signal.Signals, **options: Any
    ) -> "subprocess.Popen[bytes]":
        with open_private(self.folder / "postgres.lock") as lock, open_private(self.log) as log:
            fcntl.flock(lock, fcntl.LOCK_SH)
            return self.account.start(
                command, if_orphaned, stdout=log, stderr=log, pass_fds=[lock.fileno()], **options
            )

    def _is_private(self, folder: Path) -> bool:
        try:
            found = folder.lstat()
        except OSError:
            return False
        closed = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
        return closed and found.st_uid == self.account.uid

    def _remove_socket_folder(self, sockets: Path) -> None:
        # A copied data folder still records the original's socket, which may be in use.
        if self._is_private(sockets) and not _is_listening(sockets):
            with suppress(OSError):
                (sockets / _SOCKET).unlink(missing_ok=True)
                (sockets / f"{_SOCKET}.lock").unlink(missing_ok=True)
                sockets.rmdir()


def _is_listening(sockets: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(sockets / _SOCKET))
        except OSError:
            return False
    return True


def _flags(settings: dict[str, str]) -> list[str]:
    return [word for name, value in settings.items() for word in ("-c", f"{name}={value}")]
