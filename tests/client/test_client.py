import asyncio
import importlib
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import uvicorn

from pdp.client import AsyncClient, Denied, guard_tool, question, tool_call
from tests.client.relay import Relay
from tests.support.needs import ROOT
from tests.support.server import environment, token, until

READ = question("ann", "read", "doc", "d")


def approve_the_next(admin, **body):
    (request,) = until(lambda: admin.get("/api/approval-requests").json())
    assert admin.post(f"/api/approval-requests/{request['id']}/approve", json=body).is_success


def test_importing_it_loads_none_of_the_server():
    code = "import sys, pdp.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name.split(".")[1] for name in loaded if name.startswith("pdp.")} == {"client"}
    assert {"fastapi", "pydantic", "sqlalchemy", "asyncpg"}.isdisjoint(loaded)


def test_asking_and_reporting(server, admin, connect):
    pdp = connect(server.url)
    with pytest.raises(Denied, match="no_matching_policy"):
        pdp.require(READ)
    admin.add_rule("read", condition={"==": [{"var": "action"}, "read"]})
    decision = pdp.require(READ)
    assert pdp.report(decision, execution_time_ms=3)
    assert admin.get(f"/api/audit-logs/{decision.decision_id}").json()["executionTimeMs"] == 3
    many = pdp.evaluate_many([READ, tool_call("t"), {"tool": 5}])
    assert [(bool(d), d.reason) for d in many] == [
        (True, "read"),
        (False, "no_matching_policy"),
        (False, "request_refused"),
    ]
    assert "cannot be sent as JSON" in pdp.evaluate(tool_call("t", {"n": float("nan")})).error


def test_an_obligation_must_be_handled(server, admin, connect):
    pdp = connect(server.url)
    admin.add_rule("mask", "REDACT", obligations={"watermark": True})
    call = tool_call("t", {"to": "a@example.com"})
    assert pdp.evaluate(call, handles=["redact"]).reason == "obligation_not_handled"
    decision = pdp.require(READ | {"args": call["args"]}, handles=["redact", "watermark"])
    assert decision.args == {"to": "[EMAIL_REDACTED]"}
    assert pdp.redact(decision, ["b@example.com"]) == ["[EMAIL_REDACTED]"]
    with pytest.raises(Denied, match="redaction_failed"):
        pdp.redact(decision, object())


def test_waiting_for_an_approval(server, admin, connect):
    pdp = connect(server.url)
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    asked = pdp.evaluate(tool_call("t", {"n": 9}))
    assert pdp.wait_and_redeem(asked, 0.1).reason == "approval_pending"
    approve_the_next(admin, approvedArgs={"n": 1})
    redeemed = pdp.wait_and_redeem(asked)
    assert (bool(redeemed), redeemed.args) == (True, {"n": 1})
    assert pdp.wait_and_redeem(asked).reason == "approval_used"


@pytest.mark.parametrize("fault", ["cut", "503", "junk", "silence"])
@pytest.mark.slow
def test_it_fails_closed_and_never_spends_twice(server, admin, connect, fault):
    admin.add_rule("limited", limit={"max": 5, "per": "1h"})
    with Relay(server.url, [fault, "cut", "503"]) as relay:
        pdp = connect(relay.url, timeout=1 if fault == "silence" else 20)
        lost = pdp.evaluate(READ)
        assert (bool(lost), lost.reason) == (False, "pdp_unavailable")
        until(lambda: len(admin.decisions()) == 1)
        assert connect(relay.url).evaluate(READ, idempotency_key="k")
        paid = ["retry_of" not in event["details"] for event in admin.decisions()]
        assert paid == [True, True, False, False]
        assert [admin.decide(READ)["effect"] for _ in range(4)] == ["permit"] * 3 + ["deny"]
        relay.shutdown()
    assert not any(pdp.evaluate_many([READ, READ]))


def test_an_async_tool_that_fails_is_reported_and_its_defaults_are_checked(
    server, admin, workspace
):
    admin.add_rule("small", condition={"<": [{"var": "args.n"}, 10]})

    async def use():
        async with AsyncClient(server.url, token("evaluator", workspace=workspace)) as pdp:

            class Tools:
                @guard_tool(pdp, agent="a")
                async def divide(self, n=100):
                    return 1 / n

            assert await Tools().divide(4) == 0.25
            with pytest.raises(ZeroDivisionError):
                await Tools().divide(n=0)
            with pytest.raises(Denied):
                await Tools().divide()
            with pytest.raises(TypeError, match="AsyncClient"):
                guard_tool(pdp)(lambda: None)

    asyncio.run(use())
    assert [e["status"] for e in admin.get("/api/audit-logs/recent").json()] == [
        "denied",
        "error",
        "success",
    ]


def test_the_agent_example(server, admin, workspace):
    defaults = server.client("reader").get("/api/policies/export").json()["rules"]
    admin.post(
        "/api/policies/import", json={"rules": [r for r in defaults if r["id"].startswith("pol-")]}
    )
    bearer = token("evaluator", sub="mail-helper", type="agent", workspace=workspace)
    with ThreadPoolExecutor(1) as pool:
        reviewer = pool.submit(approve_the_next, admin, approvedArgs={"max_results": 200})
        printed = subprocess.check_output(
            [sys.executable, ROOT / "examples/agent.py"],
            env=environment(PDP_URL=server.url, PDP_TOKEN=bearer),
            text=True,
            timeout=60,
        )
        reviewer.result()
    assert printed.splitlines() == [
        "Call [EMAIL_REDACTED] at [PHONE_REDACTED]",
        "not sent: pol-block-send-email",
        "listed 200 emails",
    ]


def test_the_service_example(server, admin, workspace, monkeypatch):
    admin.add_rule("ann", condition={"==": [{"var": "actor.actor_id"}, "ann"]})
    monkeypatch.setenv("PDP_URL", server.url)
    monkeypatch.setenv("PDP_TOKEN", token("evaluator", type="service", workspace=workspace))
    example = uvicorn.Server(
        uvicorn.Config(importlib.import_module("examples.service").app, log_config=None)
    )
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        pool.submit(example.run, [listener])
        try:
            with httpx.Client(base_url=url, timeout=30) as client:
                reads = [client.get("/documents/d", headers={"X-User": u}) for u in ("ann", "bob")]
                modes = ("public", "confidential", "e2ee", "unheard-of")
                notes = [client.post("/notes", json={"mode": m, "content": "Hi"}) for m in modes]
                junk = client.post("/notes", content="mode=e2ee")
        finally:
            example.should_exit = True
    assert [r.status_code for r in (*reads, *notes, junk)] == [200, 403, 200, 200, 403, 400, 400]
    assert notes[0].json() == {"received": "Hi", "may_store": "full"}
    assert notes[1].json() == {"received": "[Confidential content]", "may_store": "embedding_only"}
