"""Routes for policy versions, lint, replay and proposals."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request
from starlette.responses import Response, StreamingResponse

from pdp.audit.log.filters import parse_filter
from pdp.base.errors import BadInput
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.documents import validate
from pdp.base.formats.strict_json import dump
from pdp.db.paging import Page, Paging
from pdp.governance.changes import ChangeSet
from pdp.governance.proposals.schemas import ProposalRequest, Review
from pdp.policies.files import offline
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import (
    Admin,
    Applier,
    AppServices,
    Auditor,
    Contributor,
    Id,
    ImportBody,
    JsonBody,
    PolicyReader,
    Reviewer,
    only_parameters,
)
from pdp.web.api.common.openapi import describe, list_of
from pdp.web.api.common.paging import Cursor, Offset, describe_paged, next_page_headers
from pdp.web.api.governance.schemas import (
    Assessment,
    Difference,
    PolicyVersion,
    Proposal,
    ReplayReport,
    Restored,
    WholeVersion,
)
from pdp.web.api.policies.schemas import LintFinding

router = APIRouter(tags=["Changing policy safely"])

Number = Annotated[int, Path(ge=0, lt=2**61)]

_VERSIONS = Cursors("policy versions", (int,))


@router.get("/api/policy-versions", **describe_paged(PolicyVersion))
async def list_versions(
    caller: PolicyReader,
    services: AppServices,
    request: Request,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
    cursor: Cursor = None,
    before: Annotated[int | None, Query(ge=1, lt=2**61)] = None,
) -> Response:
    """Newest first: who changed what, and why."""
    only_parameters(request, "limit", "cursor", "before")
    if cursor and before:
        raise BadInput("cannot be used with cursor; send one of them", ("before",))
    if cursor:
        (before,) = _VERSIONS.read(caller.workspace, cursor)
    found = await services.versions.all_of(caller, limit + 1, before)
    page = Page.cut(found, limit, lambda last: _VERSIONS.write(caller.workspace, [last["version"]]))
    return json_response(page.items, headers=next_page_headers(request, page.next_cursor))


@router.get("/api/policy-versions/{version}", **describe(gives=WholeVersion))
async def read_version(
    caller: PolicyReader, services: AppServices, version: Annotated[int, Path(ge=1, lt=2**61)]
) -> Response:
    """With the whole policy as it then was, in the form that the import takes."""
    return json_response(await services.versions.get(caller, version))


@router.get("/api/policy-versions/{old}/compare/{new}", **describe(gives=list_of(Difference)))
async def compare_versions(
    caller: PolicyReader, services: AppServices, old: Number, new: Number
) -> Response:
    return json_response(await services.versions.compare(caller, old, new))


@router.post("/api/policy-versions/{version}/rollback", **describe(gives=Restored))
async def roll_back(caller: Admin, services: AppServices, version: Number) -> Response:
    """Restore it, as a new version. A config file's objects stay as they are."""
    return json_response(await services.versions.roll_back(caller, version))


@router.post("/api/policies/reset", **describe(gives=Restored))
async def reset_policy(caller: Admin, services: AppServices) -> Response:
    """Return to how the workspace began, as a new version. The audit log is untouched."""
    return json_response(await services.versions.reset(caller))


@router.get("/api/policy-lint", **describe(gives=list_of(LintFinding)))
async def lint_policy(caller: PolicyReader, services: AppServices) -> Response:
    policy = (await services.snapshots.current(caller.workspace)).policy
    return json_response(await asyncio.to_thread(offline.lint_policy, policy, sorted(policy.rules)))


@router.post(
    "/api/policies/replay",
    responses={200: {"content": {"application/x-ndjson": {}}}},
    **describe(takes=ChangeSet, gives=ReplayReport),
)
async def replay_change(
    caller: Auditor,
    services: AppServices,
    request: Request,
    body: ImportBody,
    progress: bool = False,
) -> Response:
    """How recorded decisions would differ. It takes the audit log's filters, and changes nothing.

    With `progress`, the answer is NDJSON: the counts so far each second, and last the report.
    """
    wanted = parse_filter(request.query_params.multi_items(), ("progress",))
    candidate = await asyncio.to_thread(validate, ChangeSet, body, services.policies.limits)
    replay = await services.previews.replay_of(caller, candidate)
    parts = services.previews.run_replay(caller, replay, wanted)

    async def lines() -> AsyncIterator[bytes]:
        shown_at = 0.0
        async for _ in parts:
            if time.monotonic() - shown_at >= 1:
                shown_at = time.monotonic()
                yield dump({"done": False, **replay.counts()}) + b"\n"
        yield dump({"done": True, **replay.report()}) + b"\n"

    if progress:
        return StreamingResponse(lines(), media_type="application/x-ndjson")
    async for _ in parts:
        if await request.is_disconnected():
            await parts.aclose()
    return json_response(replay.report())


@router.get("/api/proposals", **describe_paged(Proposal))
async def list_proposals(
    caller: PolicyReader,
    services: AppServices,
    request: Request,
    status: Literal["open", "applied", "rejected", "withdrawn"] | None = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 100,
    cursor: Cursor = None,
    offset: Offset = None,
) -> Response:
    """Newest first."""
    only_parameters(request, "status", "limit", "cursor", "offset")
    page = await services.proposals.page(caller, status, Paging(limit, cursor, offset))
    shown = [proposal.as_json() for proposal in page.items]
    return json_response(shown, headers=next_page_headers(request, page.next_cursor))


@router.post("/api/proposals", **describe(takes=ProposalRequest, gives=Proposal, status=201))
async def propose(caller: Contributor, services: AppServices, body: JsonBody) -> Response:
    return json_response((await services.proposals.create(caller, body)).as_json(), 201)


@router.get("/api/proposals/{id}", **describe(gives=Proposal))
async def read_proposal(caller: PolicyReader, services: AppServices, id: Id) -> Response:
    return json_response((await services.proposals.get(caller, id)).as_json())


@router.get("/api/proposals/{id}/assessment", **describe(gives=Assessment))
async def assess_proposal(caller: Reviewer, services: AppServices, id: Id) -> Response:
    """The proposal with its lint, the stored tests that it breaks, and a replay of 30 days."""
    return json_response(
        await services.previews.assess(caller, await services.proposals.get(caller, id))
    )


@router.put("/api/proposals/{id}", **describe(takes=ProposalRequest, gives=Proposal))
async def update_proposal(
    caller: Contributor, services: AppServices, id: Id, body: JsonBody
) -> Response:
    """Replace it whole. Earlier reviews become void."""
    return json_response((await services.proposals.update(caller, id, body)).as_json())


@router.post("/api/proposals/{id}/withdraw", **describe(gives=Proposal))
async def withdraw_proposal(caller: Contributor, services: AppServices, id: Id) -> Response:
    return json_response((await services.proposals.withdraw(caller, id)).as_json())


@router.post("/api/proposals/{id}/review", **describe(takes=Review, gives=Proposal))
async def review_proposal(
    caller: Reviewer, services: AppServices, id: Id, body: JsonBody
) -> Response:
    return json_response(
        (await services.proposals.review(caller, id, validate(Review, body))).as_json()
    )


@router.post("/api/proposals/{id}/apply", **describe(gives=Proposal))
async def apply_proposal(caller: Applier, services: AppServices, id: Id) -> Response:
    return json_response((await services.proposals.apply(caller, id)).as_json())
