"""One client's connection: uvicorn's protocol, with a short way for decisions and limits on time.

ASGI costs a decision more than its rules do. So an ordinary decision request is answered straight
from the parser, by the same code that the ASGI route calls. Anything else about a request (another
route, a chunked or large body, pipelining, `Expect`) leaves it to uvicorn. This leans on uvicorn's
internals, which is why its version has an upper bound.

Only HTTP/1 is spoken. An offer to change protocols (`Upgrade`) is ignored, as RFC 9110 allows.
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
_UNUSUAL = frozenset({b"expect", b"upgrade", b"content-encoding"})
_SHORT_BODY_BYTES = 65_536
_MAX_HEAD_BYTES = 65_536
_MAX_PIPELINED = 128
# A large body earns more time, as long as it arrives this quickly.
_BYTES_PER_SECOND = 32_768
# By method. PRI opens a connection that starts in HTTP/2 with no offer ("prior knowledge").
_UNSUPPORTED = {
    b"CONNECT": "CONNECT is not supported: this service is not a proxy",
    b"PRI": "HTTP/2 is not supported; use HTTP/1.1",
}
_OK = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n"
_SHED = metrics.REFUSALS.labels(503)
_sheddings: dict[tuple[str, str], tuple[bytes, bytes]] = {}


class _Exchange:
    """What uvicorn reads and sets of the request in progress, for one on the short way."""

    message_event = asyncio.Event()
    keep_alive = True
    response_started = response_complete = disconnected = False


class _Refused(Exception):
    """Stops the parser."""


class Connection(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._services = cast(Dispatcher, self.app).services
        settings = self._services.settings
        self._patience = settings.client_timeout
        self._short_limit = min(_SHORT_BODY_BYTES, settings.max_body_bytes)
        self._short_path: str | None = None
        self._body = b""
        self._head_without_upgrade: bytes | None = None
        self._running: Any = None
        self._is_full = False
        # Whether a request is awaited or arriving, for how long, and what has come of it.
        self._is_receiving, self._waited = True, 0.0
        self._bytes = self._body_bytes = 0
        # How long nothing has been asked, and how long the client has left our answer unread.
        self._idle = self._stalled = 0.0
        self._unsent = 0
        self._tick = min(self._patience / 4, 5)
        self._watch = self.loop.call_later(self._tick, self._check_client)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        # uvicorn tells only the newest request, and with pipelining an older one is running.
        self._disconnect_running()
        super().connection_lost(exc)

    def _disconnect_running(self) -> None:
        if self._running and not self._running.response_complete:
            self._running.disconnected = True
            self._running.message_event.set()

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        self._running = cycle
        super()._start_asgi_task(cycle, app)

    def resume_writing(self) -> None:
        self._stalled = 0.0
        super().resume_writing()

    def _check_client(self) -> None:
        """One timer for the connection's life costs less than one for each request."""
        unsent = self.transport.get_write_buffer_size()
        self._stalled = self._stalled + self._tick if 0 < self._unsent <= unsent else 0.0
        self._unsent = unsent
        if self._is_receiving:
            self._waited += 0 if self.flow.read_paused else self._tick
        elif self.cycle is None or self.cycle.response_complete:
            self._idle += self._tick
        allowed = self._patience + self._body_bytes / _BYTES_PER_SECOND
        if self._stalled >= self._patience:
            self.transport.abort()
            return
        if self._is_receiving and self._waited > allowed:
            cause = f"the request took more than {self._patience:g} s (PDP_CLIENT_TIMEOUT)"
            self._refuse(408, cause)
        elif self._idle > self.timeout_keep_alive:
            self.transport.close()
        self._watch = self.loop.call_later(self._tick, self._check_client)

    def _refuse(self, status: int, cause: str) -> None:
        """The answer to one request must not be taken for another's, or be cut into it."""
        cycle = self.cycle
        is_clear = cycle is None or cycle.response_complete or not cycle.response_started
        if self._bytes and is_clear and not self.pipeline and not self.transport.is_closing():
            head, body = _encoded(problems.problem_response(status, cause, effect="deny"))
            self.transport.write(head + b"connection: close\r\n\r\n" + body)
        # Now, and not when the socket has closed: a route could read its body in between.
        self._disconnect_running()
        self.transport.close()

    def data_received(self, data: bytes) -> None:
        if self._is_full:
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
        if self._bytes > _MAX_HEAD_BYTES + 8 * self._body_bytes and not self._is_full:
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
        if not self._is_full:
            cause = _UNSUPPORTED.get(self.parser.get_method(), "this is not a valid HTTP request")
            self.logger.warning("Invalid HTTP request received.")
            self._bytes = self._bytes or 1
            self._refuse(400, cause)

    def on_message_begin(self) -> None:
        if len(self.pipeline) >= _MAX_PIPELINED:
            # Those before it are answered. HTTP has the client send the others again.
            self._is_full, self.cycle.keep_alive = True, False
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
                0 < int(named.get(b"content-length", 0)) <= self._short_limit
                and _UNUSUAL.isdisjoint(named)
                and parser.get_method() == b"POST"
                and parser.get_http_version() == "1.1"
                and parser.should_keep_alive()
            ):
                self._short_path, self._request_id = path, named.get(b"x-request-id")
                self.cycle = cast(Any, _Exchange())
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
        # Trailers must not pass for headers.
        self.headers = []

    def on_body(self, body: bytes) -> None:
        self._body_bytes += len(body)
        if self._short_path:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if self._head_without_upgrade:
            # Only the head has been read. See `_ignore_upgrade`.
            return
        self._is_receiving, self._waited = False, 0.0
        self._bytes = self._body_bytes = 0
        path, body = self._short_path, self._body
        if path is None:
            super().on_message_complete()
            return
        self._short_path, self._body = None, b""
        if cause := self._services.recorder.overload():
            self._send(self.cycle, self._request_id, *_shed(path, cause))
            return
        scope = {"method": "POST", "path": path, "headers": self.headers, "client": self.client}
        task = self.loop.create_task(self._decide(self.cycle, self._request_id, scope, body))
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    async def _decide(
        self, exchange: Any, request_id: bytes | None, scope: dict[str, Any], body: bytes
    ) -> None:
        answer = await decisions_routes.respond(self._services, scope, body)
        if isinstance(answer, bytes):
            self._send(exchange, request_id, _OK % len(answer), answer)
        else:
            self._send(exchange, request_id, *_encoded(answer))

    def _send(self, exchange: Any, request_id: bytes | None, head: bytes, body: bytes) -> None:
        exchange.response_started = exchange.response_complete = True
        if self.transport.is_closing():
            return
        for header in self.server_state.default_headers:
            head += b"%s: %s\r\n" % header
        if request_id is not None:
            head += b"x-request-id: %s\r\n" % request_id
        if exchange.keep_alive:
            self.transport.write(head + b"\r\n" + body)
        else:
            self.transport.write(head + b"connection: close\r\n\r\n" + body)
            self.transport.close()
        if self.pipeline:
            self.on_response_complete()


def _encoded(response: Response) -> tuple[bytes, bytes]:
    """Its head, still open for more headers, and its body."""
    headers = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
    return STATUS_LINE[response.status_code] + headers, bytes(response.body)


def _shed(path: str, cause: str) -> tuple[bytes, bytes]:
    """Under overload, a refusal must cost far less than a decision."""
    if (path, cause) in _sheddings:
        _SHED.inc()
    else:
        _sheddings[path, cause] = _encoded(decisions_routes.denial(path, Unavailable(cause)))
    return _sheddings[path, cause]
