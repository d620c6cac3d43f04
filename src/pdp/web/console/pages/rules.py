"""Pages that list the rules in order, switch them on and off, and make one from a template."""

from bisect import bisect_right
from contextlib import suppress
from typing import Any

from starlette.responses import Response

from pdp.auth.callers import ADMINISTER, PROPOSE, READ_POLICY
from pdp.base.errors import BadInput, NotFound
from pdp.base.formats import strict_json
from pdp.base.formats.cursors import Cursors
from pdp.base.formats.documents import validate
from pdp.db.paging import Page
from pdp.policies import categories
from pdp.policies.schemas import RuleSpec
from pdp.policies.templates import Parameter, TemplateSpec
from pdp.web.console.context import PageContext
from pdp.web.console.forms import Form
from pdp.web.console.pages.editor import show_editor
from pdp.web.console.rendering import digest
from pdp.web.console.routing import action, page

_PAGE_SIZE = 50
_CURSORS = Cursors("rules", (int, int, str))


@page("/rules", READ_POLICY)
async def rules(ctx: PageContext) -> Response:
    everything = await categories.rules_in_order(ctx.services.policies, ctx.caller)
    asked = {name: ctx.parameter(name) for name in ("category", "tag", "enabled")}
    chosen = {rule["id"] for rule in validate(categories.RuleFilter, asked).select(everything)}
    outcome, text = ctx.parameter("action"), (ctx.parameter("q") or "").casefold()
    found = [
        (place, rule)
        for place, rule in enumerate(everything, 1)
        if rule["id"] in chosen
        and outcome in (None, rule["action"])
        and (not text or text in _searchable_text(rule))
    ]
    paging, workspace = ctx.paging(_PAGE_SIZE), ctx.caller.workspace
    start = paging.offset or 0
    if paging.cursor:
        after = _CURSORS.read(workspace, paging.cursor)
        start = bisect_right(found, after, key=lambda placed: categories.sort_key(placed[1]))
    listed = Page.cut(
        found[start:],
        _PAGE_SIZE,
        lambda last: _CURSORS.write(workspace, categories.sort_key(last[1])),
    )
    return await ctx.page(
        "rules.html",
        rules=listed.items,
        found=len(found),
        total=len(everything),
        paging=paging,
        next_cursor=listed.next_cursor,
        categories=sorted({rule["category"] for rule in everything if rule.get("category")}),
        tags=sorted({tag for rule in everything for tag in rule.get("tags", ())}),
    )


def _searchable_text(rule: dict[str, Any]) -> str:
    condition = rule.get("when") or strict_json.dump_text(rule["condition"])
    return f"{rule['id']} {rule['description'] or ''} {rule['reason'] or ''} {condition}".casefold()


@action("/rules/switch", ADMINISTER, on="/rules")
async def switch(ctx: PageContext) -> Response:
    enabled = ctx.form["enabled"] == "true"
    patch = {"enabled": enabled}
    await ctx.services.policies.update(ctx.caller, RuleSpec, ctx.id, patch, None)
    notice = f"{ctx.id} is switched {'on' if enabled else 'off'}."
    return ctx.redirect(f"{ctx.address('/rules', id=None)}#switch-{digest(ctx.id)}", notice)


@page("/rules/templates", PROPOSE)
async def templates(ctx: PageContext) -> Response:
    found = await ctx.services.policies.templates(ctx.caller)
    return await ctx.page("templates.html", templates=found.values())


async def _template(ctx: PageContext) -> TemplateSpec:
    found = await ctx.services.policies.templates(ctx.caller)
    if ctx.id not in found:
        raise NotFound("there is no such template")
    return TemplateSpec.model_validate(found[ctx.id])


@page("/rules/template", PROPOSE)
async def template(ctx: PageContext) -> Response:
    return await ctx.page("template.html", template=await _template(ctx))


@action("/rules/template", PROPOSE)
async def fill_template(ctx: PageContext) -> Response:
    """Makes a rule from the template and opens it in the editor. Nothing is saved yet."""
    chosen = await _template(ctx)
    values = {name: _parameter_value(ctx.form, name, p) for name, p in chosen.parameters.items()}
    try:
        rule = chosen.make_rule({"parameters": values}, ctx.services.policies.limits)
    except BadInput as error:
        raise BadInput(error.cause, error.location[-1:]) from None
    return await show_editor(ctx, None, rule.model_dump() | {"id": None})


def _parameter_value(form: Form, name: str, parameter: Parameter) -> Any:
    """What was typed for a template's parameter, in its type. None leaves it at its default."""

    def read(text: str) -> Any:
        if parameter.type not in ("string", "strings", "duration"):
            with suppress(BadInput):
                return strict_json.parse(text.lower().encode())
        return text

    if (text := form.text(name)) is None or (
        isinstance(parameter.default, str) and form.is_untouched(name, parameter.default)
    ):
        return None
    return [*map(read, form.words(name))] if parameter.type.endswith("s") else read(text)
