"""Runs Cerbos for comparison, at its fastest: no access log, and a background decision log."""

import json
import platform
import socket
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from benchmarks import workload
from tests.support.needs import ROOT
from tests.support.server import until

VERSION = "0.55.0"
PATH = "/api/check/resources"


def _binary() -> Path:
    """Returns the path of the Cerbos binary, which the first call downloads from npm."""
    folder = ROOT / ".bench" / f"cerbos-{VERSION}"
    binary = folder / "cerbos"
    if not binary.exists():
        folder.mkdir(parents=True, exist_ok=True)
        processor = "x64" if platform.machine() == "x86_64" else "arm64"
        package = f"@cerbos/cerbos-{sys.platform}-{processor}@{VERSION}"
        packed = subprocess.check_output(
            ["npm", "pack", "--silent", package], cwd=folder, text=True
        )
        with tarfile.open(folder / packed.strip()) as archive:
            largest = archive.extractfile(max(archive.getmembers(), key=lambda m: m.size))
            assert largest is not None
            binary.write_bytes(largest.read())
        binary.chmod(0o755)
    return binary


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def running() -> Iterator[str]:
    """Runs Cerbos with the workload's policies, and yields its URL."""
    with tempfile.TemporaryDirectory() as name:
        folder, address = Path(name), _free_address()
        (folder / "policies").mkdir()
        for n, policy in enumerate(workload.cerbos_policies()):
            (folder / "policies" / f"{n}.json").write_text(json.dumps(policy))
        config = {
            "server": {"httpListenAddr": address, "grpcListenAddr": _free_address()},
            "telemetry": {"disabled": True},
            "storage": {"driver": "disk", "disk": {"directory": str(folder / "policies")}},
            "audit": {
                "enabled": True,
                "accessLogsEnabled": False,
                "decisionLogsEnabled": True,
                "backend": "file",
                "file": {"path": str(folder / "decisions.log")},
            },
        }
        (folder / "config.yaml").write_text(json.dumps(config))
        command = [_binary(), "server", f"--config={folder}/config.yaml", "--log-level=error"]

        def is_up() -> bool:
            with suppress(httpx.TransportError):
                return httpx.get(f"http://{address}/_cerbos/health").is_success
            return False

        # Cerbos logs an error for each request that wrk abandons at the end of a run.
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                until(is_up, 60)
                yield f"http://{address}"
            finally:
                process.terminate()


def permits(client: httpx.Client, question: workload.Question) -> bool:
    (result,) = client.post(PATH, json=question.for_cerbos()).json()["results"]
    return bool(result["actions"][question.action] == "EFFECT_ALLOW")
