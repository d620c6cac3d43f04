"""The reviewers' inbox, where they approve or deny approval requests."""

from starlette.responses import Response

from pdp.approvals.model import Status
from pdp.approvals.schemas import Assent, Comment
from pdp.auth.callers import REVIEW
from pdp.base.errors import BadInput, Conflict
from pdp.base.formats.documents import validate
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import digest
from pdp.web.console.routing import action, page

_PAGE_SIZE = 25


@page("/approvals", REVIEW)
async def inbox(ctx: PageContext) -> Response:
    is_past, paging = ctx.parameter("show") == "resolved", ctx.paging(_PAGE_SIZE)
    statuses = [status for status in Status if (status is Status.PENDING) != is_past]
    found = await ctx.services.approvals.page(ctx.caller, statuses, paging)
    snapshot = await ctx.services.snapshots.current(ctx.caller.workspace)
    return await ctx.page(
        "approvals.html",
        requests=found.items,
        rules=snapshot.policy.rules,
        is_past=is_past,
        paging=paging,
        next_cursor=found.next_cursor,
    )


@action("/approvals", REVIEW)
async def review(ctx: PageContext) -> Response:
    return ctx.redirect(ctx.address("/approvals", id=None), await resolve(ctx))


async def resolve(ctx: PageContext) -> str:
    """Approves or denies a request, as the form says. Returns the notice to show."""
    approvals, caller, form = ctx.services.approvals, ctx.caller, ctx.form
    comment = validate(Comment, {"comment": form.text("comment")}).comment
    if form["_intent"] not in ("approve", "deny"):
        raise BadInput("choose Approve or Deny")
    if form["_intent"] == "deny":
        await approvals.deny(caller, ctx.uuid, comment)
        return "Denied."
    current = await approvals.get(caller, ctx.uuid)
    args = current["args"] if current["approvedArgs"] is None else current["approvedArgs"]
    # The page's script sends the arguments only if they were edited, as they may be large.
    typed = form.json("arguments") if "arguments" in form else args
    if not isinstance(typed, dict):
        raise BadInput("must be a JSON object, which is {} for none", ("arguments",))
    if form["_seen"] != digest(args):
        if form["_seen"] == digest(typed):
            # This reviewer did not edit the arguments. If the form showed the old ones again, the
            # next Approve would undo the other reviewer's edit.
            form.typed.pop("arguments", None)
        raise Conflict("another reviewer has edited the arguments; look at them again")
    # Pass the arguments even if unchanged, so that only what this person saw can be approved.
    assent = Assent(comment=comment, approved_args=typed)
    done = await approvals.approve(caller, ctx.uuid, assent)
    return "Approved." if done["status"] is Status.APPROVED else "Approved. It needs more people."
