"""The page that edits redaction patterns, and previews them on a sample as they are typed."""

from typing import Any

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, READ_POLICY, REPORT
from pdp.base.errors import BadInput, PreconditionFailed
from pdp.base.formats.documents import validate
from pdp.policies.compiler import compile_pattern
from pdp.policies.schemas import PatternSpec
from pdp.policies.service import as_json, etag
from pdp.redaction.model import BUILT_IN
from pdp.redaction.workers import ScanOptions
from pdp.web.console.context import PageContext
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_SAMPLE = "Write to jo@example.com or call +1 202 555 0143 about ticket TCK-4821."
_MAX_SAMPLE = 20_000


@page("/redaction", READ_POLICY)
async def patterns(ctx: PageContext) -> Response:
    policies, chosen = ctx.services.policies, ctx.parameter("id")
    stored = await policies.get(ctx.caller, PatternSpec, chosen) if chosen else None
    editing = as_json(stored) if stored else {}
    draft = _pattern_from_form(ctx, editing) if "sample" in ctx.form else editing
    sample = ctx.form.all_of("sample")[-1] if "sample" in ctx.form else _SAMPLE
    # Keep the form's old ETag across previews, or saving would silently overwrite someone else's
    # change. Take the new ETag only when this page reports that conflict.
    is_conflict_shown = isinstance(ctx.problem, PreconditionFailed)
    return await ctx.page(
        "redaction.html",
        patterns=[as_json(found) for found in await policies.all_of(ctx.caller, PatternSpec)],
        editing=editing,
        etag=stored
        and (etag(stored) if is_conflict_shown else ctx.form.shown("_etag", etag(stored))),
        sample=sample,
        preview=await _preview(ctx, draft, sample) if ctx.may(REPORT) else None,
    )


def _pattern_from_form(ctx: PageContext, before: dict[str, Any]) -> dict[str, Any]:
    form = ctx.form
    return {
        "name": form.text("name"),
        "pattern": form["pattern"] or None,
        "replacement": form["replacement"],
        "description": form.text("description"),
        "enabled": "enabled" in form,
        **form.untouched(before, "name", "pattern", "replacement", "description"),
    }


async def _preview(ctx: PageContext, draft: dict[str, Any], sample: str) -> dict[str, Any]:
    services = ctx.services
    in_force = dict((await services.snapshots.current(ctx.caller.workspace)).patterns)
    try:
        if len(sample) > _MAX_SAMPLE:
            raise BadInput(f"is longer than {_MAX_SAMPLE} characters", ("sample",))
        if draft.get("pattern"):
            spec = validate(PatternSpec, draft | {"id": ctx.parameter("id"), "name": "draft"})
            in_force[spec.id] = compile_pattern(spec.model_dump())
        wanted = ScanOptions(BUILT_IN, tuple(in_force.values()))
        result = (await services.redactor.redact(sample, wanted)).data
        findings = await services.redactor.scan(sample, wanted)
    except BadInput as error:
        return {"fault": error.message}
    pieces, done = [], 0
    for finding in findings:
        pieces.append(
            (sample[done : finding.start], sample[max(done, finding.start) : finding.end])
        )
        done = max(done, finding.end)
    return {"fault": None, "pieces": [*pieces, (sample[done:], "")], "result": result}


@action("/redaction", READ_POLICY)
async def preview_or_save(ctx: PageContext) -> Response:
    policies, caller, intent = ctx.services.policies, ctx.caller, ctx.form["_intent"]
    if intent not in ("save", "delete"):
        return await patterns(ctx)
    ctx.require(ADMINISTER)
    if intent == "delete":
        await policies.delete(caller, PatternSpec, ctx.id, ctx.form["_etag"])
    elif ctx.parameter("id"):
        stored = await policies.get(caller, PatternSpec, ctx.id)
        if ctx.form["_etag"] != etag(stored):
            raise PreconditionFailed(
                "someone has changed this pattern since you opened it. "
                "Theirs is in the list below, and saving again replaces it"
            )
        typed = _pattern_from_form(ctx, as_json(stored))
        await policies.update(caller, PatternSpec, ctx.id, typed, etag(stored))
    else:
        await policies.create(caller, PatternSpec, _pattern_from_form(ctx, {}))
    return ctx.redirect(url("/redaction"), f"The pattern is {intent}d.")


@action("/redaction/switch", ADMINISTER, on="/redaction")
async def switch(ctx: PageContext) -> Response:
    enabled = ctx.form["enabled"] == "true"
    patch = {"enabled": enabled}
    await ctx.services.policies.update(ctx.caller, PatternSpec, ctx.id, patch, None)
    notice = f"The pattern is switched {'on' if enabled else 'off'}."
    return ctx.redirect(f"{url('/redaction')}#switch-{digest(ctx.id)}", notice)
