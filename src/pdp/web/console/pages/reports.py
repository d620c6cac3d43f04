"""Compliance reports."""

from datetime import UTC, datetime, timedelta
from typing import Any

from starlette.responses import HTMLResponse, Response

from pdp.audit.reports import html as printable
from pdp.auth.callers import READ_AUDIT
from pdp.base.errors import BadInput
from pdp.web.console.context import Visit
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page


@page("/audit/reports", READ_AUDIT)
async def reports(visit: Visit) -> Response:
    found, today = await visit.services.reports.all_of(visit.caller), datetime.now(UTC).date()
    period = (today - timedelta(days=30), today)
    return await visit.page("reports.html", reports=found, period=period)


@action("/audit/reports", READ_AUDIT)
async def create_report(visit: Visit) -> Response:
    asked = {name: visit.form.text(name) for name in ("title", "periodStart", "periodEnd")}
    await visit.services.reports.create(visit.caller, asked)
    return visit.go_to(url("/audit/reports"), "The draft is ready.")


@page("/audit/report", READ_AUDIT)
async def report(visit: Visit) -> Response:
    found = await visit.services.reports.get(visit.caller, visit.uuid)
    headers = {"Content-Security-Policy": printable.CONTENT_SECURITY_POLICY}
    return HTMLResponse(printable.render(found), headers=headers)


@action("/audit/report", READ_AUDIT, on="/audit/reports")
async def advance_report(visit: Visit) -> Response:
    service = visit.services.reports
    steps: dict[str, Any] = {
        "final": service.finalize,
        "archived": service.archive,
        "deleted": service.delete,
    }
    if (intent := visit.form["_intent"]) not in steps:
        raise BadInput("say what is to become of the report")
    await steps[intent](visit.caller, visit.uuid)
    return visit.go_to(url("/audit/reports"), f"The report is {intent}.")
