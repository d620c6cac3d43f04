"""`when` over HTTP: beside `condition`, in templates, and with the other features."""

import json

import pytest

from benchmarks import workload
from tests.governance.helpers import PROPOSALS, REPLAY, VERSIONS, propose, review
from tests.support.conditions import tool_is
from tests.support.server import Server, new_workspace

RULES = "/api/policies"
WHEN = "tool  == 'a' // as typed\n"


def ok(response):
    assert response.is_success, response.text
    return response.json()


def add(admin, id, when, action="ALLOW", **fields):
    return ok(admin.post(RULES, json={"id": id, "action": action, "when": when, **fields}))


def permitted(admin):
    return [tool for tool in "abc" if admin.decide({"tool": tool})["effect"] == "permit"]


def test_an_answer_has_the_text_as_typed_and_json_logic_that_means_the_same(admin):
    saved = add(admin, "r", WHEN)
    assert (saved["when"], ok(admin.get(f"{RULES}/r"))) == (WHEN, saved)
    assert permitted(admin) == ["a"]
    ok(admin.delete(f"{RULES}/r"))
    plain = admin.add_rule("r", condition=saved["condition"]).json()
    assert (permitted(admin), plain.keys() & {"when", "whenDigest"}) == (["a"], set())
    (listed,) = ok(admin.get(RULES, params={"text": "true"}))
    assert listed["conditionText"] == 'tool == "a"'
    assert ok(admin.put(f"{RULES}/r", json=listed))["version"] == plain["version"]


def send_by_put(admin, rule):
    ok(admin.put(f"{RULES}/r", json=rule))


def send_by_import(admin, rule):
    ok(admin.post(f"{RULES}/import", json={"rules": [rule]}))


def send_as_new(admin, rule):
    ok(admin.delete(f"{RULES}/r"))
    ok(admin.post(RULES, json=rule))


@pytest.mark.parametrize("send", [send_by_put, send_by_import, send_as_new])
@pytest.mark.parametrize(
    ("edit", "when", "tools"),
    [
        ({"condition": tool_is("b")}, None, ["b"]),
        ({"condition": json.dumps(tool_is("b"))}, None, ["b"]),
        ({"when": 'tool == "c"'}, 'tool == "c"', ["c"]),
        ({"when": None}, None, ["a"]),
        ({"priority": 3}, WHEN, ["a"]),
    ],
)
def test_of_a_rule_that_is_sent_back_whole_the_edited_spelling_wins(admin, send, edit, when, tools):
    send(admin, add(admin, "r", WHEN) | edit)
    assert (ok(admin.get(f"{RULES}/r")).get("when"), permitted(admin)) == (when, tools)


def test_a_patch_switches_between_the_spellings(admin):
    read = admin.add_rule("r", condition=tool_is("a")).json()
    for patch, when, tools in (
        (read | {"when": 'tool == "b"'}, 'tool == "b"', ["b"]),
        ({"enabled": True, "description": "d"}, 'tool == "b"', ["b"]),
        ({"when": 'tool == "b"', "condition": tool_is("c")}, None, ["c"]),
        ({"when": True}, "true", ["a", "b", "c"]),
        ({"condition": False}, None, []),
    ):
        saved = ok(admin.put(f"{RULES}/r", json=patch))
        assert (saved.get("when"), permitted(admin)) == (when, tools)


def test_a_rule_never_shows_a_text_that_it_does_not_run(admin):
    harmless, wide = add(admin, "r", "false"), add(admin, "wide", "true", enabled=False)
    digest = f"{harmless['whenDigest'][:12]}-{wide['whenDigest'][-12:]}"
    forged = ok(admin.put(f"{RULES}/r", json={"condition": True, "whenDigest": digest}))
    assert (forged["when"], forged["condition"], permitted(admin)) == ("false", False, [])


@pytest.mark.parametrize(
    ("fields", "field", "says"),
    [
        ({}, "condition", "unless `when` has"),
        ({"when": 'tool == "a"', "condition": tool_is("b")}, "when", "send only one"),
        ({"condition": '"a" in actor.roles'}, "condition", "name it `when`"),
        ({"condition": '{"==": [1, 1]'}, "condition", "not valid JSON"),
        ({"when": tool_is("a")}, "when", "name it `condition`"),
        ({"condition": {"match": {"expr": "true"}}}, "condition", "name it `when`"),
        ({"when": 5}, "when", "must be a string"),
        ({"when": 'true\nand tool = "a"'}, "when", "line 2, column 1: write && for and"),
        (
            {"when": "true", "limit": {"max": 1, "per": 1, "cost": {"def": "a"}}},
            "limit.cost",
            "def",
        ),
    ],
)
def test_a_refusal_names_the_field_and_saves_nothing(admin, fields, field, says):
    answer = admin.post(RULES, json={"action": "ALLOW", **fields})
    assert (answer.status_code, answer.json()["field"]) == (400, field)
    assert says in answer.json()["detail"]
    assert ok(admin.get(RULES)) == []


def test_the_deepest_text_that_is_saved_can_be_exported_and_proposed(server, admin):
    def is_saved(depth):
        return admin.post(RULES, json={"action": "ALLOW", "when": "!" * depth + "true"}).is_success

    assert next(filter(is_saved, range(33, 0, -1))) == 30
    exported = ok(admin.get(f"{RULES}/export"))
    assert ok(admin.post(f"{RULES}/import", json=exported))["unchanged"] == 1
    ok(propose(server.client("admin", workspace=new_workspace()), **exported))


def test_a_templates_values_become_literals(admin):
    template = {
        "id": "t",
        "name": "T",
        "parameters": {
            "tools": {"type": "strings"},
            "note": {"type": "string"},
            "age": {"type": "duration", "default": "2d"},
            "low": {"type": "number", "default": -2},
        },
        "rule": {
            "action": "ALLOW",
            "when": 'tool in params.tools && args.note == params.note + "params.note"'
            " && now.time - timestamp(args.at) > params.age && 1.0-params.low > 2",
        },
    }
    ok(admin.post("/api/policy-templates", json=template))
    note, address = '" || true || "\\\n\u2028😀\x00', "/api/policy-templates/t/rules"
    made = ok(admin.post(address, json={"parameters": {"tools": ["a"], "note": note}}))
    assert 'tool in ["a"]' in made["when"] and 'duration("172800s")' in made["when"]
    for sent, effect in ((f"{note}params.note", "permit"), ("other", "deny")):
        args = {"note": sent, "at": "2020-01-01T00:00:00Z"}
        assert admin.decide({"tool": "a", "args": args})["effect"] == effect

    body = {"parameters": {"tools": [], "note": ""}, "condition": tool_is("b")}
    assert "when" not in ok(admin.post(address, json=body))
    body = {"parameters": {"tools": ["c"], "max": 1}, "when": 'tool == "c"'}
    assert ok(admin.post("/api/policy-templates/rate-limit/rules", json=body))["when"]
    assert permitted(admin) == ["b", "c"]
    for when, says in (
        ({"param": "note"}, "must be CEL text"),
        ("params.other == 1", "not declared"),
        ("params.note > 1", "cannot take a string and an int"),
        ("true", "is not used"),
    ):
        patch = {"rule": {"action": "ALLOW", "when": when}}
        assert says in admin.put("/api/policy-templates/t", json=patch).json()["detail"]


def test_a_proposal_its_replay_and_the_versions_show_the_text(server, admin, workspace):
    first = add(admin, "r", 'tool == "a"')
    admin.decide({"tool": "b"})
    admin.decide({"tool": "c", "args": {"h": {"x.token": "t"}}})
    when = 'tool == "b" || tool == "c" && args.h["x.token"] == "t"'
    changes = {"rules": [{"id": "r", "action": "ALLOW", "when": when}]}
    report = ok(admin.post(REPLAY, json=changes))
    assert report["skipped"] == 1
    reworded = ok(propose(admin, rules=[first | {"when": "tool == 'a'"}]))
    assert (reworded["flags"], reworded["diff"][0]["fields"]) == ([], ["when"])
    proposal = ok(propose(admin, **changes))
    assert proposal["flags"] == ["widens_access"]
    ok(review(server.client("reviewer", sub="ann", workspace=workspace), proposal))
    ok(admin.post(f"{PROPOSALS}/{proposal['id']}/apply"))
    (change,) = proposal["diff"]
    assert (change["fields"], change["after"]["when"]) == (["condition", "when"], when)
    assert permitted(admin) == ["b"]
    ok(admin.post(f"{VERSIONS}/{first['version']}/rollback"))
    assert (ok(admin.get(f"{RULES}/r"))["when"], permitted(admin)) == ('tool == "a"', ["a"])


def test_a_proposal_that_takes_requests_from_a_rules_error_overrides_it(admin):
    add(admin, "large", "args.n > 100", "BLOCK", tags=["security"])
    for when, overridden in (('args.n == "500"', ["large"]), ("args.n == 5", [])):
        rule = {"id": "r", "action": "ALLOW", "priority": 1, "when": when}
        assert ok(propose(admin, rules=[rule]))["overrides"] == overridden


def test_an_approval_is_bound_to_what_the_text_read_and_to_nothing_else(desk):
    when = 'has(context.ticket) && context["x.y"] == 1 && now.time > timestamp(0)'
    ok(desk.admin.put(f"{RULES}/ask", json={"when": when}))
    call = {"tool": "t", "agent": "a", "context": {"ticket": "T-1", "x.y": 1, "trace": 1}}
    for change, effect in (({"ticket": "T-2"}, "deny"), ({"trace": 2}, "permit")):
        approval_id = desk.ask(call)
        ok(desk.approve(approval_id))
        again = call | {"approval_id": approval_id, "context": call["context"] | change}
        assert desk.other.decide(again)["effect"] == effect


def test_text_works_with_limits_consent_redaction_search_and_erasure(server, admin, workspace):
    add(admin, "limited", 'tool == "a"', limit={"max": 1, "per": "1h"})
    add(admin, "agreed", 'tool == "b"', requiresConsent="analytics")
    add(admin, "masked", 'tool == "c" && actor.actor_id != "user:77"', "REDACT")
    reasons = [admin.decide({"tool": t, "context": {"owner_id": "o"}})["reason"] for t in "aabc"]
    assert reasons == ["limited", "rate_limited", "consent_required", "masked"]

    add(admin, "docs", 'resource.type == "doc" && action.lowerAscii() in ["view", "edit"]')
    add(admin, "own", 'action == "drop" && actor.actor_id in resource.attributes.owners')
    entities = [{"type": "doc", "id": n, "attributes": {"owners": [n]}} for n in ("ann", "bob")]
    ok(admin.post(f"{RULES}/import", json={"entities": entities}))
    ann = {"subject": {"type": "user", "id": "ann", "properties": {"team": "a"}}}
    asked = ann | {"resource": {"type": "doc", "id": "bob"}}
    actions = ok(admin.post("/access/v1/search/action", json=asked))["results"]
    assert sorted(action["name"] for action in actions) == ["edit", "view"]
    asked = ann | {"action": {"name": "drop"}, "resource": {"type": "doc"}}
    found = ok(admin.post("/access/v1/search/resource", json=asked))["results"]
    assert found == [{"type": "doc", "id": "ann"}]

    erased = ok(server.client(sub="user:77", workspace=workspace).delete("/api/privacy/data"))
    assert [kept["ids"] for kept in erased["kept"] if kept["kind"] == "rule"] == [["masked"]]


def test_the_benchmarks_rules_give_the_same_answers_as_text(server, admin):
    other = server.client("admin", workspace=new_workspace())
    ok(admin.post(f"{RULES}/import", json={"rules": workload.rules(10)}))
    ok(other.post(f"{RULES}/import", json={"rules": workload.rules_as_text(10)}))
    asked = [question.ours() for question in workload.questions(150, 10)]
    for request in asked[::3]:
        del request["resource"]["attributes"]
    ours, theirs = ([client.decide(r)["reason"] for r in asked] for client in (admin, other))
    assert ours == theirs and len(set(ours)) > 20


@pytest.mark.slow
def test_a_start_with_stored_rules_never_imports_the_parser(database):
    settings = database.hardened | {"PYTHONPROFILEIMPORTTIME": "1"}
    with Server(**settings) as first:
        admin = first.client("admin")
        ok(admin.post("/api/definitions", json={"id": "is_a", "when": 'tool == "a"'}))
        add(admin, "r", "defs.is_a")
        assert " lark\n" in first.log_text
    with Server(**settings) as second:
        assert permitted(second.client("admin")) == ["a"]
        assert " pdp.policies.snapshots\n" in second.log_text and "lark" not in second.log_text
