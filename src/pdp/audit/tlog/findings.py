"""What a verification found, online or offline."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

MAX_LISTED = 1000


class Fault(StrEnum):
    CHANGED = "changed"
    REMOVED = "removed"
    INSERTED = "inserted"
    REORDERED = "reordered"
    DETAIL_REMOVED = "detail_removed"
    TREE = "tree"
    CHECKPOINT = "checkpoint"
    UNREADABLE = "unreadable"
    INCOMPLETE = "incomplete"


@dataclass
class Findings:
    """The problems that a verification found. All are counted, and the first `max_listed` kept."""

    size: int = 0
    """The number of events in the checkpoint that was verified."""
    count: int = 0
    problems: list[dict[str, Any]] = field(default_factory=list)
    max_listed: float = MAX_LISTED

    def add(
        self,
        fault: Fault,
        message: str,
        event_id: str | None = None,
        *,
        policy_version: int | None = None,
    ) -> None:
        self.count += 1
        if len(self.problems) < self.max_listed:
            about = {} if policy_version is None else {"policyVersion": policy_version}
            self.problems.append({"kind": fault, "eventId": event_id, "message": message, **about})

    def summary(self) -> dict[str, Any]:
        return {
            "ok": not self.count,
            "size": self.size,
            "problems": self.problems,
            "problemCount": self.count,
        }
