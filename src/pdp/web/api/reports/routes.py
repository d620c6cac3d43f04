"""Routes that create, read, finalize, archive and delete compliance reports."""

from typing import Annotated, Literal

from fastapi import APIRouter, Request
from pydantic import BeforeValidator
from starlette.responses import HTMLResponse, Response

from pdp.audit.reports import html as report_html
from pdp.audit.reports.schemas import ReportRequest
from pdp.base.formats.documents import lower
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import AppServices, Auditor, Id, JsonBody, only_parameters
from pdp.web.api.common.openapi import describe, list_of
from pdp.web.api.reports.schemas import Report, ReportHeading

router = APIRouter(prefix="/api/audit")


@router.post(
    "/reports", tags=["Reports"], **describe(takes=ReportRequest, gives=Report, status=201)
)
async def create_report(caller: Auditor, services: AppServices, body: JsonBody) -> Response:
    """A draft for a period. It verifies the whole log, so it takes as long as that does."""
    return json_response(await services.reports.create(caller, body), 201)


@router.get("/reports", tags=["Reports"], **describe(gives=list_of(ReportHeading)))
async def list_reports(caller: Auditor, services: AppServices, request: Request) -> Response:
    only_parameters(request)
    return json_response(await services.reports.all_of(caller))


@router.get(
    "/reports/{id}",
    tags=["Reports"],
    responses={200: {"content": {"text/html": {}}}},
    **describe(gives=Report),
)
async def read_report(
    caller: Auditor,
    services: AppServices,
    request: Request,
    id: Id,
    format: Annotated[Literal["json", "html"], BeforeValidator(lower)] = "json",
) -> Response:
    only_parameters(request, "format")
    report = await services.reports.get(caller, id)
    if format == "json":
        return json_response(report)
    headers = {"Content-Security-Policy": report_html.CONTENT_SECURITY_POLICY}
    return HTMLResponse(report_html.render(report), headers=headers)


@router.post("/reports/{id}/finalize", tags=["Reports"], **describe(gives=Report))
async def finalize_report(caller: Auditor, services: AppServices, id: Id) -> Response:
    """Compile a draft once more, and freeze it with its checkpoint."""
    return json_response(await services.reports.finalize(caller, id))


@router.post("/reports/{id}/archive", tags=["Reports"], **describe(gives=Report))
async def archive_report(caller: Auditor, services: AppServices, id: Id) -> Response:
    return json_response(await services.reports.archive(caller, id))


@router.delete("/reports/{id}", tags=["Reports"], **describe(gives=Success))
async def delete_draft(caller: Auditor, services: AppServices, id: Id) -> Response:
    await services.reports.delete(caller, id)
    return json_response({"success": True})
