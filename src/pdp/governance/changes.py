"""A set of changes to a policy, as a replay or a proposal gives it."""

from typing import Any

from pydantic import Field
from pydantic.alias_generators import to_snake

from pdp.errors import BadInput
from pdp.formats.documents import check_name
from pdp.formats.strict_json import load_stored
from pdp.policies.schemas import entity_key
from pdp.policies.sections import SECTIONS, PolicyDocument
from pdp.policies.service import bodies_of, completed, replacements
from pdp.policies.store import Change, Edit

KINDS = [kind.kind for kind in SECTIONS.values()]


class ChangeSet(PolicyDocument):
    remove: list[str | dict[str, str]] | dict[str, list[str | dict[str, str]]] = Field(
        [], description="Rule ids, {type, id} of entities, or {kind, id} of anything else."
    )

    def _removals(self) -> list[tuple[str, str]]:
        by_section = self.remove if isinstance(self.remove, dict) else {"rules": self.remove}
        removals = []
        for section, items in by_section.items():
            if to_snake(section) not in SECTIONS:
                raise BadInput("is not a section of a policy", ("remove", section))
            for n, item in enumerate(items):
                item = {"id": item} if isinstance(item, str) else item
                kind = item.get(
                    "kind", "entity" if "type" in item else SECTIONS[to_snake(section)].kind
                )
                name = check_name(item.get("id"), ("remove", n, "id"))
                if kind == "entity":
                    name = entity_key(check_name(item.get("type"), ("remove", n, "type")), name)
                removals.append((check_name(kind, ("remove", n, "kind")), name))
        return removals

    async def against(self, edit: Edit) -> list[Change]:
        """What it would change in the stored policy. `edit` need not hold the lock."""
        bodies = bodies_of((await completed(edit, self)).objects())
        changes = [
            c
            for c in await replacements(edit, bodies)
            if not (c.before and c.before.body == c.body)
        ]
        for n, (kind, key) in enumerate(dict.fromkeys(self._removals())):
            stored = (await edit.find(kind, [key])).get(key) if kind in KINDS else None
            if stored is None or key in bodies.get(kind, ()):
                raise BadInput(
                    "must name something that exists, and is not also written", ("remove", n)
                )
            changes.append(Change(kind, key, stored, None))
        return changes


def difference(kind: str, key: str, before: str | None, after: str | None) -> dict[str, Any]:
    old, new = (load_stored(body) if body else None for body in (before, after))
    fields = sorted(n for n in {*old, *new} if old.get(n) != new.get(n)) if old and new else None
    return {
        **Change(kind, key, None, after).subject,
        "change": "delete" if new is None else "create" if old is None else "update",
        "fields": fields,
        "before": old,
        "after": new,
    }
