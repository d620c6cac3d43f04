"""A set of changes to a policy, as sent for a replay or a proposal, and helpers to analyse it."""

import asyncio
from collections.abc import Collection, Sequence
from hashlib import sha256
from typing import Any

from pydantic import Field, field_validator
from pydantic.alias_generators import to_snake

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import check_name, checked, listed, unknown_key
from pdp.base.formats.strict_json import dump, dump_text, load_stored
from pdp.engine import canonical_type
from pdp.policies import definitions, references
from pdp.policies.schemas import RelationTypeSpec, entity_key
from pdp.policies.sections import SECTIONS, PolicyDocument
from pdp.policies.service import bodies_of, changes_to_write, normalised_import
from pdp.policies.store import Change, PolicyEdit

KINDS = [kind.kind for kind in SECTIONS.values()]
# Changing only these fields of a rule cannot change a decision.
# A `when` that means something else changes `condition` too.
LABELS = frozenset({"description", "category", "tags", "useCase", "templateId", "reason", "when"})
# Substrings that let SQL find the stored rules with a category or a tag. Other rules may match too,
# so the results are checked again.
_LABEL_MARKERS = ('"category":"', '"tags":["')


class ChangeSet(PolicyDocument):
    remove: list[str | dict[str, str]] | dict[str, list[str | dict[str, str]]] = Field(
        [], description="Rule ids, {type, id} of entities, or {kind, id} of anything else."
    )

    @field_validator("remove", mode="before")
    @classmethod
    def _check_shape(cls, value: Any) -> Any:
        """Checks the shape first, as pydantic's error would show union members as field names."""
        with checked():
            if isinstance(value, dict):
                for section, items in value.items():
                    _check_items(items, (section,))
            else:
                _check_items(value, ())
        return value

    def _removals(self) -> dict[tuple[str, str], Location]:
        """The kind and key of each object to remove, with its location in the body for errors."""
        by_section = self.remove if isinstance(self.remove, dict) else {"rules": self.remove}
        removals: dict[tuple[str, str], Location] = {}
        for section, items in by_section.items():
            at = ("remove", section) if isinstance(self.remove, dict) else ("remove",)
            if to_snake(section) not in SECTIONS:
                raise BadInput("is not a section of a policy", at)
            for n, item in enumerate(items):
                removals[_kind_and_key(item, SECTIONS[to_snake(section)].kind, (*at, n))] = (*at, n)
        return removals

    async def against(self, edit: PolicyEdit) -> list[Change]:
        """The changes that this set makes to the stored policy. `edit` need not hold the lock."""
        bodies = bodies_of((await normalised_import(edit, self)).objects())
        changes = [
            c
            for c in await changes_to_write(edit, bodies)
            if not (c.before and c.before.body == c.body)
        ]
        for (kind, key), at in self._removals().items():
            if key in bodies.get(kind, ()):
                raise BadInput(f"names a {kind} that is also written", at)
            if (stored := (await edit.find(kind, [key])).get(key)) is None:
                raise BadInput(f"there is no such {kind}", at)
            changes.append(Change(kind, key, stored, None))
        return changes


def _check_items(items: Any, at: Location) -> None:
    if not isinstance(items, list):
        raise BadInput("must be a list", at)
    for n, item in enumerate(items):
        if isinstance(item, dict):
            for field, name in item.items():
                check_name(name, (*at, n, field))
        elif not isinstance(item, str):
            raise BadInput("must be an id, or an object that has one", (*at, n))


def _kind_and_key(item: str | dict[str, str], default_kind: str, at: Location) -> tuple[str, str]:
    item = {"id": item} if isinstance(item, str) else item
    kind = item.get("kind", "entity" if "type" in item else default_kind)
    if kind not in KINDS:
        raise BadInput(unknown_key(kind, KINDS, "kind"), (*at, "kind"))
    fields = ("kind", "id", "type") if kind == "entity" else ("kind", "id")
    for field in item.keys() - fields:
        raise BadInput(unknown_key(field, fields), (*at, field))
    name = check_name(item.get("id"), (*at, "id"))
    if kind == "entity":
        name = entity_key(check_name(item.get("type"), (*at, "type")), name)
    elif kind == RelationTypeSpec.kind:
        name = canonical_type(name)
    return kind, name


async def _referring_rules(edit: PolicyEdit) -> dict[str, Any]:
    """The stored rules that may name another rule or a group."""
    return await edit.rules_containing(references.MARKERS)


async def labelled_rules(edit: PolicyEdit) -> dict[str, list[str]]:
    """The labels of each stored rule that has any."""
    rules = await edit.rules_containing(_LABEL_MARKERS)
    return {key: labels for key, rule in rules.items() if (labels := labels_of(rule))}


def labels_of(rule: dict[str, Any]) -> list[str]:
    """A rule's category and tags, in lower case. Template parameters in their place are skipped."""
    names = (rule.get("category"), *listed(rule.get("tags", [])))
    return [name.strip().lower() for name in names if name and isinstance(name, str)]


async def check_integrity(edit: PolicyEdit, changes: Sequence[Change]) -> None:
    """Checks the references between objects as writing the changes would, but writes nothing."""
    await edit.check_definitions(changes)
    bodies = {(c.kind, c.key): c.body for c in changes if c.kind in ("rule", "group")}

    async def find(kind: str, keys: Collection[str]) -> references.Rules:
        stored = await edit.find(kind, keys) if keys else {}
        found = {k: bodies.get((kind, k), stored[k].body if k in stored else None) for k in keys}
        return {key: load_stored(body) for key, body in found.items() if body}

    if removed := {name for name, body in bodies.items() if body is None}:
        staying = {
            k: r for k, r in (await _referring_rules(edit)).items() if ("rule", k) not in bodies
        }
        references.check_unused(removed, staying)
    written = {
        key: load_stored(body)
        for (kind, key), body in bodies.items()
        if kind == "rule" and body and any(mark in body for mark in references.MARKERS)
    }
    await references.check_references(written, find)


async def dependants(edit: PolicyEdit, changes: Sequence[Change]) -> list[dict[str, Any]]:
    """The enabled rules that the changes affect through `dependsOn`, a group or a definition.

    The changes may switch such a rule on or off, or alter which requests it matches.
    """
    reached = {(c.kind, c.key) for c in changes if c.kind == "group" or _is_switched(c)}
    rules = await _referring_rules(edit) if reached else {}
    found = await _users_of_definitions(edit, changes)
    while reached:
        following = [
            rules.pop(key)
            for key, rule in list(rules.items())
            if ("group", rule.get("pluginGroup")) in reached
            or any(("rule", other) in reached for other in rule.get("dependsOn", ()))
        ]
        found += [rule for rule in following if rule["enabled"]]
        reached = {("rule", rule["id"]) for rule in following}
    return found


async def _users_of_definitions(
    edit: PolicyEdit, changes: Sequence[Change]
) -> list[dict[str, Any]]:
    edited = [c.key for c in changes if c.kind == definitions.KIND and not only_relabels(c)]
    if not edited:
        return []
    affected = (await edit.definitions_after(changes)).affected_by(edited)
    rules = await edit.rules_containing([definitions.MARKER])
    using = await asyncio.to_thread(definitions.users_of, affected, rules)
    return [rules[key] for key in using if rules[key]["enabled"]]


async def definitions_involved(edit: PolicyEdit, changes: Sequence[Change]) -> dict[str, str]:
    """What the changes' meaning rests on, beyond the objects that they write.

    That is each definition that they use, and each rule that uses a definition which they edit.
    Each is named as an error would name it, with a hash of what it says.
    """
    written = [
        load_stored(c.body)
        for c in changes
        if c.kind in ("rule", definitions.KIND) and c.body and definitions.MARKER in c.body
    ]
    own = {c.key for c in changes if c.kind == "rule"}
    users = [rule for rule in await _users_of_definitions(edit, changes) if rule["id"] not in own]
    said = {rule["id"]: [rule["action"], rule["condition"]] for rule in users}
    if written or users:
        named = await edit.definitions_after(changes)
        for name in await asyncio.to_thread(named.reached_from, [*written, *users]):
            said[definitions.label(name)] = named.bodies[name]["condition"]
    return {name: sha256(dump(value)).hexdigest()[:16] for name, value in said.items()}


def _is_switched(change: Change) -> bool:
    """Whether the change edits a rule's `enabled` or `dependsOn`."""
    if change.kind != "rule" or not (change.before and change.body):
        return False
    old, new = load_stored(change.before.body), load_stored(change.body)
    return any(old.get(name) != new.get(name) for name in ("enabled", "dependsOn"))


def only_relabels(change: Change) -> bool:
    before = change.before.body if change.before else None
    fields = difference(change.kind, change.key, before, change.body)["fields"]
    return fields is not None and LABELS.issuperset(fields)


def changed_attributes(before: str | None, after: str | None) -> set[str]:
    """The attributes in which two bodies of an entity differ."""
    old, new = (load_stored(body or "{}").get("attributes", {}) for body in (before, after))
    return _differing(old, new) | set(old).symmetric_difference(new)


def _differing(old: dict[str, Any], new: dict[str, Any]) -> set[str]:
    # Compare as JSON text, since `1 == 1.0 == True` in Python, but not in every condition.
    return {name for name in {*old, *new} if dump_text(old.get(name)) != dump_text(new.get(name))}


def parent_in(body: str | None) -> Any:
    """The parent that an entity's body names, if there is a body."""
    return load_stored(body)["parent"] if body else None


def difference(kind: str, key: str, before: str | None, after: str | None) -> dict[str, Any]:
    """One object's entry in a diff. `fields` lists what an update changes, or else is None."""
    old, new = (load_stored(body) if body else None for body in (before, after))
    fields = sorted(_differing(old, new) - {"whenDigest"}) if old and new else None
    return {
        **Change(kind, key, None, after).subject,
        "change": "delete" if new is None else "create" if old is None else "update",
        "fields": fields,
        "before": old,
        "after": new,
    }
