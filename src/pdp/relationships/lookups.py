"""Answers `related` for a plan, where the resource is not known and the answer is a set of ids."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.db.database import Database
from pdp.engine import canonical_type
from pdp.engine.plans.formulas import Formula, Inexpressible
from pdp.engine.relations.facts import MAX_QUESTIONS
from pdp.engine.relations.graph import TOO_DEEP, Holdings
from pdp.engine.relations.model import Object, Question
from pdp.engine.relations.types import RelationTypes, TypedRelation
from pdp.relationships import walks
from pdp.relationships.reader import MAX_WALK, answer_of

T = TypeVar("T")

# A walk also reads the groups and folders that lead to its resources, some by several ways.
_ROWS_PER_ID = 10


def _failed(cause: str) -> Inexpressible:
    return Inexpressible("the request", cause, None, is_past_limit=True)


_NOT_READ = _failed(f"related was asked more than {MAX_QUESTIONS} different things")


class Lookups:
    """One actor's answers. A partial evaluation asks, `complete` reads, and it asks again."""

    def __init__(self, types: RelationTypes, actor: Object, max_ids: int) -> None:
        self._types, self._actor, self._max_rows = types, actor, max_ids * _ROWS_PER_ID
        self.answers: dict[Question, Formula] = {}
        self.sets: dict[TypedRelation, frozenset[str] | Formula] = {}

    def holds(self, relation: str, kind: str, name: str) -> Formula:
        question = Question(canonical_type(kind), name, relation, *self._actor)
        may_hold = self._types.may_hold(question.resource_type, name, relation)
        return may_hold and self.answers.setdefault(question, _NOT_READ)

    def ids(self, relation: str, kind: str, is_own: bool) -> frozenset[str] | Formula:
        target = canonical_type(kind), relation
        return (
            self.sets.setdefault(target, _NOT_READ) if self._types.defines(*target) else frozenset()
        )

    async def complete(self, database: Database, workspace: str, evaluate: Callable[[], T]) -> T:
        """Runs `evaluate` in a thread: once to learn its questions, and again with their answers.

        An unanswered question settles nothing, so the first run asks all that the second will.
        """
        result = await asyncio.to_thread(evaluate)
        if not 0 < len(self.answers) + len(self.sets) <= MAX_QUESTIONS:
            return result
        async with database.transaction(workspace, snapshot=True) as connection:
            await self._read(connection, workspace)
        return await asyncio.to_thread(evaluate)

    async def _read(self, connection: AsyncConnection, workspace: str) -> None:
        types = self._types
        for question in self.answers:
            walk = await walks.from_resource(connection, workspace, types, question, MAX_WALK)
            chain, error = await asyncio.to_thread(answer_of, types, walk, question)
            self.answers[question] = _failed(error) if error else bool(chain)
        for target in self.sets:
            walk = await walks.from_actor(
                connection, workspace, types, self._actor, [target], self._max_rows
            )
            self.sets[target] = await asyncio.to_thread(self._ids_in, walk, target)

    def _ids_in(self, walk: walks.Walk, target: TypedRelation) -> frozenset[str] | Formula:
        if not walk.is_complete:
            most = f"{self._max_rows:,} relationships ({_ROWS_PER_ID} times PDP_MAX_PLAN_IDS)"
            return _failed(f"listing the actor's resources would read more than {most}")
        ids = Holdings(self._types, walk.relationships, self._actor).ids(*target)
        return _failed(TOO_DEEP) if ids is None else ids
