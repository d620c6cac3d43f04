"""Trying a request without recording it, and keeping it as a test."""

from contextlib import suppress
from copy import deepcopy
from datetime import UTC, datetime
from typing import Any

from starlette.responses import Response

from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery, event_fields
from pdp.auth.callers import ADMINISTER, READ_AUDIT, READ_POLICY
from pdp.base.errors import BadInput, Conflict, NotFound
from pdp.base.formats.documents import check_name, within
from pdp.base.formats.times import format_moment
from pdp.decisions.dialects.native import NATIVE_EXAMPLE, TOOL_CALL_EXAMPLE
from pdp.engine.request_body import as_body, read_request
from pdp.governance.replay import recorded_request
from pdp.policies.schemas import TableSpec
from pdp.policies.service import etag, shown
from pdp.web.console.context import Visit
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_EXAMPLES = {"tool": TOOL_CALL_EXAMPLE, "native": NATIVE_EXAMPLE}
_TABLE = "playground"


def _decisions(visit: Visit) -> EventQuery:
    events = EventQuery(visit.caller.workspace, EventFilter())
    return events.narrowed(event_type=EventType.POLICY_EVALUATED)


async def _show(visit: Visit, request: Any, explanation: dict[str, Any] | None) -> Response:
    workspace, recent = visit.caller.workspace, []
    if visit.may(READ_AUDIT):
        async with visit.services.database.transaction(workspace) as connection:
            rows = await _decisions(visit).page(connection, 5, newest_first=True)
        recent = [event_fields(row) for row in rows if recorded_request(row)]
    tables = (await visit.services.snapshots.current(workspace)).tables
    return await visit.page(
        "playground.html",
        request=request,
        explanation=explanation,
        seen=explanation and digest([request, _expected(explanation)]),
        recent=recent,
        tables=tables,
    )


def _expected(explanation: dict[str, Any]) -> dict[str, Any]:
    return {name: explanation[name] for name in ("effect", "outcome", "rule_id")}


async def _explain(visit: Visit, body: Any) -> dict[str, Any]:
    with within("request"):
        return await visit.services.foresight.explain_trial(
            visit.caller, read_request(deepcopy(body))
        )


async def _picked(visit: Visit) -> Any:
    if table := visit.parameter("table"):
        snapshot = await visit.services.snapshots.current(visit.caller.workspace)
        for case in snapshot.tables.get(table, ())[visit.number("case") :]:
            return case.model_dump()["request"]
        raise NotFound("there is no such test")
    if visit.parameter("id") is None:
        return _EXAMPLES.get(visit.parameter("example") or "")
    visit.require(READ_AUDIT)
    async with visit.services.database.transaction(visit.caller.workspace) as connection:
        row = await _decisions(visit).one(connection, visit.uuid)
    if not (recorded := row and recorded_request(row)):
        raise NotFound("there is no such decision, or its content was not kept")
    return as_body(recorded[0])


@page("/playground", READ_POLICY)
async def playground(visit: Visit) -> Response:
    if "request" in visit.form:
        with suppress(BadInput):
            body = visit.form.json("request")
            return await _show(visit, body, await _explain(visit, body))
    body = await _picked(visit)
    return await _show(visit, body or TOOL_CALL_EXAMPLE, body and await _explain(visit, body))


@action("/playground", READ_POLICY)
async def try_or_save(visit: Visit) -> Response:
    form, body = visit.form, visit.form.json("request")
    explanation = await _explain(visit, body)
    if form["_intent"] != "save":
        return await _show(visit, body, explanation)
    visit.require(ADMINISTER)
    expected = _expected(explanation)
    if form["_seen"] != digest([body, expected]):
        raise Conflict("the request or its answer has changed; look at it, then save it again")
    case = {
        "name": check_name(form.text("name"), ("name",)),
        "request": body,
        "expect": expected,
        # A test must give the same answer tomorrow, and cannot look a consent up.
        "now": format_moment(datetime.now(UTC)),
        "consents": [
            purpose
            for guard in explanation["guards"]
            if not guard["refusal"]
            for purpose in guard.get("purposes", ())
        ],
    }
    await _append(visit, case)
    return visit.go_to(url("/playground"), "Saved. A change that breaks this test will be refused.")


async def _append(visit: Visit, case: dict[str, Any]) -> None:
    policies, caller = visit.services.policies, visit.caller
    try:
        table = await policies.get(caller, TableSpec, _TABLE)
    except NotFound:
        await policies.create(caller, TableSpec, {"id": _TABLE, "tests": [case]})
    else:
        tests = {"tests": [*shown(table)["tests"], case]}
        await policies.update(caller, TableSpec, _TABLE, tests, etag(table))


@action("/playground/remove", ADMINISTER, on="/playground")
async def remove_test(visit: Visit) -> Response:
    policies, caller = visit.services.policies, visit.caller
    table = await policies.get(caller, TableSpec, check_name(visit.form["_table"], ("table",)))
    tests = [case for case in shown(table)["tests"] if digest(case) != visit.form["_case"]]
    if tests:
        await policies.update(caller, TableSpec, table.key, {"tests": tests}, etag(table))
    else:
        await policies.delete(caller, TableSpec, table.key, etag(table))
    return visit.go_to(url("/playground"), "The test is removed.")
