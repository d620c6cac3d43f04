"""What the lint reports. Other layers add findings of their own through `finding`."""

from typing import Any

FAILING = ("never_matches", "hidden", "misplaced_path", "bad_comparison")

Remark = tuple[str, str]
"""A kind and a message, about a rule that the caller knows."""


def finding(rule_id: str, kind: str, message: str) -> dict[str, Any]:
    """Any kind that is not in `FAILING` is a warning."""
    return {"ruleId": rule_id, "kind": kind, "fails": kind in FAILING, "message": message}
