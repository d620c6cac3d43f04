"""Generates CEL expressions of a wanted type, and arguments that have every value they read."""

import json

WORDS = ["", "a", "ab", "Ab", "b", "1", "-7", "2.5", "true", "é", "É😀", "a.b", "user:1", "a\nb"]
MOMENTS = [
    "2025-01-31T12:00:00Z",
    "2025-01-31T14:00:00+02:00",
    "2024-02-29T23:59:59.999999999Z",
    "2025-03-30T00:59:59.5-03:30",
    "1969-12-31T23:59:59.25Z",
]
LENGTHS = ["0s", "90m", "1h30m", "-1.5h", "250ms", "1ns", "8760h"]
ZONES = ["UTC", "Europe/Kyiv", "America/St_Johns", "Pacific/Kiritimati", "+05:45", "-08:00"]
PARTS = ["FullYear", "Month", "Date", "DayOfMonth", "DayOfWeek", "DayOfYear", "Hours", "Minutes"]
PARTS += ["Seconds", "Milliseconds"]
SCALARS = ["int", "double", "string", "bool"]
ORDERED = [*SCALARS, "timestamp", "duration"]
TYPES = [*ORDERED, "ints", "strings", "map", "rows"]
ITEMS = {"ints": "int", "strings": "string", "map": "string", "rows": "row"}


def value(rng, kind):
    match kind:
        case "int":
            return rng.choice([0, 1, 2, 3, -1, -7, 10])
        case "double":
            return rng.choice([0.0, 1.0, 2.0, 0.5, -2.5, 1e10])
        case "string":
            return rng.choice(WORDS)
        case "bool":
            return rng.random() < 0.5
        case "row":
            return {"n": value(rng, "int"), "tags": value(rng, "strings")}
        case "map":
            return {key: value(rng, "int") for key in rng.sample(WORDS, rng.randrange(3))}
    return [value(rng, ITEMS[kind]) for _ in range(rng.randrange(4))]


def arguments(rng):
    kinds = [kind for kind in TYPES if kind not in ("timestamp", "duration")]
    args = {f"{kind}{n}": value(rng, kind) for kind in kinds for n in (1, 2)}
    times = {"moment": rng.choice(MOMENTS), "length": rng.choice(LENGTHS)}
    return args | times | {"labels": {"example.com/tier": value(rng, "string"), "0": "zero"}}


def expression(rng, kind="bool", depth=4, variables=(), asks_presence=True):
    """Now and then an operand has the wrong type, which both sides must make an error of."""

    def of(wanted, more=()):
        # Two stated departures are avoided: a field of what is no map, and an int beside a double.
        if wanted != "rows" and rng.random() < 0.02:
            return f"args.{rng.choice(['string', 'ints', 'map'])}1"
        outer = [pair for pair in variables if pair[0] not in dict(more)]
        return expression(rng, wanted, depth - 1, (*outer, *more), asks_presence)

    def infix(signs, left, right=None):
        return f"({of(left)} {rng.choice(signs.split())} {of(right or left)})"

    def loop(macro, source, *bodies):
        name = rng.choice("xyz")
        inside = ", ".join(of(body, [(name, ITEMS[source])]) for body in bodies)
        return f"{of(source)}.{macro}({name}, {inside})"

    def leaf():
        fields = {"int": "n", "strings": "tags"}
        own = [name for name, its in variables if its == kind]
        own += [
            f"{name}.{fields[kind]}" for name, its in variables if its == "row" and kind in fields
        ]
        if own and rng.random() < 0.7:
            return rng.choice(own)
        if kind in ("timestamp", "duration"):
            path, texts = ("moment", MOMENTS) if kind == "timestamp" else ("length", LENGTHS)
            return f"{kind}({rng.choice([f'args.{path}', json.dumps(rng.choice(texts))])})"
        if rng.random() < 0.6:
            return f"args.{kind}{rng.choice('12')}"
        return f"({json.dumps(value(rng, kind), ensure_ascii=False)})"

    if depth <= 0 or rng.random() < 0.1:
        return leaf()
    if rng.random() < 0.08:
        return f"({of('bool')} ? {of(kind)} : {of(kind)})"
    listed = rng.choice(["ints", "strings", "rows"])
    forms = {
        "bool": [
            lambda: infix("&& ||", "bool"),
            lambda: f"({of('bool')} && {of('bool')} || !{of('bool')})",
            lambda: f"(!{of('bool')})",
            lambda: infix("== !=", rng.choice(TYPES)),
            lambda: infix("== !=", rng.choice(TYPES), rng.choice(SCALARS)),
            lambda: infix("< <= > >=", rng.choice(ORDERED)),
            lambda: infix("< <= > >= ==", "int", "double"),
            lambda: infix("in", *rng.choice([("int", "ints"), ("string", "strings")])),
            lambda: infix("in", *rng.choice([("string", "map"), ("double", "ints")])),
            lambda: f"({of('ints')} in [{of('ints')}, {of('ints')}])",
            lambda: f"{of('string')}.{rng.choice(['startsWith', 'endsWith'])}({of('string')})",
            lambda: f"{of('string')}.contains({of('string')})",
            lambda: f"{of('string')}.matches({rng.choice(['^a', 'b$', '^.$', '[0-9]+'])!r})",
            lambda: loop(rng.choice(["exists", "all", "exists_one"]), listed, "bool"),
            lambda: loop(rng.choice(["exists", "all", "exists_one"]), "map", "bool"),
            lambda: f"has(args.map1.{rng.choice('ab')})" if asks_presence else leaf(),
            lambda: f"(args.{rng.choice(SCALARS)}1 != null)" if asks_presence else leaf(),
        ],
        "int": [
            lambda: infix("+ - * / %", "int"),
            lambda: f"({of('int')} - {of('int')} - {of('int')} * {of('int')})",
            lambda: f"(-{of('int')})",
            lambda: f"size({of(rng.choice(['string', 'ints', 'map']))})",
            lambda: f"int({of(rng.choice(['double', 'string', 'timestamp']))})",
            lambda: f"[{of('int')}, {of('int')}, 5][{of('int')}]",
            lambda: f"{{'a': {of('int')}, 'b': 2}}[{of('string')}]",
            lambda: f"{of('timestamp')}.get{rng.choice(PARTS)}()",
            lambda: f"{of('timestamp')}.get{rng.choice(PARTS)}({rng.choice(ZONES)!r})",
            lambda: f"{of('duration')}.get{rng.choice(['Hours', 'Minutes', 'Seconds'])}()",
        ],
        "double": [
            lambda: infix("+ - * /", "double"),
            lambda: f"double({of(rng.choice(['int', 'string']))})",
        ],
        "string": [
            lambda: infix("+", "string"),
            lambda: f"{of('string')}.{rng.choice(['lower', 'upper'])}Ascii()",
            lambda: f"string({of(rng.choice(['int', 'bool', 'timestamp']))})",
            lambda: rng.choice(['args.labels["example.com/tier"]', "args.labels['0']"]),
        ],
        "timestamp": [lambda: infix("+ -", "timestamp", "duration")],
        "duration": [lambda: infix("+ -", "duration"), lambda: infix("-", "timestamp")],
        "map": [lambda: f"{{{of('string')}: {of('int')}, 'b': {of('int')}}}"],
        "rows": [lambda: loop("filter", "rows", "bool")],
    }
    if kind in ("ints", "strings"):
        forms[kind] = [
            lambda: infix("+", kind),
            lambda: f"[{of(ITEMS[kind])}, {of(ITEMS[kind])}]",
            lambda: loop("filter", kind, "bool"),
            lambda: loop("map", listed, ITEMS[kind]),
            lambda: loop("map", listed, "bool", ITEMS[kind]),
        ]
    return rng.choice(forms[kind])()
