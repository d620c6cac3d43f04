"""Pages that list policy versions, compare them and roll back to one."""

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, PROPOSE, READ_POLICY
from pdp.base.errors import Conflict, NotFound
from pdp.web.console.context import PageContext
from pdp.web.console.pages.proposals import propose
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page

_PAGE_SIZE = 20


@page("/versions", READ_POLICY)
async def versions(ctx: PageContext) -> Response:
    before = ctx.number("before") or None
    found = await ctx.services.versions.all_of(ctx.caller, _PAGE_SIZE, before)
    return await ctx.page("versions.html", versions=found)


@page("/version", READ_POLICY)
async def version(ctx: PageContext) -> Response:
    history, caller, number = ctx.services.versions, ctx.caller, ctx.number("number")
    found = await history.all_of(caller, 1, number + 1)
    if not found or found[0]["version"] != number:
        raise NotFound("there is no such policy version")
    newest = (await ctx.services.snapshots.current(caller.workspace)).head.version
    other = ctx.number("against", number - 1)
    return await ctx.page(
        "version.html",
        version=found[0],
        other=other,
        newest=newest,
        diff=await history.compare(caller, other, number),
        is_direct=ctx.may(ADMINISTER)
        and not await ctx.services.policies.requires_proposals(caller),
    )


@action("/version", PROPOSE)
async def roll_back(ctx: PageContext) -> Response:
    number = ctx.number("number")
    if ctx.form["_intent"] == "propose":
        return await propose(ctx, f"Roll back to version {number}", rollbackTo=number)
    ctx.require(ADMINISTER)
    newest = (await ctx.services.snapshots.current(ctx.caller.workspace)).head.version
    if ctx.number("against") != newest:
        raise Conflict("the policy has changed since this comparison; compare it again")
    done = await ctx.services.versions.roll_back(ctx.author, number)
    notice = f"Version {done['policyVersion']} restores version {number}."
    return ctx.redirect(url("/versions"), notice if done["changed"] else "Nothing had to change.")
