import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.conditions import var_is
from tests.support.server import new_workspace

ONE, MANY, SEARCH = "/access/v1/evaluation", "/access/v1/evaluations", "/access/v1/search"
ANN = {"type": "user", "id": "ann"}
ASK = {"subject": ANN, "action": {"name": "read"}, "resource": {"type": "doc", "id": "yes"}}


def doc(id):
    return {"resource": {"type": "doc", "id": id}}


def test_an_evaluation_is_mapped_recorded_and_ignores_unknown_fields(admin):
    tests = [
        var_is("args.n", 1),
        var_is("actor.attributes.team", "a"),
        var_is("resource.attributes.x", 2),
    ]
    admin.add_rule("r", condition={"and": [*tests, {"in": ["editor", {"var": "actor.roles"}]}]})
    body = {
        "subject": ANN | {"properties": {"team": "a", "roles": ["editor"]}, "new": 1},
        "action": {"name": "read", "properties": {"n": 1}},
        "resource": {"type": "doc", "id": "d", "properties": {"x": 2}},
        "future": {},
    }
    response = admin.post(ONE, json=body, headers={"X-Request-ID": "r1"})
    (event,) = admin.decisions()
    assert (response.json()["decision"], response.headers["X-Request-ID"]) == (True, "r1")
    assert (response.json()["context"]["decision_id"], event["actor_type"]) == (event["id"], "user")


def test_redact_is_false_unless_obligations_are_accepted(admin):
    admin.add_rule("r", "REDACT")
    items = [{}, {"context": {"accepts_obligations": True}}]
    answers = admin.post(MANY, json=ASK | {"evaluations": items}).json()["evaluations"]
    assert [(a["decision"], "redact" in a["context"]["obligations"]) for a in answers] == [
        (False, True),
        (True, True),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"json": ASK | {"subject": {"type": "user"}}},
        {"json": ASK | {"subject": "ann"}},
        {"json": ASK | {"action": {"name": 5}}},
        {"json": ASK | {"context": []}},
        {"json": {"subject": ANN}},
        {"content": "", "headers": {"Content-Type": "application/json"}},
        {"json": ASK, "headers": {"Content-Type": "text/plain"}},
    ],
)
def test_a_malformed_request_is_a_400(admin, options):
    for path in (ONE, MANY):
        response = admin.post(path, **options)
        assert (response.status_code, response.json()["decision"]) == (400, False)


def test_no_token_and_the_metadata(server):
    assert server.anonymous.post(ONE, json=ASK).headers["WWW-Authenticate"] == "Bearer"
    metadata = server.anonymous.get(
        "/.well-known/authzen-configuration", headers={"Host": "a.example"}
    ).json()
    assert metadata.pop("policy_decision_point") == server.url
    assert metadata["search_action_endpoint"] == f"{server.url}{SEARCH}/action"
    assert [server.anonymous.post(url).status_code for url in metadata.values()] == [401] * 5


@pytest.mark.parametrize("limit", [None, {"max": 100, "per": "1h"}], ids=["plain", "limited"])
@pytest.mark.parametrize(
    ("semantic", "ids", "decisions", "logged"),
    [
        (None, ["yes", "no", None, "yes"], [True, False, False, True], 3),
        ("deny_on_first_deny", ["yes", "no", "yes"], [True, False], 2),
        ("deny_on_first_deny", ["yes", None, "yes"], [True, False], 1),
        ("permit_on_first_permit", [None, "no", "yes", "yes"], [False, False, True], 2),
    ],
)
def test_batch_semantics(
    admin, shared_database, workspace, limit, semantic, ids, decisions, logged
):
    admin.add_rule("r", condition=var_is("resource.id", "yes"), limit=limit)
    body = ASK | {
        "evaluations": [doc(id) for id in ids],
        "options": {"evaluations_semantic": semantic},
    }
    answers = admin.post(MANY, json=body).json()["evaluations"]
    assert [answer["decision"] for answer in answers] == decisions
    assert ["context" in answer for answer in answers] == [id is None for id in ids[: len(answers)]]
    commits = "SELECT xmin::text FROM audit_log WHERE workspace = $1 AND decision IS NOT NULL"
    rows = shared_database.sql(commits, args=[workspace])
    assert (len(rows), len({row["xmin"] for row in rows})) == (logged, 1)


def test_an_item_replaces_a_default_whole(admin):
    admin.add_rule("r", condition={"var": "context.ok"})
    items = [
        {},
        {"context": {"other": 1}},
        {"resource": {"id": "d"}},
        5,
        {"context": {"purpose": "fun"}},
    ]
    body = ASK | {
        "context": {"ok": True},
        "evaluations": items,
        "options": {"include_context": True},
    }
    first, second, *broken = admin.post(MANY, json=body).json()["evaluations"]
    assert (first["context"]["reason"], second["decision"]) == ("r", False)
    assert [item["context"]["error"]["status"] for item in broken] == [400] * 3
    assert admin.post(MANY, json=body | {"evaluations": []}).json()["decision"] is True


def test_a_batch_has_limits(admin):
    assert (
        len(admin.post(MANY, json=ASK | {"evaluations": [{}] * 1000}).json()["evaluations"]) == 1000
    )
    for body in (
        {"evaluations": [{}] * 1001},
        {"evaluations": [{}] * 100, "context": {"a": "x" * 500_000}},
    ):
        assert admin.post(MANY, json=ASK | body).status_code == 413
    assert (
        admin.post(MANY, json=ASK | {"options": {"evaluations_semantic": "some"}}).status_code
        == 400
    )


def test_native_batches(admin):
    admin.add_rule("r", condition=var_is("agent", "a"), limit={"max": 1, "per": "1h"})
    body = {"agent": "a", "evaluations": [{"tool": "t"}, {"tool": "t"}, {"tool": 5}]}
    answers = admin.post("/internal/pdp/evaluations", json=body).json()["evaluations"]
    assert [a.get("reason") or a["error"] for a in answers] == [
        "r",
        "rate_limited",
        "tool: must be a string",
    ]
    assert (
        admin.post("/internal/pdp/evaluations", json=body | {"arguments": {}}).json()["effect"]
        == "deny"
    )


def test_search_pages_and_leaves_only_one_event(admin):
    docs = [{"type": "doc", "id": f"d{n:03}", "attributes": {"n": n % 50}} for n in range(250)]
    admin.post("/api/policies/import", json={"entities": [ANN, *docs]})
    admin.add_rule(
        "some", condition=var_is("resource.attributes.n", 7), limit={"max": 1, "per": "1h"}
    )
    admin.add_rule("ask", "REQUIRE_APPROVAL", var_is("resource.attributes.n", 8))
    admin.add_rule(
        "consent", condition=var_is("resource.attributes.n", 9), requiresConsent="analytics"
    )

    def search(page, **changes):
        return admin.post(f"{SEARCH}/resource", json=ASK | {"page": page} | changes)

    pages, token = [], None
    while token != "":
        answer = search({"limit": 2, "token": token}).json()
        pages.append([result["id"] for result in answer["results"]])
        token = answer["page"]["next_token"]
    assert pages == [["d007", "d057"], ["d107", "d157"], ["d207"]]
    assert (len(admin.events(event_type="searched")), admin.decisions()) == (3, [])
    assert admin.get("/api/approval-requests").json() == []
    assert admin.post(ONE, json=ASK | doc("d007")).json()["decision"] is True

    token = search({"limit": 2}).json()["page"]["next_token"]
    assert search({"token": token}).json()["results"][0]["id"] == "d107"
    refused = [
        search({"token": token}, action={"name": "write"}),
        search({"token": token, "limit": 3}),
        search({"token": "nonsense"}),
        search({"token": 5}),
        search({"limit": -1}),
    ]
    assert [response.status_code for response in refused] == [400] * 5
    for unknown in ({"subject": ANN | {"id": "nobody"}}, {"resource": {"type": "nothing"}}):
        assert search({}, **unknown).json() == {"results": [], "page": {"next_token": ""}}


AGENTS, TOOLS, ACTIONS = ("a", "b", "c"), ("s", "t", "u"), ("exec_tool", "read")
TESTS = st.sampled_from(
    [
        *(var_is("agent", name) for name in AGENTS),
        *(var_is("tool", name) for name in TOOLS),
        {"<=": [{"var": "resource.attributes.level"}, {"var": "actor.attributes.level"}]},
        {"!": var_is("actor.attributes.level", 1)},
    ]
)
RULES = st.fixed_dictionaries(
    {
        "action": st.sampled_from(["ALLOW", "ALLOW", "BLOCK", "REDACT", "REQUIRE_APPROVAL"]),
        "priority": st.integers(0, 2),
        "condition": st.builds(
            lambda action, tests: {"and": [var_is("action", action), *tests]},
            st.sampled_from(ACTIONS),
            st.lists(TESTS, max_size=2),
        ),
    }
)
LEVELS = st.lists(st.sampled_from([None, 1, 2, "high"]), min_size=6, max_size=6)


@settings(max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(RULES, min_size=1, max_size=5), LEVELS)
@pytest.mark.slow
def test_search_and_all_three_shapes_agree(server, rules, levels):
    keys = [("agent", name) for name in AGENTS] + [("tool", name) for name in TOOLS]
    entities = [
        {"type": t, "id": i, "attributes": {"level": n}}
        for (t, i), n in zip(keys, levels, strict=True)
    ]
    admin, context = (
        server.client("admin", workspace=new_workspace()),
        {"accepts_obligations": True},
    )
    admin.post("/api/policies/import", json={"rules": rules, "entities": entities})
    triples = [(agent, action, tool) for agent in AGENTS for action in ACTIONS for tool in TOOLS]

    def authzen(agent, action, tool):
        subject, resource = {"type": "agent", "id": agent}, {"type": "tool", "id": tool}
        return {
            "subject": subject,
            "action": {"name": action},
            "resource": resource,
            "context": context,
        }

    def native(agent, action, tool):
        actor = {"actor_id": agent, "actor_type": "agent"}
        return {"actor": actor, "action": action, "resource": {"type": "tool", "id": tool}}

    def decided(path, items):
        answers = admin.post(path, json={"context": context, "evaluations": items}).json()[
            "evaluations"
        ]
        return [answer.get("decision", answer.get("effect") == "permit") for answer in answers]

    permits = decided(MANY, [authzen(*triple) for triple in triples])
    assert decided("/internal/pdp/evaluations", [native(*triple) for triple in triples]) == permits
    permitted = {
        triple for triple, is_permitted in zip(triples, permits, strict=True) if is_permitted
    }
    calls = [triple for triple in triples if triple[1] == "exec_tool"]
    as_calls = decided("/internal/pdp/evaluations", [{"agent": a, "tool": t} for a, _, t in calls])
    assert as_calls == [call in permitted for call in calls]
    for triple in (("a", "exec_tool", "s"), ("b", "read", "u")):
        for place, sought in enumerate(("subject", "action", "resource")):
            results = admin.post(f"{SEARCH}/{sought}", json=authzen(*triple)).json()["results"]
            others = [
                p
                for p in permitted
                if p[:place] + p[place + 1 :] == triple[:place] + triple[place + 1 :]
            ]
            assert [r.get("id", r.get("name")) for r in results] == sorted(p[place] for p in others)
