"""Routes that list, read, approve, deny and cancel approval requests."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from pdp.approvals.model import Status
from pdp.approvals.schemas import Assent, Comment
from pdp.base.formats.documents import validate
from pdp.db.paging import Paging
from pdp.web.api.approvals.schemas import ApprovalRequest
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import (
    Anyone,
    AppServices,
    Human,
    Id,
    OptionalBody,
    Reviewer,
    only_parameters,
)
from pdp.web.api.common.openapi import describe
from pdp.web.api.common.paging import Cursor, Offset, describe_paged, next_page_headers

router = APIRouter(prefix="/api/approval-requests", tags=["Approvals"])


@router.get("", **describe_paged(ApprovalRequest))
async def list_approval_requests(
    caller: Reviewer,
    services: AppServices,
    request: Request,
    status: Status | Literal["all"] = Status.PENDING,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    cursor: Cursor = None,
    offset: Offset = None,
) -> Response:
    """Newest first."""
    only_parameters(request, "status", "limit", "cursor", "offset")
    statuses = list(Status) if status == "all" else [status]
    page = await services.approvals.page(caller, statuses, Paging(limit, cursor, offset))
    return json_response(page.items, headers=next_page_headers(request, page.next_cursor))


@router.get("/{id}", **describe(gives=ApprovalRequest))
async def read_approval_request(
    caller: Anyone,
    services: AppServices,
    request: Request,
    id: Id,
    wait: Annotated[float, Query(ge=0, le=60, description="Seconds to wait for a verdict.")] = 0,
) -> Response:
    """For a human reviewer, an evaluator, or the request's actor."""
    only_parameters(request, "wait")
    return json_response(await services.approvals.get(caller, id, wait))


@router.post("/{id}/approve", **describe(takes=Assent, gives=ApprovalRequest, optional=True))
async def approve(caller: Human, services: AppServices, id: Id, body: OptionalBody) -> Response:
    """Changing the arguments voids the approvals that were given before."""
    return json_response(await services.approvals.approve(caller, id, validate(Assent, body)))


@router.post("/{id}/deny", **describe(takes=Comment, gives=ApprovalRequest, optional=True))
async def deny(caller: Human, services: AppServices, id: Id, body: OptionalBody) -> Response:
    """One denial ends the request."""
    return json_response(await services.approvals.deny(caller, id, validate(Comment, body).comment))


@router.post("/{id}/cancel", **describe(gives=ApprovalRequest))
async def cancel(caller: Anyone, services: AppServices, id: Id) -> Response:
    """Withdraw a request, or an approval that is unused. For those who may read it."""
    return json_response(await services.approvals.cancel(caller, id))
