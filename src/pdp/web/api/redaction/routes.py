"""Routes that redact, rehydrate, scan or run the privacy check on content that a caller sends."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from starlette.responses import Response

from pdp.base.formats import strict_json
from pdp.base.formats.documents import validate
from pdp.decisions.dialects.privacy_check import GateCheck
from pdp.web.api.common.bodies import json_response, read_body
from pdp.web.api.common.dependencies import AppServices, JsonBody, Reporter
from pdp.web.api.common.openapi import describe
from pdp.web.api.redaction.dependencies import (
    scan_options,
)
from pdp.web.api.redaction.schemas import (
    GateAnswer,
    Redacted,
    RedactRequest,
    Rehydrated,
    RehydrateRequest,
    Scan,
    ScanRequest,
)
from pdp.web.authentication import headers_of

router = APIRouter(tags=["Redaction"])


async def _large_body(request: Request, services: AppServices) -> Any:
    limit, headers = services.settings.max_redact_bytes, headers_of(request.scope)
    body = await read_body(request.receive, headers, limit, "PDP_MAX_REDACT_BYTES")
    return await asyncio.to_thread(strict_json.parse, body, services.settings.max_json_depth)


LargeBody = Annotated[Any, Depends(_large_body)]


@router.post("/api/redact", **describe(takes=RedactRequest, gives=Redacted))
async def redact(caller: Reporter, services: AppServices, body: LargeBody) -> Response:
    """Any JSON. Neither it nor the map of placeholders is stored."""
    sent = validate(RedactRequest, body)
    options = await scan_options(services, caller, sent)
    done = await services.redactor.redact(sent.data, options, sent.mode, sent.placeholders)
    return json_response(
        {"data": done.data, "fields": done.fields, "placeholders": done.placeholders}
    )


@router.post("/api/rehydrate", **describe(takes=RehydrateRequest, gives=Rehydrated))
async def rehydrate(_caller: Reporter, services: AppServices, body: LargeBody) -> Response:
    sent = validate(RehydrateRequest, body)
    return json_response({"data": await services.redactor.rehydrate(sent.data, sent.placeholders)})


@router.post("/api/privacy/scan", **describe(takes=ScanRequest, gives=Scan))
async def scan(caller: Reporter, services: AppServices, body: LargeBody) -> Response:
    """Where a text has personal data, in code points."""
    sent = validate(ScanRequest, body)
    found = await services.redactor.scan(sent.text, await scan_options(services, caller, sent))
    return json_response(
        {"findings": [{"type": f.type, "start": f.start, "end": f.end} for f in found]}
    )


@router.post("/api/privacy/check", **describe(takes=GateCheck, gives=GateAnswer))
async def check_privacy(caller: Reporter, services: AppServices, body: JsonBody) -> Response:
    """What may pass of some content, in its mode. It answers 200 also when it refuses."""
    sent = validate(GateCheck, body)
    (decided,) = await services.pipeline.evaluate(caller, [sent.request(caller)])
    return json_response(sent.answer(decided))
