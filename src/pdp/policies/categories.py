"""Selects rules by category, tag or use case, switches them in bulk, and counts their decisions."""

import asyncio
from collections import Counter
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator
from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.store import EventQuery
from pdp.auth.callers import Caller
from pdp.base.errors import NotFound
from pdp.base.formats.documents import Document, Name, Names, TrimmedName, TrimmedNames, trimmed
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.db.database import stream_rows
from pdp.db.tables import audit_log, policy_history, policy_objects
from pdp.engine.model import STRICTNESS
from pdp.policies import store
from pdp.policies.schemas import RuleSpec
from pdp.policies.service import Policies, as_json, with_text
from pdp.policies.store import Change, Source

_EXACT_MATCH_FIELDS = ("category", "useCase", "templateId", "pluginId", "pluginGroup")


class Selection(Document):
    """A filter on rules. A rule must match every field that is given."""

    synonyms = {"tag": "tags"}

    ids: Names | None = None
    category: TrimmedName | None = None
    tags: TrimmedNames = Field([], description="It has all of these.")
    use_case: TrimmedName | None = None
    template_id: Name | None = None
    plugin_id: TrimmedName | None = None
    plugin_group: Name | None = None

    def select(self, rules: list[dict[str, Any]]) -> list[dict[str, Any]]:
        wanted = self.model_dump(exclude_none=True)
        exact = [(name, wanted[name]) for name in _EXACT_MATCH_FIELDS if name in wanted]
        ids, tags = None if self.ids is None else set(self.ids), set(self.tags)
        return [
            rule
            for rule in rules
            if (ids is None or rule["id"] in ids)
            and tags.issubset(map(trimmed, rule.get("tags", ())))
            and all(value in (rule.get(name), trimmed(rule.get(name))) for name, value in exact)
        ]


class RuleFilter(Selection):
    enabled: bool | None = None
    text: bool = False
    """Whether to add each rule's `conditionText`."""

    def select(self, rules: list[dict[str, Any]]) -> list[dict[str, Any]]:
        found = [rule for rule in super().select(rules) if self.enabled in (None, rule["enabled"])]
        return [*map(with_text, found)] if self.text else found


class Switch(Selection):
    model_config = ConfigDict(json_schema_extra={"examples": [{"tag": "gmail", "enabled": False}]})

    enabled: bool

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if self.model_dump(exclude_defaults=True).keys() == {"enabled"}:
            raise ValueError("say which rules, by ids, category, tags or another of their fields")
        return self


def sort_key(rule: dict[str, Any]) -> tuple[int, int, str]:
    """Rules are tried in the order of this key."""
    return -rule["priority"], STRICTNESS[rule["action"]], rule["id"]


async def rules_in_order(policies: Policies, caller: Caller) -> list[dict[str, Any]]:
    """Every rule, in the order in which they are tried."""
    found = await policies.all_of(caller, RuleSpec)
    return await asyncio.to_thread(sorted, map(as_json, found), key=sort_key)


async def switch(policies: Policies, caller: Caller, wanted: Switch) -> dict[str, Any]:
    """Enables or disables the selected rules, as one policy version.

    Rules from a file are left unchanged, and are listed under `readOnly`.
    """
    async with policies.editing(caller) as edit:
        query = store.objects(caller.workspace).where(policy_objects.c.kind == "rule")
        stored = {found.key: found for found in await store.fetch(edit.connection, query)}
        if absent := set(wanted.ids or ()) - stored.keys():
            raise NotFound(f"{len(absent)} of these rules do not exist", ids=sorted(absent)[:100])
        changes, read_only = [], []
        for rule in wanted.select([load_stored(found.body) for found in stored.values()]):
            before = stored[rule["id"]]
            if rule["enabled"] != wanted.enabled and before.source != Source.API:
                read_only.append(before.key)
            elif rule["enabled"] != wanted.enabled:
                body = dump_text(rule | {"enabled": wanted.enabled})
                changes.append(Change("rule", before.key, before, body))
        await edit.write(changes, "enable" if wanted.enabled else "disable")
    changed = sorted(change.key for change in changes)
    return {"changed": changed, "readOnly": sorted(read_only), "policyVersion": edit.version}


async def statistics(connection: AsyncConnection, decisions: EventQuery) -> dict[str, Any]:
    """Counts decisions by the category, tags and use case that their rule had when it decided."""
    log, history = audit_log.c, policy_history.c
    counted = (
        decisions.select(log.rule_id, log.policy_version, func.count().label("decisions"))
        .where(log.rule_id.is_not(None))
        .group_by(log.rule_id, log.policy_version)
        .subquery()
    )
    rule_at_the_time = (
        select(history.body)
        .where(history.workspace == decisions.workspace, history.kind == "rule")
        .where(history.key == counted.c.rule_id, history.version <= counted.c.policy_version)
        .order_by(history.version.desc())
        .limit(1)
    )
    totals: dict[str, Counter[str]] = {n: Counter() for n in ("byCategory", "byTag", "byUseCase")}
    query = select(rule_at_the_time.scalar_subquery(), counted.c.decisions)
    async for body, count in stream_rows(connection, query):
        rule = load_stored(body or "{}")
        labels = ([rule.get("category")], rule.get("tags", ()), [rule.get("useCase")])
        for total, names in zip(totals.values(), labels, strict=True):
            total.update(dict.fromkeys(filter(None, names), count))
    return {name: dict(total.most_common()) for name, total in totals.items()}
