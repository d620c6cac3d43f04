"""Walks the relationships in Postgres, and returns those that may bear on a question.

A walk only collects: it treats `and` as `or`. `pdp.engine.relations.graph` then works out the
answer from the rows. Each walk is one recursive statement, so it sees one state of the table. It
goes breadth first, reads no relationship twice for one relation, and stops at its limit of rows.

Each look-up is a LATERAL subquery that is ordered as its index is. Without that, the planner may
scan a whole workspace whenever its statistics say that the workspace is small.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import dump_text
from pdp.engine.relations.model import Object, Question, Relationship
from pdp.engine.relations.types import RelationTypes, TypedRelation

_IS_LIVE = "(r.expires_at IS NULL OR r.expires_at > statement_timestamp())"
_COLUMNS = ", ".join(Relationship._fields)
_OF_THE_STEP = f"""
    SELECT {_COLUMNS} FROM relationships r
    WHERE r.workspace = :workspace AND r.resource_type = walk.subject_type
      AND r.resource_id = walk.subject_id AND r.relation = step ->> 0 AND {_IS_LIVE}
"""
_IN_KEY_ORDER = "ORDER BY r.subject_relation, r.subject_type, r.subject_id"

# A row of `walk` is a relationship, and `onward` the relation to its subject that matters next. The
# first row only names the question's resource. `steps` is described at `_steps_from_resources`.
_FROM_RESOURCES = f"""
    SELECT question.n, found.*
    FROM unnest(
        CAST(:resource_type AS text[]), CAST(:resource_id AS text[]), CAST(:relation AS text[]),
        CAST(:actor_type AS text[]), CAST(:actor_id AS text[])
    ) WITH ORDINALITY question (resource_type, resource_id, relation, actor_type, actor_id, n),
    LATERAL (
        WITH RECURSIVE walk ({_COLUMNS}, onward) AS (
            SELECT '' COLLATE "C", '' COLLATE "C", '' COLLATE "C",
                   question.resource_type COLLATE "C", question.resource_id COLLATE "C",
                   '' COLLATE "C", question.relation COLLATE "C"
            UNION
            SELECT next.*, coalesce(step ->> 1, next.subject_relation)
            FROM walk,
            LATERAL (
                SELECT jsonb_array_elements(
                    CAST(:steps AS jsonb) -> walk.subject_type -> walk.onward) AS step
            ) steps,
            LATERAL (
                ({_OF_THE_STEP} AND step ->> 1 IS NOT NULL AND r.subject_relation = ''
                 {_IN_KEY_ORDER})
                UNION ALL
                ({_OF_THE_STEP} AND step ->> 1 IS NULL AND r.subject_relation = ''
                 AND r.subject_type = question.actor_type {{actors}} {_IN_KEY_ORDER})
                UNION ALL
                ({_OF_THE_STEP} AND step ->> 1 IS NULL AND r.subject_relation > ''
                 {_IN_KEY_ORDER})
            ) next
        )
        SELECT {_COLUMNS} FROM walk OFFSET 1 LIMIT :limit
    ) found
"""
_TO_ONE_ACTOR = text(_FROM_RESOURCES.format(actors="AND r.subject_id IN (question.actor_id, '*')"))
_TO_ANY_ACTOR = text(_FROM_RESOURCES.format(actors=""))

# A row of `walk` is a relationship, and `held` a relation to its resource that it may give. The
# first two rows only name the actor and `*`. `steps` is described at `_steps_from_actor`.
_FROM_ACTOR = text(f"""
    WITH RECURSIVE walk ({_COLUMNS}, held) AS (
        SELECT CAST(:actor_type AS text) COLLATE "C", id COLLATE "C", '' COLLATE "C",
               '' COLLATE "C", '' COLLATE "C", '' COLLATE "C", '' COLLATE "C"
        FROM unnest(ARRAY[CAST(:actor_id AS text), '*']) id
        UNION
        SELECT next.*, step ->> 3
        FROM walk,
        LATERAL (
            SELECT jsonb_array_elements(
                coalesce(CAST(:steps AS jsonb) -> walk.resource_type -> walk.held, '[]')) AS step
        ) steps,
        LATERAL (
            SELECT {_COLUMNS} FROM relationships r
            WHERE r.workspace = :workspace AND r.subject_type = walk.resource_type
              AND r.subject_id = walk.resource_id AND r.subject_relation = step ->> 0
              AND r.resource_type = step ->> 1 AND r.relation = step ->> 2 AND {_IS_LIVE}
            ORDER BY r.resource_id
        ) next
    )
    SELECT {_COLUMNS} FROM walk WHERE relation <> '' LIMIT :limit
""")

# A skip scan for the kinds of set, such as a group's members, that occur as subjects.
_SUBJECT_RELATIONS = text("""
    WITH RECURSIVE found (subject_type, subject_relation) AS (
        SELECT '' COLLATE "C", '' COLLATE "C"
        UNION ALL
        SELECT next.* FROM found, LATERAL (
            SELECT subject_type, subject_relation FROM relationships r
            WHERE workspace = :workspace AND r.subject_relation > ''
              AND (r.subject_type, r.subject_relation)
                > (found.subject_type, found.subject_relation)
            ORDER BY subject_type, subject_relation LIMIT 1
        ) next
    )
    SELECT * FROM found OFFSET 1
""")


class Walk(NamedTuple):
    relationships: list[Relationship]
    is_complete: bool
    """False if the walk stopped at its limit. Its rows can then prove a yes, but not a no."""


def _walk(rows: list[Relationship], limit: int) -> Walk:
    return Walk(rows, len(rows) <= limit)


@lru_cache(maxsize=64)
def _steps_from_resources(types: RelationTypes) -> str:
    """JSON, by type and relation: the stored relations to read, each with the A of `A from B`."""
    return dump_text(
        {
            name: {
                relation: [(t.stored, t.relation) for t in types.stored_terms(name, relation)]
                for relation in relations
            }
            for name, relations in types.by_type.items()
        }
    )


async def from_resources(
    connection: AsyncConnection,
    workspace: str,
    types: RelationTypes,
    questions: Sequence[Question],
    limit: int,
    *,
    to_any_actor: bool = False,
) -> list[Walk]:
    """Walks from each question's resource towards its actor, or towards any of that type."""
    parameters: dict[str, Any] = dict(
        zip(Question._fields, zip(*questions, strict=True), strict=True)
    )
    parameters |= {
        "workspace": workspace,
        "steps": _steps_from_resources(types),
        "limit": limit + 1,
    }
    found: list[list[Relationship]] = [[] for _ in questions]
    rows = await connection.execute(_TO_ANY_ACTOR if to_any_actor else _TO_ONE_ACTOR, parameters)
    make = Relationship._make
    for row in rows.all():
        found[row[0] - 1].append(make(row[1:]))
    return [_walk(own, limit) for own in found]


def _steps_from_actor(
    types: RelationTypes, actor_type: str, targets: set[TypedRelation], sets: set[TypedRelation]
) -> str:
    """JSON, by type and relation held: the rows to look for, and the relation that each may give.

    A step is a subject relation, a resource type, a stored relation, and the relation given. The
    actor's own steps stand under the empty relation. Only relations that can lead to a target are
    given, so a list of folders does not read the documents in them.
    """
    steps: dict[str, dict[str, list[tuple[str, ...]]]] = {}

    def add(kind: str, held: str, *step: str) -> None:
        steps.setdefault(kind, {}).setdefault(held, []).append(step)

    for kind, relation in types.leading_to(targets | sets):
        for term in types.stored_terms(kind, relation):
            rest = kind, term.stored or "", relation
            if term.relation:
                for other, held in types.having(term.relation):
                    add(other, held, "", *rest)
            else:
                for other, held in ((actor_type, ""), *sets):
                    add(other, held, held, *rest)
    return dump_text(steps)


async def from_actor(
    connection: AsyncConnection,
    workspace: str,
    types: RelationTypes,
    actor: Object,
    targets: Iterable[TypedRelation],
    limit: int,
) -> Walk:
    """Walks from an actor towards every resource to which they may have one of these relations."""
    sets = await subject_relations(connection, workspace)
    parameters = {
        "workspace": workspace,
        "actor_type": actor[0],
        "actor_id": actor[1],
        "steps": _steps_from_actor(types, actor[0], set(targets), sets),
        "limit": limit + 1,
    }
    rows = await connection.execute(_FROM_ACTOR, parameters)
    return _walk([*map(Relationship._make, rows.all())], limit)


async def subject_relations(connection: AsyncConnection, workspace: str) -> set[TypedRelation]:
    rows = await connection.execute(_SUBJECT_RELATIONS, {"workspace": workspace})
    return {(kind, relation) for kind, relation in rows}
