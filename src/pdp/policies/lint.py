"""Runs the engine's lint, and adds warnings about weekdays and names that may be mistaken."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from pdp.base.formats.documents import trimmed
from pdp.base.formats.strict_json import dump_text
from pdp.engine import Policy, Rule
from pdp.engine.analysis.lint.findings import PlacedRemark, findings
from pdp.engine.analysis.lint.rules import lint
from pdp.engine.conditions.tree import Call, Literal, Node, Path, Scope, Var, walk
from pdp.policies import weekdays

_ENTITIES_SAMPLED = 2000
_ROLES = ("actor", "roles")
_TYPE = ("resource", "type")
# The paths whose values are names, each with the names that the service itself understands.
_NAME_PATHS: dict[Path, tuple[str, ...]] = {
    ("action",): (
        *("read", "list", "search", "query", "export", "write", "create", "update", "delete"),
        *("publish", "execute", "exec_tool", "send_message", "review", "approve", "apply"),
    ),
    _TYPE: ("tool", "llm", "network", "proposal", "approval", "device", "team"),
    ("actor", "actor_type"): ("human", "user", "service", "agent", "plugin", "device"),
    ("actor", "actor_id"): (),
    _ROLES: (),
    ("tool",): (),
    ("agent",): (),
    ("plugin",): (),
    ("category",): (),
}
_COMPARISONS = ("==", "===", "!=", "!==", "in", "in_list", "cel.in", "intersects")


def lint_rules(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    rules = [policy.rules[rule_id] for rule_id in rule_ids if rule_id in policy.rules]
    types = {entity.type for entity in islice(policy.entities.values(), _ENTITIES_SAMPLED)}
    known = _NAME_PATHS | {_TYPE: (*_NAME_PATHS[_TYPE], *sorted(types))}
    return lint(policy, [rule.id for rule in rules]) + [
        finding for rule in rules for finding in findings(rule, _remarks(rule, known))
    ]


def _remarks(rule: Rule, known: dict[Path, tuple[str, ...]]) -> Iterator[PlacedRemark]:
    yield from (("check_days", message, None) for message in weekday_warnings(rule))
    yield from (("check_name", *warning) for warning in _name_warnings(rule, known))


def weekday_warnings(rule: Rule) -> Iterator[str]:
    """Warns of a change window whose days are numbers that TruthLayer would read differently."""
    if rule.reason != "change_window":
        return
    for node in walk(rule.condition.root):
        match node:
            case Call("in", (Call("local_weekday"), Literal(list() as days))):
                ours, theirs = (
                    weekdays.named(days),
                    weekdays.named(d + 1 for d in _zero_based_days(days)),
                )
                if ours and weekdays.confirmation(days) not in (rule.description or ""):
                    yield (
                        f"allowed_days is read as {ours}, since 1 is Monday here. Check that: "
                        f"TruthLayer counts Monday as 0, so there it means {theirs or 'no day'}. "
                        "Write the days' names to settle it"
                    )


def _zero_based_days(values: list[Any]) -> list[int]:
    """The whole numbers from 0 to 6, TruthLayer's weekdays, that are among `values`."""
    return [number for number in range(7) if number in values]


def _name_warnings(
    rule: Rule, known: dict[Path, tuple[str, ...]]
) -> Iterator[tuple[str, Node | None]]:
    """Warns of names that have spaces around them, or differ from a known name only in case."""
    for field, name in _names_in_fields(rule):
        if name != trimmed(name):
            yield f"{field} is {dump_text(name)}, with spaces around it; save it without them", None
    for node, path, name in _names_compared(rule):
        compared = f"{'.'.join(path)} is compared with {dump_text(name)}"
        if name != trimmed(name):
            yield f"{compared}, and the spaces around it count", node
        elif name not in known[path]:
            for other in known[path]:
                if other.lower() == name.lower():
                    yield f"{compared}, and letter case counts; is it {dump_text(other)}?", node


def _names_in_fields(rule: Rule) -> Iterator[tuple[str, str]]:
    """The names in the rule's own fields. New rules have them trimmed, but older ones may not."""
    approval = rule.approval or {}
    fields = [
        ("pluginId", rule.plugin_id),
        ("category", rule.category),
        ("approval.escalateTo", approval.get("escalateTo")),
        *(("an approver's role", stage["role"]) for stage in approval.get("stages", ())),
    ]
    return ((field, name) for field, name in fields if name)


def _names_compared(rule: Rule) -> Iterator[tuple[Node, Path, str]]:
    """The literal names that the condition compares with one of the `_NAME_PATHS`."""
    for node in walk(rule.condition.root):
        match node:
            case Call(operator, (Var() as var, Literal(value))) if operator in _COMPARISONS:
                pass
            # With a string on its right, `in` looks for a substring, which may well be a space.
            case Call(operator, (Literal(value), Var() as var)) if operator in _COMPARISONS and (
                operator != "in" or var.path == _ROLES
            ):
                pass
            case _:
                continue
        if var.path in _NAME_PATHS and var.scope in (Scope.TOP, Scope.REQUEST):
            names = value if isinstance(value, list) else [value]
            yield from ((node, var.path, name) for name in names if isinstance(name, str))
