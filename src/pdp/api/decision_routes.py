"""The decision route. It is plain ASGI: FastAPI's machinery would cost more than the decision."""

import time

from fastapi import APIRouter, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from pdp import metrics
from pdp.api import problems
from pdp.api.bodies import read_body
from pdp.api.dependencies import BEARER, Worker
from pdp.api.gate import headers_of, name_in
from pdp.api.openapi import describe, reference
from pdp.api.services import Services
from pdp.auth.callers import ASK
from pdp.decisions import native, schemas
from pdp.engine import Outcome
from pdp.errors import Forbidden, MethodNotAllowed, Problem, Unavailable
from pdp.formats import strict_json
from pdp.logs import log

PATHS = ("/internal/pdp/evaluate", "/evaluate")

_JSON = (b"content-type", b"application/json")
_COUNTERS = {
    (effect, outcome): metrics.DECISIONS.labels(effect, outcome)
    for effect in ("permit", "deny")
    for outcome in Outcome
    if effect == "deny" or outcome in (Outcome.ALLOW, Outcome.REDACT)
}


async def serve_decision(services: Services, scope: Scope, receive: Receive, send: Send) -> None:
    started = time.perf_counter()
    try:
        body = await _answer(services, scope, receive)
    except Exception as error:
        await _denial(error)(scope, receive, send)
        return
    headers = [_JSON, (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})
    metrics.DECISION_SECONDS.observe(time.perf_counter() - started)


async def _answer(services: Services, scope: Scope, receive: Receive) -> bytes:
    if scope["method"] != "POST":
        raise MethodNotAllowed("this route takes POST")
    settings, headers = services.settings, headers_of(scope)
    caller = await services.gate.admit(scope, headers, ASK)
    body = await read_body(receive, headers, settings.max_body_bytes, "PDP_MAX_BODY_BYTES")
    request = native.read_request(
        strict_json.parse(body, settings.max_json_depth),
        caller.id if caller.type == "agent" else native.UNKNOWN_AGENT,
    )
    key = name_in(headers, "Idempotency-Key") if b"idempotency-key" in headers else None
    try:
        (answer,) = await services.pipeline.evaluate(caller, [request], key)
    except Forbidden as refusal:
        await services.gate.record_refusal(scope, caller, refusal.message)
        raise
    _COUNTERS[answer["effect"], answer["outcome"]].inc()
    return strict_json.dump(answer)


def _denial(error: Exception) -> Response:
    """Whatever went wrong, a caller that reads only `effect` sees a deny."""
    if isinstance(error, Unavailable):
        return problems.response_for(error, effect="deny", reason="audit_unavailable")
    if isinstance(error, Problem):
        response = problems.response_for(error, effect="deny")
        if isinstance(error, MethodNotAllowed):
            response.headers["Allow"] = "POST"
        return response
    log.exception("decision_failed")
    return problems.unexpected(effect="deny")


router = APIRouter(tags=["Decisions"], dependencies=[BEARER])
_DESCRIPTION = describe(
    takes={"oneOf": [reference(schemas.NativeRequest), reference(schemas.ToolCall)]},
    gives=schemas.Answer,
    examples={"A native request": schemas.NATIVE_EXAMPLE, "A tool call": schemas.TOOL_CALL_EXAMPLE},
)


@router.post(PATHS[1], **_DESCRIPTION)
@router.post(PATHS[0], **_DESCRIPTION)
async def evaluate(request: Request, worker: Worker) -> Response:
    """May this actor do this? The decision is in the audit log before it is sent.

    Every error body also has `"effect": "deny"`.
    """
    # Requests reach `serve_decision` first, except under a path prefix, which FastAPI strips.
    try:
        body = await _answer(worker, request.scope, request.receive)
    except Exception as error:
        return _denial(error)
    return Response(body, media_type="application/json")
