"""Pages that search, export and verify the audit log, and show one event with its proof."""

from contextlib import suppress

from starlette.responses import Response

from pdp.audit.log import search
from pdp.audit.log.events import EventType
from pdp.audit.log.export import Format, export
from pdp.audit.log.filters import FILTER_NAMES, EventFilter, parse_filter
from pdp.audit.log.store import EventQuery, event_fields
from pdp.audit.proof import proofs, verification
from pdp.auth.callers import READ_AUDIT
from pdp.base.errors import BadInput, Conflict, NotFound
from pdp.base.formats.strict_json import load_stored
from pdp.web.api.audit.routes import download
from pdp.web.console.context import PageContext
from pdp.web.console.routing import action, page

_PAGE_SIZE = 50


def _event_filter(ctx: PageContext) -> EventFilter:
    """The filter in the query, without the empty fields that a form also sends."""
    given = [(name, v.strip()) for name, v in ctx.request.query_params.multi_items() if v.strip()]
    return parse_filter(given, ("cursor",))


@page("/audit", READ_AUDIT)
async def events(ctx: PageContext) -> Response:
    workspace = ctx.caller.workspace
    try:
        query = EventQuery(workspace, _event_filter(ctx))
        async with ctx.services.database.transaction(workspace) as connection:
            listed = await search.page(connection, query, ctx.paging(_PAGE_SIZE))
        found = load_stored(listed.decode())
    except BadInput as error:
        ctx.problem, found = error, None
    return await ctx.page("audit.html", found=found, names=FILTER_NAMES, types=list(EventType))


@action("/audit/export", READ_AUDIT, on="/audit")
async def export_csv(ctx: PageContext) -> Response:
    stream = await export(ctx.services.database, ctx.caller, _event_filter(ctx), Format.CSV)
    return download(stream, Format.CSV)


@action("/audit/verify", READ_AUDIT, on="/audit")
async def verify(ctx: PageContext) -> Response:
    findings = await verification.verify(ctx.services.sealer, ctx.caller)
    return await ctx.page("verification.html", result=findings.summary())


@page("/audit/event", READ_AUDIT)
async def event(ctx: PageContext) -> Response:
    services, workspace = ctx.services, ctx.caller.workspace
    async with services.database.transaction(workspace) as connection:
        row = await EventQuery(workspace, EventFilter()).one(connection, ctx.uuid)
    if row is None:
        raise NotFound("there is no such event")
    fields, explanation = event_fields(row), None
    if fields["event_type"] == EventType.POLICY_EVALUATED:
        with suppress(Conflict, NotFound):
            explanation = await services.previews.explain_past(ctx.caller, ctx.uuid)
    proof, fault = None, None
    try:
        proof = await proofs.inclusion(services.sealer, workspace, ctx.uuid, None)
        fault = await verification.fault_of_event(services.sealer, workspace, proof)
    except (Conflict, NotFound) as problem:
        fault = problem.message
    return await ctx.page(
        "event.html", event=fields, explanation=explanation, proof=proof, fault=fault
    )
