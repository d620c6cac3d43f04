"""A data owner's own page: what they allow, who used their data, export and erasure."""

from datetime import UTC, datetime
from typing import Any

from starlette.responses import Response

from pdp.audit.log import search
from pdp.audit.log.events import EventType
from pdp.audit.log.filters import EventFilter
from pdp.audit.log.store import EventQuery
from pdp.auth.callers import AS_HUMAN
from pdp.base.errors import BadInput
from pdp.base.formats.documents import validate
from pdp.consent import ai
from pdp.consent import store as consent_store
from pdp.consent.owners import Owner
from pdp.consent.schemas import ConsentRequest
from pdp.engine.consent_needs import PLUGIN_PURPOSE
from pdp.rights import access
from pdp.rights.erasure import service as erasure_service
from pdp.web.api.rights.routes import personal_download
from pdp.web.console.context import PageContext
from pdp.web.console.pages import approvals
from pdp.web.console.rendering import digest, url
from pdp.web.console.routing import action, page

_HERE = "/privacy"


def _owner(ctx: PageContext) -> Owner:
    return Owner(ctx.caller.id, ctx.caller)


@page(_HERE, AS_HUMAN)
async def my_privacy(ctx: PageContext) -> Response:
    services, owner = ctx.services, _owner(ctx)
    uses = EventQuery(owner.workspace, EventFilter())
    uses = uses.narrowed(owner_id=owner.id, event_type=EventType.POLICY_EVALUATED)
    async with services.database.transaction(owner.workspace) as connection:
        recent = await search.newest(connection, uses, 10)
        records = await consent_store.current(connection, owner)
    mine = await access.dashboard(services.database, owner)
    manifests = (await services.snapshots.current(owner.workspace)).policy.manifests
    for_plugins: dict[str, set[str]] = {}
    ticked, on_other_terms = set(), set()
    for record in records:
        name, is_active = record.target_agent or "", record.status(datetime.now(UTC)) == "active"
        if record.purpose != PLUGIN_PURPOSE or name not in manifests or not is_active:
            continue
        offered, declared = set(manifests[name].permissions), set(record.declared or ())
        allowed = declared if record.capabilities is None else set(record.capabilities)
        # A consent does not cover permissions that the plugin declared after it was given.
        for_plugins.setdefault(name, set()).update(allowed & declared & offered)
        # The plugin's checkboxes cannot show an expiry, a context hash, or a capability that they
        # do not list. A consent with any of those stays in the general list of consents.
        if allowed <= declared & offered and not (record.expires_at or record.context_hash):
            ticked.add(record.id)
        else:
            on_other_terms.add(name)
    return await ctx.page(
        "my_data.html",
        mine=mine,
        consents=[c for c in mine["consents"] if c["id"] not in ticked],
        purposes=services.policies.limits.purposes,
        detectors=services.policies.limits.detectors,
        plugin_purpose=PLUGIN_PURPOSE,
        manifests=manifests,
        for_plugins=for_plugins,
        on_other_terms=on_other_terms,
        recent=recent,
    )


@action(f"{_HERE}/consent", AS_HUMAN, on=_HERE)
async def give_or_withdraw(ctx: PageContext) -> Response:
    form, is_granted = ctx.form, ctx.form["_intent"] == "grant"
    sent: dict[str, Any] = {
        name: form.text(name) for name in ("purpose", "targetAgent", "expiresAt")
    }
    if is_granted and "_plugin" in form:
        # Grant only what the page listed, even if the manifest has grown since.
        if not (ticked := form.all_of("capabilities")):
            raise BadInput("tick at least one permission, or withdraw them all")
        sent["capabilities"] = ticked
    asked = validate(ConsentRequest, sent | {"granted": is_granted})
    _, ended = await ctx.services.consents.record(_owner(ctx), asked)
    if not is_granted and ended > 1:
        return ctx.redirect(url(_HERE), f"That has withdrawn {ended} consents for this purpose.")
    return ctx.redirect(url(_HERE), "Your consent is " + ("given." if is_granted else "withdrawn."))


async def _change_ai(ctx: PageContext, sent: dict[str, Any], notice: str) -> Response:
    await ai.change(ctx.services.database, _owner(ctx), sent, ctx.services.policies.limits)
    return ctx.redirect(url(_HERE), notice)


@action(f"{_HERE}/ai", AS_HUMAN, on=_HERE)
async def change_ai_settings(ctx: PageContext) -> Response:
    form = ctx.form
    pairs = zip(form.all_of("domain"), form.all_of("routing"), strict=False)
    sent = {
        "domains": {name.strip(): routing for name, routing in pairs if name.strip()},
        "monthlyBudget": form.text("monthlyBudget"),
        **{name: name in form for name in ("confirmWrites", "confirmNewProviders")},
    }
    return await _change_ai(ctx, sent, "Your AI settings are saved.")


@action(f"{_HERE}/redaction", AS_HUMAN, on=_HERE)
async def change_redaction_rules(ctx: PageContext) -> Response:
    form = ctx.form
    async with ctx.services.database.transaction(ctx.caller.workspace) as connection:
        rules = (await ai.read(connection, _owner(ctx)))["redact"]
    if form["_intent"] != "add":
        rules = [rule for rule in rules if digest(rule) != form["_rule"]]
    elif not form.all_of("detectors"):
        raise BadInput("tick at least one kind of data to hide")
    else:
        # Merge with the model's existing rule, so that adding a rule never hides less than before.
        model = form.text("model") or "*"
        hidden = [name for rule in rules if rule["model"] == model for name in rule["detectors"]]
        rules = [rule for rule in rules if rule["model"] != model]
        rules.append(
            {"model": model, "detectors": [*dict.fromkeys(hidden + form.all_of("detectors"))]}
        )
    return await _change_ai(ctx, {"redact": rules}, "Your redaction rules are saved.")


@action(f"{_HERE}/confirm", AS_HUMAN, on=_HERE)
async def confirm(ctx: PageContext) -> Response:
    return ctx.redirect(url(_HERE), await approvals.resolve(ctx))


@action(f"{_HERE}/device", AS_HUMAN, on=_HERE)
async def revoke_device(ctx: PageContext) -> Response:
    await ctx.services.devices.revoke(_owner(ctx), ctx.id)
    return ctx.redirect(url(_HERE), "The device is revoked.")


@action(f"{_HERE}/export", AS_HUMAN, on=_HERE)
async def export(ctx: PageContext) -> Response:
    stream = await access.export(ctx.services.database, _owner(ctx), with_mentions=False)
    return personal_download(stream)


@page(f"{_HERE}/erase", AS_HUMAN)
async def ask_before_erasing(ctx: PageContext) -> Response:
    return await ctx.page("erasure.html", result=None)


@action(f"{_HERE}/erase", AS_HUMAN)
async def erase(ctx: PageContext) -> Response:
    if ctx.form["confirmation"].strip().lower() != "erase":
        raise BadInput("must be the word erase", ("confirmation",))
    result = await erasure_service.erase_own(ctx.services.database, ctx.caller)
    return await ctx.page("erasure.html", result=result)
