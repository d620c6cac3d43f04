"""Pages that create, show, finalize, archive and delete compliance reports."""

from datetime import UTC, datetime, timedelta
from typing import Any

from starlette.responses import HTMLResponse, Response

from pdp.audit.reports import html as printable
from pdp.auth.callers import READ_AUDIT
from pdp.base.errors import BadInput
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page


@page("/audit/reports", READ_AUDIT)
async def reports(ctx: PageContext) -> Response:
    found, today = await ctx.services.reports.all_of(ctx.caller), datetime.now(UTC).date()
    period = (today - timedelta(days=30), today)
    return await ctx.page("reports.html", reports=found, period=period)


@action("/audit/reports", READ_AUDIT)
async def create_report(ctx: PageContext) -> Response:
    asked = {name: ctx.form.text(name) for name in ("title", "periodStart", "periodEnd")}
    await ctx.services.reports.create(ctx.caller, asked)
    return ctx.redirect(url("/audit/reports"), "The draft is ready.")


@page("/audit/report", READ_AUDIT)
async def report(ctx: PageContext) -> Response:
    found = await ctx.services.reports.get(ctx.caller, ctx.uuid)
    headers = {"Content-Security-Policy": printable.CONTENT_SECURITY_POLICY}
    return HTMLResponse(printable.render(found), headers=headers)


@action("/audit/report", READ_AUDIT, on="/audit/reports")
async def advance_report(ctx: PageContext) -> Response:
    service = ctx.services.reports
    steps: dict[str, Any] = {
        "final": service.finalize,
        "archived": service.archive,
        "deleted": service.delete,
    }
    if (intent := ctx.form["_intent"]) not in steps:
        raise BadInput("say what is to become of the report")
    await steps[intent](ctx.caller, ctx.uuid)
    return ctx.redirect(url("/audit/reports"), f"The report is {intent}.")
