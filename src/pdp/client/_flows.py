"""The client's logic, written once and without I/O, for the sync and async clients to share.

Each function is a flow: see `_calls`.
"""

import time
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote, urlencode

from pdp.client._calls import Flow, call, get_page
from pdp.client._errors import REFUSED, UNAVAILABLE, CallFailed, Refused, Unavailable
from pdp.client._ids import Id, checked_text
from pdp.client._model import Decision, Denied, Json, Plan
from pdp.client._relationships import RelationshipFilter

_MAX_POLL_SECONDS = 25
_REDACTION_SECONDS = 60
_PAGE_SIZE = 1000


def _deny_for(failure: CallFailed, request: Json) -> Decision:
    """The deny that stands in for an answer that could not be had."""
    reason = REFUSED if isinstance(failure, Refused) else UNAVAILABLE
    return Decision(False, reason, error=str(failure), request=request)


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
        answer.get("reason", REFUSED),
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
    except CallFailed as failure:
        return _deny_for(failure, request)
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
            raise Unavailable("the answer does not fit the batch")
    except CallFailed as failure:
        return [_deny_for(failure, request) for request in requests]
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
        except CallFailed as failure:
            deny = _deny_for(failure, asked.request)
            return replace(asked, reason=deny.reason, error=deny.error)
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
    except (CallFailed, KeyError) as failure:
        cause = str(failure) if isinstance(failure, CallFailed) else "an answer was malformed"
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
    except CallFailed:
        return False
    return True


def plan(request: Json) -> Flow[Plan]:
    # A plan spends no limit or approval, so it is safe to ask again.
    answer = yield from call("POST", "/internal/pdp/plan", request, is_repeatable=True)
    kind, condition = answer.get("kind"), answer.get("condition")
    if kind not in ("always", "never", "conditional") or condition is None:
        raise Unavailable("the answer is not a plan")
    return Plan(kind, condition, answer.get("decision_id"), answer.get("policy_version"))


def change_relationships(write: Iterable[Json], delete: Iterable[Json]) -> Flow[dict[str, int]]:
    if isinstance(write, Mapping) or isinstance(delete, Mapping):
        raise TypeError("write and delete each take a list of relationships, even for one")
    body = {"write": list(write), "delete": list(delete)}
    answer = yield from call("POST", "/api/relationships", body, is_repeatable=True)
    if "written" not in answer:
        raise Unavailable("the answer does not say what was written")
    return answer


def list_relationships(filters: RelationshipFilter) -> Flow[list[dict[str, Any]]]:
    known = RelationshipFilter.__annotations__
    if unknown := [name for name in filters if name not in known]:
        raise TypeError(f"{unknown[0]} is not a filter; the filters are {', '.join(known)}")
    # None is an error rather than "any value", since callers often delete what they have listed.
    query = {name: checked_text(value, name) for name, value in filters.items()}
    query["limit"] = str(_PAGE_SIZE)
    found: list[dict[str, Any]] = []
    while True:
        items, cursor = yield from get_page(f"/api/relationships?{urlencode(query)}")
        found += items
        if not cursor:
            return found
        query["cursor"] = cursor


def put_entity(
    type: str, id: Id, attributes: Json | None, parent: tuple[str, Id] | None
) -> Flow[None]:
    entity: dict[str, Any] = {
        "type": type,
        "id": checked_text(id, "id"),
        "attributes": dict(attributes or {}),
    }
    if parent is not None:
        if not isinstance(parent, tuple | list) or len(parent) != 2:
            raise TypeError(f"a parent is (type, id), not {parent!r}")
        entity["parent"] = {"type": parent[0], "id": checked_text(parent[1], "the parent's id")}
    # Only the import creates or replaces in one step. POST only creates, and PUT only changes.
    body = {"entities": [entity]}
    answer = yield from call("POST", "/api/policies/import", body, is_repeatable=True)
    if "created" not in answer:
        raise Unavailable("the answer does not say what was written")


def delete_entity(type: str, id: Id) -> Flow[None]:
    if "/" in type:
        # The service decodes a path before it splits it, so this would name another entity.
        raise ValueError("an entity's type cannot contain /")
    path = f"/api/entities/{_path_segment(type)}/{_path_segment(checked_text(id, 'id'))}"
    try:
        answer = yield from call("DELETE", path, is_repeatable=True)
    except Refused as refusal:
        # Any other 404, such as that of a wrong address, does not show that the entity is gone.
        if str(refusal) != "404: there is no such entity":
            raise
    else:
        if answer.get("success") is not True:
            raise Unavailable("the answer does not say that the entity was deleted")


def _path_segment(text: str) -> str:
    """Dots are escaped too, because httpx resolves a segment that is `.` or `..`."""
    return quote(text, safe="").replace(".", "%2E")
