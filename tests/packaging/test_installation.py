"""Installed outside the checkout, the README's commands work as they are written."""

import csv
import io
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.needs import ROOT, program
from tests.support.postgres import reachable_folder
from tests.support.server import Server

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.check_output([*map(str, command)], text=True, **options)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the working tree as it is now."""
    git, folder = program("git"), tmp_path_factory.mktemp("repository")
    ignored = (ROOT / ".gitignore").read_text().replace("/", "").split()
    shutil.copytree(
        ROOT, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".git", *ignored)
    )
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for arguments in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "test")):
        run(git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """Empty at first. The second installation finds the first one's dependencies there."""
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_from_an_installation(repository, venv, tmp_path, source):
    program("curl")
    pip = (sys.executable, "-m", "pip", "--quiet", "--python", venv / "bin/python")
    command = venv / "bin/pdp"
    if command.exists():
        run(*pip, "uninstall", "--yes", "pdp-service")
    assert not command.exists()
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        requirement = f"git+{repository.as_uri()}"
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement)

    blocks = re.findall(r"```sh\n(curl .*?)```", (ROOT / "README.md").read_text(), re.S)
    ask, export = (block for block in blocks if "user:93" in block)
    with (
        reachable_folder() as folder,
        Server("--dev", command=[command], AUTH_SECRET="", XDG_DATA_HOME=str(folder)) as server,
    ):
        printed = {"TOKEN": re.search(r"TOKEN=(\S+)", server.output)[1]}

        def shell(line):
            line = line.replace("7012", str(server.port))
            return run("sh", "-c", line, env=os.environ | printed, encoding="utf-8-sig")

        answers = [shell(ask), shell(re.search(r"curl .*", server.output)[0])]
        rows = list(csv.DictReader(io.StringIO(shell(export))))
    for answer in answers:
        (row,) = (row for row in rows if row["id"] in answer)
        assert '"effect":"permit","reason":"channel_member"' in answer
        assert (row["actor_id"], row["decision"]) == ("user:93", "permit")
