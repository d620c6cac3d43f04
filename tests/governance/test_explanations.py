"""Explanations of new and of past decisions, over HTTP."""

from tests.governance.helpers import tool_is


def test_explaining_has_no_side_effects_and_follows_the_guards(server, admin, workspace):
    small = {"<": [{"var": "args.n"}, 5]}
    admin.add_rule(
        "small", condition={"and": [tool_is("t"), small]}, priority=1, requiresConsent="analytics"
    )
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    reader, before = server.client("reader", workspace=workspace), admin.events()
    first, second = reader.post("/api/explain", json={"tool": "t"}).json()["rules"]
    assert (first["result"], first["test"], first["absent"]) == ("unsure", small, ["args.n"])
    assert (first["values"], second["decided"]) == ({"tool": "t"}, True)
    assert admin.get("/api/approval-requests").json() == []
    assert len(admin.events()) == len(before) + 1
    for request in ({"args": {"n": 1}}, {"args": {"n": "x"}}, {"context": {"mode": "team"}}, {}):
        explained = reader.post("/api/explain", json={"tool": "t", **request}).json()
        answer = admin.decide({"tool": "t", **request})
        assert all(
            explained[name] == answer[name] for name in ("effect", "outcome", "reason", "rule_id")
        )
    assert reader.get(f"/api/decisions/{answer['decision_id']}/explanation").status_code == 403


def test_an_explanation_gives_the_answer_that_was_or_would_be_given(server, admin, workspace):
    def both(client, request):
        trial = client.post("/api/explain", json=request).json()
        answer = client.decide(request)
        past = admin.get(f"/api/decisions/{answer['decision_id']}/explanation").json()
        for name in ("effect", "outcome", "reason", "rule_id"):
            assert trial[name] == past[name] == answer[name]
        return past

    admin.add_rule("none", condition=tool_is("none"), limit={"max": 0, "per": "1h"})
    admin.add_rule("login", condition={"==": [{"var": "args.token"}, "t"]})
    admin.add_rule("staff", condition={"var": "actor.attributes.staff"})
    assert both(admin, {"tool": "none"})["guards"][-1] == {
        "guard": "limit",
        "refusal": "rate_limited",
    }
    (step,) = both(admin, {"tool": "t", "args": {"token": "t"}})["rules"]
    assert (step["result"], step["decided"], step["masked"]) == ("masked", True, ["args.token"])
    claims = {
        "actor": {"actor_id": "x", "actor_type": "agent", "attributes": {"staff": True}},
        "action": "read",
        "resource": {"type": "doc", "id": "d"},
    }
    agent = server.client("reader", sub="x", type="agent", workspace=workspace)
    assert both(agent, claims)["effect"] == "deny"
