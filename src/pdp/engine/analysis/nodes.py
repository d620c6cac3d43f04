"""Helpers that take apart or evaluate one node of a condition's tree."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pdp.base.formats.strict_json import dump_text
from pdp.engine import Condition, Facts, Outcome, Policy, Rule
from pdp.engine.conditions.tree import (
    Node,
    Path,
)
from pdp.engine.matching import match_rules
from pdp.engine.model import STRICTNESS

MAX_STEPS = 1_000_000
_LONGEST_QUOTE = 60


def running_order(rule: Rule) -> tuple[int, int, str]:
    """The sort key for the order in which rules are tried."""
    return -rule.priority, STRICTNESS[rule.action], rule.id


def overlap(one: Path, other: Path) -> bool:
    """Whether the paths are equal, or one leads into the other."""
    return one[: len(other)] == other[: len(one)]


def is_masked(path: Path, masked: Iterable[str]) -> bool:
    """Whether the log's list of `masked` paths, which joins keys with dots, covers this path.

    A redacted key, as in `args.[EMAIL_REDACTED]`, is not the key that rules read. So its whole
    parent counts as masked.
    """
    read = tuple(".".join(path).partition("[")[0].split(".")) if path else ()
    hidden = (tuple(name.partition("[")[0].rstrip(".").split(".")) for name in masked)
    return any(overlap(read, other) for other in hidden)


def verdict(node: Node, data: dict[str, Any], facts: Facts | None = None) -> str:
    """Evaluates a node, and returns "true", "false", "error", "unsure" or "unknown".

    "unsure" means true only because of how standard JSON Logic treats an absent value.
    "unknown" means that it depends on a `related` whose answer `facts` lacks.
    """
    asked = facts.again() if facts else Facts(None)
    rule, refusal, _ = match_rules(_single_rule_policy(node), data, MAX_STEPS, asked)
    if asked.missing:
        if facts:
            facts.missing |= asked.missing
        return "unknown"
    if rule is None:
        return "false"
    return {None: "true", "missing_attribute": "unsure"}.get(refusal, "error")


@lru_cache(maxsize=1024)
def _single_rule_policy(node: Node) -> Policy:
    # Only for a REDACT rule does `match_rules` answer differently for all four verdicts.
    return Policy.of_one(Rule("", Outcome.REDACT, Condition(node)))


def quoted(text: str) -> str:
    """Quotes a string from a condition for use in a message, and shortens it if it is long."""
    return dump_text(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…")


def data_with(values: dict[Path, Any]) -> dict[str, Any]:
    """Builds nested data from values by path: `{("a", "b"): 1}` gives `{"a": {"b": 1}}`."""
    data: dict[str, Any] = {}
    for path, value in sorted(values.items(), key=lambda item: len(item[0])):
        scope = data
        for key in path[:-1]:
            if not isinstance(scope.get(key), dict):
                scope[key] = {}
            scope = scope[key]
        scope[path[-1]] = value
    return data
