"""Pages that list, review, apply and withdraw proposals."""

from typing import Any

from starlette.responses import Response

from pdp.auth.callers import APPLY, PROPOSE, READ_POLICY, REVIEW
from pdp.base.errors import BadInput
from pdp.base.formats.documents import MAX_NAME_LENGTH, validate
from pdp.governance.preview import ReplayTimeout
from pdp.governance.proposals.schemas import Review
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page

_PAGE_SIZE = 20


def replay_timeout(ctx: PageContext) -> ReplayTimeout:
    """How long a page may spend on a replay.

    The first load gets 0.2 seconds, so that it appears quickly with a partial result. The page's
    script then asks again with the `replay` parameter, which allows 60.
    """
    return ReplayTimeout(60 if ctx.parameter("replay") else 0.2, ctx.request.is_disconnected)


async def propose(ctx: PageContext, title: str, **change: Any) -> Response:
    if (reason := ctx.form.text("why")) is None:
        raise BadInput("is required for a proposal", ("why",))
    asked = {"title": title[:MAX_NAME_LENGTH], "reason": reason, **change}
    proposal = await ctx.services.proposals.create(ctx.caller, asked)
    return ctx.redirect(url("/proposal", id=proposal.id), "Proposed. Someone else must review it.")


@page("/proposals", READ_POLICY)
async def proposals(ctx: PageContext) -> Response:
    paging = ctx.paging(_PAGE_SIZE)
    found = await ctx.services.proposals.page(ctx.caller, ctx.parameter("status"), paging)
    return await ctx.page(
        "proposals.html", proposals=found.items, paging=paging, next_cursor=found.next_cursor
    )


@page("/proposal", READ_POLICY)
async def proposal(ctx: PageContext) -> Response:
    found, effect = await ctx.services.proposals.get(ctx.caller, ctx.uuid), None
    if found.status == "open" and ctx.may(REVIEW):
        effect = await ctx.services.previews.assess(ctx.caller, found, replay_timeout(ctx))
    return await ctx.page("proposal.html", proposal=found.as_json(), effect=effect)


@action("/proposal", PROPOSE)
async def resolve(ctx: PageContext) -> Response:
    service, caller, intent = ctx.services.proposals, ctx.caller, ctx.form["_intent"]
    if intent == "apply":
        ctx.require(APPLY)
        notice = f"Applied, as version {(await service.apply(caller, ctx.uuid)).policy_version}."
    elif intent == "withdraw":
        await service.withdraw(caller, ctx.uuid)
        notice = "The proposal is withdrawn."
    else:
        ctx.require(REVIEW)
        form = ctx.form
        sent = {"verdict": intent, "revision": form["_revision"], "comment": form.text("comment")}
        await service.review(caller, ctx.uuid, validate(Review, sent))
        notice = "Your review is recorded."
    return ctx.redirect(url("/proposal", id=ctx.uuid), notice)
