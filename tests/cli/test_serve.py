import json
import os
import re
import signal
import socket

import pytest

from pdp.settings import VARIABLES
from tests.support.needs import ROOT
from tests.support.postgres import reachable_folder
from tests.support.server import EVALUATE, Server, run_pdp, until


def test_health_and_readiness(server):
    health = {"status": "ok", "service": "pdp-service", "policies_loaded": True}
    assert server.anonymous.get("/health").json() == health
    assert server.anonymous.get("/ready").status_code == 200
    assert server.anonymous.head("/ready").status_code == 200


def test_an_unknown_route_is_a_problem_too(server):
    response = server.anonymous.get("/nowhere", headers={"X-Request-ID": "abc"})
    assert (response.json()["status"], response.json()["error"]) == (404, "there is no such route")
    assert response.headers["X-Request-ID"] == "abc"
    assert server.anonymous.delete("/api/devices/a%2F").status_code == 404


def test_the_docs_page_loads_nothing_from_elsewhere(server):
    page = server.anonymous.get("/docs").text
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(addresses) >= 2
    assert "://" not in page
    assert all(server.anonymous.get(address).status_code == 200 for address in addresses)


def test_the_openapi_document_is_whole_and_its_examples_work(server, admin):
    response = server.anonymous.get("/openapi.json")
    document = response.json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', response.text)) <= schemas.keys()
    body = document["paths"][EVALUATE]["post"]["requestBody"]["content"]["application/json"]
    assert len(body["examples"]) == 2
    for example in body["examples"].values():
        assert admin.decide(example["value"]).keys() == schemas["Answer"]["properties"].keys()
    for path in (
        "policies",
        "definitions",
        "entities",
        "active-providers",
        "redaction-patterns",
        "plugin-groups",
        "policy-templates",
        "plugin-manifests",
    ):
        operation = document["paths"][f"/api/{path}"]["post"]
        sent, answered = (
            schemas[part["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]]
            for part in (operation["requestBody"], operation["responses"]["201"])
        )
        created = admin.post(f"/api/{path}", json=sent["examples"][0])
        optional = {"warnings", "allowList", "conditionText"}
        assert "allowList" not in answered.get("required", ())
        assert created.json().keys() - optional == answered["properties"].keys() - optional


def test_logs_are_json_and_name_no_one(server, admin):
    admin.decide({"tool": "t", "args": {"note": "private-words"}})
    admin.get("/api/entities/human/private-name")
    until(lambda: any("{type}" in (e["route"] or "") for e in server.logged("request")))
    assert all(json.loads(line)["level"] for line in server.log_text.splitlines())
    assert "private-" not in server.log_text


@pytest.mark.slow
def test_the_embedded_database_and_its_workers_come_back_after_a_kill():
    with reachable_folder() as folder:
        arguments = ("--data-dir", folder / "data", "--workers", 2)
        minted = run_pdp("token", "--sub", "a", "--role", "admin", *arguments[:2], AUTH_SECRET="")
        with Server(*arguments, AUTH_SECRET="") as first:
            ids = [
                first.with_token(minted.stdout.strip()).decide({"tool": "t"})["decision_id"]
                for _ in range(20)
            ]
            scraped = first.with_token(minted.stdout.strip()).get("/metrics").text
            assert 'pdp_decisions_total{effect="deny",outcome="BLOCK"} 20.0' in scraped
            assert not first.logged("database_not_hardened")
            assert run_pdp("migrate", *arguments[:2]).returncode == 0
            first.stop(signal.SIGKILL)
        with Server(*arguments, port=first.port, AUTH_SECRET="") as second:
            assert [e["id"] for e in second.with_token(minted.stdout.strip()).decisions()] == ids
            assert second.stop(signal.SIGINT) == 0
        assert not list(folder.rglob("postmaster.pid"))
        assert (folder / "data" / "auth-secret").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (
            {"PDP_TRUSTED_NETWORKS": "127.0.0.1/8"},
            "PDP_TRUSTED_NETWORKS: 127.0.0.1/8 has host bits",
        ),
        ({"PDP_MAX_STEPS": "many"}, "PDP_MAX_STEPS: "),
        ({"PDP_JWKS_URL": "http://127.0.0.1/keys"}, "PDP_JWT_ISSUER"),
        ({"DATABASE_URL": "sqlite:///pdp.db"}, "DATABASE_URL"),
        (
            {"DATABASE_URL": f"postgres://u:swordfish@/db?host={os.devnull}"},
            "cannot use the database",
        ),
    ],
)
@pytest.mark.slow
def test_a_bad_setting_is_named(variables, cause):
    result = run_pdp("serve", "--port", 0, **variables)
    assert result.returncode == 1
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert "swordfish" not in result.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: Address already in use" in run_pdp("serve", "--port", port).stderr


def test_every_setting_is_documented():
    page = (ROOT / "docs/reference/settings.md").read_text()
    assert [name for name in VARIABLES.values() if f"`{name}`" not in page] == []
