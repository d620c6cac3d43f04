"""The system user that Postgres runs as: our own user, or `nobody` if we are root.

Postgres refuses to run as root.
"""

import ctypes
import os
import pwd
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdp.base.errors import SetupError

_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Account:
    uid: int
    gid: int

    @classmethod
    def for_postgres(cls) -> "Account":
        if os.geteuid() != 0:
            return cls(os.geteuid(), os.getegid())
        try:
            nobody = pwd.getpwnam("nobody")
        except KeyError:
            raise SetupError(
                "Postgres will not run as root, and this machine has no user `nobody`. "
                "Run as an ordinary user, or set DATABASE_URL."
            ) from None
        return cls(nobody.pw_uid, nobody.pw_gid)

    @property
    def is_ours(self) -> bool:
        return self.uid == os.geteuid()

    def make_private_folder(self, folder: Path) -> None:
        folder.mkdir(0o700)
        if not self.is_ours:
            os.chown(folder, self.uid, self.gid, follow_symlinks=False)

    def first_inaccessible(self, path: Path) -> Path | None:
        """Returns the outermost part of `path` that this user may not enter or execute, if any."""
        # Testing as that user covers ACLs and mount options, which the mode bits do not show.
        script = 'for step; do test -x "$step" || { printf %s "$step"; break; }; done'
        command = ["/bin/sh", "-c", script, "sh", *map(str, reversed(path.parents)), str(path)]
        found, _ = self.start(command, signal.SIGKILL, stdout=subprocess.PIPE).communicate()
        return Path(os.fsdecode(found)) if found else None

    def sees_working_in(self, pid: int, folder: Path) -> bool:
        """Whether this user finds that `folder` is the working directory of process `pid`."""
        command = ["/bin/sh", "-c", 'test "$1" -ef "$2"', "sh", f"/proc/{pid}/cwd", str(folder)]
        return self.start(command, signal.SIGKILL).wait() == 0

    def start(
        self, command: Sequence[str | Path], if_orphaned: signal.Signals, **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Start a program. On Linux it is sent `if_orphaned` when the calling *thread* ends."""
        if not self.is_ours:
            options |= {"user": self.uid, "group": self.gid, "extra_groups": []}
        # Our environment holds secrets, and may hold PG* variables meant for another server.
        inherited = {name for name in ("PATH", "LD_LIBRARY_PATH") if name in os.environ}
        options.setdefault("stdin", subprocess.DEVNULL)
        return subprocess.Popen(
            command,
            cwd="/",
            env={name: os.environ[name] for name in inherited} | {"LC_ALL": "C", "TZ": "UTC"},
            # Ctrl-C must reach only us: decisions in flight still need their commit.
            start_new_session=True,
            preexec_fn=_tie_to_parent(if_orphaned),
            **options,
        )


def _tie_to_parent(death_signal: signal.Signals) -> Callable[[], None] | None:
    """Returns a `preexec_fn` that has Linux signal the child when its parent dies."""
    if sys.platform != "linux":
        return None
    # Looked up before the fork, because the child of a threaded process must take no lock.
    prctl = ctypes.CDLL(None).prctl
    parent = os.getpid()

    def tie() -> None:
        # A shell starts background jobs with SIGINT ignored, and exec would keep it so.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(death_signal))
        if os.getppid() != parent:
            os._exit(1)

    return tie
