"""Drives examples/drive over HTTP, with its tables in a real database."""

import importlib
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import uvicorn
import yaml
from sqlalchemy import event

from pdp.client import AsyncClient
from tests.support.needs import ROOT
from tests.support.server import new_workspace, token

EXAMPLE = ROOT / "examples/drive"


@pytest.fixture(scope="module")
def workspace():
    return new_workspace()


@pytest.fixture(scope="module")
def example(server, cluster, workspace):
    """The app's module. Its decision table is stored too, so the import fails if a case does."""
    policy, table = (
        yaml.safe_load((EXAMPLE / f"{n}.yaml").read_text()) for n in ("config", "tests")
    )
    admin = server.client("admin", workspace=workspace)
    imported = admin.post("/api/policies/import", json=policy | {"tables": [table]})
    assert imported.status_code == 200, imported.text
    bearer = token("evaluator", "relationship_manager", type="service", workspace=workspace)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PDP_URL", server.url)
        patch.setenv("PDP_TOKEN", bearer)
        patch.setenv(
            "DRIVE_DATABASE_URL", cluster.new_database().owner.replace(":", "+asyncpg:", 1)
        )
        return importlib.import_module("examples.drive.app")


@pytest.fixture(scope="module")
def web(example):
    running = uvicorn.Server(uvicorn.Config(example.app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        pool.submit(running.run, [listener])
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            with httpx.Client(base_url=url, timeout=30) as client:
                yield client
        finally:
            running.should_exit = True


class Person:
    def __init__(self, web, name):
        self.web, self.name = web, name

    def send(self, method, path, **body):
        return self.web.request(method, path, json=body or None, headers={"X-User": self.name})

    def status(self, method, path, **body):
        return self.send(method, path, **body).status_code

    def create(self, path):
        response = self.send("POST", path, name="A name")
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def pages(self, limit=100):
        pages, after = [], 0
        while after is not None:
            page = self.send("GET", f"/documents?limit={limit}&after={after}").json()
            pages.append([document["id"] for document in page["documents"]])
            after = page["next"]
        return pages

    def sees(self, among):
        """The listed documents, which must be just those of `among` that can be opened."""
        (listed,) = self.pages()
        assert listed == [id for id in among if self.status("GET", f"/documents/{id}") == 200]
        return listed


@pytest.fixture
def people(web):
    """Three users whom no other test has."""
    return [Person(web, f"{name}-{new_workspace()}") for name in ("ann", "bob", "eve")]


def test_sharing_through_groups_and_folders(people):
    ann, bob, eve = people
    group, top = ann.create("/groups"), ann.create("/folders")
    inner = ann.create(f"/folders/{top}/folders")
    every = first, second = [ann.create(f"/folders/{id}/documents") for id in (top, inner)]
    membership = f"/groups/{group}/members/{bob.name}"
    assert ann.status("PUT", membership) == 200
    assert (ann.sees(every), bob.sees(every)) == (every, [])

    assert ann.status("POST", f"/folders/{top}/share", group=group) == 200
    assert ann.status("POST", f"/documents/{second}/share", user=eve.name) == 200
    past = "2020-01-01T00:00:00Z"
    assert ann.status("POST", f"/documents/{first}/share", user=eve.name, until=past) == 200
    assert (bob.sees(every), eve.sees(every)) == (every, [second])

    assert ann.status("POST", f"/documents/{first}/archive") == 200
    assert (ann.sees(every), bob.sees(every)) == (every, [second])

    assert ann.status("DELETE", membership) == 200
    assert ann.status("POST", f"/documents/{second}/unshare", user=eve.name) == 200
    assert (bob.sees(every), eve.sees(every)) == ([], [])


def test_only_owners_share_and_add_members(people):
    ann, bob, eve = people
    group, folder = ann.create("/groups"), ann.create("/folders")
    assert ann.status("PUT", f"/groups/{group}/members/{bob.name}") == 200
    share = f"/folders/{folder}/share"
    assert ann.status("POST", share, group=group, relation="editor") == 200
    document = bob.create(f"/folders/{folder}/documents")
    for person in (bob, eve):
        for method in ("PUT", "DELETE"):
            assert person.status(method, f"/groups/{group}/members/{eve.name}") == 403
        for path in (f"/folders/{folder}", f"/documents/{document}"):
            for verb in ("share", "unshare"):
                assert person.status("POST", f"{path}/{verb}", user=eve.name) == 403
        assert person.status("POST", f"/documents/{document}/archive") == 403
    for kind in ("folders", "documents"):
        assert eve.status("POST", f"/folders/{folder}/{kind}", name="Mine") == 403

    assert ann.status("POST", share, user=eve.name, relation="owner") == 422
    assert ann.status("POST", share, user="*") == 422
    assert ann.status("PUT", f"/groups/{group}/members/*") == 422
    assert ann.status("POST", share, group=group + 1000) == 404
    assert ann.status("GET", f"/documents/{2**70}") == 422
    assert eve.sees([document]) == []


def test_a_page_is_one_query_and_is_full(example, people):
    ann, bob, _ = people
    mine, other = ann.create("/folders"), bob.create("/folders")
    ids = []
    for _ in range(4):
        ids.append(ann.create(f"/folders/{mine}/documents"))
        bob.create(f"/folders/{other}/documents")
    statements = []

    def note(connection, cursor, statement, *_):
        statements.append(statement)

    event.listen(example.engine.sync_engine, "before_cursor_execute", note)
    try:
        assert ann.pages(limit=2) == [ids[:2], ids[2:]]
    finally:
        event.remove(example.engine.sync_engine, "before_cursor_execute", note)
    assert len(statements) == 2


def test_without_pdp_a_list_is_an_error_and_not_empty(example, people, monkeypatch):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        monkeypatch.setattr(example, "pdp", AsyncClient(url, "token"))
        answer = people[0].send("GET", "/documents")
    assert (answer.status_code, answer.json()) == (503, {"detail": "pdp_unavailable"})


def test_nobody_can_nest_folders_past_what_a_plan_follows(people, example):
    ann, bob, _ = people
    top = folder = ann.create("/folders")
    for _ in range(example.MAX_DEPTH - 1):
        folder = ann.create(f"/folders/{folder}/folders")
    document = ann.create(f"/folders/{folder}/documents")

    assert ann.status("POST", f"/folders/{folder}/folders", name="Deeper") == 409
    share = f"/folders/{top}/share"
    assert ann.status("POST", share, user=bob.name, until="9999-12-31T23:59:59-05:00") == 422
    assert ann.status("POST", share, user=bob.name) == 200
    assert bob.sees([document]) == [document]
