"""A proposed change of policy, its risk flags, and the governance rules that block it. No I/O."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pdp.auth.callers import Caller
from pdp.base.formats.identifiers import person_key
from pdp.base.formats.strict_json import load_stored
from pdp.engine import Facts, Outcome, Policy, Request
from pdp.engine.analysis.nodes import running_order, verdict
from pdp.engine.request_data import build_data
from pdp.governance.changes import LABELS, changed_attributes, difference, labels_of, parent_in
from pdp.policies.files.truthlayer import CATEGORY
from pdp.policies.snapshots import Snapshot

_PERMITTING = (Outcome.ALLOW, Outcome.REDACT)
_SECURITY_KINDS = ("setting", "table", "manifest", "relation_type")
_SECURITY_WORDS = {"security", CATEGORY}
# Matches the names of entity attributes that give a role or a level, to the entity or to others
# over it. It covers those that the guards and packs read, and common names for custom ones.
_PRIVILEGE_ATTRIBUTE = re.compile(
    r"role|level|clearance|sensitivity|permission|privilege|entitlement|plaintext|admin|owner"
    r"|member|group|scope|microdao|allowed|blocked|all_?agents",
    re.IGNORECASE,
)
# An ALLOW with one of these fields can shadow a laxer ALLOW of lower priority. So editing or
# removing it may widen access.
_RESTRICTING_FIELDS = ("limit", "requiresConsent", "obligations")


class Operation(NamedTuple):
    """One object's JSON before and after the proposal. None means that it does not exist then."""

    kind: str
    key: str
    before: str | None
    after: str | None


@dataclass
class Proposal:
    """A change of policy that takes effect only after a person has approved it."""

    id: str
    author: str
    author_type: str
    created_at: str
    title: str = ""
    reason: str = ""
    sources: list[str] = field(default_factory=list)
    provenance: dict[str, str] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    has_personal_data: bool = False
    status: str = "open"
    revision: int = 0
    reviews: list[dict[str, Any]] = field(default_factory=list)
    policy_version: int | None = None
    assisted_by: str | None = None
    dependants: dict[str, list[str]] = field(default_factory=dict)
    """The rules that it affects through `dependsOn`, a group or a definition, with their labels."""
    overrides: dict[str, list[str]] = field(default_factory=dict)
    """The labelled rules that the proposal can override without editing them, with their labels."""
    is_rollback: bool = False
    changes_inheritance: bool = False
    """Whether the proposal changes a value that some rule reads under `resource.parent`."""
    involved: dict[str, str] = field(default_factory=dict)
    """`definitions_involved` when this revision was written, which is what its reviewers saw."""

    def __post_init__(self) -> None:
        self.operations = [Operation(*operation) for operation in self.operations]

    @property
    def approvals(self) -> list[dict[str, Any]]:
        return [r for r in self.reviews if r["verdict"] == "approve" and not r["void"]]

    @property
    def approvers(self) -> set[str]:
        """The distinct people who have approved, as `person_key`s, without the author.

        Earlier releases took two spellings of one id for two people, so stored reviews may repeat a
        person.
        """
        return {person_key(r["reviewerId"]) for r in self.approvals} - {person_key(self.author)}

    def diff(self) -> list[dict[str, Any]]:
        return [difference(*operation) for operation in self.operations]

    def node_types(self) -> list[str]:
        """The kinds of object that it changes, and the labels of the rules that it affects."""
        names = {"policy", *(operation.kind for operation in self.operations)}
        names.update(*self.dependants.values(), *self.overrides.values())
        for kind, _, *bodies in self.operations:
            if kind in ("rule", "template"):
                for fields in (load_stored(body) for body in bodies if body):
                    names.update(labels_of(fields if kind == "rule" else fields["rule"]))
        return sorted(names)

    def flags(self) -> list[str]:
        """The reasons for a reviewer to look closely. In doubt, a flag is raised."""
        types = self.node_types()
        raised = {
            "widens_access": bool(self.dependants) or any(map(_may_widen, self.diff())),
            "security": any(name in _SECURITY_WORDS or name in _SECURITY_KINDS for name in types)
            or self.changes_inheritance
            or any(map(_changes_privileges, self.operations)),
            "personal_data": self.has_personal_data,
        }
        return [name for name, is_raised in raised.items() if is_raised]

    def attributes(self) -> dict[str, Any]:
        """The resource attributes that governance rules read.

        Another application can send the same attributes to ask about its own proposals.
        """
        return {
            "approvals": len(self.approvers),
            "reviewer_roles": sorted(
                {
                    role
                    for review in self.approvals
                    if person_key(review["reviewerId"]) in self.approvers
                    for role in review["roles"]
                }
            ),
            "node_types": [*self.node_types(), *self.flags()],
            "operations": len(self.operations),
            "content_length": sum(len(operation.after or "") for operation in self.operations),
        }

    def violations(
        self, snapshot: Snapshot, caller: Caller, action: str, facts: Facts
    ) -> list[dict[str, Any]]:
        """Every governance rule that blocks `action`. A decision would name only the first."""
        actor = {
            "actor_id": caller.id,
            "actor_type": caller.type,
            "roles": list(caller.token_roles),
        }
        resource = {"type": "proposal", "id": self.id, "attributes": self.attributes()}
        assistant = caller.assisted_by or self.assisted_by
        request = Request(
            actor, action, resource, {}, {"agent_assisted_by": assistant} if assistant else {}
        )
        data = build_data(snapshot.policy, request, time.time())
        return list(_blocking_rules(snapshot.policy, data, facts))

    def as_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "status": self.status,
            "revision": self.revision,
            "title": self.title,
            "author": self.author,
            "authorType": self.author_type,
            "agentAssistedBy": self.assisted_by,
            "createdAt": self.created_at,
            "reason": self.reason,
            "sources": self.sources,
            **self.provenance,
            "flags": self.flags(),
            "diff": self.diff(),
            "dependants": sorted(self.dependants),
            "overrides": sorted(self.overrides),
            "reviews": self.reviews,
            "policyVersion": self.policy_version,
        }


def _changes_privileges(operation: Operation) -> bool:
    """Whether the operation changes an entity's parent, or an attribute that grants access.

    Taking a role away counts too, because a BLOCK rule may match a role such as `suspended`.
    """
    if operation.kind != "entity":
        return False
    before, after = operation.before, operation.after
    # Whoever owns the new parent may gain rights over the entity.
    is_moved = bool(before and after) and parent_in(before) != parent_in(after)
    return is_moved or any(map(_PRIVILEGE_ATTRIBUTE.search, changed_attributes(before, after)))


def _is_governance(category: str | None) -> bool:
    return (category or "").lower() == CATEGORY


def _blocking_rules(policy: Policy, data: dict[str, Any], facts: Facts) -> Iterator[dict[str, Any]]:
    governing = (
        r
        for r in policy.rules.values()
        if _is_governance(r.category)
        and r.action is Outcome.BLOCK
        and not (r.plugin_id or r.plugin_group)
    )
    for rule in sorted(governing, key=running_order):
        if policy.is_in_force(rule.id) and verdict(rule.condition.root, data, facts) != "false":
            reason = rule.reason or rule.id
            yield {
                "rule": reason,
                "ruleId": rule.id,
                "message": f"{reason}: {rule.description or 'blocked'}",
            }


def _may_widen(change: dict[str, Any]) -> bool:
    """Whether this entry of a diff could permit a request that is denied now."""
    if change["kind"] != "rule":
        return change["kind"] not in ("template", "table")
    before, after = change["before"], change["after"]
    if change["fields"] is not None and LABELS.issuperset(change["fields"]):
        return _is_governance(before.get("category")) and not _is_governance(after.get("category"))
    lifts_restriction = (
        before
        and before["enabled"]
        and (before["action"] != Outcome.ALLOW or any(map(before.get, _RESTRICTING_FIELDS)))
    )
    return bool(
        lifts_restriction or (after and after["enabled"] and after["action"] != Outcome.BLOCK)
    )
