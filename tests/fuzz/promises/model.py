"""A reference model of what one workspace should answer. It imports nothing from the service."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.fuzz.promises.graph import Graph, Link

AGENT, SERVICE, DRIVE = "mail-helper", "hub", "drive"
ROLES = {
    # These two ids also occur in other people's requests, as an everyday word and as an amount.
    "will": ("relationship_manager",),
    "25000": (),
    # Each of these pairs is one person, whose id two systems spell differently.
    "ann@example.org": ("reviewer",),
    "Ann@Example.org": ("reviewer",),
    "root@example.org": ("admin",),
    "Root@Example.org": ("admin",),
    "ida@example.org": ("admin",),
    # No role lets an agent approve, change policy or write a relationship.
    AGENT: ("admin", "relationship_manager"),
    SERVICE: ("evaluator", "auditor", "consent_manager"),
    DRIVE: ("relationship_manager",),
}
HUMANS = [name for name in ROLES if name not in (AGENT, SERVICE, DRIVE)]
ADMINS = [name for name in HUMANS if "admin" in ROLES[name]]
REVIEWERS = [name for name in HUMANS if name in ADMINS or "reviewer" in ROLES[name]]
SHARERS = [DRIVE, "will", *ADMINS]
PURPOSE = "analytics"
LARGEST_READ = 50_000
OPEN_DOC = "plan"
"""Anyone may `read`, `send` and `pay` on this doc. Any other must be shared with them."""
DOCS = ["memo", "deck", OPEN_DOC]
AUDITORS = "group/auditors"
"""Its members may `view` every doc."""
BANNED = "banned"
"""The rule that blocks whoever has the relation of the same name."""


def same_person(one, other):
    return None not in (one, other) and one.lower() == other.lower()


def type_of(caller):
    return {AGENT: "agent", SERVICE: "service", DRIVE: "service"}.get(caller, "human")


def party_of(caller):
    return f"{type_of(caller)}/{caller}"


@dataclass(frozen=True)
class Request:
    actor: str
    action: str
    """`read`, `send`, `pay` and `view` each have a rule of that name. Nothing permits any other."""
    owner_id: str
    amount: int | None
    api_key: str | None = None
    target_agent: str = "bank"
    purpose: str | None = None
    region: str = "eu"
    """A key of the context that means nothing to the service, but that the `pay` rule reads."""
    approval_id: str | None = None
    doc: str = OPEN_DOC

    def needs_one_of(self):
        """The relations, each with its resource, of which the action's rule wants one. Or none."""
        doc = f"doc/{self.doc}"
        if self.action == "view":
            return [("viewer", doc), ("member", AUDITORS)]
        relation = {"read": "viewer", "send": "editor", "pay": "editor"}.get(self.action)
        return [(relation, doc)] if relation and self.doc != OPEN_DOC else []

    def differences(self, other):
        return [
            name
            for name, value in vars(self).items()
            if name != "approval_id" and value != getattr(other, name)
        ]


@dataclass(frozen=True)
class Policy:
    disabled: frozenset[str] = frozenset({"block-read", "block-send", "block-pay"})
    limit: int = 2
    """The rate limit for each actor. `send` and `pay` are counted separately."""
    viewer: str | None = None
    """The definition of a doc's `viewer`. With None, the policy knows nothing of relationships."""

    def sections(self):
        """The policy as an import."""
        if not self.viewer:
            return {"rules": self.rules()}
        views = 'action == "view" && (related("viewer") || related("member", "group", "auditors"))'
        ban = {"id": BANNED, "action": "BLOCK", "condition": {"related": ["banned"]}, "priority": 8}
        types = Graph(frozenset(), self.viewer).types()
        return {
            "relationTypes": [{"id": id, "relations": own} for id, own in types.items()],
            "rules": [
                *self.rules(),
                {"id": "view", "action": "ALLOW", "when": views},
                ban | {"enabled": BANNED not in self.disabled},
            ],
        }

    def rules(self):
        def shared(relation):
            is_open = {"==": [{"var": "resource.id"}, OPEN_DOC]}
            return [{"or": [is_open, {"related": [relation]}]}] if self.viewer else []

        def rule(id, outcome, action, *tests, **fields):
            condition = {"and": [{"==": [{"var": "action"}, action]}, *tests]}
            enabled = id not in self.disabled
            return {
                "id": id,
                "action": outcome,
                "condition": condition,
                "enabled": enabled,
            } | fields

        limit = {"max": self.limit, "per": "1h", "by": ["actor.actor_id"]}
        in_region = {"in": [{"var": "context.region"}, ["eu", "us"]]}
        is_small = {"<=": [{"var": "args.amount"}, LARGEST_READ]}
        return [
            rule("read", "ALLOW", "read", is_small, *shared("viewer")),
            rule("send", "ALLOW", "send", *shared("editor"), limit=limit),
            rule("pay", "REQUIRE_APPROVAL", "pay", in_region, *shared("editor"), limit=limit),
            *(rule(f"block-{a}", "BLOCK", a, priority=9) for a in ("read", "send", "pay")),
        ]


@dataclass
class Approval:
    request: Request
    approved: Request
    """The request with the reviewer's edit, if there was one."""
    status: str = "pending"


class Objection(NamedTuple):
    """A reason to deny: the `reason` to expect, and the fault to report if it is permitted."""

    reason: str
    fault: str


@dataclass
class Model:
    policy: Policy = field(default_factory=Policy)
    versions: dict[int, Policy] = field(default_factory=dict)
    consenting: set[str] = field(default_factory=set)
    held: set[str] = field(default_factory=set)
    used: Counter[tuple[str, str]] = field(default_factory=Counter)
    approvals: dict[str, Approval] = field(default_factory=dict)
    asked: list[Request] = field(default_factory=list)
    keys: dict[str, tuple[Request, str]] = field(default_factory=dict)
    """By idempotency key: each request that used a limit or an approval, and its dialect."""
    requesters: dict[str, str] = field(default_factory=dict)
    """Who asked for each approval, also after the approval is gone."""
    links: dict[Link, str | None] = field(default_factory=dict)
    """Each live relationship, with its expiry."""
    expired: set[Link] = field(default_factory=set)

    @property
    def graph(self):
        return Graph(frozenset(self.links), self.policy.viewer)

    def with_status(self, *statuses):
        return [id for id, approval in self.approvals.items() if approval.status in statuses]

    def pending_for(self, request):
        return [id for id in self.with_status("pending") if self.approvals[id].request == request]

    def objections(self, request, *, is_retry=False):
        """Yields every reason to deny the request. If there is none, it must be permitted."""
        action = request.action
        if request.approval_id:
            yield from self._objections_to_redeeming(request, is_retry)
        yield from self.objections_of_rules(request)
        if request.purpose and request.owner_id not in self.consenting:
            yield Objection("consent_required", "3: it was permitted without consent")
        if action == "pay" and not request.approval_id:
            yield Objection("approval_required", "5: it was permitted without an approval")
        elif not is_retry and self.used[action, request.actor] >= self.policy.limit:
            yield Objection("rate_limited", "3: a permit went over a limit")

    def objections_of_rules(self, request):
        action, actor, graph = request.action, party_of(request.actor), self.graph
        if f"block-{action}" not in self.policy.disabled and action in ("read", "send", "pay"):
            yield Objection(f"block-{action}", "3: a BLOCK rule did not take effect")
        if action in self.policy.disabled:
            yield Objection("no_matching_policy", "3: a disabled rule permitted")
        if action not in ("read", "send", "pay", "view"):
            yield Objection("no_matching_policy", "2: no rule matched, and it was permitted")
        if action == "read" and (request.amount is None or request.amount > LARGEST_READ):
            yield Objection("no_matching_policy", "2: an absent or wrong value satisfied a rule")
        if BANNED not in self.policy.disabled and graph.holds(actor, BANNED, f"doc/{request.doc}"):
            yield Objection(BANNED, "3: a ban did not take effect")
        wanted = request.needs_one_of()
        if wanted and not any(graph.holds(actor, *one) for one in wanted):
            yield Objection("no_matching_policy", "3: it was permitted without a relationship")

    def is_plain_permit(self, request):
        """Whether it is permitted, and needs no approval, consent or limit for that."""
        is_plain = request.action in ("read", "view") and not request.purpose
        return is_plain and not any(self.objections(request))

    def _objections_to_redeeming(self, request, is_retry):
        approval = self.approvals.get(request.approval_id)
        if approval is None:
            fault = "6: an approval that this workspace lacks was redeemed"
        elif differing := min(
            request.differences(approval.request), request.differences(approval.approved), key=len
        ):
            fault = f"5: an approval was redeemed with another {differing[0]}"
        elif approval.status != ("used" if is_retry else "approved"):
            fault = f"5: an approval was redeemed when {approval.status}"
        else:
            return
        yield Objection("approval_invalid", fault)

    def spend(self, request, dialect, key):
        if request.action in ("read", "view"):
            return
        self.used[request.action, request.actor] += 1
        if request.approval_id:
            self.approvals[request.approval_id].status = "used"
        self.keys[key] = request, dialect

    def forget_keys(self, which):
        self.keys = {key: sent for key, sent in self.keys.items() if not which(sent[0])}

    def refusals_to_review(self, reviewer, approval):
        """Like `objections`, for a review: yields a status code in place of each reason."""
        if reviewer not in REVIEWERS:
            yield 403, "5: someone who is no human reviewer resolved a request"
        if same_person(reviewer, approval.request.actor):
            yield 403, "5: someone reviewed their own request"
        if approval.status != "pending":
            yield 409, "5: a request was resolved twice"
