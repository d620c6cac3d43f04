"""The engine's inputs and outputs: rules, entities, requests and decisions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Any, Literal

from pdp.engine.conditions.tree import Condition

Effect = Literal["permit", "deny"]
EntityKey = tuple[str, str]
Capability = tuple[str, ...]

_ACTOR_TYPES = {
    "human": "human",
    "user": "human",
    "service": "service",
    "agent": "agent",
    "plugin": "plugin",
    "device": "device",
}


def canonical_type(name: str) -> str:
    """Normalises a known actor type, such as `User` to `human`. Any other type is left as it is."""
    return _ACTOR_TYPES.get(name) or _ACTOR_TYPES.get(name.lower(), name)


class Refused(Exception):
    """Raised by a guard or a limit to deny a request.

    `help` becomes the decision's obligations, and `cause` goes in the log.
    """

    def __init__(self, reason: str, cause: str | None = None, **help: Any) -> None:
        self.reason = reason
        self.cause = cause
        self.help = help


class Outcome(StrEnum):
    """Strictest first, which is the order that settles a tie in priority."""

    BLOCK = "BLOCK"
    REQUIRE_APPROVAL = "REQUIRE_APPROVAL"
    REDACT = "REDACT"
    ALLOW = "ALLOW"


STRICTNESS = {outcome: rank for rank, outcome in enumerate(Outcome)}


@dataclass(frozen=True, slots=True)
class Limit:
    """A rule's rate limit: each counter may be charged up to `max` in a window of length `per`.

    `by` computes the key of a request's counter, and `paths` holds those paths as written. `cost`
    computes how much a permit adds to the counter.
    """

    max: Decimal
    per: timedelta
    paths: tuple[str, ...]
    by: tuple[Condition, ...]
    cost: Condition


@dataclass(frozen=True, slots=True)
class Charge:
    """What a permit costs, and which counter it goes on. `key` has the values of `limit.by`."""

    limit: Limit
    key: tuple[Any, ...]
    cost: Decimal


@dataclass(frozen=True, slots=True)
class ConsentNeed:
    """A consent that a permit depends on. Looking it up is not the engine's job."""

    purpose: str
    targets: tuple[str, ...]
    is_for_plugin: bool = False
    """A plugin's consent must name the plugin, and covers only what it had declared by then."""
    credentials: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Rule:
    """A rule that is in force. Disabled rules never reach the engine."""

    id: str
    action: Outcome
    condition: Condition
    priority: int = 0
    plugin_id: str | None = None
    reason: str | None = None
    obligations: Mapping[str, Any] = field(default_factory=dict)
    plugin_group: str | None = None
    depends_on: tuple[str, ...] = ()
    limit: Limit | None = None
    requires_consent: str | None = None
    category: str | None = None
    description: str | None = None
    detectors: tuple[str, ...] | None = None
    allow_list: Mapping[str, Any] | None = None
    """The `values` and `paths` that redaction leaves alone. The engine does not read this."""
    approval: Mapping[str, Any] | None = None
    """Who must approve. The engine does not read this."""
    when: str | None = None
    """The CEL text that `condition` was compiled from, for showing to people."""

    @property
    def limit_expressions(self) -> tuple[Condition, ...]:
        """The expressions of the rule's limit: each part of the counter's key, and the cost."""
        return (*self.limit.by, self.limit.cost) if self.limit else ()


@dataclass(frozen=True, slots=True)
class Entity:
    """Stored facts about an actor or a resource, for conditions to read."""

    type: str
    id: str
    attributes: Mapping[str, Any] = field(default_factory=dict)
    parent: EntityKey | None = None


@dataclass(slots=True)
class Request:
    """A question from any dialect, already checked for shape. The engine never changes it.

    `actor` has `actor_id` and `actor_type`, and may have `roles`, `microdao_ids`, `attributes` and
    keys of the caller's own. `resource` has `type` and `id`, and may have `attributes` and others.
    A tool call arrives as its agent doing `exec_tool` on a `tool` resource.
    """

    actor: dict[str, Any]
    action: str
    resource: dict[str, Any]
    args: dict[str, Any] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    is_tool_call: bool = False
    plugin: str | None = None
    agent_version: str | None = None
    category: str | None = None
    approval_id: str | None = None
    is_gate_check: bool = False
    """Whether this is a privacy check (`/api/privacy/check`), which skips the rules.

    The field cannot be renamed, because stored approvals hold its name.
    """


@dataclass(slots=True)
class Decision:
    """The engine's answer to a request. The guards that run after the rules may still change it."""

    effect: Effect
    outcome: Outcome
    reason: str
    rule_id: str | None
    obligations: Mapping[str, Any]
    plugin: str | None
    """The request's plugin, or else the active provider of its category."""
    owner_id: str | None
    """Whose data it is: the stored resource's `owner_id`, or else the context's."""
    error: str | None = None
    """With `evaluation_error`, what went wrong, without any value from the request."""
    charge: Charge | None = None
    """What to count against the rule's rate limit, if the final answer is a permit."""
    needs: tuple[ConsentNeed, ...] = ()
    resource_attributes: Mapping[str, Any] = field(default_factory=dict)
    """The attributes as the rules saw them, for the guards that run outside the engine."""
    is_sensitive_read: bool = False
