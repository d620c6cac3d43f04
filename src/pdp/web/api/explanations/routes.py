"""Routes that explain how a request would be decided, and how a past one was."""

from fastapi import APIRouter
from starlette.responses import Response

from pdp.decisions.dialects.native import TOOL_CALL_EXAMPLE, NativeRequest, ToolCall
from pdp.engine.request_body import read_request
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import AppServices, Auditor, Id, JsonBody, PolicyReader
from pdp.web.api.common.openapi import any_of, describe
from pdp.web.api.explanations.schemas import Explanation, PastExplanation

router = APIRouter(tags=["Changing policy safely"])


@router.post(
    "/api/explain",
    **describe(
        takes=any_of(NativeRequest, ToolCall),
        gives=Explanation,
        examples={"A tool call": TOOL_CALL_EXAMPLE},
    ),
)
async def explain_request(caller: PolicyReader, services: AppServices, body: JsonBody) -> Response:
    """Takes what the decision route does. Nothing is logged, created or spent."""
    return json_response(await services.previews.explain_new(caller, read_request(body)))


@router.get("/api/decisions/{id}/explanation", **describe(gives=PastExplanation))
async def explain_decision(caller: Auditor, services: AppServices, id: Id) -> Response:
    return json_response(await services.previews.explain_past(caller, id))
