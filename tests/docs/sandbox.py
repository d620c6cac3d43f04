"""Builds the place where a page runs: its folders, variables, ports, and any server or database."""

import re
import shlex
import shutil
import socket
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pdp.settings import bundled
from tests.docs.pages import PageError
from tests.support.needs import ROOT
from tests.support.policy_files import workspace_from
from tests.support.postgres import reachable_folder
from tests.support.server import Server, environment, token

WRAPPERS = Path(__file__).parent / "bin"
PORTS = ("7012", "7013", "8000", "8001")
_PORT = re.compile(rf"(127\.0\.0\.1:|localhost:|port[ =])({'|'.join(PORTS)})\b")
_SETUPS = ("", "default workspace", "own server", "own database", "no server", "fresh checkout")


@dataclass
class Sandbox:
    checkout: Path
    scratch: Path
    variables: dict[str, str]
    ports: dict[str, int]

    def with_real_ports(self, text):
        return _PORT.sub(lambda match: f"{match[1]}{self.ports[match[2]]}", text)

    def listening(self):
        """Which of the page's ports take connections."""
        return {port for port in self.ports.values() if _is_open(port)}


def dev_server(database):
    return Server("--dev", **database.hardened)


@contextmanager
def sandbox_for(page, fixture):
    """`fixture` gives a pytest fixture by name, so that a page starts only what it needs."""
    if page.setup not in _SETUPS:
        raise PageError(page, 1, f"unknown comment `test: {page.setup}`")
    kind, ports, variables = page.setup, _free_ports(), {}
    with reachable_folder() as folder, ExitStack() as stack:
        if kind in ("own server", "own database"):
            database = fixture("database")
            variables |= _database_variables(database)
        if kind == "own server":
            server = stack.enter_context(dev_server(database))
            variables |= _admin_variables("default")
            ports["7012"] = server.port
        elif kind in ("", "default workspace"):
            server, database = fixture("manual_server")
            variables |= {"PDP_DATA_DIR": database.hardened["PDP_DATA_DIR"]}
            workspace = (
                "default" if kind else workspace_from(bundled.EXAMPLE_CONFIG, database.serving)
            )
            variables |= _admin_variables(workspace)
            ports["7012"] = server.port
        else:
            variables |= {"AUTH_SECRET": ""}
        yield _furnish(folder, variables, ports, activated=kind != "fresh checkout")


def _admin_variables(workspace):
    admin = token("admin", sub="user:dev", workspace=workspace)
    return {"TOKEN": admin, "PDP_TOKEN": admin, "DOCS_WORKSPACE": workspace}


def _database_variables(database):
    cluster = database.cluster
    return database.hardened | {
        "PGHOST": cluster.socket_folder,
        "PGPORT": str(cluster.port),
        "PGUSER": cluster.superuser,
        "PGDATABASE": database.name,
    }


def _furnish(folder, variables, ports, *, activated):
    home, scratch = folder / "home", folder / "scratch"
    checkout = home / "pdp"
    for name in ("config", "examples"):
        shutil.copytree(ROOT / name, checkout / name)
    shutil.copy(ROOT / "Makefile", checkout)
    scratch.mkdir()

    # A stand-in for the virtual environment, whose `pdp` is the wrapper.
    venv, real_venv = checkout / ".venv/bin", str(Path(sys.executable).parent)
    venv.mkdir(parents=True)
    shutil.copy(WRAPPERS / "pdp", venv)
    (venv / "activate").write_text(f'PATH={shlex.quote(f"{venv}:{real_venv}")}:"$PATH"\n')
    for name in ("curl", "make"):
        shutil.copy(WRAPPERS / name, scratch)
    system = [entry for entry in environment()["PATH"].split(":") if entry != real_venv]
    path = [scratch, *([venv, real_venv] if activated else []), *system]

    common = {
        "PATH": ":".join(map(str, path)),
        "HOME": str(home),
        "XDG_DATA_HOME": str(home / ".local/share"),
        "PDP_URL": f"http://127.0.0.1:{ports['7012']}",
        "UVICORN_PORT": str(ports["8000"]),
        "PYTHONUNBUFFERED": "1",
        "no_proxy": "127.0.0.1,localhost",
        "DOCS_PORT": str(ports["7012"]),
        "DOCS_PYTHON": sys.executable,
        "DOCS_SCRATCH": str(scratch),
        "DOCS_SYSTEM_PATH": ":".join(system),
        # `make test` sets these, and they would reach a page's `make run`.
        **dict.fromkeys(("ARGS", "MAKEFLAGS", "MAKELEVEL", "VENV"), ""),
    }
    return Sandbox(checkout, scratch, environment(**common | variables), ports)


def _free_ports():
    with ExitStack() as stack:
        held = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in PORTS)
        return {name: taken.getsockname()[1] for name, taken in zip(PORTS, held, strict=True)}


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
