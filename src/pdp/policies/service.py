"""Reads, edits, imports and exports a workspace's policy objects."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from pydantic.alias_generators import to_camel

from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, Conflict, Location, NotFound, PreconditionFailed, Unavailable
from pdp.base.formats.documents import texts_in, trimmed, validate, without_trimming
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.base.formats.times import format_moment
from pdp.db.database import Database
from pdp.db.paging import Page, Paging
from pdp.engine.analysis.lint.rules import findings_hidden_by
from pdp.engine.analysis.notation import logic_in_cel_notation
from pdp.policies import definitions, store
from pdp.policies.files import daarion
from pdp.policies.files.config import built_in_templates
from pdp.policies.limits import PolicyLimits
from pdp.policies.lint import lint_rules
from pdp.policies.safeguards import Safeguard
from pdp.policies.schemas import (
    REQUIRE_PROPOSALS,
    DefinitionSpec,
    EntitySpec,
    PolicyObject,
    RelationTypeSpec,
    RuleSpec,
    SettingSpec,
    entity_key,
)
from pdp.policies.sections import SECTIONS, Kind, PolicyDocument
from pdp.policies.snapshots import Snapshots
from pdp.policies.store import Change, PolicyEdit, Source, StoredObject
from pdp.policies.templates import TemplateSpec

Bodies = dict[str, dict[str, str]]
"""The JSON of policy objects, by kind and then by key."""


def body_of(spec: PolicyObject) -> str:
    return dump_text(spec.model_dump())


def bodies_of(specs: Iterable[PolicyObject]) -> Bodies:
    bodies: Bodies = {}
    for spec in specs:
        bodies.setdefault(spec.kind, {})[spec.key] = body_of(spec)
    return bodies


def as_json(stored: StoredObject) -> dict[str, Any]:
    """The object as the API shows it: its body, with its source, version and times."""
    return {
        **load_stored(stored.body),
        "source": stored.source,
        "version": stored.version,
        "createdAt": format_moment(stored.created_at),
        "updatedAt": format_moment(stored.updated_at),
    }


def with_text(fields: dict[str, Any]) -> dict[str, Any]:
    """Adds `conditionText` to a rule: its `when`, or else its JSON Logic as text."""
    text = fields.get("when") or logic_in_cel_notation(fields["condition"])
    return fields | {"conditionText": text}


def built_in_as_json(template_id: str) -> dict[str, Any]:
    return {**built_in_templates()[template_id].model_dump(), "source": "built-in"}


def etag(stored: StoredObject) -> str:
    # The tag includes a hash of the body, because version numbers recur after a database restore.
    return f'"{stored.version}-{sha256(stored.body.encode()).hexdigest()[:12]}"'


@dataclass(frozen=True)
class Policies:
    """The operations on policy objects that the API and the console share."""

    database: Database
    limits: PolicyLimits
    snapshots: Snapshots

    def editing(self, caller: Caller) -> AbstractAsyncContextManager[PolicyEdit]:
        return store.editing(self.database, caller, Safeguard(self.snapshots))

    async def warnings(self, caller: Caller, saved: StoredObject) -> list[dict[str, Any]]:
        """Lint findings for a saved rule, or for the rules that use a definition or a relation.

        Empty if the database is down, as the save succeeded.
        """
        if saved.kind not in (RuleSpec.kind, DefinitionSpec.kind, RelationTypeSpec.kind):
            return []
        try:
            snapshot = await self.snapshots.current(caller.workspace)
        except Unavailable:
            return []
        if saved.kind == RelationTypeSpec.kind:
            asking = await asyncio.to_thread(snapshot.rules_to_lint_for_relations)
            found = await asyncio.to_thread(lint_rules, snapshot.policy, asking)
            return [finding for finding in found if finding["kind"] == "unknown_relation"]
        is_rule, policy = saved.kind == RuleSpec.kind, snapshot.policy
        rule_ids = [saved.key] if is_rule else snapshot.rules_to_lint_for([saved.key])
        return await asyncio.to_thread(
            lambda: lint_rules(policy, rule_ids) + findings_hidden_by(policy, rule_ids)
        )

    async def definitions_used_by(self, caller: Caller, rule: StoredObject) -> list[Any]:
        """The fields of each definition that the rule uses, directly or not."""
        if definitions.MARKER not in rule.body:
            return []
        named = (await self.snapshots.current(caller.workspace)).definitions
        return [named.bodies[name] for name in named.reached_from([load_stored(rule.body)])]

    async def all_of(self, caller: Caller, kind: Kind, key_prefix: str = "") -> list[StoredObject]:
        async with self.database.transaction(caller.workspace) as connection:
            return await store.all_of(connection, caller.workspace, kind.kind, key_prefix)

    async def entities(
        self, caller: Caller, of_type: str | None, paging: Paging
    ) -> Page[StoredObject]:
        prefix = entity_key(of_type, "").removesuffix('"]') if of_type else ""
        async with self.database.transaction(caller.workspace) as connection:
            return await store.page_of_entities(connection, caller.workspace, prefix, paging)

    async def templates(self, caller: Caller) -> dict[str, dict[str, Any]]:
        """The built-in templates and the workspace's own, by id."""
        stored = {found.key: as_json(found) for found in await self.all_of(caller, TemplateSpec)}
        return {key: built_in_as_json(key) for key in built_in_templates()} | stored

    async def requires_proposals(self, caller: Caller) -> bool:
        settings = await self.all_of(caller, SettingSpec, REQUIRE_PROPOSALS)
        return any(load_stored(setting.body)["value"] for setting in settings)

    async def get(
        self, caller: Caller, kind: Kind, key: str, version: int | None = None
    ) -> StoredObject:
        """The current object or, with `version`, the object as it was in that policy version."""
        workspace = caller.workspace
        async with self.database.transaction(workspace) as connection:
            if version is None:
                found = (await store.find(connection, workspace, kind.kind, [key])).get(key)
            elif version > (await store.read_head(connection, workspace)).version:
                raise NotFound("there is no such policy version")
            else:
                found = await store.find_as_of(connection, workspace, kind.kind, key, version)
        if found is None:
            raise NotFound(f"there is no such {kind.kind}")
        return found

    async def create(self, caller: Caller, kind: Kind, sent: Any) -> StoredObject:
        spec = validate(kind, sent, self.limits)
        async with self.editing(caller) as edit:
            return await _add(edit, spec)

    async def create_from_template(
        self, caller: Caller, template_id: str, sent: Any
    ) -> StoredObject:
        async with self.editing(caller) as edit:
            stored = (await edit.find(TemplateSpec.kind, [template_id])).get(template_id)
            template = (
                TemplateSpec.model_validate(load_stored(stored.body))
                if stored
                else built_in_templates().get(template_id)
            )
            if not isinstance(template, TemplateSpec):
                raise NotFound("there is no such template")
            return await _add(edit, template.make_rule(sent, self.limits))

    async def update(
        self,
        caller: Caller,
        kind: Kind,
        key: str,
        sent: Any,
        if_match: str | None,
        or_create: dict[str, Any] | None = None,
    ) -> StoredObject:
        """Change the fields in `sent`. An absent object starts from `or_create`, if given."""
        if not isinstance(sent, dict):
            raise BadInput("expected an object at the top level")
        async with self.editing(caller) as edit:
            before = (await edit.find(kind.kind, [key])).get(key)
            if before is None and or_create is not None and if_match is None:
                fields = or_create
            else:
                fields = load_stored(_require_editable(kind, before, if_match).body)
            kept = _names_to_keep(kind, fields, sent) if before else set()
            with without_trimming(kept.__contains__):
                spec = validate(kind, kind.patched(fields, sent), self.limits)
            if spec.key != key:
                raise BadInput(f"the body names another {kind.kind} than the address does")
            return await _put(edit, spec, before)

    async def delete(
        self, caller: Caller, kind: Kind, key: str, if_match: str | None
    ) -> StoredObject:
        """Returns the object as it was."""
        async with self.editing(caller) as edit:
            before = _require_editable(kind, (await edit.find(kind.kind, [key])).get(key), if_match)
            await edit.write([Change(kind.kind, key, before, None)])
        return before

    async def import_(self, caller: Caller, sent: Any) -> dict[str, int]:
        """Adds or replaces the document's objects by id, in one transaction."""
        document = await asyncio.to_thread(validate, PolicyDocument, sent, self.limits)
        async with self.editing(caller) as edit:
            bodies = await asyncio.to_thread(
                bodies_of, (await normalised_import(edit, document)).objects()
            )
            changes = [c for c in await changes_to_write(edit, bodies) if not _same_body(c)]
            refuse_read_only(changes)
            await edit.write(changes, "import")
        created = sum(change.before is None for change in changes)
        return {
            "created": created,
            "updated": len(changes) - created,
            "unchanged": sum(map(len, bodies.values())) - len(changes),
            "policyVersion": edit.version,
        }

    async def export(self, caller: Caller, *, full: bool) -> bytes:
        async with self.database.transaction(caller.workspace) as connection:
            found = await store.all_of(connection, caller.workspace)
        # Rules that name a group, a definition or a relation would not work without it.
        named = {"group", DefinitionSpec.kind, RelationTypeSpec.kind} & {s.kind for s in found}
        needed = {"rule", "entity"} | named
        sections = [
            (to_camel(n), kind) for n, kind in SECTIONS.items() if full or kind.kind in needed
        ]
        # One object a line, so that an export diffs well in version control.
        parts = (
            f'"{name}":[' + ",".join(f"\n{s.body}" for s in found if s.kind == kind.kind) + "\n]"
            for name, kind in sections
        )
        return ("{" + ",\n".join(parts) + "}\n").encode()


async def changes_to_write(edit: PolicyEdit, bodies: Bodies) -> list[Change]:
    """A change for each of `bodies`, whether or not it differs from what is stored."""
    changes: list[Change] = []
    for kind, by_key in bodies.items():
        stored = await edit.find(kind, by_key)
        changes.extend(Change(kind, key, stored.get(key), body) for key, body in by_key.items())
    return changes


def refuse_read_only(changes: Sequence[Change]) -> None:
    """Raises `Conflict` if a change is to an object that comes from a file."""
    if owned := [c.subject for c in changes if c.before and c.before.source != Source.API]:
        cause = f"{len(owned)} of these objects come from a config file; change them there"
        raise Conflict(cause, objects=owned[:100])


async def normalised_import(edit: PolicyEdit, document: PolicyDocument) -> PolicyDocument:
    """Finishes reading a document, with the steps that need the stored policy.

    It refuses new keys with spaces around them, keeps the spaces in names that are already stored
    that way, and gives entities the attributes that the DAARION pack reads.
    """
    padded = await asyncio.to_thread(document.with_padded_keys)
    await _check_new_keys(edit, [(spec, (to_camel(name), n)) for spec, name, n in padded])
    for section in document.trimmed_sections():
        keys = [spec.key for spec in getattr(document, section)]
        found = await edit.find(SECTIONS[section].kind, keys)
        bodies = {key: stored.body for key, stored in found.items()}
        document = await asyncio.to_thread(document.with_stored_names, section, bodies)
    if not (document.entities and await _has_daarion_pack(edit)):
        return document
    entities = [daarion.with_pack_keys(e, ("entities", n)) for n, e in enumerate(document.entities)]
    return document.model_copy(update={"entities": entities})


async def _check_new_keys(edit: PolicyEdit, specs: Sequence[tuple[PolicyObject, Location]]) -> None:
    """Refuses a key with spaces around it, unless that object or reference is already stored."""
    wanted: dict[str, set[str]] = {}
    for spec, _ in specs:
        for padded in spec.padded_keys():
            wanted.setdefault(spec.kind, set()).update((spec.key, padded.key))
    stored = {kind: await edit.find(kind, keys) for kind, keys in wanted.items()}
    for spec, location in specs:
        for padded in spec.padded_keys():
            found = stored[spec.kind]
            if padded.key not in found and padded.key != _parent_key(found.get(spec.key)):
                raise padded.refusal(location)


def _parent_key(stored: StoredObject | None) -> str | None:
    parent = load_stored(stored.body).get("parent") if stored else None
    return entity_key(parent["type"], parent["id"]) if parent else None


def _names_to_keep(kind: Kind, stored: dict[str, Any], sent: dict[str, Any]) -> set[str]:
    """The stored strings that an update must not trim, so that they keep matching what they did.

    A blank string is kept only in a field that the update does not send.
    """
    replaced = kind.by_field_name(sent)
    return {
        text
        for name, value in kind.by_field_name(stored).items()
        for text in texts_in(value)
        if name not in replaced or trimmed(text)
    }


async def _has_daarion_pack(edit: PolicyEdit) -> bool:
    return bool(await edit.find("rule", ["daarion-system-admin"]))


def _same_body(change: Change) -> bool:
    return change.before is not None and change.before.body == change.body


async def _add(edit: PolicyEdit, spec: PolicyObject) -> StoredObject:
    if await edit.find(spec.kind, [spec.key]):
        raise Conflict(f"that {spec.kind} exists already; change it with PUT")
    return await _put(edit, spec, None)


async def _put(edit: PolicyEdit, spec: PolicyObject, before: StoredObject | None) -> StoredObject:
    await _check_new_keys(edit, [(spec, ())])
    if isinstance(spec, EntitySpec) and await _has_daarion_pack(edit):
        spec = daarion.with_pack_keys(spec)
    change = Change(spec.kind, spec.key, before, body_of(spec))
    if not _same_body(change):
        await edit.write([change])
    return (await edit.find(spec.kind, [spec.key]))[spec.key]


def _require_editable(
    kind: Kind, stored: StoredObject | None, if_match: str | None
) -> StoredObject:
    """Returns the object if it exists, comes from the API, and satisfies `If-Match`."""
    if stored is None:
        raise NotFound(f"there is no such {kind.kind}")
    if stored.source != Source.API:
        raise Conflict(f"this {kind.kind} comes from a config file; change it there")
    if if_match is not None:
        # A compressing proxy marks a tag as weak, and people leave its quotes out.
        tags = {tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")}
        if tags.isdisjoint(("*", etag(stored).strip('"'))):
            raise PreconditionFailed(f"this {kind.kind} has changed since you read it (If-Match)")
    return stored
