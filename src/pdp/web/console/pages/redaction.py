"""Redaction patterns, tried on a sample as they are typed."""

from typing import Any

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, READ_POLICY, REPORT
from pdp.base.errors import BadInput, PreconditionFailed
from pdp.base.formats.documents import validate
from pdp.policies.compiler import compile_pattern
from pdp.policies.schemas import PatternSpec
from pdp.policies.service import etag, shown
from pdp.redaction.model import BUILT_IN
from pdp.redaction.workers import Wanted
from pdp.web.console.context import Visit
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_SAMPLE = "Write to jo@example.com or call +1 202 555 0143 about ticket TCK-4821."
_MAX_SAMPLE = 20_000


@page("/redaction", READ_POLICY)
async def patterns(visit: Visit) -> Response:
    policies, chosen = visit.services.policies, visit.parameter("id")
    stored = await policies.get(visit.caller, PatternSpec, chosen) if chosen else None
    editing = shown(stored) if stored else {}
    draft = _typed(visit, editing) if "sample" in visit.form else editing
    sample = visit.form.all_of("sample")[-1] if "sample" in visit.form else _SAMPLE
    # A preview must not pass another's change off as seen. A refusal has told of it.
    is_told = isinstance(visit.problem, PreconditionFailed)
    return await visit.page(
        "redaction.html",
        patterns=[shown(found) for found in await policies.all_of(visit.caller, PatternSpec)],
        editing=editing,
        etag=stored and (etag(stored) if is_told else visit.form.shown("_etag", etag(stored))),
        sample=sample,
        preview=await _preview(visit, draft, sample) if visit.may(REPORT) else None,
    )


def _typed(visit: Visit, before: dict[str, Any]) -> dict[str, Any]:
    form = visit.form
    return {
        "name": form.text("name"),
        "pattern": form["pattern"] or None,
        "replacement": form["replacement"],
        "description": form.text("description"),
        "enabled": "enabled" in form,
        **form.untouched(before, "name", "pattern", "replacement", "description"),
    }


async def _preview(visit: Visit, draft: dict[str, Any], sample: str) -> dict[str, Any]:
    services = visit.services
    in_force = dict((await services.snapshots.current(visit.caller.workspace)).patterns)
    try:
        if len(sample) > _MAX_SAMPLE:
            raise BadInput(f"is longer than {_MAX_SAMPLE} characters", ("sample",))
        if draft.get("pattern"):
            spec = validate(PatternSpec, draft | {"id": visit.parameter("id"), "name": "draft"})
            in_force[spec.id] = compile_pattern(spec.model_dump())
        wanted = Wanted(BUILT_IN, tuple(in_force.values()))
        result = (await services.scrubber.redact(sample, wanted)).data
        findings = await services.scrubber.scan(sample, wanted)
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
async def preview_or_save(visit: Visit) -> Response:
    policies, caller, intent = visit.services.policies, visit.caller, visit.form["_intent"]
    if intent not in ("save", "delete"):
        return await patterns(visit)
    visit.require(ADMINISTER)
    if intent == "delete":
        await policies.delete(caller, PatternSpec, visit.id, visit.form["_etag"])
    elif visit.parameter("id"):
        stored = await policies.get(caller, PatternSpec, visit.id)
        if visit.form["_etag"] != etag(stored):
            raise PreconditionFailed(
                "someone has changed this pattern since you opened it. "
                "Theirs is in the list below, and saving again replaces it"
            )
        typed = _typed(visit, shown(stored))
        await policies.update(caller, PatternSpec, visit.id, typed, etag(stored))
    else:
        await policies.create(caller, PatternSpec, _typed(visit, {}))
    return visit.go_to(url("/redaction"), f"The pattern is {intent}d.")


@action("/redaction/switch", ADMINISTER, on="/redaction")
async def switch(visit: Visit) -> Response:
    enabled = visit.form["enabled"] == "true"
    patch = {"enabled": enabled}
    await visit.services.policies.update(visit.caller, PatternSpec, visit.id, patch, None)
    notice = f"The pattern is switched {'on' if enabled else 'off'}."
    return visit.go_to(f"{url('/redaction')}#switch-{digest(visit.id)}", notice)
