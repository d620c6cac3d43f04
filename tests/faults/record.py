"""What the callers saw during one fault, and what the database held afterwards."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RULE, CONSENT, SHARE = SWITCHED = ("rule", "consent", "share")
"""What the load switches on and off. A share is a relationship."""
PLAIN, APPROVAL, LIMIT = "plain", "approval", "limit"
KINDS = (PLAIN, *SWITCHED, APPROVAL, LIMIT)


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
    """What the request is about: a generation of the rule or consent, an approval or a counter."""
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
    """One attempt to make a rule or a consent permit its subject, or to withdraw that."""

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
    """None for an event that is not a decision."""
    retry_of: str | None = None
    """For a retry, the id of the earlier attempt that used up the approval or the limit."""


@dataclass
class Record:
    limit: int
    calls: list[Call] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    checkpoints: list[str] = field(default_factory=list)
    """The checkpoints that the service returned during the trial."""
    rows: list[Row] = field(default_factory=list)
    unsealed: int = 0
    """How many commits the background sealers left in the queue."""
    verifications: list[dict[str, Any]] = field(default_factory=list)
    """The service's verdicts on the log, each against a kept checkpoint."""
