"""Runs wrk to send HTTP load over loopback for a fixed time."""

import json
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Run:
    answers: int
    seconds: float
    errors: int
    median_ms: float
    p99_ms: float

    @property
    def rate(self) -> float:
        return self.answers / self.seconds


def load(
    url: str, bodies: Iterable[Any], connections: int, seconds: int, bearer: str | None = None
) -> Run:
    headers = ["-H", "Content-Type: application/json"]
    if bearer:
        headers += ["-H", f"Authorization: Bearer {bearer}"]
    script = Path(__file__).with_suffix(".lua")
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(json.dumps(body, separators=(",", ":")) + "\n" for body in bodies)
        file.flush()
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", "-s", script]
        printed = subprocess.check_output(
            ["wrk", *flags, *headers, url, "--", file.name], text=True
        )
    run = Run(**json.loads(printed.splitlines()[-1]))
    if run.errors:
        raise SystemExit(f"{run.errors} of {run.answers} requests to {url} failed")
    return run
