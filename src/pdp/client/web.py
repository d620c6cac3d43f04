"""Enforcement in a web service: a FastAPI dependency, and ASGI middleware for the privacy check."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pdp.client import _flows
from pdp.client._clients import AsyncClient
from pdp.client._model import UNAVAILABLE, Decision

__all__ = ["PrivacyGate", "requires"]


def requires(
    client: AsyncClient,
    action: str,
    resource_type: str,
    *,
    actor: Callable[..., Any],
    id_parameter: str = "id",
    handles: Collection[str] = (),
) -> Any:
    """A dependency that gives the `Decision`, or answers 403, or 503 if none can be had.

    `actor` is your own dependency. It gives a person's id, or a native request's whole `actor`.
    The resource's id is the path parameter `id_parameter`.
    """

    async def check(request: Request, who: Annotated[Any, Depends(actor)]) -> Decision:
        asked = {
            "actor": who if isinstance(who, Mapping) else {"actor_id": who, "actor_type": "human"},
            "action": action,
            "resource": {"type": resource_type, "id": str(request.path_params[id_parameter])},
        }
        decision = await client.evaluate(asked, handles=handles)
        if not decision:
            raise HTTPException(503 if decision.reason == UNAVAILABLE else 403, decision.reason)
        return decision

    return Depends(check)


class PrivacyGate:
    """Runs the privacy check on the `content` of each JSON body under `paths`, by its `mode`.

    The app gets the content in the form that the check allows, and the check's answer as
    `request.state.privacy`. `user` returns the id of whoever sent a request, because an id in the
    body cannot be trusted.
    """

    def __init__(
        self,
        app: ASGIApp,
        client: AsyncClient,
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
            answer = await self._client._run(_flows.check_privacy(asked))
        except _flows.Failed as failure:
            decision = failure.decision
            raise HTTPException(
                503 if decision.reason == UNAVAILABLE else 400, decision.error
            ) from None
        if answer.get("allow") is not True:
            raise HTTPException(403, answer.get("reason"))
        request.state.privacy = answer
        # Serialise the body again, so that the app cannot read a repeated key differently from us.
        return json.dumps(
            sent | ({"content": answer["content"]} if "content" in sent else {})
        ).encode()
