"""The rule editor. A change is saved or proposed only after the page has previewed its effect."""

import re
from contextlib import suppress
from typing import Any

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, PROPOSE, READ_POLICY
from pdp.base.errors import BadInput, NotFound, PreconditionFailed, Problem
from pdp.base.formats.documents import texts_in, validate, without_trimming
from pdp.governance.changes import ChangeSet
from pdp.policies.schemas import RuleSpec
from pdp.policies.service import as_json, etag
from pdp.policies.store import StoredObject
from pdp.web.console.context import PageContext
from pdp.web.console.forms import Form
from pdp.web.console.pages.proposals import propose, replay_timeout
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_TEXT_FIELDS = ("id", "description", "action", "priority", "reason", "category", "pluginId")
_OWN_FIELDS = (*_TEXT_FIELDS, "when", "condition", "whenDigest", "enabled", "tags")
# A rule's dump leaves these out while they are null, and saving keeps any field that is not sent.
_OMITTED_IF_NULL = ("when", "allowList")
_DEFAULTS = RuleSpec.model_validate({"action": "ALLOW", "condition": True}).model_dump()
_IS_JSON_LOGIC = re.compile(r"\s*+(?:\{|(?:true|false)?\s*+\Z)")
# CEL can start with a brace too, as in `{"a": 1}[tool] == 1`, but then something follows the map.
_IS_CEL_MAP = re.compile(r"\s*+\{[^{}]*+\}\s*+[\[.=!]")
_BLANK = {"action": "ALLOW", "priority": 0, "enabled": True}


async def _stored(ctx: PageContext) -> StoredObject | None:
    rule_id = ctx.parameter("id")
    return await ctx.services.policies.get(ctx.caller, RuleSpec, rule_id) if rule_id else None


async def show_editor(
    ctx: PageContext,
    stored: StoredObject | None,
    rule: dict[str, Any],
    effect: dict[str, Any] | None = None,
) -> Response:
    policies = ctx.services.policies
    hidden = (*_OWN_FIELDS, *RuleSpec.ignored)
    is_direct = ctx.may(ADMINISTER) and not await policies.requires_proposals(ctx.caller)
    return await ctx.page(
        "editor.html",
        stored=stored,
        etag=stored and etag(stored),
        rule=dict.fromkeys(_OWN_FIELDS) | rule,
        more={k: v for k, v in rule.items() if k not in hidden and v != _DEFAULTS.get(k)},
        is_writable=ctx.may(PROPOSE) and (stored is None or stored.source == "api"),
        is_direct=is_direct,
        warnings=await policies.warnings(ctx.caller, stored) if stored else [],
        definitions=await policies.definitions_used_by(ctx.caller, stored) if stored else [],
        effect=effect,
    )


@page("/rules/edit", READ_POLICY)
async def editor(ctx: PageContext) -> Response:
    stored, effect = await _stored(ctx), None
    # When a failed save shows this page again, repeat the preview: it holds the button to retry.
    if "_checked" in ctx.form and ctx.form["_etag"] == (etag(stored) if stored else ""):
        with suppress(Problem):
            effect = await _preview(ctx, await _changes(ctx, stored))
    return await show_editor(ctx, stored, as_json(stored) if stored else _BLANK, effect)


@action("/rules/edit", PROPOSE)
async def submit(ctx: PageContext) -> Response:
    form, stored = ctx.form, await _stored(ctx)
    if stored and form["_etag"] != etag(stored):
        raise PreconditionFailed(
            "someone has changed this rule since you opened it. "
            "Check the effect again to see how yours differs from theirs"
        )
    changes = await _changes(ctx, stored)
    if form["_intent"] in ("save", "propose") and form["_checked"] == digest(changes):
        return await _commit(ctx, stored, changes)
    effect = await _preview(ctx, changes)
    return await show_editor(ctx, stored, as_json(stored) if stored else _BLANK, effect)


async def _changes(ctx: PageContext, stored: StoredObject | None) -> dict[str, Any]:
    intent = ctx.form["_intent"]
    if stored and (intent == "delete" or (intent != "check" and "_removing" in ctx.form)):
        return {"remove": [stored.key]}
    rule = _rule_from_form(ctx, as_json(stored) if stored else {})
    if stored is None:
        await _refuse_if_taken(ctx, rule["id"])
    return {"rules": [rule]}


async def _preview(ctx: PageContext, changes: dict[str, Any]) -> dict[str, Any]:
    """The change's lint, broken tests and replay, with a digest that the form must send to save."""
    candidate = validate(ChangeSet, changes, ctx.services.policies.limits)
    try:
        effect = await ctx.services.previews.preview(ctx.caller, candidate, replay_timeout(ctx))
    except BadInput as error:
        # A fault in a rule's use of a definition is located under the rule's id.
        if error.location[1:2] in (("when",), ("condition",)):
            raise BadInput(error.cause, ("condition", *error.location[2:])) from None
        raise
    return effect | {"checked": digest(changes), "removing": "remove" in changes}


def _rule_from_form(ctx: PageContext, before: dict[str, Any]) -> dict[str, Any]:
    form = ctx.form
    more = form.json_object("more")
    fields = {name: form.text(name) for name in _TEXT_FIELDS} | form.untouched(
        before, *_TEXT_FIELDS
    )
    fields |= {
        "id": ctx.parameter("id") or form.text("id") or "",
        **_condition_from_form(form, before),
        "enabled": "enabled" in form,
        "tags": form.words("tags"),
    }
    for name in fields.keys() & more.keys():
        raise BadInput("has a field of its own above", ("more", name))
    try:
        with without_trimming(set(texts_in(before)).__contains__):
            rule = validate(RuleSpec, more | fields, ctx.services.policies.limits).model_dump()
            return {name: None for name in _OMITTED_IF_NULL if name in before} | rule
    except BadInput as error:
        if error.location == ("when",):
            raise BadInput(error.cause, ("condition",)) from None
        if error.location and error.location[0] in fields:
            raise
        raise BadInput(error.cause, ("more", *error.location)) from None


def _condition_from_form(form: Form, before: dict[str, Any]) -> dict[str, Any]:
    """Reads the one box that takes both spellings of a condition."""
    typed = form["condition"]
    if "when" in before and form.is_untouched("condition", before["when"], has_lines=True):
        return {"when": before["when"], "condition": None}
    try:
        if _IS_JSON_LOGIC.match(typed):
            return {"when": None, "condition": form.json("condition")}
    except BadInput:
        if not _IS_CEL_MAP.match(typed):
            raise
    return {"when": typed.rstrip(), "condition": None}


async def _refuse_if_taken(ctx: PageContext, rule_id: str) -> None:
    try:
        await ctx.services.policies.get(ctx.caller, RuleSpec, rule_id)
    except NotFound:
        return
    raise BadInput("is taken by another rule", ("id",))


async def _commit(
    ctx: PageContext, stored: StoredObject | None, changes: dict[str, Any]
) -> Response:
    form, policies = ctx.form, ctx.services.policies
    rule = changes.get("rules", [None])[0]
    rule_id = rule["id"] if rule else ctx.id
    if form["_intent"] == "propose":
        verb = "Delete" if rule is None else "Change" if stored else "Add"
        return await propose(ctx, f"{verb} the rule {rule_id}", changes=changes)
    ctx.require(ADMINISTER)
    author = ctx.author
    if stored is None:
        await policies.create(author, RuleSpec, rule)
    elif rule is None:
        await policies.delete(author, RuleSpec, rule_id, form["_etag"])
    else:
        await policies.update(author, RuleSpec, rule_id, rule, form["_etag"])
    return ctx.redirect(url("/rules"), f"{rule_id} is {'saved' if rule else 'deleted'}.")
