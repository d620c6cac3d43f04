"""Named conditions over HTTP."""

import pytest

from pdp.engine import Outcome, Rule
from pdp.engine.conditions.evaluator import compile_condition
from pdp.engine.constraints import constraints_of
from pdp.policies.definitions import Definitions
from tests.engine.helpers import logic_of
from tests.governance.helpers import PROPOSALS, REPLAY, VERSIONS, govern, propose, review, violated
from tests.support.server import new_workspace

DEFINITIONS, RULES, IMPORT = "/api/definitions", "/api/policies", "/api/policies/import"


def ok(response):
    assert response.is_success, response.text
    return response.json()


def load(admin, rules=None, **definitions):
    named = [{"id": name, "when": when} for name, when in definitions.items()]
    listed = [{"id": key, "action": "ALLOW", "when": when} for key, when in (rules or {}).items()]
    return admin.post(IMPORT, json={"rules": listed, "definitions": named})


def permitted(admin):
    return [tool for tool in "abc" if admin.decide({"tool": tool})["effect"] == "permit"]


def test_an_edit_reaches_every_user_on_every_replica_at_once(replicas):
    workspace = new_workspace()
    admin, other = (server.client("admin", workspace=workspace) for server in replicas[1])
    ok(load(admin, {"r": "[1].all(tool, defs.outer)"}, outer="defs.inner", inner='tool == "a"'))
    assert permitted(other) == ["a"]
    decision_id = other.decide({"tool": "b"})["decision_id"]
    for tool in "bc":
        ok(admin.put(f"{DEFINITIONS}/inner", json={"when": f'tool == "{tool}"'}))
        assert permitted(other) == [tool]
    (step,) = ok(other.get(f"/api/decisions/{decision_id}/explanation"))["rules"]
    assert step["test_text"] == '[1].all(tool, tool == "a")'
    ok(admin.post(f"{VERSIONS}/1/rollback"))
    assert permitted(other) == ["a"]


def test_both_spellings_use_each_other_and_an_export_is_whole(server, admin):
    ok(admin.post(DEFINITIONS, json={"id": "has-a", "condition": {"in": ["a", {"var": "tool"}]}}))
    ok(admin.post(DEFINITIONS, json={"id": "named", "condition": {"var": "tool"}}))
    ok(load(admin, {"r": 'defs["has-a"] && defs.named == true'}, is_b='tool == "b"'))
    admin.add_rule("s", condition={"def": "is_b"})
    other = server.client("admin", workspace=new_workspace())
    assert other.post(RULES, json={"action": "ALLOW", "when": "defs.is_b"}).status_code == 400
    ok(other.post(IMPORT, json=ok(admin.get(f"{RULES}/export"))))
    assert permitted(admin) == permitted(other) == ["a", "b"]


def test_an_explanation_and_the_lint_look_inside_a_definition(admin):
    ok(load(admin, {"r": 'tool == "a" && defs.small'}, small="args.n > 0 && args.n < 5"))
    (step,) = ok(admin.post("/api/explain", json={"tool": "a", "args": {"n": 7}}))["rules"]
    marked = step["when"][step["mark"]["start"] : step["mark"]["end"]]
    assert (marked, step["test_text"]) == ("defs.small", "args.n < 5")
    saved = ok(admin.put(f"{DEFINITIONS}/small", json={"when": 'tool == "b"'}))
    assert [(w["ruleId"], w["kind"]) for w in saved["warnings"]] == [("r", "never_matches")]


DOUBLING = {"d0": 'tool == "a"'} | {f"d{n + 1}": f"defs.d{n} || defs.d{n}" for n in range(40)}
CHAIN = {"d0": "true"} | {f"d{n + 1}": f"defs.d{n}" for n in range(2000)}


@pytest.mark.parametrize(
    ("rules", "definitions", "says"),
    [
        (
            {"r": "true && defs.is_ownr"},
            {"is_owner": "true"},
            "r.when: line 1, column 9: unknown definition; did you mean is_owner?",
        ),
        (
            {},
            {"a": "defs.b", "b": "defs.gone"},
            "defs.b.when: line 1, column 1: unknown definition",
        ),
        ({}, {"a": "defs.a"}, "makes a cycle: a > a"),
        ({}, {"a": "defs.b", "b": "true && defs.c", "c": "defs.a"}, "makes a cycle"),
        (
            {},
            DOUBLING,
            "defs.d11.when: has more than 10,000 nodes once its definitions are expanded",
        ),
        ({}, CHAIN, "nested deeper than 100 levels once its definitions are expanded"),
    ],
    ids=["misspelt", "dangling", "itself", "cycle", "doubling", "chain"],
)
def test_what_cannot_be_expanded_is_refused_whole(admin, rules, definitions, says):
    answer = load(admin, rules, **definitions)
    assert answer.status_code == 400 and says in answer.json()["detail"]
    assert ok(admin.get(DEFINITIONS)) == []


def test_an_edit_of_a_definition_is_checked_against_its_users(admin):
    ok(load(admin, {"r": " || ".join(["defs.b"] * 200)}, a='tool == "a"', b="defs.a"))
    case = {"name": "a", "request": {"tool": "a"}, "expect": {"effect": "permit"}}
    ok(admin.post("/api/policy-tables", json={"id": "t", "tests": [case]}))
    assert violated(admin.put(f"{DEFINITIONS}/a", json={"when": "false"})) == ["decision_table"]
    assert "cycle" in admin.put(f"{DEFINITIONS}/a", json={"when": "defs.b"}).json()["detail"]
    large = admin.put(f"{DEFINITIONS}/a", json={"when": f"tool in {['a'] * 100}"})
    assert large.json()["detail"].startswith("r.when: has more than 10,000 nodes")
    ok(admin.delete("/api/policy-tables/t"))
    ok(admin.put(f"{RULES}/r", json={"enabled": False}))
    for name, user in (("a", "defs.b"), ("b", "r")):
        refused = admin.delete(f"{DEFINITIONS}/{name}")
        assert refused.status_code == 409 and refused.json()["detail"].endswith(f": {user}")
    for address in (f"{RULES}/r", f"{DEFINITIONS}/b", f"{DEFINITIONS}/a"):
        ok(admin.delete(address))


def test_a_proposal_for_a_definition_is_governed_like_one_for_its_rules(server, admin, workspace):
    ok(load(admin, {"r": "defs.outer"}, outer="defs.inner", inner='tool == "a"'))
    ok(admin.put(f"{RULES}/r", json={"tags": ["security"]}))
    govern(admin, "min_approvals", min=2, node_types=["security"])
    admin.decide({"tool": "b"})
    changes = {"definitions": [{"id": "inner", "when": 'tool in ["a", "b"]'}]}
    assert ok(admin.post(REPLAY, json=changes))["newlyPermitted"] == 1
    proposal = ok(propose(admin, **changes))
    assert (proposal["dependants"], proposal["flags"]) == (["r"], ["widens_access", "security"])
    ok(review(server.client("reviewer", sub="ann", workspace=workspace), proposal))
    assert violated(admin.post(f"{PROPOSALS}/{proposal['id']}/apply")) == ["min_approvals"]
    assert propose(admin, remove=[{"kind": "definition", "id": "inner"}]).status_code == 409


def test_a_proposal_whose_definition_has_gone_can_be_read_but_not_applied(server, admin, workspace):
    ok(load(admin, gone="true"))
    proposal = ok(propose(admin, rules=[{"id": "r", "action": "ALLOW", "when": "defs.gone"}]))
    ok(admin.delete(f"{DEFINITIONS}/gone"))
    ok(admin.get(f"{PROPOSALS}/{proposal['id']}/assessment"))
    ok(review(server.client("reviewer", sub="ann", workspace=workspace), proposal))
    refused = admin.post(f"{PROPOSALS}/{proposal['id']}/apply")
    assert refused.status_code == 409 and "unknown definition" in refused.json()["detail"]


@pytest.mark.parametrize("order", [("rule", "definition"), ("definition", "rule")])
def test_two_reviews_do_not_add_up_to_what_neither_reviewer_saw(server, admin, workspace, order):
    ok(load(admin, outer="defs.d", d='tool == "a"'))
    proposals = {
        "rule": ok(propose(admin, rules=[{"id": "r", "action": "ALLOW", "when": "defs.outer"}])),
        "definition": ok(propose(admin, definitions=[{"id": "d", "when": "true"}])),
    }
    for proposal in proposals.values():
        ok(review(server.client("reviewer", sub="ann", workspace=workspace), proposal))
    first, second = (admin.post(f"{PROPOSALS}/{proposals[name]['id']}/apply") for name in order)
    assert (first.status_code, second.status_code) == (200, 409)
    assert "b" not in permitted(admin)


def test_the_lint_finds_a_null_that_slips_between_two_texts(admin):
    ok(load(admin, given="has(args.n)"))
    saved = ok(admin.post(RULES, json={"action": "BLOCK", "when": "!defs.given || args.n > 100"}))
    assert "has a null args.n is not blocked" in saved["warnings"][0]["message"]


def test_rules_share_a_definitions_compiled_form_and_its_place_in_the_index():
    bodies = {name: {"condition": logic_of(text)} for name, text in list(DOUBLING.items())[:9]}
    named = Definitions.of(bodies)
    one, other = (named.expand({"def": "d8"}) for _ in range(2))
    assert compile_condition(one.root) is compile_condition(other.root)
    assert [c.keys for c in constraints_of(Rule("r", Outcome.ALLOW, one))] == [{"a"}]


def test_an_approval_is_bound_to_what_a_definition_read(desk):
    ok(load(desk.admin, risky='context.site != "lab"'))
    ok(desk.admin.put(f"{RULES}/ask", json={"when": "defs.risky"}))
    call = {"tool": "t", "agent": "a", "context": {"site": "one"}}
    ok(desk.approve(approval_id := desk.ask(call)))
    moved = call | {"approval_id": approval_id, "context": {"site": "two"}}
    assert desk.other.decide(moved)["reason"] == "approval_invalid"
