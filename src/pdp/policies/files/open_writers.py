"""Detects whether a file is still being written, as far as Linux can tell.

A half-written policy may parse, and then permit what its other half would block.
"""

import ctypes
import fcntl
import os
import signal
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pdp.base.errors import SetupError
from pdp.base.logs import log

T = TypeVar("T")
Fingerprint = tuple[int, ...]

_START_WAIT_SECONDS = 30
# These file systems refuse a lease unless their server has delegated the file, so a refusal does
# not mean that there is a writer.
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb")

# From inotify(7).
_MODIFY, _CLOSE_WRITE, _MOVED_TO, _DELETE, _OVERFLOW = 0x2, 0x8, 0x80, 0x200, 0x4000
_EVENT = struct.Struct("iIII")
# How long a write with no close counts as unfinished. There must be a limit: inotify reports a
# change of the file's time as a write, and no close follows that.
_UNCLOSED_SECONDS = 60


def fingerprint(path: Path) -> Fingerprint:
    """The file's inode, size and times, or () if it cannot be read.

    Polling this sees changes that inotify misses: swapped symlinks, bind mounts and network disks.
    """
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_when_written(path: Path, read: Callable[[Path], T]) -> tuple[T, Fingerprint]:
    """Waits at start-up until nobody is writing the file, then reads it with `read`.

    Returns the result, and the fingerprint of the file that was read.
    """
    deadline, has_waited = time.monotonic() + _START_WAIT_SECONDS, False
    while time.monotonic() < deadline:
        before = fingerprint(path)
        if not has_open_writer(path):
            try:
                content = read(path)
            except SetupError:
                if _is_unchanged(path, before):
                    raise
            else:
                if _is_unchanged(path, before):
                    return content, before
        if not has_waited:
            has_waited = True
            log.warning("waiting_for_writer", file=str(path))
        time.sleep(0.1)
    raise SetupError(
        f"{path}: another program is still writing it after {_START_WAIT_SECONDS} seconds; "
        "write a new file and rename it over this one"
    )


def _is_unchanged(path: Path, before: Fingerprint) -> bool:
    # A pipe changes as it is read, and can be read only once.
    return not path.is_file() or fingerprint(path) == before


def has_open_writer(path: Path) -> bool | None:
    """Whether a process has the file open for writing. Linux then refuses a read lease on it.

    Returns None if that cannot be told. For example, only the file's owner or a process with
    CAP_LEASE may ask for a lease.
    """
    if sys.platform != "linux":
        return None
    try:
        if not path.is_file():
            return None
        with open(path, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK)) as file:
            # A writer that opens the file during the lease makes Linux send SIGIO, which would end
            # this process. Ask for SIGURG instead, which is ignored by default.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return None if _is_on_a_network(path) else True
    except OSError:
        return None
    return False


def _is_on_a_network(path: Path) -> bool:
    with suppress(OSError):
        device = path.stat().st_dev
        for mount in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return mount.partition(" - ")[2].startswith(_NETWORK_FILE_SYSTEMS)
    return False


class Writers:
    """Tracks whether one file is being written.

    If no lease can be taken, it uses inotify to look for a write that no close has followed. That
    is the usual case in production, where root owns the file and the service runs as another user.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._libc = ctypes.CDLL(None)
        self._inotify: int = -1
        if sys.platform == "linux":
            self._inotify = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        self._watches: set[tuple[int, bytes]] = set()
        self._written_at: float | None = None
        self._watch()

    def close(self) -> None:
        if self._inotify >= 0:
            os.close(self._inotify)

    def follow(self) -> None:
        """Handles pending inotify events. Call it regularly, so a replaced file stays watched."""
        for watch, mask, name in self._events():
            if (watch, name) in self._watches or mask & _OVERFLOW:
                # After an overflow, a write may be among the events that were lost.
                is_write = mask & (_MODIFY | _OVERFLOW)
                self._written_at = time.monotonic() if is_write else None
        self._watch()

    def is_being_written(self) -> bool:
        """Whether some process seems to be writing the file now."""
        self.follow()
        if (known := has_open_writer(self._path)) is not None:
            return known
        written_at = self._written_at
        return written_at is not None and time.monotonic() - written_at < _UNCLOSED_SECONDS

    def _watch(self) -> None:
        """Watches both the file and its folder.

        The folder's watch sees a new file from its first write. The file's own watch sees writes
        through a bind mount.
        """
        if self._inotify < 0:
            return
        file = Path(os.path.realpath(self._path))
        mask = _MODIFY | _CLOSE_WRITE | _MOVED_TO | _DELETE
        self._watches = {
            (
                self._libc.inotify_add_watch(self._inotify, os.fsencode(path), mask),
                os.fsencode(name),
            )
            for path, name in ((file, ""), (file.parent, file.name))
        }

    def _events(self) -> Iterator[tuple[int, int, bytes]]:
        with suppress(BlockingIOError):
            while self._inotify >= 0:
                data, at = os.read(self._inotify, 65_536), 0
                while at < len(data):
                    watch, mask, _, length = _EVENT.unpack_from(data, at)
                    at += _EVENT.size + length
                    yield watch, mask, data[at - length : at].rstrip(b"\0")
