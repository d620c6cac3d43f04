"""What goes into the engine and what comes out."""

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
    """The one spelling of a known actor type. Types are an open set: others stay as they are."""
    return _ACTOR_TYPES.get(name) or _ACTOR_TYPES.get(name.lower(), name)


class Refused(Exception):
    """A guard or a limit denies. `help` becomes the obligations, and `cause` goes in the log."""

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
    max: Decimal
    per: timedelta
    paths: tuple[str, ...]
    by: tuple[Condition, ...]
    cost: Condition


@dataclass(frozen=True, slots=True)
class Charge:
    """What a permit costs, and whose counter it goes on: `key` has the values of `limit.by`."""

    limit: Limit
    key: tuple[Any, ...]
    cost: Decimal


@dataclass(frozen=True, slots=True)
class ConsentNeed:
    """A consent that a permit depends on. Looking it up is not the engine's job."""

    purpose: str
    targets: tuple[str, ...]
    is_for_plugin: bool = False
    """Only a consent that names the plugin will do, and only for what it had declared by then."""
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
    approval: Mapping[str, Any] | None = None
    """Who must approve. The engine only carries it."""

    @property
    def limit_expressions(self) -> tuple[Condition, ...]:
        """What its limit evaluates: each part of the counter's key, and the cost."""
        return (*self.limit.by, self.limit.cost) if self.limit else ()


@dataclass(frozen=True, slots=True)
class Entity:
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
    """From `/api/privacy/check`, which skips the rules. Stored approvals hold this field's name."""


@dataclass(slots=True)
class Decision:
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
    """To be counted if this becomes a permit."""
    needs: tuple[ConsentNeed, ...] = ()
    resource_attributes: Mapping[str, Any] = field(default_factory=dict)
    """As the rules saw them, for the guards that run outside the engine."""
    is_sensitive_read: bool = False
