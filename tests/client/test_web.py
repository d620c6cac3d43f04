"""`requires` and `PrivacyGate`, each with both clients."""

import asyncio
import socket
from typing import Annotated
from uuid import UUID

import httpx
import pytest
from fastapi import APIRouter, FastAPI, Header

from pdp.client import AsyncClient, Client, Decision, _calls
from pdp.client.web import PrivacyGate, requires
from tests.support.server import token


@pytest.fixture(params=[Client, AsyncClient])
def kind(request):
    return request.param


@pytest.fixture
def pdp(kind, server, workspace):
    return kind(server.url, token("evaluator", type="service", workspace=workspace))


@pytest.fixture
def visit():
    """Sends a request to an app. A test's requests share one event loop, as a server's do."""
    with asyncio.Runner() as runner:
        yield lambda app, path, **options: runner.run(send(app, path, **options))


async def send(app, path, **options):
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://app") as web:
        return await web.post(path, **options)


def app_with(pdp, path, **options):
    app = FastAPI()
    check = requires(pdp, "read", "doc", **{"actor": lambda: "ann", **options})

    @app.post(path)
    def route(decision: Annotated[Decision, check]):
        return decision.request

    return app


def gated(pdp):
    app = FastAPI()
    app.add_middleware(PrivacyGate, client=pdp, service="notes", user=lambda _: "ann")

    @app.post("/notes")
    def route(note: dict[str, str]):
        return note["content"]

    return app


def test_roles_and_attributes_come_from_the_apps_dependencies(pdp, admin, visit):
    when = "'staff' in actor.roles && resource.attributes.open == true"
    admin.post("/api/policies", json={"id": "r", "action": "ALLOW", "when": when})

    def roles(x_roles: Annotated[str, Header()]):
        return set(x_roles.split())

    async def attributes(doc_id: int):
        return {"open": doc_id == 1}

    app = app_with(pdp, "/d/{doc_id}", roles=roles, resource_attributes=attributes)
    tries = (("/d/1", "staff guest"), ("/d/2", "staff"), ("/d/1", "guest"))
    answers = [visit(app, path, headers={"X-Roles": held}) for path, held in tries]
    assert [answer.status_code for answer in answers] == [200, 403, 403]

    whole = {"actor_id": 5, "actor_type": "service", "roles": ["a"]}
    options = {"actor": lambda: whole, "roles": lambda: "staff", "resource_attributes": attributes}
    asked = visit(app_with(pdp, "/d/{doc_id}", **options), "/d/1").json()
    assert asked["actor"] == {"actor_id": "5", "actor_type": "service", "roles": ["a", "staff"]}
    assert whole["roles"] == ["a"]


def test_where_the_id_comes_from(pdp, admin, visit):
    admin.add_rule("all")

    def parsed(doc_id: int):
        return doc_id

    for route, options, path, expected in (
        ("/d/{doc_id}", {}, "/d/x", "x"),
        ("/{team}/{id}", {}, "/t/x", "x"),
        ("/{id}/{doc_id}", {"id_parameter": "doc_id"}, "/t/x", "x"),
        ("/d/{doc_id:int}", {}, "/d/007", "7"),
        ("/d", {"resource_id": parsed}, "/d?doc_id=007", "7"),
    ):
        assert visit(app_with(pdp, route, **options), path).json()["resource"]["id"] == expected


def test_another_spelling_of_an_id_does_not_get_past_a_block(pdp, admin, visit):
    secret = UUID(int=0xAB)
    admin.add_rule("all")
    admin.add_rule("ban", "BLOCK", {"in": [{"var": "resource.id"}, ["7", str(secret)]]})
    app, router = FastAPI(), APIRouter()
    checks = [requires(pdp, "read", "doc", actor=lambda: "ann")]

    @app.post("/numbers/{doc_id}", dependencies=checks)
    def by_number(doc_id: int):
        return doc_id

    @router.post("/text")
    def by_uuid(doc_id: UUID):
        return doc_id

    app.include_router(router, prefix="/uuids/{doc_id}", dependencies=checks)

    spellings = [f"/numbers/{text}" for text in ("7", "07", "7.0", "+7")]
    spellings += [f"/uuids/{text}/text" for text in (secret, secret.hex, str(secret).upper())]
    assert {visit(app, path).status_code for path in spellings} == {403}
    assert [visit(app, f"/numbers/{text}").status_code for text in ("08", "x")] == [200, 422]


def test_a_mistake_says_which_option_to_set(pdp, visit):
    for route, options, path, advice in (
        ("/{team}/{doc_id}", {}, "/t/x", "Set id_parameter to 'team' or 'doc_id'"),
        ("/d/{doc_id}", {"id_parameter": "id"}, "/d/x", "Set id_parameter to 'doc_id'"),
        ("/d", {}, "/d", "Set resource_id"),
        ("/d", {"roles": ["staff"]}, "/d", "a function as roles"),
        ("/d", {"resource_id": str, "id_parameter": "id"}, "/d", "not both"),
    ):
        with pytest.raises(TypeError, match=advice):
            visit(app_with(pdp, route, **options), path)


def test_a_request_that_the_service_refuses_is_a_logged_deny(pdp, admin, visit, caplog):
    admin.add_rule("all")
    answer = visit(app_with(pdp, "/d/{id}", actor=lambda: None), "/d/1")
    assert (answer.status_code, answer.json()) == (403, {"detail": "request_refused"})
    assert "actor_id" in caplog.text


def test_the_privacy_gate(pdp, visit):
    app, modes = gated(pdp), ("confidential", "e2ee", "unheard-of")
    answers = [visit(app, "/notes", json={"mode": mode, "content": "Hi"}) for mode in modes]
    assert [answer.status_code for answer in answers] == [200, 403, 400]
    assert answers[0].json() == "[Confidential content]"


@pytest.mark.parametrize("make_app", [gated, lambda pdp: app_with(pdp, "/{id}")])
def test_the_event_loop_runs_while_the_service_is_asked(kind, make_app, monkeypatch):
    """The stand-in service shares the app's event loop, so it can answer only if that is free."""
    monkeypatch.setattr(_calls, "_RETRY_PAUSES", ())
    answered = []

    async def answer_503(reader, writer):
        answered.append(await reader.readline())
        writer.write(b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
        await reader.read()
        writer.close()

    async def ask():
        listener = socket.create_server(("127.0.0.1", 0))
        pdp = kind(f"http://127.0.0.1:{listener.getsockname()[1]}", "token")
        async with await asyncio.start_server(answer_503, sock=listener):
            answer = await send(make_app(pdp), "/notes", json={"mode": "public", "content": "Hi"})
            return answer.status_code, len(answered)

    assert asyncio.run(ask()) == (503, 1)
