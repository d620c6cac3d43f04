"""Registers the console's routes, and wraps each in sign-in, CSRF checks and error handling."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from pdp.auth.callers import SIGNED_IN, Access
from pdp.base import metrics
from pdp.base.errors import Forbidden, NotFound, Problem, Unauthenticated
from pdp.web.api.common.bodies import has_body, read_body, receive_body
from pdp.web.authentication import headers_of
from pdp.web.console import cookies
from pdp.web.console.context import NOBODY, PageContext
from pdp.web.console.forms import Form
from pdp.web.console.rendering import url

Handler = Callable[[PageContext], Awaitable[Response]]

ACCESS: dict[tuple[str, str], Access | None] = {}
"""The access that each (method, path) requires. None means that no sign-in is needed."""

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    # A URL may name a person, so other sites must not get it as the referrer.
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}
_routes: list[BaseRoute] = []
_pages: dict[str, Handler] = {}


def page(path: str, access: Access | None) -> Callable[[Handler], Handler]:
    """Registers a handler for GET `path`."""

    def add(handler: Handler) -> Handler:
        _pages[path] = handler
        return _add("GET", path, access, handler, None)

    return add


def action(path: str, access: Access | None, on: str | None = None) -> Callable[[Handler], Handler]:
    """Registers a handler for a form that posts to `path`.

    If the handler fails, the page at `on` (by default `path`) is shown again, with what was typed.
    """
    return lambda handler: _add("POST", path, access, handler, path if on is None else on)


def routes() -> list[BaseRoute]:
    async def not_found(_ctx: PageContext) -> Response:
        raise NotFound("there is no such page")

    files = StaticFiles(directory=Path(__file__).with_name("static"))
    anything_else = _route("GET", "/{rest:path}", SIGNED_IN, not_found, None)
    return [*_routes, Mount(f"{cookies.ROOT}/static", files), anything_else]


def _add(
    method: str, path: str, access: Access | None, handler: Handler, on: str | None
) -> Handler:
    ACCESS[method, cookies.ROOT + path] = access
    _routes.append(_route(method, path, access, handler, on))
    return handler


def _route(
    method: str, path: str, access: Access | None, handler: Handler, on: str | None
) -> Route:
    async def endpoint(request: Request) -> Response:
        services = request.app.state.services
        ctx = PageContext(request, services, cookies.CsrfToken(request, services.settings))
        try:
            await _admit(ctx, access)
            response = await _handle(ctx, handler, on)
        except Problem as problem:
            response = await _error_response(ctx, problem, on)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return Route(cookies.ROOT + path, endpoint, methods=[method], include_in_schema=False)


async def _admit(ctx: PageContext, access: Access | None) -> None:
    """Reads any form into `ctx`, then checks the session, the CSRF token and the caller's roles."""
    request, settings = ctx.request, ctx.services.settings
    headers, limit = headers_of(request.scope), settings.max_body_bytes
    if request.method == "POST":
        if cookies.is_from_another_site(request):
            raise Forbidden("this form was sent from another site")
        body = await read_body(request.receive, headers, limit, "PDP_MAX_BODY_BYTES")
        ctx.form = Form.parse(body, settings.max_json_depth)
    elif has_body(headers):
        await receive_body(request.receive, headers, limit, "PDP_MAX_BODY_BYTES")
    if access is not None:
        headers.pop(b"authorization", None)
        if token := request.cookies.get(cookies.SESSION):
            headers[b"authorization"] = f"Bearer {token}".encode()
        # Identify the caller now and check its roles later, so that a refusal page can link to the
        # sections that the caller may use.
        ctx.caller = await ctx.services.authenticator.admit(request.scope, headers, SIGNED_IN)
    if request.method == "POST":
        ctx.proof.check(ctx.form["_proof"])
    if access is not None:
        ctx.require(access)


async def _handle(ctx: PageContext, handler: Handler, on: str | None) -> Response:
    """Runs the handler. If a form's handler fails, shows the page at `on` with the error."""
    try:
        return await handler(ctx)
    except Problem as problem:
        if on is None:
            raise
        access = ACCESS["GET", cookies.ROOT + on]
        ctx.problem = ctx.form.problem = problem
        if access is None or ctx.may(access):
            # If the page fails too, report the form's problem, not the page's.
            with suppress(Problem):
                response = await _pages[on](ctx)
                await _record_refusal(ctx, problem)
                return response
        raise


async def _record_refusal(ctx: PageContext, problem: Problem) -> None:
    metrics.REFUSALS.labels(problem.status).inc()
    if isinstance(problem, Forbidden) and ctx.caller is not NOBODY:
        await ctx.services.authenticator.record_refusal(
            ctx.request.scope, ctx.caller, problem.message
        )


async def _error_response(ctx: PageContext, problem: Problem, on: str | None) -> Response:
    """The error page, or a redirect to sign-in for a GET without a valid session."""
    request = ctx.request
    if isinstance(problem, Unauthenticated) and request.method != "POST":
        here = ctx.address(request.url.path.removeprefix(cookies.ROOT))
        notice = "Your sign-in has ended." if cookies.SESSION in request.cookies else None
        return ctx.redirect(url("/sign-in", next=here), notice)
    try:
        await _record_refusal(ctx, problem)
    except Problem as unrecorded:
        problem = unrecorded
    ctx.problem = problem
    return await ctx.page("problem.html", back=ctx.address(on or ""))
