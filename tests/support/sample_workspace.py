"""A workspace that makes a real object of any kind when a request names one."""

import json
import re
import secrets
import uuid

from tests.support.server import new_workspace

PERSON = "user:1"
MARK = "kept-at-home"
"""In the text of every object, so that one which leaks is recognised."""

FAR = {"periodStart": "2020-01-01", "periodEnd": "2100-01-01"}
CASE = {"name": MARK, "request": {"tool": "untried"}, "expect": {"effect": "deny"}}
SHARE = {
    "resource": {"type": "{relation_type}", "id": MARK},
    "relation": "viewer",
    "subject": {"type": "user", "id": PERSON},
}
NAMED = re.compile(r"\{([a-z_]+)\}")


def for_tool(name):
    return {"==": [{"var": "tool"}, name]}


def _new_name():
    return f"n{secrets.token_hex(6)}"


_PLAIN = {
    "rule": (
        "/api/policies",
        {"id": "{new}", "action": "BLOCK", "condition": for_tool("{new}"), "description": MARK},
    ),
    "entity": ("/api/entities", {"type": "doc", "id": "{new}", "attributes": {"note": MARK}}),
    "pattern": ("/api/redaction-patterns", {"name": MARK, "pattern": r"TCK-\d+"}),
    "definition": ("/api/definitions", {"id": "{new}", "when": f'tool == "{MARK}"'}),
    "relation_type": (
        "/api/relation-types",
        {"id": "{new}", "relations": {"viewer": "direct"}, "description": MARK},
    ),
    "group": ("/api/plugin-groups", {"id": "{new}", "pluginIds": [MARK]}),
    "manifest": ("/api/plugin-manifests", {"id": "{new}", "permissions": [f"tool:{MARK}"]}),
    "table": ("/api/policy-tables", {"tests": [CASE]}),
    "template": (
        "/api/policy-templates",
        {
            "name": MARK,
            "parameters": {"tool": {"type": "string"}},
            "rule": {"action": "BLOCK", "condition": for_tool({"param": "tool"})},
        },
    ),
    "report": ("/api/audit/reports", {"title": MARK, **FAR}),
    "consent": (
        "/api/privacy/consents",
        {"purpose": "analytics", "targetAgent": "{new}", "metadata": {"note": MARK}},
    ),
    "device": ("/api/devices", {"name": MARK}),
    "hold": ("/admin/legal-holds", {"subject": "{new}", "reason": MARK}),
    "retention": (
        "/api/privacy/retention",
        {"resourceType": MARK, "retentionDays": 0, "action": "archive"},
    ),
    "alert_rule": ("/api/audit/alert-rules", {"name": MARK, "threshold": 2, "window": "1m"}),
}


class SampleWorkspace:
    """`PERSON` owns what has an owner, and `client` is theirs, as an admin."""

    def __init__(self, server, database):
        self.name, self._database = new_workspace(), database
        self.client = server.client("admin", sub=PERSON, workspace=self.name)
        self._colleague = server.client("admin", sub="user:2", workspace=self.name)
        self._kept = {}
        self.ids = set()
        """Of all that was made."""

    def close(self):
        self.client.close()
        self._colleague.close()

    def fill(self, value, *, fresh=False):
        """`value` with an id for each `{kind}` in it. Unless `fresh`, an earlier object may do."""

        def id_of(found):
            kind = found[1]
            if kind == "new":
                return _new_name()
            if fresh:
                return self._make(kind)
            if kind not in self._kept:
                self._kept[kind] = self._make(kind)
            return self._kept[kind]

        return json.loads(NAMED.sub(id_of, json.dumps(value)))

    def _make(self, kind):
        made = self._post(*_PLAIN[kind])["id"] if kind in _PLAIN else getattr(self, f"_{kind}")()
        if len(made) > 10 and kind != "setting":
            self.ids.add(made)
        return made

    def _post(self, address, body, client=None):
        address, body = self.fill([address, body], fresh=True)
        response = (client or self.client).post(address, json=body)
        assert response.is_success, (address, response.text)
        return response.json()

    def _decided(self, action):
        tool = f"tool-to-{action}"
        if action not in self._kept:
            self._kept[action] = self.client.add_rule(tool, action, for_tool(tool), priority=9)
        arguments = {"note": MARK, "n": _new_name()}
        return self.client.decide(
            {"tool": tool, "args": arguments, "context": {"owner_id": PERSON}}
        )

    def _decision(self):
        return self._decided("ALLOW")["decision_id"]

    def _approval(self):
        return self._decided("REQUIRE_APPROVAL")["obligations"]["approval"]["id"]

    def _version(self):
        return str(self._post(*_PLAIN["rule"])["version"])

    def _relationship(self):
        """Returns the type of its resource."""
        share = self.fill(SHARE, fresh=True)
        self._post("/api/relationships", {"write": [share]})
        return share["resource"]["type"]

    def _provider(self):
        body = {"category": "{new}", "pluginId": MARK}
        return self._post("/api/active-providers", body)["category"]

    def _setting(self):
        changed = self.client.put("/api/policy-settings/require_proposals", json={"value": False})
        return changed.json()["id"]

    def _secret(self):
        self.client.put(f"/api/privacy/vault/{(name := _new_name())}").raise_for_status()
        return name

    def _credential(self):
        body = {"did": "did:example:1"}
        return self._post("/api/privacy/consents/{consent}/credential", body)["credential"]

    def _final_report(self):
        return self._post("/api/audit/reports/{report}/finalize", None)["id"]

    def _proposal(self, author=None):
        body = {"reason": MARK, "changes": {"rules": [_PLAIN["rule"][1]]}}
        return self._post("/api/proposals", body, author or self._colleague)["id"]

    def _own_proposal(self):
        return self._proposal(self.client)

    def _approved_proposal(self):
        body = {"verdict": "approve", "revision": 1}
        return self._post("/api/proposals/{proposal}/review", body)["id"]

    def _webhook(self):
        """The server allows no host, so it would neither save this one nor ever call it."""
        hook_id = str(uuid.uuid4())
        self._database.sql(
            "INSERT INTO webhooks (workspace, id, url, topics, secret, created_at)"
            " VALUES ($1, $2, $3, '{approval.escalated}', 'whsec_', now())",
            args=(self.name, hook_id, f"https://hooks.invalid/{MARK}"),
        )
        return hook_id
