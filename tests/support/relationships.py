"""A short spelling for relationships, and a workspace to try them in."""

from tests.support.server import new_workspace

PLAN, RELATIONSHIPS = "/internal/pdp/plan", "/api/relationships"
DRIVE = [
    {"id": "group", "relations": {"member": "direct"}},
    {"id": "folder", "relations": {"parent": "direct", "viewer": "direct or viewer from parent"}},
    {
        "id": "document",
        "relations": {
            "parent": "direct",
            "banned": "direct",
            "editor": "direct",
            "viewer": "direct or editor or viewer from parent",
        },
    },
]
ANN_TO_PLAN = (
    "user/ann member group/sales",
    "group/sales#member viewer folder/q3",
    "folder/q3 parent document/plan",
)


def party(text):
    """`group/sales#member` is the members of the group sales."""
    name, _, relation = text.partition("#")
    kind, _, name = name.partition("/")
    return {"type": kind, "id": name} | ({"relation": relation} if relation else {})


def link(text, **fields):
    """`user/ann viewer document/plan` says that Ann is a viewer of the document."""
    subject, relation, resource = text.split(" ")
    return {"resource": party(resource), "relation": relation, "subject": party(subject), **fields}


def asking(actor, action, resource, **fields):
    """A native request. A resource with no id, such as `document`, makes it one for a plan."""
    who, what = party(actor), party(resource)
    return {
        "actor": {"actor_id": who["id"], "actor_type": who["type"]},
        "action": action,
        "resource": {key: value for key, value in what.items() if value},
        **fields,
    }


class Drive:
    """A new workspace with these types. Unless `rules` are given, an action is a relation."""

    def __init__(self, server, *links, types=DRIVE, rules=None, **sections):
        self.server, self.workspace = server, new_workspace()
        self.admin = self.client("admin")
        by_relation = [{"id": "by-relation", "action": "ALLOW", "when": "related(action)"}]
        self.load(relationTypes=types, rules=by_relation if rules is None else rules, **sections)
        self.write(*links)

    def client(self, *roles, **claims):
        return self.server.client(*roles, workspace=self.workspace, **claims)

    def load(self, **sections):
        response = self.admin.post("/api/policies/import", json=sections)
        assert response.status_code == 200, response.text

    def write(self, *links, verb="write"):
        links = [link(one) if isinstance(one, str) else one for one in links]
        for start in range(0, len(links), 1000):
            response = self.admin.post(RELATIONSHIPS, json={verb: links[start:][:1000]})
            assert response.status_code == 200, response.text

    def delete(self, *links):
        self.write(*links, verb="delete")

    def stored(self, **filters):
        response = self.admin.get(RELATIONSHIPS, params={"limit": 10_000, **filters})
        assert response.status_code == 200, response.text
        return response.json()

    def decide(self, actor, action, resource, **fields):
        return self.admin.decide(asking(actor, action, resource, **fields))

    def may(self, *question, **fields):
        return self.decide(*question, **fields)["effect"] == "permit"

    def plan(self, actor, action, kind, **fields):
        response = self.admin.post(PLAN, json=asking(actor, action, kind, **fields))
        assert response.status_code == 200, response.text
        return response.json()

    def search(self, actor, action, resource, limit=1000):
        """The ids of the party that has no id, or the actions if `action` is None, in full."""
        body = {"subject": party(actor), "action": {"name": action}, "resource": party(resource)}
        sought = "action" if action is None else "resource" if "/" in actor else "subject"
        found, page = [], {"limit": limit}
        while page.get("token") != "":
            response = self.admin.post(f"/access/v1/search/{sought}", json=body | {"page": page})
            assert response.status_code == 200, response.text
            found += [result.get("id") or result["name"] for result in response.json()["results"]]
            page["token"] = response.json()["page"]["next_token"]
        return found
