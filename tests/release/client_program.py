"""A program written against the first release's `pdp.client`. It prints what it was told, as JSON.

PDP_URL and PDP_TOKEN are for the client. REVIEWER_TOKEN is for approving its request.
"""

import asyncio
import json
import os

import httpx
from fastapi import FastAPI

from pdp.client import AsyncClient, Client, Denied, guard_tool, question, tool_call
from pdp.client.web import PrivacyGate, requires


def synchronous(pdp):
    read = pdp.require(question("user:1", "read", "doc", "plan"))
    yield "read", read.reason
    yield "reported", pdp.report(read, "success", executionTimeMs=3)
    try:
        pdp.require(tool_call("drop"))
    except Denied as denied:
        yield "denied", denied.decision.reason
    batch = pdp.evaluate_many([tool_call("drop"), question("user:1", "read", "doc", "plan")])
    yield "batch", [bool(decision) for decision in batch]
    keys = ("a", "a", "b")
    yield "limited", [pdp.evaluate(tool_call("send"), idempotency_key=key).reason for key in keys]

    asked = pdp.evaluate(tool_call("pay", {"sum": 30}, context={"owner_id": "user:2"}))
    httpx.post(
        f"{os.environ['PDP_URL']}/api/approval-requests/{asked.approval_id}/approve",
        headers={"Authorization": f"Bearer {os.environ['REVIEWER_TOKEN']}"},
        json={"approvedArgs": {"sum": 20}},
    ).raise_for_status()
    redeemed = pdp.wait_and_redeem(asked, 30)
    yield "redeemed", [bool(redeemed), redeemed.args]

    @guard_tool(pdp)
    def mask(text):
        return f"{text}, or bob@example.org"

    yield "masked", mask("ann@example.org")


async def web():
    async with AsyncClient(timeout=30) as pdp:
        app = FastAPI()
        app.add_middleware(
            PrivacyGate, client=pdp, service="notes", user=lambda _: "user:1", paths=["/notes"]
        )
        for action in ("read", "burn"):
            check = requires(pdp, action, "doc", actor=lambda: "user:1")
            app.get(f"/{action}/{{id}}", dependencies=[check])(lambda: "done")
        app.post("/notes")(lambda: "done")
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(app), base_url="http://app"
        ) as visitor:
            answers = [
                await visitor.get("/read/plan"),
                await visitor.get("/burn/plan"),
                await visitor.post("/notes", json={"mode": "public", "content": "Hello"}),
            ]
    return [answer.status_code for answer in answers]


if __name__ == "__main__":
    with Client(timeout=30) as client:
        print(json.dumps({**dict(synchronous(client)), "web": asyncio.run(web())}))
