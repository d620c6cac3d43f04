"""What the callers saw during one fault, and what the database held afterwards."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

PLAIN, RULE, CONSENT, APPROVAL, LIMIT = KINDS = ("plain", "rule", "consent", "approval", "limit")


class Answer(NamedTuple):
    id: str
    effect: str
    reason: str


@dataclass
class Call:
    """One HTTP request for decisions. Times are monotonic, and `mark` is its X-Request-ID."""

    mark: str
    kind: str
    subject: str | None
    """The generation of the rule or consent, the approval, or the limit's counter."""
    began: float
    ended: float = math.inf
    replica: int = 0
    status: int | None = None
    """None if no answer came."""
    answers: list[Answer] = field(default_factory=list)
    questions: int = 1
    key: str | None = None
    """The Idempotency-Key, which its retries share."""


@dataclass
class Change:
    """One attempt to switch a subject to permitting, or away from it."""

    mark: str
    kind: str
    subject: str
    permits: bool
    began: float
    acknowledged: float = math.inf


class Row(NamedTuple):
    id: str
    mark: str | None
    effect: str | None
    """None for an event that is no decision."""
    retry_of: str | None = None
    """The earlier attempt that paid for it."""


@dataclass
class Record:
    limit: int
    calls: list[Call] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    checkpoints: list[str] = field(default_factory=list)
    """Handed out along the way."""
    rows: list[Row] = field(default_factory=list)
    unsealed: int = 0
    """Commits that the sealers, left to themselves, never took from the queue."""
    verifications: list[dict[str, Any]] = field(default_factory=list)
    """The service's verdicts on the log, each against a kept checkpoint."""
