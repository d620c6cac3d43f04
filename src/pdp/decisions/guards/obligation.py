"""Obliges the caller to use the redacted arguments, and denies a caller that would not."""

from pdp.decisions.evaluation import Evaluation
from pdp.engine import Outcome
from pdp.engine.decision import tighten_to_redact


class ObligationGuard:
    """It runs last, since a block or a request for approval carries no `redact` obligation."""

    def applies(self, evaluation: Evaluation) -> bool:
        return evaluation.redaction is not None and evaluation.decision.outcome in (
            Outcome.ALLOW,
            Outcome.REDACT,
        )

    async def check(self, evaluation: Evaluation) -> None:
        assert evaluation.redaction is not None
        tighten_to_redact(evaluation.decision, evaluation.request)
        evaluation.oblige(redact=evaluation.redaction)
        # A redeemed approval hands back its arguments. Those must not undo the redaction.
        if "args" in evaluation.decision.obligations:
            evaluation.oblige(args=evaluation.redaction["args"])
