"""Refuses a request that the data's owner has not consented to, or that their AI settings bar."""

from dataclasses import dataclass
from datetime import UTC, datetime

from pdp.consent import ai
from pdp.consent import model as consent_model
from pdp.consent.store import OwnerFacts, OwnerFactsReader, OwnerQuery
from pdp.decisions.evaluation import Evaluation
from pdp.engine import Outcome, Refused


@dataclass(frozen=True)
class ConsentGuard:
    facts: OwnerFactsReader

    def applies(self, evaluation: Evaluation) -> bool:
        return bool(evaluation.decision.needs) and evaluation.decision.outcome is not Outcome.BLOCK

    async def check(self, evaluation: Evaluation) -> None:
        """Notes the ids of the consents that a permit relies on, for its event."""
        decision, request = evaluation.decision, evaluation.request
        needs, owner_id, is_ai = (
            decision.needs,
            decision.owner_id,
            request.resource["type"] == "llm",
        )
        if owner_id is None:
            missing = {"purpose": needs[0].purpose, "owner_id": None, "state": "no_owner"}
            evaluation.refuse("consent_required", consent=missing)
            return
        purposes = [need.purpose for need in needs]
        query = OwnerQuery(owner_id, purposes, is_ai, any(need.credentials for need in needs))
        facts = await self.facts.read(evaluation.caller.workspace, query)
        if is_ai:
            evaluation.owner_detectors = facts.ai.detectors_for(request.resource["id"])
        now, relied_on = datetime.now(UTC), []
        for need in needs:
            consent, state = consent_model.find_consent(facts.consents, need, request, now)
            if consent is None:
                missing = {"purpose": need.purpose, "owner_id": owner_id, "state": state}
                evaluation.refuse("consent_required", consent=missing)
                return
            if absent := sorted(set(need.credentials) - facts.credentials):
                evaluation.refuse("credential_missing", credentials=absent)
                return
            relied_on.append(consent.id)
        evaluation.notes["consent_ids"] = relied_on
        if is_ai:
            _apply_ai_settings(evaluation, owner_id, facts)


def _apply_ai_settings(evaluation: Evaluation, owner_id: str, facts: OwnerFacts) -> None:
    attributes = evaluation.decision.resource_attributes
    try:
        evaluation.ai = ai.terms_for(
            facts.ai, facts.providers, owner_id, evaluation.request, attributes
        )
    except Refused as refused:
        evaluation.refuse(refused.reason)
