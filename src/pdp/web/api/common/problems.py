"""Turns every error into a response with RFC 9457 problem details."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException
from starlette.responses import Response

from pdp.base import metrics
from pdp.base.errors import BadInput, Problem, SetupError
from pdp.base.formats import strict_json
from pdp.base.logs import log

MEDIA_TYPE = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class ProblemDetails(BaseModel):
    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    status: int
    detail: str
    error: str = Field(description="The cause, in one line.")


def problem_response(status: int, message: str, **members: Any) -> Response:
    metrics.REFUSALS.labels(status).inc()
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": message,
        "error": message,
        **members,
    }
    return Response(strict_json.dump(body), status, _HEADERS.get(status), MEDIA_TYPE)


def response_for(problem: Problem, **members: Any) -> Response:
    return problem_response(problem.status, problem.message, **problem.members, **members)


def unexpected(**members: Any) -> Response:
    return problem_response(500, "an unexpected error occurred, and it has been logged", **members)


def install(app: FastAPI) -> None:
    # Otherwise a request for an id that ends in a slash would be redirected, with its method, to
    # another id or to a list.
    app.router.redirect_slashes = False

    @app.exception_handler(Problem)
    async def refused(_request: Request, problem: Problem) -> Response:
        return response_for(problem)

    @app.exception_handler(SetupError)
    async def misconfigured(_request: Request, error: SetupError) -> Response:
        log.error("setup_error", cause=str(error))
        return problem_response(503, "the service is not set up for this; its log has the cause")

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        cause = first["msg"].replace("Input should", "must", 1)
        return response_for(BadInput(cause, tuple(first["loc"][1:2])))

    @app.exception_handler(HTTPException)
    async def no_such_route(_request: Request, error: HTTPException) -> Response:
        causes = {404: "there is no such route", 405: "this route does not take that method"}
        response = problem_response(error.status_code, causes.get(error.status_code, error.detail))
        response.headers.update(error.headers or {})
        return response

    # Starlette raises the error again afterwards. uvicorn then logs it, and cuts off a response
    # that has already begun.
    @app.exception_handler(Exception)
    async def failed(_request: Request, _error: Exception) -> Response:
        return unexpected()
