"""One HTTP call with its retries, as a flow, and the steps that flows are made of.

A flow is a generator. It yields each `Step` that needs I/O, and the client sends back the result.
"""

import json
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import httpx

from pdp.client._errors import CallFailed, Refused, Unavailable
from pdp.client._model import Json

T = TypeVar("T")
_RETRY_PAUSES = (0.1, 0.5)


class Send(NamedTuple):
    method: str
    path: str
    body: bytes | None
    headers: dict[str, str]
    extra_seconds: float


Step = Send | float | Callable[[], Any]
"""An HTTP request to send, seconds to sleep, or the user's own function to run."""
Flow = Generator[Step, Any, T]


def call(
    method: str,
    path: str,
    body: Json | None = None,
    *,
    is_repeatable: bool,
    key: str | None = None,
    extra_seconds: float = 0,
) -> Flow[dict[str, Any]]:
    """Sends one HTTP request, with retries, and returns its JSON object or raises `CallFailed`.

    Unless `is_repeatable`, the request is retried only if it cannot have reached the service.
    """
    try:
        content = None if body is None else json.dumps(body, allow_nan=False).encode()
    except (TypeError, ValueError) as error:
        raise Refused(f"it cannot be sent as JSON: {error}") from None
    send = Send(method, path, content, {"Idempotency-Key": key} if key else {}, extra_seconds)
    response = yield from _send_with_retries(send, is_repeatable)
    if answer := _json_object(response):
        return answer
    raise Unavailable("the answer is not the JSON object that was expected", response.status_code)


def get_page(path: str) -> Flow[tuple[list[Any], str | None]]:
    """Reads one page of a list. Returns its items, and the next page's cursor if there is one."""
    response = yield from _send_with_retries(Send("GET", path, None, {}, 0), is_repeatable=True)
    if isinstance(items := _json(response), list):
        return items, response.headers.get("X-Next-Cursor")
    raise Unavailable("the answer is not a list", response.status_code)


def _send_with_retries(send: Send, is_repeatable: bool) -> Flow[httpx.Response]:
    pauses = iter(_RETRY_PAUSES)
    while True:
        failure: CallFailed
        try:
            response: httpx.Response = yield send
        except httpx.HTTPError as error:
            never_left = isinstance(
                error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout
            )
            failure, may_retry = Unavailable(repr(error)), is_repeatable or never_left
        else:
            if response.status_code == 200:
                return response
            failure, may_retry = _failure(response), is_repeatable and response.is_server_error
        if not may_retry or (pause := next(pauses, None)) is None:
            raise failure
        yield pause


def _failure(response: httpx.Response) -> CallFailed:
    problem, status = _json_object(response), response.status_code
    message = f"{status}: {problem.get('error', response.reason_phrase)}"
    if response.is_client_error:
        return Refused(message, status, problem.get("reason"))
    return Unavailable(message, status)


def _json(response: httpx.Response) -> Any:
    try:
        return response.json()
    except ValueError:
        return None


def _json_object(response: httpx.Response) -> dict[str, Any]:
    return answer if isinstance(answer := _json(response), dict) else {}
