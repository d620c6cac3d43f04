"""Routes that search and export the audit log, and that report events and results to it."""

from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response, StreamingResponse

from pdp.audit.log import corelink, reported, search
from pdp.audit.log.export import Format, export
from pdp.audit.log.filters import FILTER_NAMES, parse_filter
from pdp.audit.log.store import EventQuery, event_json
from pdp.audit.proof.proofs import export_with_proof
from pdp.base.errors import BadInput, NotFound
from pdp.base.formats.documents import Name, validate
from pdp.consent import budget
from pdp.db.paging import Paging
from pdp.policies import categories, provenance
from pdp.web.api.audit.schemas import (
    AuditEvent,
    DecisionStatistics,
    EventPage,
    EventSummary,
    LoggedDecision,
    LoggedDecisions,
    RecordedResult,
)
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import (
    Anyone,
    AppServices,
    Auditor,
    Id,
    JsonBody,
    Reporter,
    only_parameters,
)
from pdp.web.api.common.openapi import describe, list_of, query_parameter
from pdp.web.api.common.paging import Cursor, Offset, describe_paged, next_page_headers
from pdp.web.api.redaction.dependencies import Redacting, export_redactor, summary_redactor

router = APIRouter(tags=["Audit"])

Limit = Annotated[int, Query(ge=1, le=1000)]

_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.JSON: "application/json",
    Format.NDJSON: "application/x-ndjson",
}
_TIME_BOUND_NOTE = "A date or an ISO 8601 time, in UTC unless it has an offset. It is included."
_NOTES = {
    "from": _TIME_BOUND_NOTE,
    "to": _TIME_BOUND_NOTE,
    "actor": "The same as `actor_id`.",
    "outcome": "An outcome; or `allowed` for every permit, and `denied` for every denial.",
}
_FILTERS = [query_parameter(name, _NOTES.get(name, "")) for name in (*FILTER_NAMES, "actor")]
_CORELINK_FILTERS = [
    *map(query_parameter, corelink.FILTERS),
    query_parameter("category", "The one that the tool call was sent with."),
    query_parameter("status", enum=corelink.STATUSES),
]


def _json(body: bytes | str, status: int = 200) -> Response:
    return Response(body, status, media_type="application/json")


@router.get("/audit", **describe(gives=EventPage, parameters=_FILTERS))
@router.get("/api/audit", **describe(gives=EventPage, parameters=_FILTERS))
async def search_events(
    caller: Anyone,
    services: AppServices,
    request: Request,
    limit: Limit = 100,
    cursor: Cursor = None,
    offset: Offset = None,
) -> Response:
    """Newest first. Without `auditor`, only the events about the caller's own data."""
    wanted = parse_filter(request.query_params.multi_items(), ("limit", "cursor", "offset"))
    query = EventQuery.visible_to(caller, wanted)
    async with services.database.transaction(caller.workspace) as connection:
        return _json(await search.page(connection, query, Paging(limit, cursor, offset)))


@router.get("/api/audit/summary", **describe(gives=EventSummary, parameters=_FILTERS))
async def summarise_events(caller: Anyone, services: AppServices, request: Request) -> Response:
    """Counts of the matching events. Each grouping has its 100 commonest values."""
    query = EventQuery.visible_to(caller, parse_filter(request.query_params.multi_items()))
    async with services.database.transaction(caller.workspace, snapshot=True) as connection:
        return json_response(await search.summary(connection, query))


@router.get("/api/audit/provenance/{type}/{id:path}", **describe(gives=EventPage))
async def resource_trail(
    caller: Anyone,
    services: AppServices,
    request: Request,
    type: Name,
    id: Name,
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> Response:
    """Everything that happened to one resource, oldest first."""
    only_parameters(request, "limit", "cursor")
    query = provenance.trail(caller, type, id)
    async with services.database.transaction(caller.workspace) as connection:
        return _json(
            await search.page(connection, query, Paging(limit, cursor), newest_first=False)
        )


@router.get(
    "/audit/export",
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
    **describe(
        gives=list_of(AuditEvent),
        parameters=[query_parameter("format", enum=list(Format), default="csv"), *_FILTERS],
    ),
)
async def export_events(
    caller: Auditor,
    services: AppServices,
    request: Request,
    proof: Annotated[bool, Query(description="Add what `pdp audit verify` needs.")] = False,
    redact: Redacting = False,
) -> Response:
    """Every matching event, oldest first. Repeat a filter to allow several values."""
    try:
        form = Format(request.query_params.get("format", "ndjson" if proof else "csv").lower())
    except ValueError:
        raise BadInput(f"must be one of {', '.join(Format)}", ("format",)) from None
    wanted = parse_filter(request.query_params.multi_items(), options=("format", "proof", "redact"))
    if not proof:
        redactor = await export_redactor(services, caller) if redact else None
        stream = await export(services.database, caller, wanted, form, redactor)
    elif redact:
        raise BadInput("cannot be used with proof: a redacted event would not verify", ("redact",))
    elif form is Format.NDJSON:
        stream = await export_with_proof(services.sealer, caller, wanted)
    else:
        raise BadInput("needs format=ndjson", ("proof",))
    return download(stream, form)


def download(stream: AsyncIterator[bytes], form: Format) -> Response:
    name = f"audit-{datetime.now(UTC):%Y%m%d-%H%M%S}.{form}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(stream, media_type=_MEDIA_TYPES[form], headers=headers)


@router.post("/api/audit", **describe(takes=reported.ReportedEvent, gives=AuditEvent, status=201))
async def report_event(caller: Reporter, services: AppServices, body: JsonBody) -> Response:
    """Append an event of your own. Its type gets `reported.` in front."""
    event = reported.reported_event(caller, validate(reported.ReportedEvent, body))
    await services.recorder.record(caller.workspace, (event,))
    return _json(event_json(event.as_row()), 201)


@router.post("/api/decisions/{id}/result", **describe(takes=reported.Result, gives=RecordedResult))
async def report_result(
    caller: Reporter, services: AppServices, id: Id, body: JsonBody
) -> Response:
    """Say how a permitted action went. A decision has one result."""
    result = validate(reported.Result, body)
    redact = await summary_redactor(services, caller)
    async with services.database.transaction(caller.workspace) as connection:
        answer = await reported.report_result(connection, caller, id, result, redact)
        await budget.settle(connection, caller.workspace, id, result)
    return json_response(answer)


@router.get("/api/audit-logs", **describe(gives=LoggedDecisions, parameters=_CORELINK_FILTERS))
async def list_decisions(
    caller: Anyone,
    services: AppServices,
    request: Request,
    limit: Limit = 100,
    cursor: Cursor = None,
    offset: Offset = None,
) -> Response:
    """Decisions in CoreLink's shape, newest first."""
    parameters = request.query_params.multi_items()
    query = corelink.decisions(caller, parameters, ("limit", "cursor", "offset"))
    async with services.database.transaction(caller.workspace, snapshot=True) as connection:
        page = await corelink.logs(connection, query, Paging(limit, cursor, offset))
        total = await query.count(connection)
    place = {"limit": limit, "offset": offset or 0, "nextCursor": page.next_cursor}
    return json_response({"logs": page.items, "total": total, **place})


@router.get("/api/audit-logs/recent", **describe_paged(LoggedDecision, _CORELINK_FILTERS))
async def recent_decisions(
    caller: Anyone,
    services: AppServices,
    request: Request,
    limit: Limit = 20,
    cursor: Cursor = None,
) -> Response:
    query = corelink.decisions(caller, request.query_params.multi_items(), ("limit", "cursor"))
    async with services.database.transaction(caller.workspace) as connection:
        page = await corelink.logs(connection, query, Paging(limit, cursor))
    return json_response(page.items, headers=next_page_headers(request, page.next_cursor))


@router.get("/api/audit-logs/{id}", **describe(gives=LoggedDecision))
async def read_decision(caller: Anyone, services: AppServices, id: Id) -> Response:
    async with services.database.transaction(caller.workspace) as connection:
        row = await corelink.decisions(caller, ()).one(connection, id)
    if row is None:
        raise NotFound("there is no such decision")
    return json_response(corelink.log_entry(row))


@router.get("/api/audit-stats", **describe(gives=DecisionStatistics, parameters=_CORELINK_FILTERS))
async def decision_statistics(caller: Anyone, services: AppServices, request: Request) -> Response:
    query = corelink.decisions(caller, request.query_params.multi_items())
    async with services.database.transaction(caller.workspace, snapshot=True) as connection:
        counts = await corelink.statistics(connection, query)
        return json_response(counts | await categories.statistics(connection, query))
