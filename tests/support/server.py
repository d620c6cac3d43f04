"""A real `pdp serve` process on loopback, and clients for it."""

import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import jwt

SECRET = "a secret for tests, long enough for HS256"
PDP = (sys.executable, "-m", "pdp")
EVALUATE = "/internal/pdp/evaluate"


def environment(**variables):
    """This process's environment, less any setting of pdp's that the developer has."""
    # Without cached bytecode, each of the many servers would compile the package again.
    ours = ("PDP_", "AUTH_", "DATABASE_URL", "PG", "PYTHONDONTWRITEBYTECODE")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
    return {
        k: v
        for k, v in (
            inherited | {"AUTH_SECRET": SECRET, "PDP_NER_MODEL": "none"} | variables
        ).items()
        if v
    }


def run_pdp(*arguments, cwd=None, **variables):
    with tempfile.TemporaryDirectory() as empty:
        return subprocess.run(
            [*PDP, *map(str, arguments)],
            env=environment(**{"XDG_DATA_HOME": empty} | variables),
            cwd=cwd or empty,
            capture_output=True,
            text=True,
            timeout=60,
        )


def token(*roles, sub="user:1", type="human", workspace="default", key=SECRET, **claims):
    claims = {
        "sub": sub,
        "actor_type": type,
        "roles": list(roles),
        "workspace": workspace,
        "exp": int(time.time()) + 3600,
        **claims,
    }
    return jwt.encode({k: v for k, v in claims.items() if v is not None}, key, "HS256")


def until(condition, seconds=20):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.03)
    return result


class Client(httpx.Client):
    def decide(self, body, **options):
        response = self.post(EVALUATE, json=body, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def add_rule(self, id, action="ALLOW", condition=True, **fields):
        body = {"id": id, "action": action, "condition": condition, **fields}
        response = self.post("/api/policies", json=body)
        assert response.status_code == 201, response.text
        return response

    def events(self, **filters):
        response = self.get("/audit/export", params={"format": "json", **filters})
        assert response.status_code == 200, response.text
        return response.json()

    def decisions(self, **filters):
        return self.events(event_type="policy_evaluated", **filters)


class Server:
    def __init__(self, *arguments, command=PDP, port=0, **variables):
        self._folder = tempfile.TemporaryDirectory(prefix="pdp-server-")
        self.folder = Path(self._folder.name)
        self._clients = []
        if "DATABASE_URL" in variables:
            variables.setdefault("PDP_DATA_DIR", str(self.folder / "data"))
        with (self.folder / "out").open("w") as out, (self.folder / "err").open("w") as err:
            self.process = subprocess.Popen(
                [*command, "serve", "--port", str(port), *map(str, arguments)],
                env=environment(**variables),
                cwd=self.folder,
                stdout=out,
                stderr=err,
            )

    def __enter__(self):
        try:
            self.port = until(self._listening, 60)["port"]
            self.url = f"http://127.0.0.1:{self.port}"
            self.anonymous = self.with_token(None)
            assert self.anonymous.get("/health", timeout=60).status_code == 200
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.stop()
        self._folder.cleanup()

    def _listening(self):
        assert self.process.poll() is None, self.log_text
        return next(iter(self.logged("listening")), None)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(40)

    @property
    def output(self):
        return (self.folder / "out").read_text()

    @property
    def log_text(self):
        return (self.folder / "err").read_text()

    def logged(self, event):
        lines = self.log_text.split("\n")[:-1]
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if entry["event"] == event]

    def with_token(self, bearer):
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        client = Client(base_url=self.url, headers=headers, timeout=30, verify=False)
        self._clients.append(client)
        return client

    def client(self, *roles, **claims):
        return self.with_token(token(*roles, **claims))


def new_workspace():
    return f"w{secrets.token_hex(5)}"
