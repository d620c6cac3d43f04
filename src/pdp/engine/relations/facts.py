"""Answers `related` for one evaluation, and keeps track of what was asked.

The engine reads nothing. Its caller evaluates once, looks up whatever is `missing`, and evaluates
again with those answers.
"""

from collections.abc import Callable
from typing import Any

from pdp.engine.conditions.state import EvaluationError, Unanswered
from pdp.engine.model import canonical_type
from pdp.engine.relations.model import Answer, Question
from pdp.engine.relations.types import RelationTypes

MAX_QUESTIONS = 100

Source = Callable[[Question], Answer | None]
"""Gives the answer to a question, or None if it does not know it."""


def _nothing_known(question: Question) -> None:
    return None


class Facts:
    """With no `types`, every question is missing. The lint reasons about rules in that way."""

    __slots__ = ("computed", "missing", "passed_limit", "source", "types", "used")

    def __init__(self, types: RelationTypes | None, source: Source = _nothing_known) -> None:
        self.types = types
        self.source = source
        self.used: dict[Question, Answer] = {}
        self.missing: dict[Question, None] = {}
        """The questions that the evaluation cannot be finished without."""
        self.computed: tuple[Question, ...] = ()
        """The questions whose id a condition computed, perhaps from the request's content."""
        self.passed_limit: str | None = None
        """The error, if a question could not be answered within a limit."""

    def again(self) -> "Facts":
        """The same answers, for another evaluation."""
        return Facts(self.types, self.source)

    def holds(self, actor: Any, relation: str, kind: str, name: str, is_computed: bool) -> bool:
        if self.types is None:
            self.missing[Question(kind, name, relation, "", "")] = None
            raise Unanswered
        kind = canonical_type(kind)
        if not self.types.may_hold(kind, name, relation):
            return False
        actor_type = canonical_type(actor["actor_type"])
        question = Question(kind, name, relation, actor_type, actor["actor_id"])
        answer = self.used.get(question) or self._find(question, is_computed)
        if answer.error:
            raise self._past_limit(answer.error)
        return bool(answer.chain)

    def _past_limit(self, error: str) -> EvaluationError:
        self.passed_limit = error
        return EvaluationError(error)

    def _find(self, question: Question, is_computed: bool) -> Answer:
        if len(self.used) + len(self.missing) >= MAX_QUESTIONS and question not in self.missing:
            raise self._past_limit(f"related was asked more than {MAX_QUESTIONS} different things")
        if (answer := self.source(question)) is None:
            self.missing[question] = None
            raise Unanswered
        self.used[question] = answer
        if is_computed:
            self.computed += (question,)
        return answer
