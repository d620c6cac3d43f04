"""Versions of the policy, and the stored tables that guard each change, over HTTP."""

import pytest

from tests.governance.helpers import VERSIONS, rule, tool_is, violated
from tests.support.server import Server, run_pdp


def test_a_change_that_breaks_a_stored_table_is_refused(admin):
    admin.add_rule("a", condition=tool_is("a"))
    case = {"name": "a works", "request": {"tool": "a"}, "expect": {"effect": "permit"}}
    none = {"name": "no b", "request": {"tool": "b"}, "expect": {"rule_id": None}}
    wrong = case | {"request": {"tool": "b"}}
    assert violated(admin.post("/api/policy-tables", json={"tests": [wrong]})) == ["decision_table"]
    assert (
        admin.post("/api/policy-tables", json={"id": "t", "tests": [case, none]}).status_code == 201
    )
    refused = admin.delete("/api/policies/a")
    assert refused.json()["error"] == 't: a works: effect is "deny", not "permit"'
    assert violated(admin.post("/api/policies", json=rule("b", "BLOCK"))) == ["decision_table"]
    assert admin.add_rule("c", condition=tool_is("c")).json()["version"] == 3


@pytest.mark.slow
def test_reading_comparing_and_resetting(database):
    with Server(**database.hardened) as server:
        admin = server.client("admin")
        admin.put("/api/policies/pol-allow-search", json={"priority": 21})
        admin.add_rule("new", condition=tool_is("new"))
        decision_id = admin.decide({"tool": "new"})["decision_id"]
        differences = admin.get(f"{VERSIONS}/1/compare/3").json()
        assert [(d["id"], d["change"], d["fields"]) for d in differences] == [
            ("new", "create", None),
            ("pol-allow-search", "update", ["priority"]),
        ]
        assert admin.post("/api/policies/reset").json() == {"changed": 2, "policyVersion": 4}
        first, last = (admin.get(f"{VERSIONS}/{n}").json() for n in (1, 4))
        assert (first["policy"], first["contentHash"]) == (last["policy"], last["contentHash"])
        assert admin.get(f"{VERSIONS}/5").status_code == 404
        assert len(admin.events(event_type="store_reset")) == len(admin.decisions()) == 1
        explained = run_pdp("policy", "explain", "--decision", decision_id, "--url", server.url)
        assert "=> new (ALLOW, 0): true" in explained.stdout
