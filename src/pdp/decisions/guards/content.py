"""What may pass of a request's content, and what of it the log may hold."""

import hmac
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pdp.audit.log.content import ACTOR_METADATA, CONTEXT_METADATA, without_content
from pdp.audit.log.reported import NAMES_PATH
from pdp.base.errors import BadInput
from pdp.base.formats.documents import listed
from pdp.base.formats.strict_json import fingerprint
from pdp.consent import model as consent_model
from pdp.consent.store import OwnerFactsReader, OwnerQuery
from pdp.decisions.evaluation import Evaluation
from pdp.engine import ConsentNeed, Outcome, canonical_type, privacy
from pdp.engine.decision import tighten_to_redact
from pdp.engine.guards import HANDOFF_PURPOSE, targets_of
from pdp.policies.snapshots import Snapshot
from pdp.redaction.workers import Redacted, Redactor, ScanOptions
from pdp.redaction.workers.sanitiser import Sanitiser

# What a redaction leaves in the log as it is: who asked, about what, and on which terms.
_KEPT: dict[str, Collection[str]] = {
    "context": CONTEXT_METADATA,
    "actor": ACTOR_METADATA,
    "resource": ("type", "id"),
}
_CONTENT = ("args", "context", "actor.attributes", "resource.attributes")


@dataclass(frozen=True)
class ContentGuard:
    redactor: Redactor
    sanitiser: Sanitiser
    facts: OwnerFactsReader
    hash_key: bytes

    async def check(self, evaluation: Evaluation, snapshot: Snapshot) -> None:
        """Redacts or sanitises where a rule, the owner or the mode asks for it."""
        decision, mode = evaluation.decision, privacy.mode_of(evaluation.request)
        rule = snapshot.policy.rules.get(decision.rule_id or "")
        # Also where the answer is a deny: the log must not hold what the rule hides.
        lists = [rule.detectors] if rule and rule.action is Outcome.REDACT else []
        lists += [evaluation.owner_detectors] if evaluation.owner_detectors else []
        is_open = decision.outcome is not Outcome.BLOCK
        must_sanitise = (
            is_open and mode == "confidential" and not await self._has_consent(evaluation)
        )
        if lists or must_sanitise:
            try:
                await self._redact(evaluation, snapshot, lists, must_sanitise)
            except BadInput as error:
                evaluation.refuse("evaluation_error")
                decision.error = error.message
                self._omit_content(evaluation)
        if mode != "public":
            self._omit_content(evaluation)
            if decision.outcome is not Outcome.BLOCK:
                evaluation.oblige(storage=privacy.STORAGE.get(mode, "full"))

    async def _redact(
        self, evaluation: Evaluation, snapshot: Snapshot, lists: list[Any], must_sanitise: bool
    ) -> None:
        request, redactor = evaluation.request, self.redactor
        names = [name for name in listed(request.context.get("names")) if type(name) is str]
        wanted = ScanOptions(None, tuple(snapshot.patterns.values()), tuple(names[:1000]))
        lists = [*lists, None] if must_sanitise else lists
        each = (redactor.detectors_of(replace(wanted, detectors=chosen)) for chosen in lists)
        detectors = tuple(dict.fromkeys(name for chosen in each for name in chosen))
        wanted = replace(wanted, detectors=detectors)
        if must_sanitise:
            args, fallback = await self.sanitiser.sanitise(request.args, wanted)
            fields = [key for key in args if args[key] != request.args.get(key)]
            evaluation.redaction = {
                "transform": "sanitize",
                **({"fallback": fallback} if fallback else {}),
            }
            evaluation.notes |= evaluation.redaction
        else:
            redacted = await redactor.redact(request.args, wanted)
            args, fields, evaluation.redaction = redacted.data, redacted.fields, {}
            await self._redact_logged(evaluation, wanted, redacted)
        evaluation.redaction |= {
            "args": args,
            "fields": fields,
            "detectors": detectors,
            "patterns": sorted(snapshot.patterns),
        }

    async def _redact_logged(
        self, evaluation: Evaluation, wanted: ScanOptions, args: Redacted
    ) -> None:
        """What the arguments may not show, no other part of the request may bring into the log."""
        request = evaluation.request
        parts: dict[str, Any] = {name: dict(getattr(request, name)) for name in _KEPT}
        paths = [f"args.{field}" for field in args.fields]
        if parts["context"].pop("names", None):
            paths.append(NAMES_PATH)
        for name, part in parts.items():
            if free := {key: value for key, value in part.items() if key not in _KEPT[name]}:
                hidden = await self.redactor.redact(free, wanted)
                parts[name] = {k: v for k, v in part.items() if k in _KEPT[name]} | hidden.data
                paths += [f"{name}.{field}" for field in hidden.fields]
        evaluation.logged = replace(request, args=args.data, **parts)
        # The decision's result is redacted later, with the same detectors.
        evaluation.notes |= {"masked": paths, "detectors": list(wanted.detectors or ())}

    async def _has_consent(self, evaluation: Evaluation) -> bool:
        request, decision = evaluation.request, evaluation.decision
        if request.context.get("user_consent") is True:
            evaluation.notes["consent_source"] = "caller"
            return True
        is_human = canonical_type(request.actor["actor_type"]) == "human"
        owner_id = decision.owner_id or (request.actor["actor_id"] if is_human else None)
        if owner_id is None:
            return False
        facts = await self.facts.read(
            evaluation.caller.workspace, OwnerQuery(owner_id, [HANDOFF_PURPOSE])
        )
        need = ConsentNeed(HANDOFF_PURPOSE, targets_of(request, HANDOFF_PURPOSE, decision.plugin))
        consent, _ = consent_model.judge(facts.consents, need, request, datetime.now(UTC))
        if consent:
            evaluation.notes["consent_source"] = "stored"
            evaluation.notes["consent_ids"] = [*evaluation.notes.get("consent_ids", ()), consent.id]
        return consent is not None

    def _omit_content(self, evaluation: Evaluation) -> None:
        request = evaluation.request
        evaluation.logged = without_content(request)
        # Keyed, or a short text could be confirmed by guessing it.
        content = fingerprint([evaluation.caller.workspace, request.args])
        evaluation.notes["content_hash"] = (
            "hmac-sha256:" + hmac.digest(self.hash_key, content, "sha256").hex()
        )
        evaluation.notes["masked"] = list(_CONTENT)


def oblige_redaction(evaluation: Evaluation) -> None:
    """Once it is settled that the case is no block and needs no approval."""
    if evaluation.redaction is not None and evaluation.decision.outcome in (
        Outcome.ALLOW,
        Outcome.REDACT,
    ):
        tighten_to_redact(evaluation.decision, evaluation.request)
        evaluation.oblige(redact=evaluation.redaction)
        # A redemption's arguments must not undo the redaction.
        if "args" in evaluation.decision.obligations:
            evaluation.oblige(args=evaluation.redaction["args"])
