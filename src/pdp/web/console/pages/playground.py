"""The playground page, which explains a request without recording it, and saves it as a test."""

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
from pdp.policies.service import as_json, etag
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_EXAMPLES = {"tool": TOOL_CALL_EXAMPLE, "native": NATIVE_EXAMPLE}
_TABLE = "playground"


def _decisions(ctx: PageContext) -> EventQuery:
    events = EventQuery(ctx.caller.workspace, EventFilter())
    return events.narrowed(event_type=EventType.POLICY_EVALUATED)


async def _show(ctx: PageContext, request: Any, explanation: dict[str, Any] | None) -> Response:
    workspace, recent = ctx.caller.workspace, []
    if ctx.may(READ_AUDIT):
        async with ctx.services.database.transaction(workspace) as connection:
            rows = await _decisions(ctx).page(connection, 5, newest_first=True)
        recent = [event_fields(row) for row in rows if recorded_request(row)]
    tables = (await ctx.services.snapshots.current(workspace)).tables
    return await ctx.page(
        "playground.html",
        request=request,
        explanation=explanation,
        seen=explanation and digest([request, _expected(explanation)]),
        recent=recent,
        tables=tables,
    )


def _expected(explanation: dict[str, Any]) -> dict[str, Any]:
    return {name: explanation[name] for name in ("effect", "outcome", "rule_id")}


async def _explain(ctx: PageContext, body: Any) -> dict[str, Any]:
    with within("request"):
        return await ctx.services.previews.explain_new(ctx.caller, read_request(deepcopy(body)))


async def _chosen_request(ctx: PageContext) -> Any:
    """The request that the query names: a stored test's, an example or a past decision's."""
    if table := ctx.parameter("table"):
        snapshot = await ctx.services.snapshots.current(ctx.caller.workspace)
        for case in snapshot.tables.get(table, ())[ctx.number("case") :]:
            return case.model_dump()["request"]
        raise NotFound("there is no such test")
    if ctx.parameter("id") is None:
        return _EXAMPLES.get(ctx.parameter("example") or "")
    ctx.require(READ_AUDIT)
    async with ctx.services.database.transaction(ctx.caller.workspace) as connection:
        row = await _decisions(ctx).one(connection, ctx.uuid)
    if not (recorded := row and recorded_request(row)):
        raise NotFound("there is no such decision, or its content was not kept")
    return as_body(recorded[0])


@page("/playground", READ_POLICY)
async def playground(ctx: PageContext) -> Response:
    if "request" in ctx.form:
        with suppress(BadInput):
            body = ctx.form.json("request")
            return await _show(ctx, body, await _explain(ctx, body))
    body = await _chosen_request(ctx)
    return await _show(ctx, body or TOOL_CALL_EXAMPLE, body and await _explain(ctx, body))


@action("/playground", READ_POLICY)
async def try_or_save(ctx: PageContext) -> Response:
    form, body = ctx.form, ctx.form.json("request")
    explanation = await _explain(ctx, body)
    if form["_intent"] != "save":
        return await _show(ctx, body, explanation)
    ctx.require(ADMINISTER)
    expected = _expected(explanation)
    if form["_seen"] != digest([body, expected]):
        raise Conflict("the request or its answer has changed; look at it, then save it again")
    case = {
        "name": check_name(form.text("name"), ("name",)),
        "request": body,
        "expect": expected,
        # Fix the time, so that the test gives the same answer tomorrow. List the consents, because
        # a test cannot look them up.
        "now": format_moment(datetime.now(UTC)),
        "consents": [
            purpose
            for guard in explanation["guards"]
            if not guard["refusal"]
            for purpose in guard.get("purposes", ())
        ],
    }
    await _save_test(ctx, case)
    return ctx.redirect(
        url("/playground"), "Saved. A change that breaks this test will be refused."
    )


async def _save_test(ctx: PageContext, case: dict[str, Any]) -> None:
    policies, caller = ctx.services.policies, ctx.caller
    try:
        table = await policies.get(caller, TableSpec, _TABLE)
    except NotFound:
        await policies.create(caller, TableSpec, {"id": _TABLE, "tests": [case]})
    else:
        tests = {"tests": [*as_json(table)["tests"], case]}
        await policies.update(caller, TableSpec, _TABLE, tests, etag(table))


@action("/playground/remove", ADMINISTER, on="/playground")
async def remove_test(ctx: PageContext) -> Response:
    policies, caller = ctx.services.policies, ctx.caller
    table = await policies.get(caller, TableSpec, check_name(ctx.form["_table"], ("table",)))
    tests = [case for case in as_json(table)["tests"] if digest(case) != ctx.form["_case"]]
    if tests:
        await policies.update(caller, TableSpec, table.key, {"tests": tests}, etag(table))
    else:
        await policies.delete(caller, TableSpec, table.key, etag(table))
    return ctx.redirect(url("/playground"), "The test is removed.")
