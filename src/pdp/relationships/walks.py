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
_SELECT_SHAPES = text("SELECT * FROM pdp_shapes(:workspace, false)")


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


class Step(NamedTuple):
    """Whoever has `held` to a subject gets `given` to the resource of a `stored` relationship."""

    subject_type: str
    held: str
    """Empty if the subject is the actor."""
    resource_type: str
    stored: str
    given: str
    subject_relation: str


async def steps_to(
    connection: AsyncConnection,
    workspace: str,
    types: RelationTypes,
    targets: Iterable[TypedRelation],
) -> list[Step]:
    """The steps that can lead to one of these relations, by the relationships that there are.

    A definition does not say what a folder's parent is. So only the table can show that none is a
    document, and that a list of folders need not read the documents in them.
    """
    subjects: dict[TypedRelation, list[TypedRelation]] = {}
    for shape in await connection.execute(_SELECT_SHAPES, {"workspace": workspace}):
        subjects.setdefault((shape[0], shape[1]), []).append((shape[2], shape[3]))
    steps: list[Step] = []
    needed = [target for target in dict.fromkeys(targets) if types.defines(*target)]
    for kind, relation in needed:
        for term in types.stored_terms(kind, relation):
            stored = term.stored or ""
            for other, whose in subjects.get((kind, stored), ()):
                held = term.relation or whose
                if (term.relation and whose) or (held and not types.defines(other, held)):
                    continue
                steps.append(Step(other, held, kind, stored, relation, whose))
                if held and (other, held) not in needed:
                    needed.append((other, held))
    return steps


async def from_actor(
    connection: AsyncConnection,
    workspace: str,
    types: RelationTypes,
    actor: Object,
    targets: Iterable[TypedRelation],
    limit: int,
) -> Walk:
    """Walks from an actor towards every resource to which they may have one of these relations."""
    # By type and relation held. The actor's own steps stand under the empty relation.
    steps: dict[str, dict[str, list[tuple[str, ...]]]] = {}
    for step in await steps_to(connection, workspace, types, targets):
        steps.setdefault(step.subject_type, {}).setdefault(step.held, []).append(step[2:])
    arguments = {"steps": dump_text(steps), "type": actor[0], "id": actor[1], "most": limit + 1}
    rows = await connection.execute(_SELECT_UP, arguments | {"workspace": workspace})
    return _walk([*map(Relationship._make, rows.all())], limit)
