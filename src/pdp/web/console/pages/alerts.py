"""The page that manages alert rules and lists the alerts that they have fired."""

from typing import Any

from starlette.responses import Response

from pdp.audit.alerts import service as alert_rules
from pdp.audit.log import search
from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import ADMINISTER, READ_AUDIT
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import url
from pdp.web.console.routing import action, page


@page("/audit/alerts", READ_AUDIT)
async def alerts(ctx: PageContext) -> Response:
    database, workspace = ctx.services.database, ctx.caller.workspace
    query = EventQuery(workspace, EventFilter()).narrowed(event_type=EventType.ALERT_FIRED)
    async with database.transaction(workspace) as connection:
        fired = await search.newest(connection, query, 20)
    rules = await alert_rules.all_of(database, ctx.caller) if ctx.may(ADMINISTER) else None
    return await ctx.page("alerts.html", rules=rules, fired=fired)


@action("/audit/alerts", ADMINISTER)
async def create_alert_rule(ctx: PageContext) -> Response:
    form = ctx.form
    sent: dict[str, Any] = {name: form.text(name) for name in ("name", "threshold", "window")}
    sent |= {"filter": form.json_object("filter"), "groupBy": form.words("groupBy")}
    await alert_rules.create(ctx.services.database, ctx.caller, sent)
    return ctx.redirect(url("/audit/alerts"), "The alert rule is in force.")


@action("/audit/alerts/delete", ADMINISTER, on="/audit/alerts")
async def delete_alert_rule(ctx: PageContext) -> Response:
    await alert_rules.remove(ctx.services.database, ctx.caller, ctx.uuid)
    return ctx.redirect(url("/audit/alerts"), "The alert rule is deleted.")
