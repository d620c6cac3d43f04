"""What the lint reports. Other layers add findings of their own through `finding`."""

from typing import Any

FAILING_KINDS = ("never_matches", "hidden", "misplaced_path", "bad_comparison")

Remark = tuple[str, str]
"""The kind and the message of a finding, before the rule's id is added."""


def finding(rule_id: str, kind: str, message: str) -> dict[str, Any]:
    """Builds a finding. A kind that is not in `FAILING_KINDS` is only a warning."""
    return {"ruleId": rule_id, "kind": kind, "fails": kind in FAILING_KINDS, "message": message}
