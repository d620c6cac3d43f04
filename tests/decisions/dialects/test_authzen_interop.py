"""The AuthZEN working group's interop cases, with their policies as ordinary rules and entities."""

import base64
import json

from tests.support.conditions import var
from tests.support.needs import shared_file


def allow(id, actions, *tests):
    return {
        "id": id,
        "action": "ALLOW",
        "condition": {"and": [{"in": [var("action"), actions]}, *tests]},
    }


def has_role(*roles):
    return {"intersects": [var("actor.roles"), list(roles)]}


def same(resource_key, actor_path):
    return {"==": [var(f"resource.attributes.{resource_key}"), var(actor_path)]}


def cases(name):
    return json.loads(shared_file(f"vectors/authzen/{name}.json").read_text())


def load(admin, rules, entities):
    assert admin.post(
        "/api/policies/import", json={"rules": rules, "entities": entities}
    ).is_success


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def test_todo(admin):
    people = {
        "rick@the-citadel.com": ["admin", "evil_genius"],
        "morty@the-citadel.com": ["editor"],
        "summer@the-smiths.com": ["editor"],
        "beth@the-smiths.com": ["viewer"],
        "jerry@the-smiths.com": ["viewer"],
    }
    writes, owns = (
        has_role("editor", "admin", "evil_genius"),
        same("ownerID", "actor.attributes.email"),
    )
    rules = [
        allow("read", ["can_read_user", "can_read_todos"]),
        allow("create", ["can_create_todo"], writes),
        allow("own", ["can_update_todo", "can_delete_todo"], writes, owns),
        allow("admin", ["can_delete_todo"], has_role("admin")),
        allow("genius", ["can_update_todo"], has_role("evil_genius")),
    ]
    ids = (
        base64.b64encode(b"\n$fd%d614d3-c39a-4781-b7bd-8b96f5a5100d\x12\x05local" % n)
        for n in range(5)
    )
    entities = [
        {"type": "user", "id": id.decode(), "attributes": {"email": email, "roles": roles}}
        for id, (email, roles) in zip(ids, people.items(), strict=True)
    ]
    load(admin, rules, entities)
    todo = cases("todo")
    assert (len(todo["evaluation"]), len(todo["evaluations"])) == (40, 3)
    for case in todo["evaluation"]:
        answer = admin.post("/access/v1/evaluation", json=case["request"]).json()
        assert answer["decision"] is case["expected"], case
    for case in todo["evaluations"]:
        answer = admin.post("/access/v1/evaluations", json=case["request"])
        assert answer.text == compact({"evaluations": case["expected"]})


def test_search(admin):
    users = {
        "alice": ("manager", "Sales"),
        "bob": ("employee", "Legal"),
        "carol": ("contractor", "Legal"),
        "dan": ("manager", "Finance"),
        "erin": ("employee", "Finance"),
        "felix": ("contractor", "Accounting"),
    }
    held = {
        "Sales": (107, 110, 113),
        "Accounting": (104, 106, 109, 111, 114, 118, 120),
        "Finance": (115,),
    }
    departments = {record: name for name, records in held.items() for record in records}
    entities = [
        {"type": "user", "id": name, "attributes": {"roles": [role], "department": department}}
        for name, (role, department) in users.items()
    ] + [
        {
            "type": "record",
            "id": str(n),
            "attributes": {
                "owner": list(users)[(n - 101) % 6],
                "department": departments.get(n, "Legal"),
            },
        }
        for n in range(101, 121)
    ]
    near = same("department", "actor.attributes.department")
    rules = [
        allow("owner", ["view", "edit", "delete"], same("owner", "actor.actor_id")),
        allow("department", ["view"], near),
        allow("manager-views", ["view"], has_role("manager")),
        allow("manager-edits", ["edit"], has_role("manager"), near),
    ]
    load(admin, rules, entities)
    for sought, count in (("subject", 60), ("resource", 18)):
        found = cases(f"search-{sought}")["evaluation"]
        assert len(found) == count
        for case in found:
            answer = admin.post(f"/access/v1/search/{sought}", json=case["request"])
            assert answer.text == compact(case["expected"])
