"""The decision routes, native and AuthZEN.

They bypass FastAPI, which would cost more than the decision: `Connection` and `Dispatcher` call
`respond` and `serve_decision` directly. The handlers' docstrings appear in the OpenAPI document.
"""

import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from fastapi import APIRouter, Request
from pydantic import BaseModel
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from pdp.auth.callers import ASK, REPORT, Access, Caller
from pdp.base import metrics
from pdp.base.errors import BadInput, Forbidden, MethodNotAllowed, Problem, Unavailable
from pdp.base.formats import strict_json
from pdp.base.logs import log
from pdp.decisions.dialects import authzen
from pdp.decisions.dialects import native as dialects_native
from pdp.decisions.dialects.batch import Batch
from pdp.decisions.dialects.search import Sought
from pdp.engine import request_body
from pdp.web.api.common import problems
from pdp.web.api.common.bodies import json_response, read_body
from pdp.web.api.common.dependencies import BEARER, AppServices
from pdp.web.api.common.openapi import any_of, describe, reference
from pdp.web.api.decisions import schemas as shapes
from pdp.web.authentication import Headers, headers_of, name_from_header
from pdp.web.services import Services

_NATIVE_DEFAULTS = request_body.NATIVE_KEYS | request_body.TOOL_KEYS


class _DecisionCall(NamedTuple):
    """One authenticated HTTP call to a decision route, with its parsed body."""

    services: Services
    caller: Caller
    body: Any
    idempotency_key: str | None

    def read_native(self, body: Any) -> Any:
        is_agent = self.caller.type == "agent"
        return request_body.read_request(
            body, self.caller.id if is_agent else request_body.UNKNOWN_AGENT
        )

    async def decide(self, request: Any) -> Mapping[str, Any]:
        pipeline = self.services.pipeline
        requests = (pipeline.with_known_purpose(request),)
        return (await pipeline.evaluate(self.caller, requests, self.idempotency_key))[0]

    async def decide_all(self, batch: Batch, read: Callable[[Any], Any]) -> list[Mapping[str, Any]]:
        return await batch.evaluate(self.services.pipeline, self.caller, read, self.idempotency_key)


def _native(call: _DecisionCall) -> Awaitable[Any]:
    """May this actor do this? The decision is in the audit log before it is sent.

    Every error body also has `"effect": "deny"`.
    """
    return call.decide(call.read_native(call.body))


async def _native_batch(call: _DecisionCall) -> Any:
    """Several native requests or tool calls. Top-level fields are defaults for each."""
    batch = Batch.read(call.body, _NATIVE_DEFAULTS - {"approval_id"}, call.services.settings)
    for key in call.body.keys() - _NATIVE_DEFAULTS - {"evaluations", "options"}:
        raise BadInput("unknown field; only a native request's can be defaults", (key,))
    if not batch.items:
        raise BadInput("must have at least one item", ("evaluations",))
    return {"evaluations": await call.decide_all(batch, call.read_native)}


async def _evaluation(call: _DecisionCall) -> Any:
    """An AuthZEN access evaluation."""
    return authzen.decision_of(await call.decide(authzen.read_evaluation(call.body)))


async def _evaluations(call: _DecisionCall) -> Any:
    """AuthZEN access evaluations. Without any, it is a single evaluation."""
    batch = Batch.read(call.body, authzen.DEFAULTS, call.services.settings)
    if not batch.items:
        return await _evaluation(call)
    answers = await call.decide_all(batch, authzen.read_evaluation)
    return {
        "evaluations": [authzen.decision_of(a, with_context=batch.with_context) for a in answers]
    }


def _plan(call: _DecisionCall) -> Awaitable[Any]:
    """Which resources of this type may the actor do this to? The answer is a condition."""
    return call.services.plans.make(call.caller, call.body)


def _search(sought: Sought, call: _DecisionCall) -> Awaitable[Any]:
    return call.services.search.run(call.caller, sought, call.body)


class _Route(NamedTuple):
    handle: Callable[[_DecisionCall], Awaitable[Any]]
    described: dict[str, Any]
    is_authzen: bool = False
    access: Access = ASK


_NATIVE = _Route(
    _native,
    describe(
        takes={
            "oneOf": [reference(dialects_native.NativeRequest), reference(dialects_native.ToolCall)]
        },
        gives=shapes.Answer,
        examples={
            "A native request": dialects_native.NATIVE_EXAMPLE,
            "A tool call": dialects_native.TOOL_CALL_EXAMPLE,
        },
    ),
)
_SEARCH_RESULTS: dict[Sought, type[BaseModel]] = {
    "subject": shapes.FoundParties,
    "resource": shapes.FoundParties,
    "action": shapes.FoundActions,
}
ROUTES = {
    "/internal/pdp/evaluate": _NATIVE,
    "/evaluate": _NATIVE,
    "/internal/pdp/evaluations": _Route(
        _native_batch, describe(takes=shapes.NativeBatch, gives=shapes.Answers)
    ),
    "/internal/pdp/plan": _Route(_plan, describe(takes=shapes.PlanRequest, gives=shapes.Plan)),
    "/access/v1/evaluation": _Route(
        _evaluation, describe(takes=shapes.Evaluation, gives=shapes.AccessDecision), True
    ),
    "/access/v1/evaluations": _Route(
        _evaluations,
        describe(
            takes=shapes.Evaluations, gives=any_of(shapes.AccessDecisions, shapes.AccessDecision)
        ),
        True,
    ),
    **{
        f"/access/v1/search/{sought}": _Route(
            partial(_search, sought), describe(takes=shapes.Search, gives=found), True, REPORT
        )
        for sought, found in _SEARCH_RESULTS.items()
    },
}


async def serve_decision(services: Services, scope: Scope, receive: Receive, send: Send) -> None:
    await _as_response(await respond(services, scope, receive))(scope, receive, send)


def _as_response(answer: bytes | Response) -> Response:
    return Response(answer, media_type="application/json") if isinstance(answer, bytes) else answer


async def respond(services: Services, scope: Scope, body: bytes | Receive) -> bytes | Response:
    """Serves one call. Returns the JSON body of a 200, or else a whole error response.

    `body` is either the bytes, or the ASGI `receive` to read them from.
    """
    started, path, settings = time.perf_counter(), scope["path"], services.settings
    route = ROUTES[path]
    try:
        if scope["method"] != "POST":
            raise MethodNotAllowed("this route takes POST")
        if cause := services.recorder.overload_reason():
            raise Unavailable(cause)
        headers = headers_of(scope)
        caller = await services.authenticator.admit(scope, headers, route.access)
        if route.is_authzen and not _is_json(headers):
            raise BadInput("must be application/json", ("Content-Type",))
        if not isinstance(body, bytes):
            body = await read_body(body, headers, settings.max_body_bytes, "PDP_MAX_BODY_BYTES")
        key = (
            name_from_header(headers, "Idempotency-Key") if b"idempotency-key" in headers else None
        )
        call = _DecisionCall(
            services, caller, strict_json.parse(body, settings.max_json_depth), key
        )
        try:
            answer = strict_json.dump(await route.handle(call))
        except Forbidden as refusal:
            await services.authenticator.record_refusal(scope, caller, refusal.message)
            raise
    except Exception as error:
        return denial(path, error)
    if route.access is ASK and route.handle is not _plan:
        metrics.DECISION_SECONDS.observe(time.perf_counter() - started)
    return answer


def _is_json(headers: Headers) -> bool:
    media_type = headers.get(b"content-type", b"").partition(b";")[0]
    return media_type.strip().lower() == b"application/json"


def denial(path: str, error: Exception) -> Response:
    """The response for an error. It also says deny, for a caller that reads only the verdict."""
    deny: dict[str, Any] = {"decision": False} if ROUTES[path].is_authzen else {"effect": "deny"}
    if isinstance(error, Unavailable):
        return problems.response_for(error, **deny, reason="audit_unavailable")
    if isinstance(error, Problem):
        response = problems.response_for(error, **deny)
        if isinstance(error, MethodNotAllowed):
            response.headers["Allow"] = "POST"
        return response
    log.exception("decision_failed")
    return problems.unexpected(**deny)


router = APIRouter(tags=["Decisions"])


def _register_with_fastapi(path: str, route: _Route) -> None:
    """Adds the route to FastAPI too, which puts it in the OpenAPI document."""
    name = (
        path.removeprefix("/internal/pdp/").removeprefix("/").replace("/v1/", " ").replace("/", " ")
    )
    text = "An AuthZEN search." if route.access is REPORT else route.handle.__doc__

    @router.post(path, dependencies=[BEARER], name=name, description=text, **route.described)
    async def endpoint(request: Request, services: AppServices) -> Response:
        # Requests reach `serve_decision` first, except under a path prefix, which FastAPI strips.
        return _as_response(
            await respond(services, {**request.scope, "path": path}, request.receive)
        )


for _path, _route in ROUTES.items():
    _register_with_fastapi(_path, _route)


@router.get("/.well-known/authzen-configuration", **describe(gives=shapes.AuthzenMetadata))
async def authzen_metadata(services: AppServices) -> Response:
    """Built from PDP_PUBLIC_URL. The Host header is the caller's to write, so it is not used."""
    base = str(services.settings.public_url).rstrip("/")
    endpoints = {
        **{f"access_{name}_endpoint": name for name in ("evaluation", "evaluations")},
        **{f"search_{sought}_endpoint": f"search/{sought}" for sought in _SEARCH_RESULTS},
    }
    addresses = {name: f"{base}/access/v1/{path}" for name, path in endpoints.items()}
    return json_response({"policy_decision_point": base, **addresses})
