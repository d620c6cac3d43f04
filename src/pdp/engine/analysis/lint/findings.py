"""What the lint reports. Other layers add findings of their own through `findings`."""

from collections.abc import Iterable
from typing import Any

from pdp.engine import Rule
from pdp.engine.analysis.marks import marked
from pdp.engine.conditions.tree import Node

FAILING_KINDS = ("never_matches", "hidden", "misplaced_path", "bad_comparison", "unknown_relation")

Remark = tuple[str, str]
"""The kind and the message of a finding."""
PlacedRemark = tuple[str, str, Node | None]
"""A remark, and the node that it is about, unless it is about the whole rule."""


def findings(rule: Rule, remarks: Iterable[PlacedRemark]) -> list[dict[str, Any]]:
    """Builds a finding from each different remark. A kind not in `FAILING_KINDS` is a warning."""
    nodes: dict[Remark, Node | None] = {}
    for kind, message, node in remarks:
        nodes.setdefault((kind, message), node)
    return [
        {"ruleId": rule.id, "kind": kind, "fails": kind in FAILING_KINDS, "message": message}
        | marked(rule, node)
        for (kind, message), node in nodes.items()
    ]
