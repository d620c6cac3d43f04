"""An approval request and its state changes. There is no I/O here, and the time is passed in."""

import uuid
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple, Self

from pdp.approvals import binding, secrets
from pdp.audit.log.content import without_content
from pdp.auth.callers import Caller, Role
from pdp.base.errors import Conflict, Forbidden
from pdp.base.formats.identifiers import same_person
from pdp.base.formats.strict_json import fingerprint
from pdp.base.formats.times import format_moment, parse_duration
from pdp.engine import Decision, Policy, Request, Rule
from pdp.engine.guards.privacy_mode import mode_of
from pdp.policies.rule_terms import ApprovalTerms

OWNER = "@owner"
"""The role of a stage that only the data's owner can approve, with no other role needed.

Nobody can approve in the owner's place, even after an escalation.
"""

_DEFAULT_TERMS = ApprovalTerms().model_dump()
_FIELDS_STORED_IN_TERMS = ("reading", "loggable")


class Status(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    DENIED = "denied"
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    USED = "used"


OPEN = (Status.PENDING, Status.APPROVED)


def terms_of(rule: Rule) -> dict[str, Any]:
    """The rule's approval terms (stages, expiry and escalation), or the default ones."""
    return dict(rule.approval or _DEFAULT_TERMS)


def with_confirmation(terms: dict[str, Any] | None) -> dict[str, Any]:
    """Adds a first stage in which the data's owner confirms. Without `terms`, it stands alone."""
    stages = [stage for stage in (terms["stages"] if terms else ()) if stage["role"] != OWNER]
    return (terms or _DEFAULT_TERMS) | {"stages": [{"count": 1, "role": OWNER}, *stages]}


class ApprovalDraft(NamedTuple):
    """The approval request that a decision needs, before the ledger creates it."""

    terms: dict[str, Any]
    reading: binding.ValuesRead


@dataclass
class Approval:
    """A request that waits for people to approve it, with its terms and the reviews so far.

    It starts as pending, is approved once every stage has enough approvers, and is used when the
    actor redeems it. It can also end as denied, cancelled or expired.
    """

    id: str
    status: Status
    created_at: datetime
    expires_at: datetime
    request: Request
    plugin: str | None
    owner_id: str | None
    rule_id: str | None
    terms: dict[str, Any]
    decision_id: str | None = None
    approved_args: dict[str, Any] | None = None
    reviews: list[dict[str, Any]] = field(default_factory=list)
    waiting_since: datetime | None = None
    """When the current stage began. None if it began when the request was created."""
    escalated_at: datetime | None = None
    resolved_at: datetime | None = None
    reading: binding.ValuesRead | None = None
    """The values that the rule read. The request that redeems the approval must have the same."""
    loggable: Request | None = None
    """The request as the audit log holds it. None if the log may hold all of it."""

    @classmethod
    def new(
        cls,
        request: Request,
        loggable: Request | None,
        decision: Decision,
        draft: ApprovalDraft,
        now: datetime,
    ) -> Self:
        expiry = now + parse_duration(draft.terms["expiresIn"])
        about = (request, decision.plugin, decision.owner_id, decision.rule_id, draft.terms)
        approval = cls(str(uuid.uuid4()), Status.PENDING, now, expiry, *about)
        approval.reading, approval.loggable = draft.reading, loggable
        return approval

    @property
    def actor_id(self) -> str:
        actor_id: str = self.request.actor["actor_id"]
        return actor_id

    @property
    def args(self) -> dict[str, Any]:
        """The arguments that will run."""
        return self.request.args if self.approved_args is None else self.approved_args

    @property
    def question(self) -> bytes:
        """A digest that duplicates share: they ask the same people about the same call."""
        asked = binding.call_digest(self.request, self.plugin, self.request.args)
        return fingerprint([asked.hex(), self.terms["stages"], self.confirmer])

    @property
    def confirmer(self) -> str | None:
        """The owner's id, if one of the stages is for the owner."""
        return self.owner_id if any(s["role"] == OWNER for s in self.terms["stages"]) else None

    def is_confirmation(self, review: dict[str, Any]) -> bool:
        """Whether the review was given by the data's owner in the owner's stage."""
        stage = review["stage"]
        is_owners = stage is not None and self.terms["stages"][stage]["role"] == OWNER
        return is_owners and review["reviewerId"] == self.owner_id

    def status_at(self, now: datetime) -> Status:
        return Status.EXPIRED if self.status in OPEN and now >= self.expires_at else self.status

    def is_for(self, request: Request, decision: Decision, policy: Policy) -> bool:
        """Whether `request`, for which the rules gave `decision`, is what the reviewers saw."""
        sent = binding.call_digest(request, decision.plugin, request.args)
        allowed_args = (self.request.args, self.args)
        # Also compare the values that today's rules read. The rules may have changed since the
        # request was made, and the first release stored no `reading`.
        current = binding.values_read_by(policy, self.request, (self.rule_id, decision.rule_id))
        return (
            any(
                sent == binding.call_digest(self.request, self.plugin, args)
                for args in allowed_args
            )
            and self.owner_id == decision.owner_id
            and binding.same_context(self.request, request)
            and all(
                binding.reads_the_same(r, policy, request) for r in (self.reading, current) if r
            )
        )

    def makes_redundant(self, new: Self) -> bool:
        """Whether this pending request can be reused for `new`, which has the same `question`."""
        if self.owner_id != new.owner_id or not binding.same_context(self.request, new.request):
            return False
        return self.reading == new.reading if self.reading else self.request == new.request

    def meets(self, terms: dict[str, Any], owner_id: str | None) -> bool:
        """Whether this request's terms are at least as strict as `terms`.

        It must ask at least as many people of each role, and the same owner if `terms` ask one.
        """

        def people(stages: list[dict[str, Any]]) -> Counter[str]:
            return Counter(stage["role"] for stage in stages for _ in range(stage["count"]))

        # An approval given through escalation counts only if `terms` escalate to the same role.
        used_escalation = any(
            review["byEscalation"] and not review["void"] for review in self.reviews
        )
        if used_escalation and terms["escalateTo"] != self.terms["escalateTo"]:
            return False
        needed = people(terms["stages"])
        return needed <= people(self.terms["stages"]) and (
            OWNER not in needed or owner_id == self.owner_id
        )

    def _approvers(self, stage: int | None = None) -> list[str]:
        return [
            review["reviewerId"]
            for review in self.reviews
            if review["verdict"] == "approve"
            and not review["void"]
            and stage in (None, review["stage"])
        ]

    @property
    def stage(self) -> int | None:
        """The index of the first stage that still needs approvers. None once all are complete."""
        stages = enumerate(self.terms["stages"])
        return next((n for n, stage in stages if len(self._approvers(n)) < stage["count"]), None)

    @property
    def escalates_at(self) -> datetime | None:
        after = self.terms["escalateAfter"]
        return (self.waiting_since or self.created_at) + parse_duration(after) if after else None

    @property
    def due_at(self) -> datetime | None:
        """When the request next escalates or expires. None if it has ended."""
        if self.status is Status.PENDING and self.escalates_at and not self.escalated_at:
            return min(self.escalates_at, self.expires_at)
        return self.expires_at if self.status in OPEN else None

    def _check_reviewable(self, reviewer: Caller, now: datetime, *, as_owner: bool) -> None:
        # An owner may confirm a use of their data even if they are the request's actor.
        if not (as_owner and reviewer.id == self.confirmer):
            if Role.REVIEWER not in reviewer.roles:
                raise Forbidden("this needs the role reviewer")
            if same_person(reviewer.id, self.actor_id):
                raise Forbidden("nobody may review a request of their own")
        if (status := self.status_at(now)) is not Status.PENDING:
            raise Conflict(f"the request is {status}, no longer pending")

    def approve(
        self, reviewer: Caller, args: dict[str, Any] | None, comment: str | None, now: datetime
    ) -> bool:
        """Records an approval of the current stage. Returns whether the reviewer edited `args`."""
        stage = self.stage
        roles = [OWNER if stage is None else self.terms["stages"][stage]["role"]]
        self._check_reviewable(reviewer, now, as_owner=roles == [OWNER])
        if roles == [OWNER]:
            if reviewer.id != self.owner_id:
                raise Forbidden("this stage is for the data's owner")
        elif self.escalates_at and now >= self.escalates_at:
            roles.append(self.terms["escalateTo"])
        if OWNER not in roles[:1] and reviewer.roles.isdisjoint(roles):
            raise Forbidden(f"this stage needs the role {' or '.join(roles)}")
        args = args and secrets.unmasked_copy(args, self.args)
        is_edit = args is not None and fingerprint(args) != fingerprint(self.args)
        if is_edit:
            # The earlier approvers agreed to different arguments, so their reviews are void.
            self.reviews = [review | {"void": True} for review in self.reviews]
        elif any(same_person(reviewer.id, earlier) for earlier in self._approvers()):
            raise Conflict("you have approved this already; it needs someone else")
        if args is not None:
            self.approved_args = args
        self._add_review(reviewer, "approve", comment, stage, now)
        self.reviews[-1]["byEscalation"] = len(roles) > 1 and roles[0] not in reviewer.roles
        if self.stage is None:
            self.resolve(Status.APPROVED, now)
        elif self.stage != stage:
            self.waiting_since, self.escalated_at = now, None
        return is_edit

    def deny(self, reviewer: Caller, comment: str | None, now: datetime) -> None:
        self._check_reviewable(reviewer, now, as_owner=True)
        self._add_review(reviewer, "deny", comment, self.stage, now)
        self.resolve(Status.DENIED, now)

    def resolve(self, status: Status, now: datetime) -> None:
        self.status, self.resolved_at = status, self.resolved_at or now
        if status not in OPEN:
            self.forget_content()

    def use(self, logged: Request | None, now: datetime) -> None:
        """Marks the approval as redeemed.

        `logged` is the redeeming request as the audit log holds it, or None if the log may hold all
        of it.
        """
        was_edited = self.approved_args is not None
        self.resolve(Status.USED, now)
        if logged and was_edited:
            self.approved_args = secrets.masked_copy(logged.args)

    def forget_content(self) -> None:
        """Drops secrets and private content: an ended request keeps only what the log may."""
        loggable, args = self.loggable, self.approved_args
        if loggable is None and mode_of(self.request) != "public":
            loggable = without_content(self.request)
        if loggable and args is not None:
            args = loggable.args if args == self.request.args else {}
        self.request = secrets.hidden_request(loggable or self.request)
        self.approved_args, self.reading, self.loggable = secrets.masked_copy(args), None, None

    def _add_review(
        self, reviewer: Caller, verdict: str, comment: str | None, stage: int | None, now: datetime
    ) -> None:
        self.reviews.append(
            {
                "reviewerId": reviewer.id,
                "verdict": verdict,
                "comment": secrets.masked_copy(comment),
                "stage": stage,
                "timestamp": format_moment(now),
                "void": False,
                "byEscalation": False,
            }
        )

    def obligation(self, now: datetime) -> dict[str, Any]:
        expiry = format_moment(self.expires_at)
        return {"id": self.id, "status": self.status_at(now), "expires_at": expiry}

    def as_json(self, now: datetime) -> dict[str, Any]:
        """The request as the API shows it to any reader, with its secrets masked."""
        content, status = replace(self), self.status_at(now)
        if status not in OPEN:
            content.forget_content()
        request = secrets.hidden_request(content.request)
        return {
            "id": self.id,
            "timestamp": format_moment(self.created_at),
            "status": status,
            "pluginId": self.plugin,
            "toolName": request.resource["id"] if request.resource["type"] == "tool" else None,
            "args": request.args,
            "approvedArgs": secrets.masked_copy(content.approved_args),
            "maskHidesCode": status in OPEN and secrets.hides_code(self.args),
            "ruleId": self.rule_id,
            "actor": request.actor,
            "action": request.action,
            "resource": request.resource,
            "context": request.context,
            "decisionId": self.decision_id,
            "expiresAt": format_moment(self.expires_at),
            "resolvedAt": self.resolved_at and format_moment(self.resolved_at),
            "stages": self.terms["stages"],
            "currentStage": self.stage if status is Status.PENDING else None,
            "escalatedTo": self.terms["escalateTo"] if self.escalated_at else None,
            "reviews": self.reviews,
        }

    def stored(self) -> dict[str, Any]:
        fields = asdict(self)
        # Store the newer fields inside `terms`. A replica that runs the first release refuses an
        # unknown field, but ignores an unknown key in `terms`.
        fields["terms"] |= {name: fields.pop(name) for name in _FIELDS_STORED_IN_TERMS}
        return fields

    @classmethod
    def from_stored(cls, fields: dict[str, Any]) -> Self:
        for name in ("created_at", "expires_at", "waiting_since", "escalated_at", "resolved_at"):
            fields[name] = fields[name] and datetime.fromisoformat(fields[name])
        fields |= {name: fields["terms"].pop(name, None) for name in _FIELDS_STORED_IN_TERMS}
        for name in ("request", "loggable"):
            fields[name] = fields[name] and Request(**fields[name])
        fields["status"] = Status(fields["status"])
        return cls(**fields)
