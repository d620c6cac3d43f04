"""A plan, read as an ALLOW's condition, matches just the resources that a decision permits.

The resources here are as awkward as a request can make them: attributes of any type, null, or left
out. `tests/client/test_sql.py` runs plans on typed columns in Postgres.
"""

import random
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest import mock

import pytest

from pdp.auth.callers import Caller
from pdp.base.errors import BadInput
from pdp.decisions.claims import vouched_by_token
from pdp.engine import Entity, Facts, Limit, Outcome, Policy, Request, decide, parse_condition
from pdp.engine.conditions import values
from pdp.engine.plans import formulas
from pdp.engine.plans.planner import NO_ID, Planner
from pdp.engine.relations.graph import Holdings, answer_from
from pdp.engine.relations.model import Relationship
from pdp.engine.relations.types import parse_relations
from tests.engine import strategies
from tests.engine.helpers import NOW, logic_of, policy_of, rule

IDS = ["a", "b", "ab", "1", "c"]
VALUES = [*strategies.VALUES, 5, -1, "2025-01-01T00:00:00Z", [{"k": "a"}, {}], {"k": None}]
X, Y = "resource.attributes.x", "resource.attributes.y"
PATHS = [X, X, X, Y, Y, f"{X}.k", f"$.{Y}", "resource.id", "args.x", "args.y", "resource.stored"]
PATHS += ["resource.parent.id", "owner_id", "tool"]
IN_LOOP = ["", "", "k", "k", f"$.{X}", "$.args.x", "$.resource.id"]
OPERANDS = [X, X, X, Y, Y, f"{X}.k", "resource.id", "args.x", "args.y", "actor.actor_id"]
LITERALS = ['"a"', '"ab"', "1", "0", "true", '["a", 1]', '["a", "b"]', "null"]
TEXTS = [
    *["A == B", "A != B", "A == L", "A != L", "A < B", "A >= L", "A in B", "L in A", "A in L"] * 2,
    *["A", "has(A)", "!has(A) || A > 1", "has(A) && A in B", "(has(A) ? A : 1) > B", "A + B > 1"],
    *[
        "A.startsWith(B)",
        "A.contains(B)",
        'A.matches("^a")',
        "size(A) > 1",
        'A.lowerAscii() == "a"',
    ],
    *["A.exists(e, e == B)", "A.all(e, e.k == B)", "A.all(e, e > 0)", "A.exists(e, e in B)"],
    *["A.exists_one(e, e == 1)", "A in [B, L]", '"x" in resource.attributes', "A < args.x * 2"],
    *["resource.attributes[args.x] == L", "timestamp(A) > now.time", "timestamp(A) < timestamp(B)"],
    *['related("viewer")', 'related("viewer", "doc", A)', "related(args.x)"] * 2,
    *['related("viewer") == false', 'related("viewer", "doc", A) != true', "related(args.x) == A"],
    *['related("viewer", "doc", string(A))', 'A.exists(e, related("viewer", "doc", e))'],
]
CLASSIC = [
    {"missing": [X, "args.x"]},
    {"intersects": [{"var": X}, {"var": "args.y"}]},
    {"<=": [0, {"var": X}, 1]},
    {"<": [{"var": X}, {"+": [{"var": "args.x"}, 1]}]},
    {"==": [{"or": [{"var": X}, "a"]}, {"var": Y}]},
    {"in": [{"var": "args.x"}, [{"var": X}, {"var": Y}]]},
    {"in": [{"lower": [{"var": X}]}, ["a", "ab"]]},
]
LINKS = [
    Relationship("doc", name, "viewer", kind, "a") for name in "a1" for kind in ("human", "agent")
]
LIMIT = Limit(100, None, (), (), parse_condition(1))


def _text(rng):
    text = rng.choice(TEXTS)
    for name, choices in (("A", OPERANDS), ("B", OPERANDS), ("L", LITERALS)):
        text = text.replace("lowerAscii", "~").replace(name, rng.choice(choices))
    return text.replace("~", "lowerAscii")


def _condition(rng, depth=2):
    if depth and rng.random() < 0.45:
        name = rng.choice(["and", "and", "or", "or", "!", "if"])
        return {name: [_condition(rng, depth - 1) for _ in range({"!": 1, "if": 3}.get(name, 2))]}
    if rng.random() < 0.05:
        return rng.choice(CLASSIC)
    if rng.random() < 0.4:
        return strategies.condition(rng, 1, PATHS, IN_LOOP)
    try:
        return logic_of(_text(rng))
    except BadInput:
        return _condition(rng, depth)


def _rule(rng, name):
    action = rng.choice(["ALLOW"] * 5 + ["BLOCK"] * 3 + ["REDACT", "REQUIRE_APPROVAL"])
    terms = rng.choice([{}] * 6 + [{"limit": LIMIT}, {"requires_consent": "analytics"}])
    try:
        return rule(name, action, _condition(rng), priority=rng.randrange(4), **terms)
    except BadInput:
        return _rule(rng, name)


def _attributes(rng):
    attributes = {name: rng.choice(VALUES) for name in "xy" if rng.random() < 0.75}
    if rng.random() < 0.3:
        attributes["sensitivity"] = rng.choice(["public", "Internal", "restricted", "?", 1, None])
    for name in ("requires_plaintext", "requiresPlaintext"):
        if rng.random() < 0.2:
            attributes[name] = rng.choice([True, False, None, 0, "", "no", []])
    return attributes


def _policy(rng, kind):
    rules = [_rule(rng, f"r{n}") for n in range(rng.randint(1, 4))]
    rules += [rule("rest", "ALLOW", True, priority=-1)] * (rng.random() < 0.5)
    owned = [{}, {}, {"owner_id": "a"}]
    stored = [
        Entity(kind, name, _attributes(rng) | rng.choice(owned), rng.choice([None, ("box", "a")]))
        for name in rng.sample(IDS, rng.choice([0, 0, 1, 3]))
    ]
    if rng.random() < 0.25:
        # Entities that store the same attributes are planned together if their tests agree.
        names = rng.choice(["x", "xy", "xy"])
        stored = [Entity(kind, i, {n: rng.choice(VALUES) for n in names}, None) for i in IDS[1:]]
    return Policy().changed(
        rules={each.id: each for each in rules},
        entities={(kind, entity.id): entity for entity in stored},
        relation_types={"doc": parse_relations({"viewer": "direct"})},
    )


class _InMemory:
    def __init__(self, types, actor):
        self.holdings = Holdings(types, LINKS, (actor["actor_type"], actor["actor_id"]))

    def holds(self, relation, kind, name):
        return name in self.holdings.ids(kind, relation)

    def ids(self, relation, kind, is_own):
        return self.holdings.ids(kind, relation)


@contextmanager
def _lists_made_text():
    lists, original = [], values._list_text

    def noting(state, items):
        lists.append(items)
        return original(state, items)

    with mock.patch.object(values, "_list_text", noting):
        yield lists


def _try_a_policy(seed):
    """Plans several requests on one policy, since later plans reuse the work of earlier ones."""
    rng = random.Random(seed)
    kind = rng.choice(["doc"] * 8 + ["tool", "device"])
    policy = _policy(rng, kind)
    return [_try_a_request(seed, rng, policy, kind) for _ in range(4)]


def _try_a_request(seed, rng, policy, kind):
    actor_type = rng.choice(["human"] * 6 + ["agent"] * 2 + ["device"])
    clearance = {"max_sensitivity": rng.choice([None, "public", "confidential", "restricted"])}
    actor = {"actor_id": "a", "actor_type": actor_type, "attributes": clearance}
    private = [{"mode": "confidential", "user_consent": True}, {"mode": "e2ee"}]
    context = rng.choice([{}] * 8 + private)
    args = {name: rng.choice([*VALUES, "viewer", "x"]) for name in "xy" if rng.random() < 0.75}
    request = Request(actor, "read", {"type": kind, "id": NO_ID}, args, context)
    vouched = None
    if actor_type != "human" and rng.random() < 0.3:
        vouched = partial(vouched_by_token, Caller("a", actor_type, "w"))
        request = vouched(request)
    relations = _InMemory(policy.relation_types, actor)

    formula = Planner(policy, request, NOW, relations, 10**7, vouched).formula()

    if any(isinstance(leaf, formulas.Inexpressible) for leaf in formulas.leaves(formula)):
        return "refused"
    logic = formulas.as_logic(formula)
    plan, stranger = policy_of(rule("plan", "ALLOW", logic)), {"actor_id": "", "actor_type": ""}
    for _ in range(25):
        resource = {"type": kind, "id": rng.choice(IDS), "attributes": _attributes(rng)}
        asked = replace(request, resource=resource)
        facts = Facts(policy.relation_types, partial(answer_from, policy.relation_types, LINKS))
        with _lists_made_text() as lists:
            decision = decide(policy, vouched(asked) if vouched else asked, NOW, facts=facts)
        is_plain = decision.outcome is Outcome.ALLOW and not (decision.charge or decision.needs)
        matches = decide(plan, Request(stranger, "", resource), 0).effect == "permit"
        # The manual has this exception: a list that holds a null is unsure as a text.
        may_be_left_out = not matches and any(None in items for items in lists)
        assert matches == is_plain or may_be_left_out, (seed, resource, decision, logic)
    return formula if isinstance(formula, bool) else "conditional"


def test_entities_that_a_rule_treats_alike_are_planned_once():
    """Planned one by one, these entities would take several times the steps that are allowed."""
    when = logic_of('resource.attributes.owner == actor.actor_id || related("viewer")')
    policy = Policy().changed(
        rules={"r": rule("r", "ALLOW", when)},
        entities={("doc", str(n)): Entity("doc", str(n), {"owner": f"u{n}"}) for n in range(1000)},
        relation_types={"doc": parse_relations({"viewer": "direct"})},
    )
    actor = {"actor_id": "u7", "actor_type": "human"}
    request = Request(actor, "read", {"type": "doc", "id": NO_ID})

    formula = Planner(policy, request, NOW, _InMemory(policy.relation_types, actor), 15_000)

    assert {"in": [{"var": "resource.id"}, ["7"]]} in formulas.as_logic(formula.formula())["or"]


# The seed 5535 has an `if` whose test is an error, and whose branches are both true.
@pytest.mark.parametrize(
    "seeds", [[*range(100), 5535], pytest.param(range(100, 2000), marks=pytest.mark.slow)]
)
def test_a_plan_matches_exactly_the_plain_permits(seeds):
    kinds = Counter(kind for seed in seeds for kind in _try_a_policy(seed))
    assert kinds["conditional"] > 0.3 * kinds.total(), kinds
    assert kinds["refused"] < 0.12 * kinds.total(), kinds
