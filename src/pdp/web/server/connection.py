"""One client's connection: uvicorn's HTTP protocol, plus timeouts and a fast path for decisions.

ASGI costs a decision more time than its rules do. So the fast path answers an ordinary decision
request straight from the parser, by the same code that the ASGI route calls. Every other request
(another route, a chunked or large body, pipelining, `Expect`) is left to uvicorn. This module
relies on uvicorn's internals, which is why uvicorn's version has an upper bound.

Only HTTP/1 is supported. An offer to change protocols (`Upgrade`) is ignored, as RFC 9110 allows.
"""

import asyncio
from typing import Any, cast

import httptools
from starlette.responses import Response
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from pdp.base import metrics
from pdp.base.errors import Unavailable
from pdp.web.api.common import problems
from pdp.web.api.decisions import routes as decisions_routes
from pdp.web.server.dispatcher import Dispatcher

_PATHS = {path.encode(): path for path in decisions_routes.ROUTES}
_SLOW_PATH_HEADERS = frozenset({b"expect", b"upgrade", b"content-encoding"})
_FAST_PATH_BODY_BYTES = 65_536
_MAX_HEAD_BYTES = 65_536
_MAX_PIPELINED = 128
# Each time this many bytes of a body arrive, the request's timeout grows by one second.
_MIN_BYTES_PER_SECOND = 32_768
# The error for each unsupported method. A client sends PRI when it starts in HTTP/2 without an
# `Upgrade` offer ("prior knowledge").
_UNSUPPORTED = {
    b"CONNECT": "CONNECT is not supported: this service is not a proxy",
    b"PRI": "HTTP/2 is not supported; use HTTP/1.1",
}
_OK = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n"
_OVERLOAD_REFUSALS = metrics.REFUSALS.labels(503)
_overload_responses: dict[tuple[str, str], tuple[bytes, bytes]] = {}


class _FastPathCycle:
    """Stands in for uvicorn's request cycle on the fast path, with the fields that uvicorn uses."""

    message_event = asyncio.Event()
    keep_alive = True
    response_started = response_complete = disconnected = False


class _Refused(Exception):
    """Raised in a parser callback to stop the parser."""


class Connection(HttpToolsProtocol):
    """uvicorn's protocol for one connection. httptools calls the `on_*` methods as it parses."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._services = cast(Dispatcher, self.app).services
        settings = self._services.settings
        self._timeout = settings.client_timeout
        self._fast_body_limit = min(_FAST_PATH_BODY_BYTES, settings.max_body_bytes)
        self._fast_route: str | None = None
        self._body = b""
        self._head_without_upgrade: bytes | None = None
        self._running_cycle: Any = None
        self._is_pipeline_full = False
        # Whether we are waiting for a request or the rest of one, for how many seconds so far, and
        # how many of its bytes have arrived.
        self._is_receiving, self._waited = True, 0.0
        self._bytes = self._body_bytes = 0
        # Seconds with no request in progress, and seconds that the client has left our answer
        # unread.
        self._idle = self._stalled = 0.0
        self._unsent = 0
        self._tick = min(self._timeout / 4, 5)
        self._timer = self.loop.call_later(self._tick, self._check_client)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        # uvicorn notifies only the newest request, but with pipelining an older one is running.
        self._disconnect_running()
        super().connection_lost(exc)

    def _disconnect_running(self) -> None:
        if self._running_cycle and not self._running_cycle.response_complete:
            self._running_cycle.disconnected = True
            self._running_cycle.message_event.set()

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        self._running_cycle = cycle
        super()._start_asgi_task(cycle, app)

    def resume_writing(self) -> None:
        self._stalled = 0.0
        super().resume_writing()

    def _check_client(self) -> None:
        """Enforces the timeouts. One repeating timer costs less than a timer for each request."""
        unsent = self.transport.get_write_buffer_size()
        self._stalled = self._stalled + self._tick if 0 < self._unsent <= unsent else 0.0
        self._unsent = unsent
        if self._is_receiving:
            self._waited += 0 if self.flow.read_paused else self._tick
        elif self.cycle is None or self.cycle.response_complete:
            self._idle += self._tick
        allowed = self._timeout + self._body_bytes / _MIN_BYTES_PER_SECOND
        if self._stalled >= self._timeout:
            self.transport.abort()
            return
        if self._is_receiving and self._waited > allowed:
            cause = f"the request took more than {self._timeout:g} s (PDP_CLIENT_TIMEOUT)"
            self._refuse(408, cause)
        elif self._idle > self.timeout_keep_alive:
            self.transport.close()
        self._timer = self.loop.call_later(self._tick, self._check_client)

    def _refuse(self, status: int, cause: str) -> None:
        """Closes the connection, after an error response if one can be sent safely.

        None is sent if the client could take it for the answer to another request, or if it would
        land in the middle of another answer.
        """
        cycle = self.cycle
        may_answer = cycle is None or cycle.response_complete or not cycle.response_started
        if self._bytes and may_answer and not self.pipeline and not self.transport.is_closing():
            head, body = _encoded(problems.problem_response(status, cause, effect="deny"))
            self.transport.write(head + b"connection: close\r\n\r\n" + body)
        # Disconnect now. If we waited for the socket to close, a route could still read its body.
        self._disconnect_running()
        self.transport.close()

    def data_received(self, data: bytes) -> None:
        if self._is_pipeline_full:
            return
        self._bytes += len(data)
        self._unset_keepalive_if_required()
        try:
            try:
                self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as offer:
                self._ignore_upgrade(memoryview(data)[offer.args[0] :])
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._refuse_invalid()
            return
        if self._bytes > _MAX_HEAD_BYTES + 8 * self._body_bytes and not self._is_pipeline_full:
            self._refuse(431, f"the headers are larger than {_MAX_HEAD_BYTES} bytes")

    def _ignore_upgrade(self, rest: memoryview) -> None:
        """Parses the request again without its `Upgrade` header. `rest` is what followed its head.

        The parser takes all that follows such a head for another protocol, and skips the body. A
        second parse finds the body's end by the same rules as for any other request.
        """
        while head := self._head_without_upgrade:
            self._head_without_upgrade = None
            # The old parser reads nothing more if the request also said `Connection: close`.
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn does.
            self.parser.feed_data(head)
            try:
                self.parser.feed_data(rest)
            except httptools.HttpParserUpgrade as offer:
                rest = rest[offer.args[0] :]
            else:
                return
        raise httptools.HttpParserError("the parser changed protocols without an offer")

    def _refuse_invalid(self) -> None:
        if not self._is_pipeline_full:
            cause = _UNSUPPORTED.get(self.parser.get_method(), "this is not a valid HTTP request")
            self.logger.warning("Invalid HTTP request received.")
            self._bytes = self._bytes or 1
            self._refuse(400, cause)

    def on_message_begin(self) -> None:
        if len(self.pipeline) >= _MAX_PIPELINED:
            # The queued requests are answered, and then the connection closes. HTTP requires the
            # client to send the unanswered ones again.
            self._is_pipeline_full, self.cycle.keep_alive = True, False
            raise _Refused
        self._is_receiving, self._idle = True, 0.0
        self.url, self.headers = b"", []

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        path, parser, cycle = _PATHS.get(self.url), self.parser, self.cycle
        if path and (cycle is None or cycle.response_complete) and not self.flow.write_paused:
            named = dict(self.headers)
            if (
                0 < int(named.get(b"content-length", 0)) <= self._fast_body_limit
                and _SLOW_PATH_HEADERS.isdisjoint(named)
                and parser.get_method() == b"POST"
                and parser.get_http_version() == "1.1"
                and parser.should_keep_alive()
            ):
                self._fast_route, self._request_id = path, named.get(b"x-request-id")
                self.cycle = cast(Any, _FastPathCycle())
                return
        url, headers = self.url, self.headers
        if parser.get_method() in _UNSUPPORTED:
            raise _Refused
        if parser.should_upgrade():
            version = parser.get_http_version().encode()
            lines = [b"%s %s HTTP/%s" % (parser.get_method(), url, version)]
            lines += (b"%s: %s" % header for header in headers if header[0] != b"upgrade")
            self._head_without_upgrade = b"\r\n".join(lines) + b"\r\n\r\n"
            return
        super().on_message_begin()
        self.url = url
        for name, value in headers:
            super().on_header(name, value)
        super().on_headers_complete()
        # Trailers reach `on_header` too. A new list keeps them out of the request's headers.
        self.headers = []

    def on_body(self, body: bytes) -> None:
        self._body_bytes += len(body)
        if self._fast_route:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if self._head_without_upgrade:
            # Only the head has been read. See `_ignore_upgrade`.
            return
        self._is_receiving, self._waited = False, 0.0
        self._bytes = self._body_bytes = 0
        path, body = self._fast_route, self._body
        if path is None:
            super().on_message_complete()
            return
        self._fast_route, self._body = None, b""
        if cause := self._services.recorder.overload_reason():
            self._send(self.cycle, self._request_id, *_overload_response(path, cause))
            return
        scope = {"method": "POST", "path": path, "headers": self.headers, "client": self.client}
        task = self.loop.create_task(self._decide(self.cycle, self._request_id, scope, body))
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    async def _decide(
        self, fast_cycle: Any, request_id: bytes | None, scope: dict[str, Any], body: bytes
    ) -> None:
        answer = await decisions_routes.respond(self._services, scope, body)
        if isinstance(answer, bytes):
            self._send(fast_cycle, request_id, _OK % len(answer), answer)
        else:
            self._send(fast_cycle, request_id, *_encoded(answer))

    def _send(self, fast_cycle: Any, request_id: bytes | None, head: bytes, body: bytes) -> None:
        fast_cycle.response_started = fast_cycle.response_complete = True
        if self.transport.is_closing():
            return
        for header in self.server_state.default_headers:
            head += b"%s: %s\r\n" % header
        if request_id is not None:
            head += b"x-request-id: %s\r\n" % request_id
        if fast_cycle.keep_alive:
            self.transport.write(head + b"\r\n" + body)
        else:
            self.transport.write(head + b"connection: close\r\n\r\n" + body)
            self.transport.close()
        if self.pipeline:
            self.on_response_complete()


def _encoded(response: Response) -> tuple[bytes, bytes]:
    """The response's head and body as bytes. The head is left open for more headers."""
    headers = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
    return STATUS_LINE[response.status_code] + headers, bytes(response.body)


def _overload_response(path: str, cause: str) -> tuple[bytes, bytes]:
    """The encoded 503. It is cached, because a refusal must cost far less than a decision."""
    if (path, cause) in _overload_responses:
        _OVERLOAD_REFUSALS.inc()
    else:
        _overload_responses[path, cause] = _encoded(
            decisions_routes.denial(path, Unavailable(cause))
        )
    return _overload_responses[path, cause]
