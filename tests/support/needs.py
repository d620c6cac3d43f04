"""What a test may need from the machine. A missing thing skips the test, except in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def lacking(what):
    if os.environ.get("CI") == "true" and SHARED.is_dir():
        pytest.fail(f"CI must provide {what}")
    pytest.skip(f"needs {what}")


def shared_file(relative):
    """A file of the public test data, read in place."""
    path = SHARED / relative
    if not path.exists():
        lacking(f"../shared/{relative}")
    return path


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or lacking(name)
