"""Redacts or sanitises the arguments, and keeps private content out of the log.

A REDACT rule, the owner's AI settings or the request's privacy mode can each ask for this.
"""

import hmac
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pdp.audit.log.content import ACTOR_METADATA, ALLOW_LIST_KEY, CONTEXT_METADATA, without_content
from pdp.audit.log.reported import NAMES_PATH
from pdp.base.errors import BadInput
from pdp.base.formats.documents import listed, validate, within
from pdp.base.formats.strict_json import fingerprint
from pdp.consent import model as consent_model
from pdp.consent.store import OwnerFactsReader, OwnerQuery
from pdp.decisions.evaluation import Evaluation
from pdp.engine import ConsentNeed, Outcome, Request, Rule, canonical_type
from pdp.engine.consent_needs import HANDOFF_PURPOSE, targets_of
from pdp.engine.guards import privacy_mode
from pdp.redaction import AllowList
from pdp.redaction.schemas import AllowListTerms
from pdp.redaction.workers import Redacted, Redactor, ScanOptions
from pdp.redaction.workers.sanitiser import Sanitiser

# These keys are logged without redaction. They say who asked, about what, and on which terms.
_KEPT: dict[str, Collection[str]] = {
    "context": CONTEXT_METADATA,
    "actor": ACTOR_METADATA,
    "resource": ("type", "id"),
}
_NEVER_LOGGED = {"names": NAMES_PATH, ALLOW_LIST_KEY: f"context.{ALLOW_LIST_KEY}"}
_CONTENT = ("args", "context", "actor.attributes", "resource.attributes")


@dataclass(frozen=True)
class ContentGuard:
    redactor: Redactor
    sanitiser: Sanitiser
    facts: OwnerFactsReader
    hash_key: bytes

    def applies(self, evaluation: Evaluation) -> bool:
        return (
            "mode" in evaluation.request.context
            or bool(evaluation.owner_detectors)
            or _redacting_rule(evaluation) is not None
        )

    async def check(self, evaluation: Evaluation) -> None:
        decision, mode = evaluation.decision, privacy_mode.mode_of(evaluation.request)
        rule = _redacting_rule(evaluation)
        lists = [rule.detectors] if rule else []
        lists += [evaluation.owner_detectors] if evaluation.owner_detectors else []
        is_open = decision.outcome is not Outcome.BLOCK
        must_sanitise = (
            is_open and mode == "confidential" and not await self._has_consent(evaluation)
        )
        if lists or must_sanitise:
            try:
                await self._redact(evaluation, lists, must_sanitise)
            except BadInput as error:
                evaluation.refuse("evaluation_error")
                decision.error = error.message
                self._omit_content(evaluation)
        if mode != "public":
            self._omit_content(evaluation)
            if decision.outcome is not Outcome.BLOCK:
                evaluation.oblige(storage=privacy_mode.STORAGE.get(mode, "full"))
        if evaluation.request.is_gate_check and decision.effect == "permit":
            decision.reason = _reason_for_passing(mode, evaluation.notes)

    async def _redact(self, evaluation: Evaluation, lists: list[Any], must_sanitise: bool) -> None:
        request, redactor = evaluation.request, self.redactor
        names = [name for name in listed(request.context.get("names")) if type(name) is str]
        wanted = ScanOptions(
            None, tuple(evaluation.snapshot.patterns.values()), tuple(names[:1000])
        )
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
            of_rule, of_both = _allow_lists(evaluation)
            redacted = await self._redact_logged(evaluation, replace(wanted, allow_list=of_rule))
            if of_both != of_rule:
                # A caller may exempt values for itself, but only a rule can let them into the log.
                for_caller = replace(wanted, allow_list=of_both)
                redacted = (await self._redact_parts(request, for_caller))["args"]
            args, fields = redacted.data, redacted.fields
            evaluation.redaction = {"allow_list": asdict(of_both)} if of_both != AllowList() else {}
        evaluation.redaction |= {
            "args": args,
            "fields": fields,
            "detectors": detectors,
            "patterns": sorted(evaluation.snapshot.patterns),
        }

    async def _redact_logged(self, evaluation: Evaluation, wanted: ScanOptions) -> Redacted:
        """Redacts the request for the log, and returns its redacted arguments."""
        request = evaluation.request
        hidden = await self._redact_parts(request, wanted)
        paths = [f"{name}.{field}" for name, part in hidden.items() for field in part.fields]
        paths += [path for key, path in _NEVER_LOGGED.items() if request.context.get(key)]
        parts = {
            name: {key: value for key, value in getattr(request, name).items() if key in kept}
            | hidden[name].data
            for name, kept in _KEPT.items()
        }
        evaluation.logged = replace(request, args=hidden["args"].data, **parts)
        # When the caller reports a result for this decision, the same detectors redact it.
        evaluation.notes |= {"masked": paths, "detectors": list(wanted.detectors or ())}
        return hidden["args"]

    async def _redact_parts(self, request: Request, wanted: ScanOptions) -> dict[str, Redacted]:
        """Redacts the arguments, context and attributes as one document: they repeat each other."""
        parts = {"args": request.args}
        for name, kept in _KEPT.items():
            skipped = {*kept, *_NEVER_LOGGED} if name == "context" else kept
            parts[name] = {k: v for k, v in getattr(request, name).items() if k not in skipped}
        # The allowed paths lead into the arguments.
        allowed = replace(wanted.allow_list, paths=tuple(f"0.{p}" for p in wanted.allow_list.paths))
        done = await self.redactor.redact([*parts.values()], replace(wanted, allow_list=allowed))
        return {
            name: Redacted(done.data[n], [f[2:] for f in done.fields if f[0] == str(n)], {})
            for n, name in enumerate(parts)
        }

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
        consent, _ = consent_model.find_consent(facts.consents, need, request, datetime.now(UTC))
        if consent:
            evaluation.notes["consent_source"] = "stored"
            evaluation.notes["consent_ids"] = [*evaluation.notes.get("consent_ids", ()), consent.id]
        return consent is not None

    def _omit_content(self, evaluation: Evaluation) -> None:
        request = evaluation.request
        evaluation.logged = without_content(request)
        # The hash has a secret key. Otherwise a reader could find a short text by guessing.
        content = fingerprint([evaluation.caller.workspace, request.args])
        evaluation.notes["content_hash"] = (
            "hmac-sha256:" + hmac.digest(self.hash_key, content, "sha256").hex()
        )
        evaluation.notes["masked"] = list(_CONTENT)


def _redacting_rule(evaluation: Evaluation) -> Rule | None:
    """The REDACT rule that decided. It counts after a deny too, to keep its data out of the log."""
    rule = evaluation.snapshot.policy.rules.get(evaluation.decision.rule_id or "")
    return rule if rule and rule.action is Outcome.REDACT else None


def _allow_lists(evaluation: Evaluation) -> tuple[AllowList, AllowList]:
    """The rule's allow-list, and that together with the request's.

    Neither counts where the data's owner has asked for redaction.
    """
    rule, sent = _redacting_rule(evaluation), evaluation.request.context.get(ALLOW_LIST_KEY)
    if evaluation.owner_detectors or not rule or (not rule.allow_list and sent is None):
        return AllowList(), AllowList()
    of_rule = rule.allow_list or {"values": [], "paths": []}
    with within("context", ALLOW_LIST_KEY):
        own = validate(AllowListTerms, {} if sent is None else sent)
        # The caller sends the joined list back with the result, so that must keep the limits too.
        joined = {key: [*dict.fromkeys(of_rule[key] + items)] for key, items in own}
        validate(AllowListTerms, joined)
    return _for_arguments(of_rule), _for_arguments(joined)


def _for_arguments(terms: Mapping[str, list[str]]) -> AllowList:
    """A path may be written `to`, as in `fields`, or `args.to`, as in a condition."""
    paths = (path.removeprefix("args.") for path in terms["paths"])
    return AllowList(tuple(terms["values"]), tuple(paths))


def _reason_for_passing(mode: str, notes: Mapping[str, Any]) -> str:
    """The `reason` that `/api/privacy/check` answers, which has no rule to take one from."""
    if mode != "confidential":
        return {"team": "team_member"}.get(mode, mode)
    return str(
        notes.get("fallback") or ("consent_given" if "consent_source" in notes else "sanitized")
    )
