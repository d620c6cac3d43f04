"""Versions of the policy: listing, comparing and rolling back."""

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, PROPOSE, READ_POLICY
from pdp.base.errors import Conflict, NotFound
from pdp.web.console.context import Visit
from pdp.web.console.pages.proposals import propose
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page

_PAGE = 20


@page("/versions", READ_POLICY)
async def versions(visit: Visit) -> Response:
    before = visit.number("before") or None
    found = await visit.services.versions.all_of(visit.caller, _PAGE, before)
    return await visit.page("versions.html", versions=found)


@page("/version", READ_POLICY)
async def version(visit: Visit) -> Response:
    history, caller, number = visit.services.versions, visit.caller, visit.number("number")
    found = await history.all_of(caller, 1, number + 1)
    if not found or found[0]["version"] != number:
        raise NotFound("there is no such policy version")
    newest = (await visit.services.snapshots.current(caller.workspace)).head.version
    other = visit.number("against", number - 1)
    return await visit.page(
        "version.html",
        version=found[0],
        other=other,
        newest=newest,
        diff=await history.compare(caller, other, number),
        is_direct=visit.may(ADMINISTER)
        and not await visit.services.policies.requires_proposals(caller),
    )


@action("/version", PROPOSE)
async def roll_back(visit: Visit) -> Response:
    number = visit.number("number")
    if visit.form["_intent"] == "propose":
        return await propose(visit, f"Roll back to version {number}", rollbackTo=number)
    visit.require(ADMINISTER)
    newest = (await visit.services.snapshots.current(visit.caller.workspace)).head.version
    if visit.number("against") != newest:
        raise Conflict("the policy has changed since this comparison; compare it again")
    done = await visit.services.versions.roll_back(visit.author, number)
    notice = f"Version {done['policyVersion']} restores version {number}."
    return visit.go_to(url("/versions"), notice if done["changed"] else "Nothing had to change.")
