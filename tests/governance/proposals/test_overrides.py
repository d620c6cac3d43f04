"""A change that can override a rule needs the reviewers of that rule."""

import pytest

from pdp.governance.proposals import overrides
from pdp.governance.proposals.model import Proposal
from pdp.policies.schemas import RuleSpec
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import Change, PolicyHead
from tests.governance.helpers import PROPOSALS, govern, propose, review, rule, violated
from tests.support.conditions import tool_is, var_is


def entity(id, type="human", **attributes):
    return {"type": type, "id": id, "attributes": attributes}


WIPE, SECURITY = tool_is("wipe"), {"tags": ["security"], "priority": 100}
GUARD = rule("guard", "BLOCK", WIPE, **SECURITY)
ABOVE = rule("x", "ALLOW", WIPE, priority=200)
LARGE = GUARD | {"condition": {">": [{"var": "args.n"}, 100]}}
LIMITED = rule("guard", "ALLOW", WIPE, limit={"max": 1, "per": "1h"}, **SECURITY)
GROUP = {"id": "g", "pluginIds": ["drive"]}
ON_GMAIL = GUARD | {"pluginId": "gmail"}
FROZEN = GUARD | {
    "condition": {"and": [var_is("resource.type", "doc"), {"var": "resource.attributes.frozen"}]}
}
PATTERN = {"id": "p", "name": "Tickets", "pattern": "TCK"}
TEMPLATE = {"id": "t", "name": "T", "rule": {"action": "BLOCK", "condition": True, **SECURITY}}

# The stored policy, and the change that is proposed.
TOUCHING = {
    "an ALLOW above": ({"rules": [GUARD]}, {"rules": [ABOVE]}),
    "a REDACT above": ({"rules": [GUARD]}, {"rules": [ABOVE | {"action": "REDACT"}]}),
    "an approval above": ({"rules": [GUARD]}, {"rules": [ABOVE | {"action": "REQUIRE_APPROVAL"}]}),
    "on another path": (
        {"rules": [GUARD]},
        {"rules": [ABOVE | {"condition": var_is("agent", "a")}]},
    ),
    "a raised priority": ({"rules": [GUARD, ABOVE | {"priority": 1}]}, {"rules": [ABOVE]}),
    "enabling": ({"rules": [GUARD, ABOVE | {"enabled": False}]}, {"rules": [ABOVE]}),
    "widening": ({"rules": [GUARD, ABOVE | {"condition": tool_is("a")}]}, {"rules": [ABOVE]}),
    "a tie with a limit": ({"rules": [LIMITED]}, {"rules": [ABOVE | {"id": "a", "priority": 100}]}),
    "a BLOCK above an ALLOW": ({"rules": [LIMITED]}, {"rules": [ABOVE | {"action": "BLOCK"}]}),
    "where it would fail": (
        {"rules": [LARGE]},
        {"rules": [ABOVE | {"condition": var_is("args.n", "lots")}]},
    ),
    "switching a dependant on": (
        {"rules": [GUARD, rule("on", enabled=False), ABOVE | {"dependsOn": ["on"]}]},
        {"rules": [rule("on")]},
    ),
    "growing a group": (
        {"rules": [ON_GMAIL, ABOVE | {"pluginGroup": "g"}], "pluginGroups": [GROUP]},
        {"pluginGroups": [GROUP | {"pluginIds": ["gmail"]}]},
    ),
    "uncovering an ALLOW": (
        {"rules": [GUARD, ABOVE, rule("lid", "BLOCK", WIPE, priority=300)]},
        {"remove": ["lid"]},
    ),
    "another provider": (
        {"rules": [ON_GMAIL]},
        {"activeProviders": [{"category": "email", "pluginId": "other"}]},
    ),
    "an attribute that it reads": (
        {"rules": [FROZEN], "entities": [entity("d", "doc", frozen=True)]},
        {"remove": [{"type": "doc", "id": "d"}]},
    ),
    "an attribute of an exception": (
        {"rules": [GUARD, ABOVE | {"condition": {"var": "actor.attributes.trusted"}}]},
        {"entities": [entity("eve", trusted=True)]},
    ),
    "a pattern": (
        {"rules": [GUARD | {"action": "REDACT"}], "redactionPatterns": [PATTERN]},
        {"redactionPatterns": [PATTERN | {"enabled": False}]},
    ),
}
FOLDER = entity("f", "folder", editors=["eve"])
FILED = entity("d", "doc") | {"parent": {"type": "folder", "id": "f"}}
INHERITS = rule(
    "x",
    "ALLOW",
    {"in_list": [{"var": "actor.actor_id"}, {"var": "resource.parent.attributes.editors"}]},
)
SECURITY_ITSELF = {
    "another parent": ({"entities": [entity("d", "doc")]}, {"entities": [FILED]}),
    "no parent": ({"entities": [FILED]}, {"entities": [entity("d", "doc")]}),
    "a new child": ({"rules": [INHERITS], "entities": [FOLDER]}, {"entities": [FILED]}),
    "a new parent": ({"rules": [INHERITS], "entities": [FILED]}, {"entities": [FOLDER]}),
    "a deleted child": (
        {"rules": [INHERITS], "entities": [FOLDER, FILED]},
        {"remove": [{"type": "doc", "id": "d"}]},
    ),
    "a deleted parent": (
        {"rules": [INHERITS], "entities": [FOLDER, FILED]},
        {"remove": [{"type": "folder", "id": "f"}]},
    ),
    "a role": ({}, {"entities": [entity("eve", roles=["system_admin"])]}),
    "a lost role": (
        {"entities": [entity("eve", roles=["suspended"])]},
        {"entities": [entity("eve")]},
    ),
    "a level": ({}, {"entities": [entity("bot", "agent", maxSensitivity="restricted")]}),
    "a lower label": (
        {"entities": [entity("d", "doc", sensitivity="restricted")]},
        {"remove": [{"type": "doc", "id": "d"}]},
    ),
    "a team": ({}, {"entities": [entity("t", "team", members=["eve"])]}),
    "a template": ({"templates": [TEMPLATE]}, {"remove": [{"kind": "template", "id": "t"}]}),
}
HARMLESS = {
    "a parent that no rule reads": ({"entities": [FOLDER]}, {"entities": [FILED]}),
    "a folder without children": ({"rules": [INHERITS]}, {"entities": [FOLDER]}),
    "below": ({"rules": [GUARD]}, {"rules": [ABOVE | {"priority": 99}]}),
    "a tie that the BLOCK wins": ({"rules": [GUARD]}, {"rules": [ABOVE | {"priority": 100}]}),
    "another tool": ({"rules": [GUARD]}, {"rules": [ABOVE | {"condition": tool_is("a")}]}),
    "another range": (
        {"rules": [LARGE]},
        {"rules": [ABOVE | {"condition": {"<": [{"var": "args.n"}, 5]}}]},
    ),
    "another plugin": (
        {"rules": [ON_GMAIL], "pluginGroups": [GROUP]},
        {"rules": [ABOVE | {"pluginGroup": "g"}]},
    ),
    "another BLOCK": ({"rules": [GUARD]}, {"rules": [ABOVE | {"action": "BLOCK"}]}),
    "disabled": ({"rules": [GUARD]}, {"rules": [ABOVE | {"enabled": False}]}),
    "a description": ({"rules": [GUARD, ABOVE]}, {"rules": [ABOVE | {"description": "Why."}]}),
    "ending an exception": ({"rules": [GUARD, ABOVE]}, {"remove": ["x"]}),
    "another type": ({"rules": [FROZEN]}, {"entities": [entity("p", "pond", frozen=True)]}),
    "another attribute": (
        {"rules": [FROZEN], "entities": [entity("d", "doc", roles=["a"])]},
        {"entities": [entity("d", "doc", roles=["a"], title="Plan")]},
    ),
}


@pytest.fixture
def ann(server, admin, workspace):
    """A reviewer, in a workspace where `infosec` must review what touches `security`."""
    govern(admin, "required_reviewer_role", role="infosec", node_types=["security"])
    # Above the rules under test, so that none of them could override this one too.
    admin.put("/api/policies/required_reviewer_role", json={"priority": 5000})
    return server.client("reviewer", sub="ann", workspace=workspace)


def reviewed(admin, reviewer, stored, changes):
    admin.post("/api/policies/import", json=stored).raise_for_status()
    proposal = propose(admin, **changes).raise_for_status().json()
    review(reviewer, proposal).raise_for_status()
    return proposal


def apply(admin, proposal):
    return admin.post(f"{PROPOSALS}/{proposal['id']}/apply")


@pytest.mark.parametrize("name", [*TOUCHING, *SECURITY_ITSELF])
def test_a_change_that_can_override_security_needs_its_reviewer(admin, ann, name):
    proposal = reviewed(admin, ann, *(TOUCHING | SECURITY_ITSELF)[name])
    assert violated(apply(admin, proposal)) == ["required_reviewer_role"]
    assert proposal["overrides"] == (["guard"] if name in TOUCHING else [])


@pytest.mark.parametrize("name", HARMLESS)
def test_a_change_that_cannot_override_it_does_not(admin, ann, name):
    proposal = reviewed(admin, ann, *HARMLESS[name])
    assert (proposal["overrides"], apply(admin, proposal).status_code) == ([], 200)


def test_a_rollback_and_a_rule_added_since_are_judged_when_applied(server, admin, ann, workspace):
    early = reviewed(admin, ann, {}, {"rules": [ABOVE | {"id": "early"}]})
    version = admin.post("/api/policies/import", json={"rules": [GUARD, ABOVE]}).json()
    admin.delete("/api/policies/x")
    body = {"reason": "Back.", "rollbackTo": version["policyVersion"]}
    back = admin.post(PROPOSALS, json=body).json()
    review(ann, back)
    for proposal in (early, back):
        assert violated(apply(admin, proposal)) == ["required_reviewer_role"]
    review(server.client("reviewer", "infosec", sub="ivy", workspace=workspace), back)
    assert apply(admin, back).json()["overrides"] == ["guard"]


def test_when_there_is_too_much_to_compare_every_watched_rule_counts(monkeypatch):
    def change(key, action, priority):
        spec = RuleSpec(id=key, action=action, condition=tool_is(key), priority=priority)
        return Change("rule", key, None, body_of(spec))

    def policy(changes):
        return Snapshot().changed(PolicyHead(), [(c.kind, c.key, c.body) for c in changes]).policy

    monkeypatch.setattr(overrides, "_MAX_WORK", 5000)
    stored = [change(f"no{n}", "BLOCK", 0) for n in range(50)]
    added = [change(f"yes{n}", "ALLOW", 1) for n in range(50)]
    policies, watched = (policy(stored), policy(stored + added)), {c.key for c in stored}
    assert overrides.overridden(*policies, added[:10], (), watched) == set()
    assert overrides.overridden(*policies, added, (), watched) == watched


def test_two_spellings_of_an_id_are_one_person(server, admin, workspace):
    def person(name):
        return server.client("reviewer", sub=name, workspace=workspace)

    govern(admin, "min_approvals", min=2)
    proposal = propose(person("Ann@Example.org"), rules=[rule("a")]).json()
    assert review(person("ann@example.org"), proposal).status_code == 403
    assert review(person("bob"), proposal).status_code == 200
    assert review(person("user:BOB"), proposal).status_code == 409
    assert violated(apply(admin, proposal)) == ["min_approvals"]


def test_stored_reviews_under_two_spellings_count_once():
    reviews = [
        {"reviewerId": name, "verdict": "approve", "void": False, "roles": [role]}
        for name, role in (("ANN", "infosec"), ("bob", "reviewer"), ("Bob", "reviewer"))
    ]
    attributes = Proposal("p", "ann", "human", "", reviews=reviews).attributes()
    assert (attributes["approvals"], attributes["reviewer_roles"]) == (1, ["reviewer"])
