"""The client's logic, written once and without I/O, for the sync and async clients to share.

A flow is a generator. It yields each `Step` that needs I/O, and the client sends back the result.
"""

import json
import time
import uuid
from collections.abc import Callable, Collection, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import httpx

from pdp.client._model import UNAVAILABLE, Decision, Denied, Json

T = TypeVar("T")
_RETRY_PAUSES = (0.1, 0.5)
_MAX_POLL_SECONDS = 25
_REDACTION_SECONDS = 60


class Send(NamedTuple):
    method: str
    path: str
    body: bytes | None
    headers: dict[str, str]
    extra_seconds: float


Step = Send | float | Callable[[], Any]
"""An HTTP request to send, seconds to sleep, or the user's own function to run."""
Flow = Generator[Step, Any, T]


class Failed(Exception):
    """A call got no usable answer. `decision` is the deny that stands in for one."""

    def __init__(self, reason: str, cause: str) -> None:
        self.decision = Decision(False, reason, error=cause)


def call(
    method: str,
    path: str,
    body: Json | None = None,
    *,
    is_repeatable: bool,
    key: str | None = None,
    extra_seconds: float = 0,
) -> Flow[dict[str, Any]]:
    """Sends one HTTP request, with retries, and returns its JSON object or raises `Failed`.

    Unless `is_repeatable`, the request is retried only if it cannot have reached the service.
    """
    try:
        content = None if body is None else json.dumps(body, allow_nan=False).encode()
    except (TypeError, ValueError) as error:
        raise Failed("request_refused", f"it cannot be sent as JSON: {error}") from None
    send = Send(method, path, content, {"Idempotency-Key": key} if key else {}, extra_seconds)
    pauses = iter(_RETRY_PAUSES)
    while True:
        try:
            response: httpx.Response = yield send
        except httpx.HTTPError as error:
            never_left = isinstance(
                error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout
            )
            failure, may_retry = Failed(UNAVAILABLE, repr(error)), is_repeatable or never_left
        else:
            answer = _json_object(response)
            if response.status_code == 200 and answer:
                return answer
            cause = f"{response.status_code}: {answer.get('error', response.reason_phrase)}"
            failure = Failed("request_refused" if response.is_client_error else UNAVAILABLE, cause)
            may_retry = is_repeatable and response.is_server_error
        if not may_retry or (pause := next(pauses, None)) is None:
            raise failure
        yield pause


def _json_object(response: httpx.Response) -> dict[str, Any]:
    try:
        answer = response.json()
    except ValueError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _request_body(request: Json, handles: Collection[str]) -> Json:
    if "redact" not in handles:
        return request
    return {**request, "context": {**(request.get("context") or {}), "accepts_obligations": True}}


def _decision(answer: Any, request: Json, handles: Collection[str]) -> Decision:
    """Parses an answer. A permit with an obligation that is not in `handles` becomes a deny."""
    if not isinstance(answer, dict) or not isinstance(
        obligations := answer.get("obligations", {}), dict
    ):
        return Decision(False, UNAVAILABLE, error="the answer is not a decision", request=request)
    decision = Decision(
        answer.get("effect") == "permit",
        answer.get("reason", "request_refused"),
        answer.get("outcome"),
        obligations,
        answer.get("decision_id"),
        answer.get("error"),
        request,
    )
    unmet = [
        n for n, v in obligations.items() if n not in handles and (n, v) != ("storage", "full")
    ]
    if decision and unmet:
        cause = f"nothing here carries out {', '.join(unmet)}; see `handles`"
        return replace(decision, permitted=False, reason="obligation_not_handled", error=cause)
    return decision


def evaluate(request: Json, handles: Collection[str], key: str | None) -> Flow[Decision]:
    try:
        body = _request_body(request, handles)
        answer = yield from call("POST", "/evaluate", body, is_repeatable=bool(key), key=key)
    except Failed as failure:
        return replace(failure.decision, request=request)
    return _decision(answer, request, handles)


def require(request: Json, handles: Collection[str], key: str | None) -> Flow[Decision]:
    decision = yield from evaluate(request, handles, key)
    if not decision:
        raise Denied(decision)
    return decision


def evaluate_many(
    requests: Sequence[Json], handles: Collection[str], key: str | None
) -> Flow[list[Decision]]:
    if not requests:
        return []
    body = {"evaluations": [_request_body(request, handles) for request in requests]}
    try:
        batch = yield from call(
            "POST", "/internal/pdp/evaluations", body, is_repeatable=bool(key), key=key
        )
        answers = batch.get("evaluations")
        if not isinstance(answers, list) or len(answers) != len(requests):
            raise Failed(UNAVAILABLE, "the answer does not fit the batch")
    except Failed as failure:
        return [replace(failure.decision, request=request) for request in requests]
    return [_decision(a, request, handles) for a, request in zip(answers, requests, strict=True)]


def wait_and_redeem(asked: Decision, seconds: float, handles: Collection[str]) -> Flow[Decision]:
    if asked.approval_id is None:
        return asked
    deadline, status = time.monotonic() + seconds, "pending"
    while status == "pending":
        wait = max(0, min(_MAX_POLL_SECONDS, deadline - time.monotonic()))
        path = f"/api/approval-requests/{quote(asked.approval_id)}?wait={wait:.2f}"
        try:
            answer = yield from call("GET", path, is_repeatable=True, extra_seconds=wait)
        except Failed as failure:
            return replace(asked, reason=failure.decision.reason, error=failure.decision.error)
        status = answer.get("status", "unreadable")
        if time.monotonic() >= deadline:
            break
    if status != "approved":
        return replace(asked, reason=f"approval_{status}")
    # The idempotency key makes it safe to retry if the answer is lost. It is new each time, so that
    # two callers who wait on one approval are not both permitted.
    request = {**asked.request, "approval_id": asked.approval_id}
    return (yield from evaluate(request, {*handles, "args"}, str(uuid.uuid4())))


def redact(decision: Decision, data: Any) -> Flow[Any]:
    obligation = decision.obligations.get("redact")
    if obligation is None:
        return data
    context = decision.request.get("context") or {}
    try:
        if obligation.get("transform") == "sanitize":
            body = {"mode": "confidential", "content": data, "names": context.get("names")}
            return (yield from check_privacy(body))["content"]
        chosen = {name: obligation[name] for name in ("detectors", "patterns")}
        if "allow_list" in obligation:
            chosen["allowList"] = obligation["allow_list"]
        body = {"data": data, "names": context.get("names"), **chosen}
        extra = _REDACTION_SECONDS
        return (
            yield from call("POST", "/api/redact", body, is_repeatable=True, extra_seconds=extra)
        )["data"]
    except (Failed, KeyError) as failure:
        cause = failure.decision.error if isinstance(failure, Failed) else "an answer was malformed"
        raise Denied(
            replace(decision, permitted=False, reason="redaction_failed", error=cause)
        ) from None


def check_privacy(body: Json) -> Flow[dict[str, Any]]:
    path, extra = "/api/privacy/check", _REDACTION_SECONDS
    return (yield from call("POST", path, body, is_repeatable=True, extra_seconds=extra))


def report(decision: Decision, status: str, details: Json) -> Flow[bool]:
    path = f"/api/decisions/{quote(decision.decision_id or '')}/result"
    try:
        yield from call("POST", path, {"status": status, **details}, is_repeatable=True)
    except Failed:
        return False
    return True
