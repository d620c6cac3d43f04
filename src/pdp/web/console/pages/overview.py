"""The first page: what has been decided lately, and what waits for a person."""

from datetime import UTC, datetime, timedelta
from typing import Any

from starlette.responses import Response

from pdp.approvals.model import Status
from pdp.audit.log import activity, search
from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import OVERSEE, READ_AUDIT, READ_POLICY, REVIEW, SIGNED_IN
from pdp.base.errors import BadInput, Forbidden
from pdp.db.paging import Paging
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import url
from pdp.web.console.routing import page

# For each period: its label, the number of bars in its chart, and the hours in each bar.
_PERIODS = {"24h": ("24 hours", 24, 1), "7d": ("7 days", 28, 6), "30d": ("30 days", 30, 24)}
_MAX_COUNTED = 100


@page("", SIGNED_IN)
async def overview(ctx: PageContext) -> Response:
    if not ctx.may(OVERSEE):
        if not ctx.sections:
            raise Forbidden("this token has no role that opens a page here")
        return ctx.redirect(url(ctx.sections[0].path))
    services, caller = ctx.services, ctx.caller
    period = ctx.parameter("period") or "24h"
    if period not in _PERIODS:
        raise BadInput(f"must be one of {', '.join(_PERIODS)}", ("period",))
    waiting = proposals = None
    if ctx.may(REVIEW):
        waiting = (
            await services.approvals.page(caller, [Status.PENDING], Paging(_MAX_COUNTED))
        ).items
    if ctx.may(READ_POLICY):
        proposals = (await services.proposals.page(caller, "open", Paging(_MAX_COUNTED))).items
    return await ctx.page(
        "overview.html",
        period=period,
        periods=_PERIODS,
        waiting=waiting,
        proposals=proposals,
        counted=_MAX_COUNTED,
        log=await _log_summary(ctx, *_PERIODS[period][1:]) if ctx.may(READ_AUDIT) else None,
    )


@page("/", None)
async def with_a_slash(ctx: PageContext) -> Response:
    return ctx.redirect(url(""))


async def _log_summary(ctx: PageContext, bars: int, hours: int) -> dict[str, Any]:
    workspace, step, now = ctx.caller.workspace, timedelta(hours=hours), datetime.now(UTC)
    last = now.replace(hour=now.hour - now.hour % hours, minute=0, second=0, microsecond=0)
    since = last - (bars - 1) * step
    lately, ever = (EventQuery(workspace, EventFilter(since=bound)) for bound in (since, None))
    async with ctx.services.database.transaction(workspace, snapshot=True) as connection:
        counts = await activity.over_time(connection, workspace, since, step, bars)
        denied, rules = await activity.top_actors_and_rules(connection, lately, 6)
        alerts = lately.narrowed(event_type=EventType.ALERT_FIRED)
        verified = ever.narrowed(event_type=EventType.AUDIT_VERIFIED)
        return {
            "since": f"{since:%Y-%m-%dT%H:%M}",
            "bars": [
                (f"{since + n * step:{'%d %b' if hours == 24 else '%a %H:%M'}}", counted)
                for n, counted in enumerate(counts)
            ],
            "highest": max(counted.total() for counted in counts),
            "totals": sum(counts[1:], counts[0]),
            "sampled": activity.SAMPLE_SIZE,
            "denied": denied,
            "rules": rules,
            "alerts": await search.newest(connection, alerts, 5),
            "verified": await search.newest(connection, verified, 1),
        }
