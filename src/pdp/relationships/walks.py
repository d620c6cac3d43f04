"""Walks the relationships in Postgres, and returns those that may bear on a question.

A walk only collects: it treats `and` as `or`. `pdp.engine.relations.graph` then works out the
answer from the rows. Each walk is one call of a function in the migration `0010_relationships`, so
it sees one state of the table. It goes breadth first, and stops at its limit of rows.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import dump_text
from pdp.db.database import Database
from pdp.engine.relations.model import Object, Question, Relationship
from pdp.engine.relations.types import RelationTypes, TypedRelation

_DOWN = "pdp_walk_down({}, CAST(:steps AS jsonb), CAST(:questions AS jsonb), :most)"
_DOWN_FOR_DECISIONS = _DOWN.format("workspace")
_SELECT_DOWN = text(f"SELECT * FROM {_DOWN.format(':workspace')}")
_SELECT_UP = text("SELECT * FROM pdp_walk_up(:workspace, CAST(:steps AS jsonb), :type, :id, :most)")
_SELECT_SETS = text("SELECT * FROM pdp_subject_sets(:workspace)")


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


def _arguments(types: RelationTypes, asked: list[dict[str, Any]], limit: int) -> dict[str, Any]:
    return {"steps": _steps_from_resources(types), "questions": dump_text(asked), "most": limit + 1}


async def for_decisions(
    database: Database,
    workspace: str,
    types: RelationTypes,
    questions: Sequence[Question],
    limit: int,
) -> list[Walk]:
    """What `from_resource` gives for each question, all in one round trip."""
    arguments = _arguments(types, [question._asdict() for question in questions], limit)
    found: list[list[Relationship]] = [[] for _ in questions]
    make = Relationship._make
    for row in await database.read(workspace, _DOWN_FOR_DECISIONS, arguments):
        found[row[0] - 1].append(make(row[1:]))
    return [_walk(own, limit) for own in found]


async def from_resource(
    connection: AsyncConnection,
    workspace: str,
    types: RelationTypes,
    question: Question,
    limit: int,
    *,
    to_any_actor: bool = False,
) -> Walk:
    """Walks from a question's resource towards its actor, or towards any of that type."""
    asked = question._asdict() | ({"actor_id": None} if to_any_actor else {})
    arguments = _arguments(types, [asked], limit) | {"workspace": workspace}
    rows = await connection.execute(_SELECT_DOWN, arguments)
    return _walk([Relationship._make(row[1:]) for row in rows.all()], limit)


def _steps_from_actor(
    types: RelationTypes, actor_type: str, targets: set[TypedRelation], sets: set[TypedRelation]
) -> str:
    """JSON, by type and relation held: the rows to look for, and the relation that each may give.

    A step is a resource type, a stored relation, the relation given, and a subject relation. The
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
                    add(other, held, *rest, "")
            else:
                for other, held in ((actor_type, ""), *sets):
                    add(other, held, *rest, held)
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
    sets = await subject_sets(connection, workspace)
    steps = _steps_from_actor(types, actor[0], set(targets), sets)
    arguments = {"steps": steps, "type": actor[0], "id": actor[1], "most": limit + 1}
    rows = await connection.execute(_SELECT_UP, arguments | {"workspace": workspace})
    return _walk([*map(Relationship._make, rows.all())], limit)


async def subject_sets(connection: AsyncConnection, workspace: str) -> set[TypedRelation]:
    """The kinds of set, such as a group's members, that some relationship has as its subject."""
    rows = await connection.execute(_SELECT_SETS, {"workspace": workspace})
    return {(kind, relation) for kind, relation in rows}
