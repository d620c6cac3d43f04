"""Looks up the answers to `related` for decisions, many decisions at a time.

Nothing is cached, so a write applies to the next decision on every replica.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from pdp.db.batching import Batcher
from pdp.db.database import Database
from pdp.engine import Decision, Facts, Policy, Request, decide
from pdp.engine.relations.graph import NOT_RELATED, answer_from
from pdp.engine.relations.model import Answer, Question
from pdp.engine.relations.types import RelationTypes
from pdp.relationships import walks

T = TypeVar("T")
Answers = dict[Question, Answer]

MAX_WALK = 10_000
"""The most relationships that one question may read. Several long walks of a decision share it."""
TOO_WIDE = Answer(error=f"related would have to read more than {MAX_WALK:,} relationships")
# Nearly every walk ends within the first limit. One that does not is made again with the next, in
# another queue, so that it delays no ordinary decision.
_LIMITS = (200, 2000, MAX_WALK)
# This makes a batch of about 30 ordinary questions. Postgres then walks one batch while the worker
# decides the one before. With all waiting decisions in one batch, each would wait for the other.
_ROWS_PER_WEIGHT = 6


class _Inquiry(NamedTuple):
    """One decision's questions."""

    types: RelationTypes
    questions: Sequence[Question]
    limit: int
    """The most rows that each of their walks reads."""


def answer_of(types: RelationTypes, walk: walks.Walk, question: Question) -> Answer:
    answer = answer_from(types, walk.relationships, question)
    return TOO_WIDE if answer is NOT_RELATED and not walk.is_complete else answer


class RelationshipReader:
    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self._queues = {limit: Batcher(self._read, max_waiting, _weigh) for limit in _LIMITS}

    async def complete(
        self, workspace: str, facts: Facts, evaluate: Callable[[Facts], T]
    ) -> tuple[T, Facts]:
        """Looks up what `facts` is missing and calls `evaluate`, until that misses nothing.

        Each round looks up the earlier questions again. The result then rests on one state of the
        table, and cannot mix a ban from before a write with a grant from after it.
        """
        types, asked = facts.types, facts.missing.copy()
        assert types is not None
        while True:
            long_walks = 1
            for limit, queue in self._queues.items():
                inquiry = _Inquiry(types, [*asked], max(limit // long_walks, _LIMITS[0]))
                answers = await queue.submit(workspace, inquiry)
                if not (unfinished := [*answers.values()].count(TOO_WIDE)):
                    break
                long_walks = max(long_walks, unfinished)
            facts = Facts(types, answers.get)
            result = evaluate(facts)
            if not facts.missing:
                return result, facts
            asked |= facts.missing

    async def evaluate(
        self, workspace: str, types: RelationTypes, evaluate: Callable[[Facts], T]
    ) -> tuple[T, Facts]:
        """Calls `evaluate` with the answers that it needs. If it needs none, nothing is read."""
        facts = Facts(types)
        result = evaluate(facts)
        return await self.complete(workspace, facts, evaluate) if facts.missing else (result, facts)

    async def decide(
        self, workspace: str, policy: Policy, request: Request, now: float, max_steps: int
    ) -> tuple[Decision, Facts]:
        def evaluate(facts: Facts) -> Decision:
            return decide(policy, request, now, max_steps=max_steps, facts=facts)

        return await self.evaluate(workspace, policy.relation_types, evaluate)

    async def _read(self, workspace: str, inquiries: list[_Inquiry]) -> list[Answers]:
        # Decisions on both sides of a change of policy may share a batch.
        groups: dict[tuple[RelationTypes, int], Answers] = {}
        for types, questions, limit in inquiries:
            groups.setdefault((types, limit), {}).update(dict.fromkeys(questions, TOO_WIDE))
        for (types, limit), answers in groups.items():
            found = await walks.for_decisions(self._database, workspace, types, [*answers], limit)
            for question, walk in zip(answers, found, strict=True):
                answers[question] = answer_of(types, walk, question)
        return [{q: groups[types, limit][q] for q in asked} for types, asked, limit in inquiries]


def _weigh(inquiry: _Inquiry) -> int:
    return len(inquiry.questions) * inquiry.limit // _ROWS_PER_WEIGHT
