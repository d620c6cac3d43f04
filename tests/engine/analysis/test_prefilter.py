"""A long search skips most entities. It must never skip one that would be permitted."""

from hypothesis import given, settings

from pdp.engine import Entity, Request, decide
from pdp.engine.analysis.prefilter import build_prefilter
from tests.engine import strategies
from tests.engine.helpers import NOW, policy_of, rule

PATHS = [
    *("actor.attributes.x", "actor.roles", "actor.actor_id", "agent", "args.x", "owner_id"),
    *("resource.attributes.x", "resource.attributes.y.k", "resource.id", "resource.stored", "tool"),
]


@settings(max_examples=200, deadline=None, database=None)
@given(strategies.generators)
def test_what_the_prefilter_drops_is_never_permitted(rng):
    def logic():
        return {"and": [strategies.condition(rng, 1, PATHS) for _ in range(rng.randint(1, 2))]}

    def ask(agent, name):
        actor = {"actor_id": agent, "actor_type": "agent"}
        return Request(actor, "read", {"type": sought, "id": name}, {"x": "a"}, is_tool_call=True)

    sought = rng.choice(["tool", "doc"])
    names = ["a", "b", "ab", "1", "0"]
    owners = [*names[:2], None]
    entities = {
        (kind, name): Entity(kind, name, strategies.args(rng) | {"owner_id": rng.choice(owners)})
        for kind in ("agent", sought)
        for name in names
    }
    rules = [rule(f"r{n}", rng.choice(["ALLOW", "REDACT", "BLOCK"]), logic()) for n in range(3)]
    policy = policy_of(*rules).changed(entities=entities)
    for varying, make in {
        "actor": lambda n: ask(n, "a"),
        "resource": lambda n: ask("a", n),
    }.items():
        prefilter = build_prefilter(policy, make("*"), varying)
        if prefilter:
            kept = prefilter(names, NOW)
            assert kept == [name for name in names if prefilter([name], NOW)]
            for dropped in set(names) - set(kept):
                assert decide(policy, make(dropped), NOW).effect == "deny"


def test_one_resources_owner_is_not_carried_over_to_the_next():
    docs = {("doc", "a"): Entity("doc", "a", {"owner_id": "ann"}), ("doc", "b"): Entity("doc", "b")}
    policy = policy_of(rule("unowned", "ALLOW", {"missing": ["owner_id"]})).changed(entities=docs)
    like = Request({"actor_id": "bob", "actor_type": "human"}, "read", {"type": "doc", "id": "*"})
    assert build_prefilter(policy, like, "resource")(["a", "b"], NOW) == ["b"]


def test_a_long_search_finds_the_same_as_a_short_one(admin):
    owns = {"==": [{"var": "resource.attributes.owner"}, {"var": "actor.actor_id"}]}
    admin.add_rule("owner", condition={"and": [{"==": [{"var": "action"}, "edit"]}, owns]})
    admin.add_rule("frozen", "BLOCK", {"==": [{"var": "resource.id"}, "2807"]})
    docs = [
        {"type": "doc", "id": f"{n:04}", "attributes": {"owner": f"u{n % 700}"}}
        for n in range(4000)
    ]
    admin.post("/api/policies/import", json={"entities": [*docs, {"type": "user", "id": "u7"}]})
    asked = {"subject": {"type": "user", "id": "u7"}, "action": {"name": "edit"}}
    found = admin.post("/access/v1/search/resource", json=asked | {"resource": {"type": "doc"}})
    assert [int(doc["id"]) for doc in found.json()["results"]] == [7, 707, 1407, 2107, 3507]


def test_rules_about_tools_do_not_slow_a_search_for_anything_else():
    tools = [rule(f"t{n}", "ALLOW", {"==": [{"var": "tool"}, f"t{n}"]}) for n in range(20)]
    policy = policy_of(*tools, rule("b", "ALLOW", {"==": [{"var": "resource.id"}, "b"]}))
    like = Request({"actor_id": "bob", "actor_type": "human"}, "read", {"type": "doc", "id": "*"})
    assert build_prefilter(policy, like, "resource")(["a", "b", "t1"], NOW) == ["b"]
