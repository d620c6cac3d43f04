"""Replaying recorded decisions against a change, over HTTP."""

import json

from tests.governance.helpers import REPLAY, rule, tool_is
from tests.support.events import decision_event, write_events


def test_replay_compares_with_the_current_policy_and_never_guesses(
    admin, shared_database, workspace
):
    for call in ({"tool": "a"}, {"tool": "b"}, {"tool": "b", "agent": "x"}, {"tool": "c"}):
        admin.decide(call)
    admin.decide({"tool": "b", "context": {"mode": "confidential"}})
    admin.decide({"tool": "b", "args": {"token": "t"}})
    admin.decide({"tool": "login", "args": {"token": "t"}})
    admin.add_rule("a", condition=tool_is("a"))
    admin.add_rule("c", condition=tool_is("c"))
    by_token = {"and": [tool_is("login"), {"==": [{"var": "args.token"}, "t"]}]}
    candidate = {"rules": [rule("b"), rule("login", condition=by_token)], "remove": ["a"]}

    report = admin.post(REPLAY, json=candidate).json()
    assert [report[n] for n in ("replayed", "skipped", "newlyPermitted", "newlyDenied")] == [
        5,
        2,
        3,
        1,
    ]
    assert report["byRule"] == {"b": {"newlyPermitted": 3}, "a": {"newlyDenied": 1}}
    assert report["byActor"]["x"] == {"newlyPermitted": 1}
    assert report["examples"][0]["before"] == {"effect": "permit", "reason": "a", "ruleId": "a"}
    *progress, last = map(
        json.loads, admin.post(f"{REPLAY}?progress=true", json=candidate).text.splitlines()
    )
    assert (progress[0]["done"], last) == (False, report | {"done": True})
    assert admin.post(f"{REPLAY}?actor_id=x", json=candidate).json()["replayed"] == 1
    assert admin.post(REPLAY, json={"remove": ["absent"]}).status_code == 400
    assert admin.decide({"tool": "a"})["policy_version"] == 2

    details = {
        "actor": {"actor_id": "u", "actor_type": "human"},
        "resource": {"type": "doc", "id": "d"},
    }
    write_events(shared_database, workspace, [decision_event(microseconds=10**15, details=details)])
    in_2001 = rule(
        "then",
        condition={
            "and": [{"starts_with": [{"var": "now.date"}, "2001"]}, {"var": "resource.stored"}]
        },
    )
    then = admin.post(REPLAY, json={"rules": [in_2001], "entities": [details["resource"]]}).json()
    assert then["newlyPermitted"] == 1


def test_replay_guesses_neither_consent_nor_room_in_a_limit(server, admin, workspace):
    def flips(**candidate):
        report = admin.post(REPLAY, json=candidate).json()
        return report["skipped"], report["newlyPermitted"], report["newlyDenied"]

    admin.add_rule("a", condition=tool_is("a"), requiresConsent="analytics")
    ann = server.client(sub="ann", workspace=workspace)
    ann.post("/api/privacy/consents", json={"purpose": "analytics"})
    for tool, owner in (("a", "ann"), ("a", "bob"), ("b", "ann")):
        admin.decide({"tool": tool, "args": {"token": "t"}, "context": {"owner_id": owner}})
    assert flips(remove=["a"]) == (1, 0, 1)
    assert flips(rules=[rule("b", requiresConsent="analytics")]) == (1, 0, 0)
    assert flips(rules=[rule("b", limit={"max": 0, "per": "1h"})]) == (0, 0, 0)
    assert flips(rules=[rule("b", limit={"max": 1, "per": "1h", "by": "args.token"})]) == (1, 0, 0)


def test_replay_sees_a_rule_for_a_group_and_one_that_only_fails(admin):
    admin.post("/api/plugin-groups", json={"id": "mail", "pluginIds": ["gmail"]}).raise_for_status()
    admin.add_rule("all")
    for plugin in ("gmail", "drive"):
        admin.decide({"tool": "t", "plugin": plugin, "args": {"n": "x"}})
    for fields, denied in (
        ({"pluginGroup": "mail"}, 1),
        ({"condition": {">": [{"var": "args.n"}, 1]}}, 2),
        ({"condition": tool_is("other")}, 0),
    ):
        candidate = {"rules": [rule("t", "BLOCK", priority=9) | fields]}
        report = admin.post(REPLAY, json=candidate).json()
        assert (report["replayed"], report["newlyDenied"]) == (2, denied)
