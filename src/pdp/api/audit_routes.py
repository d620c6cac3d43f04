"""The audit log over HTTP."""

from datetime import UTC, datetime

from fastapi import APIRouter, Request
from starlette.responses import Response, StreamingResponse

from pdp.api.dependencies import Auditor, Worker
from pdp.api.openapi import describe, query_parameter
from pdp.audit.export import Format, export
from pdp.audit.filters import FILTER_NAMES, parse_filter
from pdp.errors import BadInput

router = APIRouter(tags=["Audit"])

_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.JSON: "application/json",
    Format.NDJSON: "application/x-ndjson",
}
_BOUND = "A date or an ISO 8601 time, in UTC unless it has an offset. It is included."
_FILTERS = [
    query_parameter(name, _BOUND if name in ("from", "to") else "") for name in FILTER_NAMES
]


@router.get(
    "/audit/export",
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
    **describe(parameters=[query_parameter("format", enum=list(Format), default="csv"), *_FILTERS]),
)
async def export_events(caller: Auditor, worker: Worker, request: Request) -> Response:
    """Every matching event, oldest first. Repeat a filter to allow several values."""
    try:
        form = Format(request.query_params.get("format", Format.CSV).lower())
    except ValueError:
        raise BadInput(f"must be one of {', '.join(Format)}", ("format",)) from None
    wanted = parse_filter(request.query_params.multi_items(), options=("format",))
    name = f"audit-{datetime.now(UTC):%Y%m%d-%H%M%S}.{form}"
    return StreamingResponse(
        await export(worker.database, caller, wanted, form),
        media_type=_MEDIA_TYPES[form],
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
    )
