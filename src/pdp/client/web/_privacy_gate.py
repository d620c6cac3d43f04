"""ASGI middleware that runs the privacy check on request bodies."""

import json
from collections.abc import Callable, Collection
from typing import Any

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pdp.client import _flows
from pdp.client._clients import AsyncClient, Client
from pdp.client._errors import CallFailed, Unavailable


class PrivacyGate:
    """Runs the privacy check on the `content` of each JSON body under `paths`, by its `mode`.

    The app gets the content in the form that the check allows, and the check's answer as
    `request.state.privacy`. `user` returns the id of whoever sent a request, because an id in the
    body cannot be trusted.
    """

    def __init__(
        self,
        app: ASGIApp,
        client: Client | AsyncClient,
        *,
        service: str,
        user: Callable[[Request], str | None],
        paths: Collection[str] = ("/",),
        max_bytes: int = 1_000_000,
    ) -> None:
        self._app = app
        self._client = client
        self._service = service
        self._user = user
        self._paths = tuple(paths)
        self._max_bytes = max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        # Servers differ on whether `path` includes `root_path`, so match it with and without.
        candidates = (path, path.removeprefix(scope.get("root_path", "")))
        if scope["type"] != "http" or not any(p.startswith(self._paths) for p in candidates):
            await self._app(scope, receive, send)
            return
        try:
            body = await self._checked_body(Request(scope, receive))
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code)(
                scope, receive, send
            )
            return
        headers = [
            h for h in scope["headers"] if h[0] not in (b"content-length", b"transfer-encoding")
        ]
        scope = {**scope, "headers": [*headers, (b"content-length", b"%d" % len(body))]}
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)

    async def _checked_body(self, request: Request) -> bytes:
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > self._max_bytes:
                raise HTTPException(413, f"the body is larger than {self._max_bytes} bytes")
        if not body:
            return body
        try:
            sent = json.loads(body)
            asked = {name: sent.get(name) for name in ("mode", "content", "team")}
        except (ValueError, AttributeError, RecursionError):
            raise HTTPException(400, "the body must be a JSON object") from None
        asked |= {"userId": self._user(request), "targetService": self._service}
        try:
            answer = await self._check(asked)
        except CallFailed as failure:
            status = 503 if isinstance(failure, Unavailable) else 400
            raise HTTPException(status, str(failure)) from None
        if answer.get("allow") is not True:
            raise HTTPException(403, answer.get("reason"))
        request.state.privacy = answer
        # Serialise the body again, so that the app cannot read a repeated key differently from us.
        return json.dumps(
            sent | ({"content": answer["content"]} if "content" in sent else {})
        ).encode()

    async def _check(self, asked: dict[str, Any]) -> dict[str, Any]:
        flow = _flows.check_privacy(asked)
        if isinstance(self._client, Client):
            return await run_in_threadpool(self._client._run, flow)
        return await self._client._run(flow)
