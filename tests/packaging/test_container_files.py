"""What can be checked of the image and the compose file without a Docker engine."""

import asyncio
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address, ip_network
from pathlib import Path

import asyncpg
import pytest
import yaml

from pdp.db.embedded import binaries, embedded_postgres
from pdp.db.url import connect_arguments
from pdp.settings import VARIABLES, Settings
from tests.support.needs import ROOT

PASSWORDS = {
    "POSTGRES_PASSWORD": "super",
    "OWNER_DB_PASSWORD": "o'wner; --",
    "SERVICE_DB_PASSWORD": "ser@vice:#",
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICE, POSTGRES = COMPOSE["services"]["pdp"], COMPOSE["services"]["postgres"]


def instructions(name):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{name} (.*)", text, re.MULTILINE)


def environment(container):
    def expand(match):
        return PASSWORDS[match[1]] if match[2] == "?" else match[3]

    return {
        name: re.sub(r"\$\{(\w+):([?-])([^}]*)\}", expand, value)
        for name, value in container["environment"].items()
    }


def mounts(container):
    return {mount.split(":")[1]: mount.split(":")[0] for mount in container["volumes"]}


def test_the_build_gets_what_the_wheel_needs():
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    copied = {source for sources in copies for source in sources}
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [*wheel["packages"], *wheel["force-include"], PROJECT["project"]["readme"]]
    assert copied == {"pyproject.toml", "constraints.txt", *(Path(p).parts[0] for p in needed)}
    assert set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)) == copied
    assert any("--constraint constraints.txt" in line for line in instructions("RUN"))


@pytest.mark.parametrize(("extras", "requirement"), [("", "."), ("ner", ".[ner]")])
def test_the_build_installs_the_extras_that_it_is_given(extras, requirement):
    assert 'EXTRAS=""' in instructions("ARG")
    assert not extras or extras in PROJECT["project"]["optional-dependencies"]
    echo = f"echo {instructions('RUN')[0].split()[-1]}"
    said = subprocess.check_output(["/bin/sh", "-c", echo], env={"EXTRAS": extras}, text=True)
    assert said.strip() == requirement


def test_the_model_is_downloaded_into_the_volume():
    (volume,) = instructions("VOLUME")
    assert f"HF_HOME={volume}/models" in instructions("ENV")[-1].split()


def test_the_image_runs_our_command_on_a_supported_python_without_root():
    (image,) = {line.split()[0] for line in instructions("FROM")}
    minor = re.fullmatch(r"python:3\.(\d+)-slim", image)[1]
    assert int(minor) >= int(PROJECT["project"]["requires-python"].removeprefix(">=3."))
    program, *arguments = json.loads(instructions("CMD")[-1])
    assert program in PROJECT["project"]["scripts"]
    assert arguments == ["serve", "--host", "0.0.0.0"]
    uid = instructions("USER")[-1].partition(":")[0]
    assert int(uid) > 0
    assert f"--uid {uid} " in instructions("RUN")[-1]


def test_compose_agrees_with_the_image():
    (port,), (volume,) = instructions("EXPOSE"), instructions("VOLUME")
    assert SERVICE["ports"] == [f"127.0.0.1:{port}:{port}"]
    assert "ports" not in POSTGRES
    assert f"PDP_DATA_DIR={volume}" in instructions("ENV")[-1].split()
    assert mounts(SERVICE)[volume] in COMPOSE["volumes"]
    assert (ROOT / mounts(SERVICE)[f"{instructions('WORKDIR')[-1]}/config.yaml"]).is_file()


def test_compose_trusts_the_services_but_not_the_published_port(monkeypatch):
    assert SERVICE["environment"].keys() <= set(VARIABLES.values())
    for name, value in environment(SERVICE).items():
        monkeypatch.setenv(name, value)
    settings = Settings()
    (addresses,) = COMPOSE["networks"]["services"]["ipam"]["config"]
    (trusted,) = settings.trusted_networks
    assert trusted == ip_network(addresses["ip_range"])
    for outsider in (addresses["gateway"], SERVICE["networks"]["services"]["ipv4_address"]):
        assert ip_address(outsider) in ip_network(addresses["subnet"])
        assert ip_address(outsider) not in trusted
    assert int(SERVICE["stop_grace_period"].removesuffix("s")) > settings.shutdown_timeout


def test_the_health_check_follows_readiness():
    statuses = [200, 503]

    class Ready(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(statuses.pop(0) if self.path == "/ready" else 404)
            self.end_headers()

    _, flag, code = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    (port,) = instructions("EXPOSE")
    assert port in code
    with HTTPServer(("127.0.0.1", 0), Ready) as server:
        check = [sys.executable, flag, code.replace(port, str(server.server_port))]
        for expected in (0, 1):
            threading.Thread(target=server.handle_request, daemon=True).start()
            assert subprocess.run(check).returncode == expected
    assert subprocess.run(check, capture_output=True).returncode == 1


@pytest.mark.slow
def test_the_init_script_makes_the_logins_that_compose_uses():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with embedded_postgres(Path(folder)) as urls:
            psql = [binaries() / "psql", "-Xv", "ON_ERROR_STOP=1"]
            psql.append(urls.superuser.replace("@/pdp?", "@/postgres?"))
            # Back to what the image starts with: no logins of ours, and passwords required.
            reset = "DROP DATABASE pdp; DROP ROLE pdp_owner, pdp_service; SELECT pg_reload_conf();"
            Path(folder, "postgres/data/pg_hba.conf").write_text(
                "local all postgres trust\nlocal all all scram-sha-256\n"
            )
            subprocess.run(psql, input=reset, text=True, check=True)
            script = ROOT / mounts(POSTGRES)["/docker-entrypoint-initdb.d/init.sql"]
            subprocess.run(
                [*psql, "-f", script], env=os.environ | environment(POSTGRES), check=True
            )
            asyncio.run(check_logins(connect_arguments(urls.superuser)["host"]))


async def check_logins(sockets):
    owning, serving = (
        connect_arguments(environment(SERVICE)[name])
        for name in ("PDP_MIGRATION_DATABASE_URL", "DATABASE_URL")
    )
    for login in (owning, serving):
        assert COMPOSE["services"][login["host"][0]] is POSTGRES
        login["host"] = sockets
    with pytest.raises(asyncpg.InvalidPasswordError):
        await asyncpg.connect(**owning | {"password": serving["password"]})

    owner, service = await asyncpg.connect(**owning), await asyncpg.connect(**serving)
    try:
        await owner.execute("CREATE TABLE kept ()")
        for forbidden in ("CREATE TABLE t ()", "DROP TABLE kept", f"SET ROLE {owning['user']}"):
            with pytest.raises(asyncpg.InsufficientPrivilegeError):
                await service.execute(forbidden)
        mighty = "SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user"
        assert [await login.fetchval(mighty) for login in (owner, service)] == [False, False]
    finally:
        await owner.close()
        await service.close()
