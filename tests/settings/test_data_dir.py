import os
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pdp.base.errors import SetupError
from pdp.settings import data_dir


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize(
    ("uid", "xdg", "expected"),
    [
        (1000, "", "/home/ann/.local/share/pdp"),
        (1000, "relative", "/home/ann/.local/share/pdp"),
        (1000, "/data", "/data/pdp"),
        (0, "", "/var/lib/pdp"),
        (0, "/data", "/data/pdp"),
    ],
)
def test_the_default(monkeypatch, uid, xdg, expected):
    monkeypatch.setattr(os, "geteuid", lambda: uid)
    monkeypatch.setenv("HOME", "/home/ann")
    monkeypatch.setenv("XDG_DATA_HOME", xdg)
    assert data_dir.default() == Path(expected)


def test_the_default_is_created(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    assert data_dir.resolve(None) == tmp_path / "share/pdp"
    assert (tmp_path / "share/pdp").is_dir()


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_new_folders_are_closed_and_old_ones_untouched(monkeypatch, tmp_path, umask):
    tmp_path.chmod(0o750)
    monkeypatch.chdir(tmp_path)
    previous = os.umask(umask)
    try:
        folder = data_dir.resolve(Path("a/b"))
    finally:
        os.umask(previous)
    assert folder == tmp_path / "a/b"
    assert mode(folder) == mode(folder.parent) == (0o711 if os.geteuid() == 0 else 0o700)
    assert mode(data_dir.resolve(tmp_path)) == 0o750


def test_a_file_in_the_way_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SetupError, match=r"file/pdp.*--data-dir"):
        data_dir.resolve(tmp_path / "file/pdp")


def test_a_secret_is_made_once_and_is_private(tmp_path):
    path = tmp_path / "secret"
    assert data_dir.private_file(path, lambda: b"first") == b"first"
    assert data_dir.private_file(path, lambda: pytest.fail("made again")) == b"first"
    assert mode(path) == 0o600
    assert list(tmp_path.iterdir()) == [path]


def test_racing_makers_agree(tmp_path):
    all_found_it_absent = threading.Barrier(8, timeout=10)

    def make():
        all_found_it_absent.wait()
        return os.urandom(32)

    with ThreadPoolExecutor(8) as pool:
        seen = set(pool.map(lambda _: data_dir.private_file(tmp_path / "secret", make), range(8)))
    assert seen == {(tmp_path / "secret").read_bytes()}


@pytest.mark.parametrize(("killed_at_sync", "survivor"), [(1, b"second"), (2, b"first")])
def test_a_kill_leaves_a_whole_secret_or_none(tmp_path, killed_at_sync, survivor):
    script = f"""
import itertools, os, pathlib, sys
from pdp.settings.data_dir import private_file
calls = itertools.count(1)
os.fsync = lambda _: next(calls) == {killed_at_sync} and os.kill(os.getpid(), 9)
private_file(pathlib.Path(sys.argv[1]), lambda: b"first")
"""
    path = tmp_path / "secret"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert data_dir.private_file(path, lambda: b"second") == survivor


def test_an_empty_or_unwritable_secret_is_reported(tmp_path):
    (tmp_path / "secret").touch()
    with pytest.raises(SetupError, match="is empty"):
        data_dir.private_file(tmp_path / "secret", lambda: b"new")
    with pytest.raises(SetupError, match="Cannot read or create"):
        data_dir.private_file(tmp_path / "absent/secret", lambda: b"new")
