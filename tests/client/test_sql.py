"""A plan, run as SQL on Postgres, lists just the rows that one decision for each would permit."""

import asyncio
import enum
import random
import re
import uuid
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import asyncpg
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.orm import (
    DeclarativeBase,
    Mapped,
    Session,
    aliased,
    mapped_column,
    with_loader_criteria,
)

from pdp.client import Plan
from pdp.client.sql import attributes_of, where
from pdp.db.url import connect_arguments
from tests.support.relationships import PLAN, Drive, asking

TEXTS = ["ann", "Ann", "bob", "", "a%", "a_n", "o'; --", "é", "1", "\u212a"]
IDS = [uuid.UUID(int=n * 2**100 + 0xAB) for n in range(3)]
NOW = datetime.now(UTC)
TIMES = [NOW - timedelta(days=400), NOW - timedelta(hours=1), NOW + timedelta(hours=1)]
Stage = enum.Enum("Stage", {"FIRST": "ann", "ann": "1", "LAST": 3})
COLUMNS = {
    "owner": (sa.String(40), TEXTS),
    "team": (sa.Text(), TEXTS),
    "state": (sa.Enum("ann", "draft", name="state"), ["ann", "draft"]),
    "stage": (sa.Enum(Stage), [*Stage]),
    "code": (sa.CHAR(3), ["ann", "1  ", "   "]),
    "sensitivity": (sa.Text(), ["public", "Internal", "restricted", "other", "\u0130nternal"]),
    "level": (sa.Integer(), [-1, 0, 1, 2, 5]),
    "price": (sa.Numeric(8, 2), [Decimal(text) for text in ("0", "0.10", "1", "2.5")]),
    "score": (sa.Double(), [0.0, 0.1, 1.0, 2.5]),
    "archived": (sa.Boolean(), [True, False]),
    "folder": (sa.Uuid(), IDS),
    "due": (sa.Date(), [moment.date() for moment in TIMES]),
    "ends": (sa.DateTime(timezone=True), TIMES),
    "made": (sa.DateTime(), [moment.replace(tzinfo=None) for moment in TIMES]),
    "tags": (sa.ARRAY(sa.Text()), [[], ["ann"], ["bob", None], ["é", "ann", "1"]]),
    "sizes": (sa.ARRAY(sa.Integer()), [[], [1], [5, None], [0, 2]]),
}
DOCUMENTS = sa.Table(
    "documents",
    sa.MetaData(),
    sa.Column("id", sa.Integer(), primary_key=True),
    *(sa.Column(name, kind) for name, (kind, _) in COLUMNS.items()),
)
MAPPED = {name: DOCUMENTS.c[name] for name in COLUMNS} | {"never": None}

# A word in capitals stands for one of its choices.
CHOICES = {
    "TEXT": ["@owner", "@team", "@state", "@stage", "@code", "@never", "resource.id"],
    "NUM": ["@level", "@price", "@score"],
    "ANY": [f"@{name}" for name in MAPPED],
    "WORD": ['"ann"', '"a%"', '"é"', '""', '"1"', "actor.actor_id", "args.word", "args.none"],
    "COUNT": ["0", "1", "2", "0.1", "2.5", "args.count", "args.none"],
    "SIGN": ["==", "!=", "<", "<=", ">", ">="],
    "TIME": ["timestamp(@ends)", "timestamp(@made)", 'timestamp(@due + "T12:00:00Z")'],
}
WHENS = [
    *["TEXT SIGN WORD", "NUM SIGN COUNT", "ANY == WORD", "ANY != COUNT", "ANY > COUNT"] * 2,
    *["TEXT SIGN TEXT", "NUM SIGN NUM", "@archived", "@archived == true", "ANY == null"],
    *["has(ANY)", "!has(NUM) || NUM > 1", "(has(@level) ? @level : 1) > COUNT", "ANY != null"],
    *['TEXT in ["ann", "é", "2"]', "NUM in [1, 2.5]", "TEXT in args.words", "WORD in @tags"],
    *["WORD in [@owner, @team]", "TEXT in @tags", "COUNT in @sizes", "size(@tags) SIGN 1"],
    *["TEXT.startsWith(WORD)", "TEXT.endsWith(WORD)", "TEXT.contains(WORD)", "size(TEXT) > 1"],
    *["TEXT.lowerAscii() == WORD", "@level + args.count > 2", "@score * 2.0 SIGN @level"],
    *["TIME SIGN now.time", 'now.time - TIME < duration("24h")', "@due SIGN now.date"],
    *["@tags.exists(t, t == WORD)", "@sizes.all(n, n > COUNT)", "@tags.all(t, t != @owner)"],
    *["args.words.exists(w, w == TEXT)", "args.words.exists(w, w in @tags)"],
    *["@tags.exists(t, @tags.exists(u, u > t))", "@tags == []", "TEXT != {}"],
    *['related("viewer")', 'related("viewer", "folder", @folder)', 'related("banned")'] * 2,
    *['related("viewer") == false', 'related("viewer", "folder", @folder) == @archived'],
    *['related("viewer", "document", string(@level))', f'@folder == "{IDS[1]}"'],
]


def _var(name):
    return {"var": name.replace("@", "resource.attributes.")}


def _classic(rng):
    column = _var(rng.choice(CHOICES["ANY"]))
    number, word = _var(rng.choice(CHOICES["NUM"])), rng.choice(["ann", "k", _var("args.none")])
    count = rng.choice([1, "1", "2.50", True, "ann", _var("args.none")])
    return rng.choice(
        [
            column,
            {"missing": [column["var"]]},
            {rng.choice(["==", "!="]): [column, word]},
            {rng.choice(["==", "<", ">="]): rng.sample([number, count], 2)},
            {"==": [_var("@archived"), count]},
            {"<=": [0, number, 1]},
            {"<": [_var(rng.choice(["@due", "@ends", "@made"])), _var("now.date")]},
            {"in": [word, column]},
            {"in": [{"lower": [_var("@owner")]}, ["ann", "k"]]},
            {"intersects": [_var("@tags"), _var(rng.choice(["args.words", "args.none"]))]},
            {rng.choice(["some", "all", "none"]): [_var("@tags"), {"==": [_var(""), "ann"]}]},
        ]
    )


def _when(rng, depth=2):
    if depth and rng.random() < 0.4:
        left, right = _when(rng, depth - 1), _when(rng, depth - 1)
        return rng.choice([f"({left}) && ({right})", f"({left}) || ({right})", f"!({left})"])
    words = "|".join(CHOICES)
    text = re.sub(words, lambda word: rng.choice(CHOICES[word[0]]), rng.choice(WHENS))
    return text.replace("@", "resource.attributes.")


def _rules(rng):
    actions = ["ALLOW"] * 4 + ["BLOCK"] * 3 + ["REDACT"]
    rules = [
        {"action": rng.choice(actions), "priority": rng.randrange(3)}
        | ({"when": _when(rng)} if rng.random() < 0.7 else {"condition": _classic(rng)})
        for _ in range(3)
    ]
    rules.append({"action": "ALLOW", "priority": -1, "condition": rng.random() < 0.6})
    return [rule | {"id": f"r{n}"} for n, rule in enumerate(rules)]


class Table:
    def __init__(self, database, runner):
        arguments, self._run = connect_arguments(database.owner), runner.run
        self._engine = create_async_engine(
            "postgresql+asyncpg://", async_creator=lambda: asyncpg.connect(**arguments)
        )

    def run(self, work):
        async def in_transaction():
            async with self._engine.begin() as connection:
                # Neither the session's zone nor the database's collation may change a result.
                await connection.exec_driver_sql("SET LOCAL timezone = 'Pacific/Auckland'")
                return await connection.run_sync(work)

        return self._run(in_transaction())

    def close(self):
        self._run(self._engine.dispose())


@pytest.fixture
def table(database):
    with asyncio.Runner() as runner:
        made = Table(database, runner)
        yield made
        made.close()


def _row(rng, number):
    values = {name: rng.choice(choices) for name, (_, choices) in COLUMNS.items()}
    return {"id": number} | {name: v if rng.random() < 0.7 else None for name, v in values.items()}


def _permitted(drive, request, rows):
    items = [
        {"resource": {"type": "document", "id": str(row["id"]), "attributes": attributes_of(row)}}
        for row in rows
    ]
    body = request | {"evaluations": items}
    answers = drive.admin.post("/internal/pdp/evaluations", json=body).json()["evaluations"]
    return {row["id"] for row, a in zip(rows, answers, strict=True) if a["outcome"] == "ALLOW"}


@pytest.mark.parametrize("policies", [30, pytest.param(300, marks=pytest.mark.slow)])
def test_the_listed_rows_are_those_that_decisions_permit(server, table, policies):
    rng = random.Random(policies)
    rows = [_row(rng, number) for number in range(50)]
    table.run(DOCUMENTS.create)
    table.run(lambda connection: connection.execute(DOCUMENTS.insert(), rows))
    drive = Drive(
        server,
        *("user/ann member group/sales", f"group/sales#member viewer folder/{IDS[1]}"),
        *(f"folder/{IDS[1]} parent document/{n}" for n in range(0, 50, 3)),
        *(f"user/* banned document/{n}" for n in range(0, 50, 4)),
        *(f"agent/ann editor document/{name}" for name in ("1", "02", "x", 10**30)),
        rules=[],
        entities=[
            {"type": "document", "id": "1", "attributes": {"owner": "ann", "level": 5}},
            {"type": "document", "id": "3", "attributes": {"archived": True, "tags": ["ann"]}},
            {"type": "document", "id": "6", "attributes": {"sensitivity": "restricted"}},
        ],
    )
    results = Counter()

    while results.total() < policies:
        rules = _rules(rng)
        if not drive.admin.post("/api/policies/import", json={"rules": rules}).is_success:
            continue  # The compiler has found that two types can never agree.
        args = {"word": rng.choice(TEXTS), "count": 1, "words": rng.sample(TEXTS, 3)}
        request = asking(
            rng.choice(["user/ann"] * 4 + ["agent/ann"]), "read", "document", args=args
        )
        response = drive.admin.post(PLAN, json=request)
        assert response.status_code == 200, (response.text, rules)
        plan = Plan(**response.json())
        query = sa.select(DOCUMENTS.c.id).where(where(plan, DOCUMENTS.c.id, MAPPED))
        listed = table.run(lambda connection, query=query: set(connection.scalars(query)))
        permitted = _permitted(drive, request, rows)
        wrong = [row for row in rows if row["id"] in listed ^ permitted]
        assert listed == permitted, (rules, request, wrong[0], plan.condition)
        results[0 < len(listed) < len(rows)] += 1

    assert results[True] > policies / 2


def _plan(condition):
    return Plan("conditional", condition, "", 1)


def test_values_are_parameters_and_many_ids_are_one(table):
    nasty = "x'); DROP TABLE documents; -- %s :a"
    ids = {"in": [_var("resource.id"), [str(n) for n in range(40_000)]]}
    tests = [{name: [_var("@owner"), nasty]} for name in ("===", "starts_with", "cel.>=")]
    query = sa.select(DOCUMENTS.c.id).where(
        where(_plan({"and": [ids, *tests]}), DOCUMENTS.c.id, MAPPED)
    )
    table.run(DOCUMENTS.create)
    rows = [{"id": 7, "owner": nasty}, {"id": 8, "owner": "x"}, {"id": 40_000, "owner": nasty}]
    table.run(lambda connection: connection.execute(DOCUMENTS.insert(), rows))

    compiled = query.compile(dialect=postgresql.dialect())

    assert "DROP" not in str(compiled)
    assert len(compiled.params) == 4
    assert table.run(lambda connection: connection.scalars(query).all()) == [7]


def test_orm_attributes_uuid_ids_and_paths_into_json(table):
    class Base(DeclarativeBase):
        pass

    class Note(Base):
        __tablename__ = "notes"
        id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
        meta: Mapped[dict | None] = mapped_column(postgresql.JSONB)

    rows = [{"id": i, "meta": m} for i, m in zip(IDS, ({"n": 2}, {"n": 0}, None), strict=True)]
    table.run(Base.metadata.create_all)
    table.run(lambda connection: connection.execute(sa.insert(Note), rows))
    columns = {"meta": Note.meta, "meta.n": Note.meta["n"].as_integer()}

    def listed(condition):
        query = sa.select(Note.id).where(where(_plan(condition), Note.id, columns))
        return table.run(lambda connection: set(connection.scalars(query)))

    names = [str(IDS[0]), str(IDS[1]).upper(), "no uuid"]
    assert listed({"in": [_var("resource.id"), names]}) == {IDS[0]}
    assert listed({"!": [{"in": [_var("resource.id"), names]}]}) == set(IDS[1:])
    assert listed({"cel.>": [_var("@meta.n"), 1]}) == {IDS[0]}
    assert listed({"==": [_var("@meta"), None]}) == {IDS[2]}
    assert (listed(True), listed(False)) == (set(IDS), set())


class Model(DeclarativeBase):
    pass


class Paper(Model):
    __tablename__ = "papers"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner: Mapped[str]
    meta: Mapped[dict | None] = mapped_column(postgresql.JSONB)


class Reader(Model):
    __tablename__ = "readers"
    paper: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)


@pytest.fixture
def papers(table):
    """Runs a query on four papers. Ann reads the first, and Bob the second."""
    metas = [{"n": 1}, {"n": None}, {}, None]
    rows = [{"id": n, "owner": "bob", "meta": meta} for n, meta in enumerate(metas, 1)]
    readers = [{"paper": 1, "name": "ann"}, {"paper": 2, "name": "bob"}]
    table.run(Model.metadata.create_all)
    table.run(lambda connection: connection.execute(sa.insert(Paper), rows))
    table.run(lambda connection: connection.execute(sa.insert(Reader), readers))
    return lambda query: table.run(lambda connection: Session(connection).execute(query).all())


_READERS = sa.select(sa.func.array_agg(Reader.name)).where(Reader.paper == Paper.id)
_FIRST_READER = sa.select(sa.func.min(Reader.name)).where(Reader.paper == Paper.id)
_SUBQUERIES = {"readers": _READERS.scalar_subquery(), "first": _FIRST_READER.scalar_subquery()}
_N = {"meta.n": Paper.meta["n"].as_integer()}


@pytest.mark.parametrize(
    ("when", "columns", "expected"),
    [
        ("actor.actor_id in @readers", _SUBQUERIES, {1}),
        ("@readers.all(name, name == @owner)", _SUBQUERIES | {"owner": Paper.owner}, {2}),
        ("@first in @readers", _SUBQUERIES, {1, 2}),
        *(("!has(@meta.n)", _N | parent, set()) for parent in ({}, {"meta": None})),
        *(("has(@meta.n)", _N | parent, {1}) for parent in ({}, {"meta": None})),
        ("!has(@meta.n)", _N | {"meta": Paper.meta}, {2, 3}),
        ("!has(@meta) || !has(@meta.n)", _N, {2, 3, 4}),
    ],
)
def test_subqueries_and_nested_attributes(server, papers, when, columns, expected):
    when = when.replace("@", "resource.attributes.")
    drive = Drive(server, rules=[{"id": "r", "action": "ALLOW", "when": when}])
    plan = Plan(**drive.plan("user/ann", "read", "document"))

    listed = papers(sa.select(Paper.id).where(where(plan, Paper.id, columns)))

    found = papers(sa.select(Paper.id, *columns.values()))
    rows = [dict(zip(("id", *columns), row, strict=True)) for row in found]
    permitted = _permitted(drive, asking("user/ann", "read", "document"), rows)
    assert {number for (number,) in listed} == permitted == expected


def test_a_clause_that_has_run_can_filter_an_alias(papers):
    tests = [{"in": [_var("resource.id"), ["1", "3"]]}, {"in": [_var("@owner"), ["bob", "eve"]]}]
    clause = where(_plan({"and": tests}), Paper.id, {"owner": Paper.owner})
    everywhere = with_loader_criteria(Paper, clause, include_aliases=True)

    assert papers(sa.select(Paper.id).where(clause)) == [(1,), (3,)]
    assert papers(sa.select(aliased(Paper).id).options(everywhere)) == [(1,), (3,)]


def test_a_plan_that_only_a_guard_made(server, table):
    drive = Drive(server, rules=[{"id": "all", "action": "ALLOW", "when": "true"}])
    asked = asking("agent/helper", "read", "document", context={"mode": "e2ee"})
    plan = Plan(**drive.client(sub="helper", type="agent").post(PLAN, json=asked).json())
    columns = {"sensitivity": None, "requires_plaintext": DOCUMENTS.c.archived}
    clause = where(plan, DOCUMENTS.c.id, columns | {"requiresPlaintext": None})
    rows = [{"id": n, "archived": value} for n, value in enumerate((True, False, None))]
    table.run(DOCUMENTS.create)
    table.run(lambda connection: connection.execute(DOCUMENTS.insert(), rows))

    query = sa.select(DOCUMENTS.c.id).where(clause)
    assert table.run(lambda connection: set(connection.scalars(query))) == {1, 2}


class _Encrypted(sa.TypeDecorator):
    impl = sa.Text

    def process_bind_param(self, value, dialect):
        return value[::-1]


@pytest.mark.parametrize(
    ("condition", "columns", "cause"),
    [
        ({"===": [_var("@ownr"), "ann"]}, MAPPED, "reads the attribute 'ownr'"),
        ({"matches": [_var("@owner"), "^a"]}, MAPPED, "the operator matches"),
        ({"<": [_var("@owner"), 5]}, MAPPED, "a column of text with a number"),
        ({"<": [_var("@owner"), "m"]}, MAPPED, "write it in CEL"),
        ({"===": [{"lower": [_var("@owner")]}, "é"]}, MAPPED, "use lowerAscii"),
        ({"===": [_var("@x"), "a"]}, {"x": "owner"}, "must be mapped to a SQLAlchemy column"),
        ({"===": [_var("@x"), "a"]}, {"x": sa.column("x")}, "has the type NullType"),
        ({"===": [_var("@x"), "a"]}, {"x": sa.column("x", _Encrypted())}, "converts its values"),
        ({"!!": [_var("@x")]}, {"x": sa.column("x", sa.Interval())}, "converts its values"),
        ({"===": [_var("@x"), 4.7]}, {"x": sa.column("x", sa.REAL())}, "is a REAL"),
    ],
)
def test_what_sql_cannot_say_is_an_error(condition, columns, cause):
    with pytest.raises(ValueError, match=cause):
        where(_plan(condition), DOCUMENTS.c.id, columns)


def test_a_row_as_attributes():
    row = {"a": None, "b.c": Decimal("2.0"), "d": date(2025, 1, 31), "e": [IDS[0]], "f": False}
    assert attributes_of(row) == {"b": {"c": 2}, "d": "2025-01-31", "e": [str(IDS[0])], "f": False}
    assert attributes_of({"a": Stage.FIRST, "b": Stage.LAST}) == {"a": "ann", "b": "LAST"}
    assert attributes_of({"a.b": None, "a": {"b": None, "c": 1}, "d.e": None}) == {"a": {"c": 1}}
