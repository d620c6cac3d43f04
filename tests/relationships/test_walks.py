"""The walks in Postgres: that they find what a plain search finds, and read little else."""

import asyncio
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import product

import pytest
from sqlalchemy import text

from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.db.migrate import migrate
from pdp.engine.relations.graph import Holdings, answer_from
from pdp.engine.relations.model import Question, Relationship
from pdp.engine.relations.types import RelationTypes, parse_relations
from pdp.relationships import store, walks
from pdp.relationships.reader import answer_of
from tests.support.relationships import DRIVE, Drive
from tests.support.server import new_workspace

KINDS, IDS, RELATIONS = ["a", "b", "human"], ["1", "2", "3"], ["p", "q", "r"]
ACTORS = [("human", "1"), ("human", "9"), ("bot", "1")]
EVERY_RELATION = [*product(KINDS, IDS, RELATIONS)]


def _definition(rng, inherits, depth=2):
    """A tree: `direct`, a name, ("from", name), or ("or" | "and", left, right)."""
    if depth and rng.random() < 0.6:
        operands = (_definition(rng, inherits, depth - 1) for _ in range(2))
        return (rng.choice(["or", "or", "or", "and"]), *operands)
    name = rng.choice(RELATIONS)
    return rng.choice(["direct", "direct", name, ("from", name) if inherits else "direct"])


def _written(tree):
    if isinstance(tree, str):
        return tree
    if tree[0] == "from":
        return f"{tree[1]} from parent"
    return f"({_written(tree[1])} {tree[0]} {_written(tree[2])})"


def _link(rng, set_kinds):
    resource, kind, name = (rng.choice(KINDS), rng.choice(IDS)), rng.choice(KINDS), rng.choice(IDS)
    if rng.random() < 0.3:
        return Relationship(*resource, "parent", *rng.choice([(kind, name)] * 9 + [(kind, "*")]))
    a_set = (rng.choice(set_kinds), name, rng.choice(RELATIONS))
    subject = rng.choice([*ACTORS[::2], (kind, name), ("bot", "*"), a_set, a_set, a_set])
    return Relationship(*resource, rng.choice([*RELATIONS * 5, "parent"]), *subject)


def plainly_held(model, links, actor):
    """Applies every definition until nothing changes. It shares no code with the service."""
    held = set()

    def is_met(tree, kind, name, relation):
        def subjects(stored):
            return [link[3:] for link in links if link[:3] == (kind, name, stored)]

        if tree == "direct":
            own = [(*actor, ""), (actor[0], "*", "")]
            return any(subject in own or subject in held for subject in subjects(relation))
        if isinstance(tree, str):
            return (kind, name, tree) in held
        if tree[0] == "from":
            return any((k, n, tree[1]) in held for k, n, whose in subjects("parent") if not whose)
        met = (is_met(operand, kind, name, relation) for operand in tree[1:])
        return any(met) if tree[0] == "or" else all(met)

    while new := {one for one in EVERY_RELATION if is_met(model[one[0]][one[2]], *one)} - held:
        held |= new
    return held


@pytest.fixture
def run_on(database):
    """Runs a coroutine function with a pool that serves from a new, migrated database."""

    async def run(work):
        serving = DatabaseAddress(database.serving)
        await migrate(serving, DatabaseAddress(database.owner))
        pool = Database(serving, None)
        try:
            return await work(pool)
        finally:
            await pool.close()

    return lambda work: asyncio.run(run(work))


async def _write(pool, workspace, links, expiry=lambda link: None):
    async with pool.transaction(workspace) as connection:
        stored = [store.StoredRelationship(one, one[0], one[3], expiry(one)) for one in links]
        await store.write(connection, workspace, stored)


async def _compare(pool, seed, met):
    rng, workspace, now = random.Random(seed), new_workspace(), datetime.now(UTC)
    # In half of the stores, no set is inherited, and the walk meets in the middle.
    set_kinds = rng.choice([KINDS, ["a"]])
    model = {
        kind: {name: _definition(rng, [kind] != set_kinds) for name in RELATIONS} for kind in KINDS
    }
    texts = {kind: {n: _written(tree) for n, tree in own.items()} for kind, own in model.items()}
    types = RelationTypes({k: parse_relations(t | {"parent": "direct"}) for k, t in texts.items()})
    links = sorted({_link(rng, set_kinds) for _ in range(rng.randint(5, 70))})
    expiries = {
        one: now + timedelta(days=rng.choice([-1, 1])) for one in links[:: rng.randint(3, 9)]
    }
    await _write(pool, workspace, links, expiries.get)
    live = [link for link in links if expiries.get(link, now) >= now]

    for actor in ACTORS:
        held, evidence = plainly_held(model, live, actor), (seed, texts, actor)
        questions = [Question(*one, *actor) for one in EVERY_RELATION]
        for limit in (200, 16, 4):
            found = await walks.for_decisions(pool, workspace, types, questions, limit)
            for question, walk in zip(questions, found, strict=True):
                chain, error = answer_of(types, walk, question)
                met["cut short" if error else bool(chain)] += 1
                assert walk.is_complete or limit < 200
                assert error or bool(chain) == (question[:3] in held), (evidence, question)
                if chain and limit == 200:
                    assert set(chain) <= set(live)
                    assert question[:3] in plainly_held(model, chain, actor), (evidence, chain)
                    met["long"] += len(chain) > 2
        in_memory = {q[:3] for q in questions if answer_from(types, live, q).chain}
        assert in_memory == held, evidence
        async with pool.transaction(workspace) as connection:
            for target in rng.sample([*product(KINDS, RELATIONS)], 3):
                walk = await walks.from_actor(connection, workspace, types, actor, [target], 200)
                ids = Holdings(types, walk.relationships, actor).ids(*target)
                assert ids == {one[1] for one in held if one[::2] == target}, (evidence, target)
            question = rng.choice(questions)
            walk = await walks.from_resource(
                connection, workspace, types, question, 200, to_any_actor=True
            )
            assert bool(answer_of(types, walk, question).chain) == (question[:3] in held)


@pytest.mark.parametrize("stores", [25, pytest.param(400, marks=pytest.mark.slow)])
def test_the_walks_agree_with_a_plain_search(run_on, stores):
    met = Counter()

    async def compare_all(pool):
        for seed in range(stores, 2 * stores):
            await _compare(pool, seed, met)

    run_on(compare_all)
    assert min(met[key] for key in (True, False, "cut short", "long")) > stores, met


_PAGES_READ = text("""
    SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM pg_class
    WHERE relname LIKE 'relationships%'
""")


@pytest.mark.parametrize(
    "statistics", ["none", "of an empty table", "of another workspace", "fresh"]
)
def test_a_walk_reads_few_pages_whatever_the_planner_believes(run_on, database, statistics):
    """The plans are made before the rows arrive, as they are when a new user imports their data."""
    types = RelationTypes({own["id"]: parse_relations(own["relations"]) for own in DRIVE})
    question = Question("document", "0", "viewer", "human", "7")
    links = [
        Relationship("folder", "top", "viewer", "group", "all", "member"),
        *(Relationship("document", str(n), "parent", "folder", "top") for n in range(5000)),
        *(Relationship("group", "all", "member", "group", str(n), "member") for n in range(5000)),
        *(Relationship("group", "0", "member", "human", str(n)) for n in range(5000)),
        *(Relationship("document", "0", "editor", "human", f"x{n}") for n in range(5000)),
    ]

    async def walk(pool):
        async with pool.transaction("w") as connection:
            before = await connection.scalar(_PAGES_READ)
            down = await walks.from_resource(connection, "w", types, question, 200)
            up = await walks.from_actor(
                connection, "w", types, question[3:], [("folder", "viewer")], 200
            )
            return down, up, await connection.scalar(_PAGES_READ) - before

    async def analyse_if(case):
        if statistics == case:
            await asyncio.to_thread(database.sql, "VACUUM ANALYZE relationships")

    async def work(pool):
        await analyse_if("of an empty table")
        if statistics == "of another workspace":
            await _write(pool, "other", links[::500])
        await analyse_if("of another workspace")
        await walk(pool)
        await _write(pool, "w", links)
        await analyse_if("fresh")
        return await walk(pool)

    down, up, pages = run_on(work)

    assert len(answer_of(types, down, question).chain) == 4
    assert len(up.relationships) == 3
    assert 10 < pages < 120


def test_groups_that_all_contain_each_other(server):
    names = range(40)
    drive = Drive(
        server,
        *(f"group/{a}#member member group/{b}" for a in names for b in names),
        *("user/ann member group/7", "group/31#member viewer document/plan"),
    )

    assert drive.may("user/ann", "viewer", "document/plan")
    assert drive.decide("user/bob", "viewer", "document/plan")["reason"] == "no_matching_policy"
    assert drive.search("user", "viewer", "document/plan") == ["ann"]
    assert drive.search("user/ann", "viewer", "document") == ["plan"]


def test_a_walk_past_its_size_is_an_error_and_not_a_no(server, shared_database):
    ban = {"id": "ban", "action": "BLOCK", "when": 'related("viewer")'}
    drive = Drive(server, rules=[ban, {"id": "rest", "action": "ALLOW", "when": "true"}])
    shared_database.sql(f"""
        INSERT INTO relationships (workspace, resource_type, resource_id, relation,
            subject_type, subject_id, subject_relation)
        SELECT '{drive.workspace}', 'document', id, 'parent', 'folder', n::text, ''
        FROM (VALUES ('fits', 10000), ('wide', 10001)) sizes (id, size), generate_series(1, size) n
    """)

    assert drive.may("user/ann", "read", "document/fits")
    answer = drive.decide("user/ann", "read", "document/wide")

    assert (answer["effect"], answer["reason"]) == ("deny", "evaluation_error")
    (event,) = drive.admin.decisions(resource_id="wide")
    assert "more than 10,000 relationships" in event["details"]["error"]
