"""The benchmarks' policy and requests, in pdp's format and in Cerbos's."""

import random
from dataclasses import dataclass
from typing import Any

TYPES = 200
_DEPARTMENTS = ("sales", "legal", "finance", "support", "research")


@dataclass(frozen=True)
class Question:
    actor: str
    role: str
    department: str
    action: str
    type: str
    id: str
    attributes: dict[str, Any]

    def ours(self) -> dict[str, Any]:
        return {
            "actor": {
                "actor_id": self.actor,
                "actor_type": "human",
                "roles": [self.role],
                "attributes": {"department": self.department},
            },
            "action": self.action,
            "resource": {"type": self.type, "id": self.id, "attributes": self.attributes},
        }

    def for_authzen(self) -> dict[str, Any]:
        properties = {"roles": [self.role], "department": self.department}
        return {
            "subject": {"type": "user", "id": self.actor, "properties": properties},
            "action": {"name": self.action},
            "resource": {"type": self.type, "id": self.id, "properties": self.attributes},
        }

    def for_cerbos(self) -> dict[str, Any]:
        resource = {"kind": self.type, "id": self.id, "attr": self.attributes}
        attributes = {"department": self.department}
        return {
            "principal": {"id": self.actor, "roles": [self.role], "attr": attributes},
            "resources": [{"actions": [self.action], "resource": resource}],
        }


def questions(count: int = 5000, types: int = TYPES) -> list[Question]:
    chance = random.Random(1)

    def one() -> Question:
        actor, stranger = (f"user:{chance.randrange(1000)}" for _ in range(2))
        return Question(
            actor=actor,
            role=chance.choices(("manager", "viewer", "employee"), (1, 2, 7))[0],
            department=chance.choice(_DEPARTMENTS),
            action=chance.choices(("read", "edit", "delete"), (5, 4, 1))[0],
            type=f"type{chance.randrange(types)}",
            id=f"record-{chance.randrange(1_000_000)}",
            attributes={
                "owner": actor if chance.random() < 0.4 else stranger,
                "department": chance.choice(_DEPARTMENTS),
                "archived": chance.random() < 0.15,
            },
        )

    return [one() for _ in range(count)]


def equals(path: str, value: Any) -> dict[str, Any]:
    return {"==": [{"var": path}, value]}


def rules(types: int = TYPES) -> list[dict[str, Any]]:
    def has_role(role: str) -> dict[str, Any]:
        return {"in": [role, {"var": "actor.roles"}]}

    reads, edits = equals("action", "read"), equals("action", "edit")
    owns = equals("resource.attributes.owner", {"var": "actor.actor_id"})
    near = equals("resource.attributes.department", {"var": "actor.attributes.department"})
    shapes = {
        "archived": ("BLOCK", [edits, equals("resource.attributes.archived", True)]),
        "manager": ("ALLOW", [has_role("manager")]),
        "viewer": ("ALLOW", [reads, has_role("viewer")]),
        "owner": ("ALLOW", [edits, owns]),
        "department": ("ALLOW", [reads, near]),
    }
    return [
        {
            "id": f"type{n}-{name}",
            "action": action,
            "condition": {"and": [equals("resource.type", f"type{n}"), *tests]},
        }
        for n in range(types)
        for name, (action, tests) in shapes.items()
    ]


def rules_as_text(types: int = TYPES) -> list[dict[str, Any]]:
    """The same as `rules`, in CEL."""
    same_department = "resource.attributes.department == actor.attributes.department"
    shapes = {
        "archived": ("BLOCK", 'action == "edit" && resource.attributes.archived == true'),
        "manager": ("ALLOW", '"manager" in actor.roles'),
        "viewer": ("ALLOW", 'action == "read" && "viewer" in actor.roles'),
        "owner": ("ALLOW", 'action == "edit" && resource.attributes.owner == actor.actor_id'),
        "department": ("ALLOW", f'action == "read" && {same_department}'),
    }
    return [
        {"id": f"type{n}-{name}", "action": action, "when": f'resource.type == "type{n}" && {test}'}
        for n in range(types)
        for name, (action, test) in shapes.items()
    ]


def cerbos_policies() -> list[dict[str, Any]]:
    def rule(effect: str, action: str, role: str, test: str | None = None) -> dict[str, Any]:
        condition = {"condition": {"match": {"expr": test}}} if test else {}
        return {"actions": [action], "effect": f"EFFECT_{effect}", "roles": [role], **condition}

    shapes = [
        rule("DENY", "edit", "*", "R.attr.archived == true"),
        rule("ALLOW", "*", "manager"),
        rule("ALLOW", "read", "viewer"),
        rule("ALLOW", "edit", "*", "R.attr.owner == P.id"),
        rule("ALLOW", "read", "*", "R.attr.department == P.attr.department"),
    ]
    return [
        {
            "apiVersion": "api.cerbos.dev/v1",
            "resourcePolicy": {"version": "default", "resource": f"type{n}", "rules": shapes},
        }
        for n in range(TYPES)
    ]
