"""Proposed changes of policy, and their review."""

from typing import Any

from starlette.responses import Response

from pdp.auth.callers import APPLY, PROPOSE, READ_POLICY, REVIEW
from pdp.base.errors import BadInput
from pdp.base.formats.documents import MAX_NAME_LENGTH, validate
from pdp.governance.preview import Patience
from pdp.governance.proposals.schemas import Review
from pdp.web.console.context import Visit
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page

_PAGE = 20


def patience(visit: Visit) -> Patience:
    """A page comes quickly, with as much as that time allows. Then it asks for the rest."""
    return Patience(60 if visit.parameter("replay") else 0.2, visit.request.is_disconnected)


async def propose(visit: Visit, title: str, **change: Any) -> Response:
    if (reason := visit.form.text("why")) is None:
        raise BadInput("is required for a proposal", ("why",))
    asked = {"title": title[:MAX_NAME_LENGTH], "reason": reason, **change}
    proposal = await visit.services.proposals.create(visit.caller, asked)
    return visit.go_to(url("/proposal", id=proposal.id), "Proposed. Someone else must review it.")


@page("/proposals", READ_POLICY)
async def proposals(visit: Visit) -> Response:
    paging = visit.paging(_PAGE)
    found = await visit.services.proposals.page(visit.caller, visit.parameter("status"), paging)
    return await visit.page(
        "proposals.html", proposals=found.items, paging=paging, next_cursor=found.next_cursor
    )


@page("/proposal", READ_POLICY)
async def proposal(visit: Visit) -> Response:
    found, effect = await visit.services.proposals.get(visit.caller, visit.uuid), None
    if found.status == "open" and visit.may(REVIEW):
        effect = await visit.services.foresight.assess(visit.caller, found, patience(visit))
    return await visit.page("proposal.html", proposal=found.shown(), effect=effect)


@action("/proposal", PROPOSE)
async def resolve(visit: Visit) -> Response:
    service, caller, intent = visit.services.proposals, visit.caller, visit.form["_intent"]
    if intent == "apply":
        visit.require(APPLY)
        notice = f"Applied, as version {(await service.apply(caller, visit.uuid)).policy_version}."
    elif intent == "withdraw":
        await service.withdraw(caller, visit.uuid)
        notice = "The proposal is withdrawn."
    else:
        visit.require(REVIEW)
        form = visit.form
        sent = {"verdict": intent, "revision": form["_revision"], "comment": form.text("comment")}
        await service.review(caller, visit.uuid, validate(Review, sent))
        notice = "Your review is recorded."
    return visit.go_to(url("/proposal", id=visit.uuid), notice)
