"""Routes that redact, rehydrate, scan or run the privacy check on content that a caller sends."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import Response

from pdp.audit.log import reported
from pdp.audit.log.export import Redact
from pdp.audit.log.masking import masked
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json
from pdp.base.formats.documents import validate
from pdp.decisions.dialects.privacy_check import GateCheck
from pdp.policies.compiler import compile_pattern
from pdp.policies.schemas import PatternSpec
from pdp.redaction.workers import ScanOptions
from pdp.web.api.common.bodies import json_response, read_body
from pdp.web.api.common.dependencies import AppServices, JsonBody, Reporter
from pdp.web.api.common.openapi import describe
from pdp.web.api.redaction.schemas import (
    Choice,
    GateAnswer,
    Redacted,
    RedactRequest,
    Rehydrated,
    RehydrateRequest,
    Scan,
    ScanRequest,
)
from pdp.web.authentication import headers_of
from pdp.web.services import Services

router = APIRouter(tags=["Redaction"])


async def _large_body(request: Request, services: AppServices) -> Any:
    limit, headers = services.settings.max_redact_bytes, headers_of(request.scope)
    body = await read_body(request.receive, headers, limit, "PDP_MAX_REDACT_BYTES")
    return await asyncio.to_thread(strict_json.parse, body, services.settings.max_json_depth)


Redacting = Annotated[bool, Query(description="Mask personal data and secrets, for outsiders.")]
LargeBody = Annotated[Any, Depends(_large_body)]


async def _scan_options(services: Services, caller: Caller, choice: Choice) -> ScanOptions:
    """The detectors, patterns and names to scan for. Raises `BadInput` for one that cannot run."""
    if choice.patterns is None:
        patterns = tuple((await services.snapshots.current(caller.workspace)).patterns.values())
    else:
        stored = {s.key: s.body for s in await services.policies.all_of(caller, PatternSpec)}
        for n, name in enumerate(choice.patterns):
            if name not in stored:
                raise BadInput("is not the id of a redaction pattern", ("patterns", n))
        patterns = tuple(
            compile_pattern(strict_json.load_stored(stored[p])) for p in choice.patterns
        )
    detectors = None if choice.detectors is None else tuple(choice.detectors)
    options = ScanOptions(detectors, patterns, tuple(choice.names))
    services.redactor.detectors_of(options)
    return options


async def export_redactor(services: Services, caller: Caller) -> Redact:
    """The function that masks secrets and personal data in an export with `redact=true`."""
    options = await _scan_options(services, caller, Choice())

    async def redacted(data: Any) -> Any:
        return (await services.redactor.redact(masked(data, "", []), options)).data

    return redacted


async def summary_redactor(services: Services, caller: Caller) -> reported.Redact:
    """The function that redacts the summary in the reported result of a REDACT decision."""
    patterns = tuple((await services.snapshots.current(caller.workspace)).patterns.values())

    async def redacted(text: str, detectors: list[str] | None) -> str:
        options = ScanOptions(None if detectors is None else tuple(detectors), patterns)
        return str((await services.redactor.redact(text, options)).data)

    return redacted


@router.post("/api/redact", **describe(takes=RedactRequest, gives=Redacted))
async def redact(caller: Reporter, services: AppServices, body: LargeBody) -> Response:
    """Any JSON. Neither it nor the map of placeholders is stored."""
    sent = validate(RedactRequest, body)
    options = await _scan_options(services, caller, sent)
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
    found = await services.redactor.scan(sent.text, await _scan_options(services, caller, sent))
    return json_response(
        {"findings": [{"type": f.type, "start": f.start, "end": f.end} for f in found]}
    )


@router.post("/api/privacy/check", **describe(takes=GateCheck, gives=GateAnswer))
async def check_privacy(caller: Reporter, services: AppServices, body: JsonBody) -> Response:
    """What may pass of some content, in its mode. It answers 200 also when it refuses."""
    sent = validate(GateCheck, body)
    (decided,) = await services.pipeline.evaluate(caller, [sent.request(caller)])
    return json_response(sent.answer(decided))
