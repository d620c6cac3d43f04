"""Reads the relationships that a rule asked about, and decides again with the answers."""

from dataclasses import dataclass

from pdp.decisions.evaluation import Evaluation
from pdp.engine import Decision, Facts, decide
from pdp.relationships.reader import RelationshipReader


@dataclass(frozen=True)
class RelationshipGuard:
    """It runs first. Until it has, a decision that lacks an answer to `related` is a deny."""

    related: RelationshipReader
    max_steps: int

    def applies(self, evaluation: Evaluation) -> bool:
        return evaluation.facts is not None and bool(evaluation.facts.missing)

    async def check(self, evaluation: Evaluation) -> None:
        policy, now = evaluation.snapshot.policy, evaluation.microseconds / 1e6

        def evaluate(facts: Facts) -> Decision:
            return decide(policy, evaluation.request, now, max_steps=self.max_steps, facts=facts)

        assert evaluation.facts is not None
        evaluation.decision, evaluation.facts = await self.related.complete(
            evaluation.caller.workspace, evaluation.facts, evaluate
        )
