"""The outermost ASGI app. It serves the decision routes itself, and passes the rest to FastAPI."""

import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pdp.base.logs import log
from pdp.web.api.decisions.routes import ROUTES, serve_decision
from pdp.web.services import Services

_PROBES = ("/health", "/ready", "/metrics")
_SAFE_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]


class Dispatcher:
    """Echoes `X-Request-ID`. Outside the decision routes, it adds security headers and logs."""

    def __init__(self, services: Services, routes: ASGIApp) -> None:
        self.services = services
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._routes(scope, receive, send)
            return
        for header in scope["headers"]:
            if header[0] == b"x-request-id":
                send = _with_headers(send, [header])
                break
        if scope["path"] in ROUTES:
            # No log line: the audit log has every decision already.
            await serve_decision(self.services, scope, receive, send)
        else:
            await self._serve_route(scope, receive, _with_headers(send, _SAFE_HEADERS))

    async def _serve_route(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status = time.perf_counter(), 0
        if scope["method"] == "HEAD" and scope["path"] in _PROBES:
            # Some load balancers probe this way. The server leaves the body out.
            scope = {**scope, "method": "GET"}

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._routes(scope, receive, noting_status)
        finally:
            # Log the route's pattern, not the URL: an id or a filter may name a person.
            route = getattr(scope.get("route"), "path", None)
            write = log.debug if route in _PROBES else log.info
            milliseconds = round((time.perf_counter() - started) * 1000, 1)
            write("request", method=scope["method"], route=route, status=status, ms=milliseconds)


def _with_headers(send: Send, headers: list[tuple[bytes, bytes]]) -> Send:
    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            message["headers"] = [*message.get("headers", ()), *headers]
        await send(message)

    return sending
