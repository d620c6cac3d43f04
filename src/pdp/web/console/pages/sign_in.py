"""Signing in and out."""

import re

from starlette.responses import Response

from pdp.auth import tokens
from pdp.auth.callers import SIGNED_IN
from pdp.base.errors import BadInput, Unauthenticated
from pdp.web.console import cookies, sign_in_link
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page


@page("/sign-in", None)
async def sign_in_page(ctx: PageContext) -> Response:
    if code := ctx.parameter("code"):
        folder = ctx.request.app.state.invitations
        if folder and ctx.request.method == "GET" and sign_in_link.consume(folder, code):
            return _signed_in(ctx, tokens.for_developer(ctx.services.settings))
        return ctx.redirect(url("/sign-in"), "That link has been used. Sign in with a token.")
    return await ctx.page("sign_in.html")


@action("/sign-in", None)
async def sign_in(ctx: PageContext) -> Response:
    # Remove a `TOKEN=` or `Bearer` prefix, quotes and whitespace. People paste the whole line that
    # they were given, and a terminal may have wrapped it.
    token = re.sub(r"(?i)^\W*(token=|bearer\s)|[\s\"']", "", ctx.form["token"])
    if not 0 < len(token) <= cookies.MAX_TOKEN_LENGTH:
        raise BadInput(f"must have 1 to {cookies.MAX_TOKEN_LENGTH} characters", ("token",))
    headers = {b"authorization": f"Bearer {token}".encode()}
    try:
        await ctx.services.authenticator.admit(ctx.request.scope, headers, SIGNED_IN)
    except Unauthenticated as refusal:
        raise BadInput(refusal.message.removeprefix("the token "), ("token",)) from None
    return _signed_in(ctx, token)


@action("/sign-out", None, on="/sign-in")
async def sign_out(ctx: PageContext) -> Response:
    response = ctx.redirect(url("/sign-in"), "You have signed out.")
    cookies.put(response, ctx.request, cookies.SESSION, None)
    return response


def _signed_in(ctx: PageContext, token: str) -> Response:
    """Sets the session cookie, and redirects to `next` if that is a page of the console."""
    wanted = ctx.request.query_params.get("next", "")
    is_ours = re.fullmatch(rf"{cookies.ROOT}(/[a-z/-]*)?(\?[!-~]*)?", wanted)
    response = ctx.redirect(wanted if is_ours else url(""))
    cookies.put(response, ctx.request, cookies.SESSION, token)
    return response
