"""Generates conditions and data from a small vocabulary, so that conditions often match.

Each is drawn from a seeded generator: hypothesis is too slow at policies big enough to be indexed.
"""

import random

from hypothesis import strategies as st

from pdp.engine.conditions.operators.table import OPERATORS

generators = st.integers(0, 2**64).map(random.Random)

SCALARS = ["a", "b", "ab", "", "1", "1.0", "1e0", "0", "true", 0, 1, 1.0, 2, 0.5, True, False]
VALUES = [*SCALARS, None, [], ["a"], ["a", 1], [True, None, "b"], [["a"]], {}, {"k": "a"}]
PATHS = [
    "tool",
    "plugin",
    "args.x",
    "args.x",
    "args.y",
    "args.y",
    "args.x.k",
    "args.y.0",
    "$.args.x",
]
PATHS_IN_LOOP = ["", "", "k", "k", "$.args.x", "$.args.y", "$.tool", "args.y", "plugin"]


TIMES = [
    "2025-01-01",
    "2025-01-01T00:00:00Z",
    "2025-01-01t01:00:00+02:00",
    "2024-12-31T23:00:00.5z",
    "2025-01-01 00:30:00+00",
    "20241231T200000-0500",
    "2025-01-01 13:00:00",
    "2025-01-01T12:00",
]
FILES = ["/a", "/a/b", "/ab", "//a/./b/", "/a/../b", "/b/../a/b", "/../a", "a/b"]


def args(rng):
    values = rng.choice([VALUES, VALUES, VALUES, [*TIMES, *FILES]])
    return {name: rng.choice(values) for name in "xy" if rng.random() < 0.8}


def indexable(rng, paths=PATHS):
    read = {"var": rng.choice(paths)}
    member = rng.choice(["in", "in_list"])
    match rng.randrange(6):
        case 0:
            return {member: [read, rng.sample([*SCALARS, None], rng.randrange(4))]}
        case 1:
            return {member: [rng.choice(SCALARS), read]}
        case 2:
            return {"or": [{rng.choice(["==", "==="]): [read, rng.choice(SCALARS)]} for _ in "12"]}
    return {rng.choice(["==", "==", "==="]): rng.sample([read, rng.choice([*SCALARS, None])], 2)}


def condition(rng, depth=2, paths=PATHS, in_loop=PATHS_IN_LOOP):
    def inner(paths=paths):
        return condition(rng, depth - 1, paths, in_loop)

    def operand():
        path = rng.choice(paths)
        return rng.choice([{"var": path}, {"var": path}, {"var": [path, 1]}, rng.choice(SCALARS)])

    match rng.randrange(-1, 9 if depth else 4):
        case -1 if rng.random() < 0.5:
            return {"path_within": [operand(), rng.choice(["/a", "/a/b"])]}
        case -1:
            limit = rng.choice([*TIMES, operand()])
            return {rng.choice(["<", "<=", ">", ">="]): rng.sample([operand(), limit], 2)}
        case 0:
            return indexable(rng, paths)
        case 1:
            return operand()
        case 2 | 3:
            name = rng.choice(["==", "!=", "===", "!==", "<", "<=", ">", ">=", "in"])
            return {name: [operand(), operand()]}
        case 4:
            return {"!": [inner()]}
        case 5:
            return {"if": [inner(), inner(), inner()]}
        case 6:
            return {rng.choice(["some", "all", "none"]): [operand(), inner(in_loop)]}
    return {rng.choice(["and", "or"]): [inner() for _ in range(rng.randint(1, 3))]}


def rule(rng, rule_id):
    conjuncts = [indexable(rng) for _ in range(rng.randint(1, 3))]
    if rng.random() < 0.5:
        conjuncts.insert(rng.randrange(2), condition(rng))
    return {
        "id": rule_id,
        "action": rng.choice(["BLOCK", "REQUIRE_APPROVAL", "REDACT", "ALLOW"]),
        "priority": rng.randrange(3),
        "plugin_id": rng.choice([None, None, None, "a", "1"]),
        "logic": {"and": conjuncts},
    }


AWKWARD = [
    *VALUES,
    -1,
    10**5000,
    1e308,
    5e-324,
    "1e999999999",
    "-1e-999999999",
    "0e99999999999999999999",
    "\ud800",
    "(",
    "10.0.0.1",
    "::1/64",
    "args.x",
    "$.args.y",
    "2025-01-31",
    "0000-01-01T00:00:60+23:59",
    "/a/%ff/..",
]
AWKWARD_PATHS = ["args.x", "args.y", "args.z", "$.args.x", "$.", "", "current", "accumulator"]


def anything(rng, depth=3):
    """Generates any operator with any operands. The parser refuses some of the results."""
    if depth == 0 or rng.random() < 0.2:
        if rng.random() < 0.6:
            return {"var": rng.choice(AWKWARD_PATHS)}
        return rng.choice([value for value in AWKWARD if not isinstance(value, dict)])
    if rng.random() < 0.1:
        return [anything(rng, depth - 1) for _ in range(rng.randrange(3))]
    name, operator = rng.choice(list(OPERATORS.items()))
    count = rng.randint(operator.fewest, operator.most or 3)
    return {name: [anything(rng, depth - 1) for _ in range(count)]}


def shuffled(rng, logic):
    if isinstance(logic, dict) and "var" not in logic:
        ((name, operands),) = logic.items()
        operands = [shuffled(rng, operand) for operand in operands]
        return {name: rng.sample(operands, len(operands)) if name in ("and", "or") else operands}
    return logic
