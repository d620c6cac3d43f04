"""The lint, with warnings about values that may have been written to mean something else."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from pdp.base.formats.documents import trimmed
from pdp.base.formats.strict_json import dump_text
from pdp.engine import Policy, Rule
from pdp.engine.analysis.lint.findings import finding
from pdp.engine.analysis.lint.rules import lint
from pdp.engine.conditions.tree import Call, Literal, Path, Scope, Var, walk
from pdp.policies import weekdays

_ENTITIES_SAMPLED = 2000
_ROLES = ("actor", "roles")
_TYPE = ("resource", "type")
# The paths that hold names, each with the names that the service itself gives a meaning.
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
_COMPARISONS = ("==", "===", "!=", "!==", "in", "in_list", "intersects")


def lint_rules(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    rules = [policy.rules[rule_id] for rule_id in rule_ids if rule_id in policy.rules]
    types = {entity.type for entity in islice(policy.entities.values(), _ENTITIES_SAMPLED)}
    known = _NAME_PATHS | {_TYPE: (*_NAME_PATHS[_TYPE], *sorted(types))}
    return lint(policy, [rule.id for rule in rules]) + [
        finding(rule.id, kind, message)
        for rule in rules
        for kind, messages in (
            ("check_days", doubts_about_days(rule)),
            ("check_name", _doubts_about_names(rule, known)),
        )
        for message in dict.fromkeys(messages)
    ]


def doubts_about_days(rule: Rule) -> Iterator[str]:
    """For a change window whose days were given as numbers that TruthLayer reads differently."""
    if rule.reason != "change_window":
        return
    for node in walk(rule.condition.root):
        match node:
            case Call("in", (Call("local_weekday"), Literal(list() as days))):
                ours, theirs = weekdays.named(days), weekdays.named(d + 1 for d in _whole(days))
                if ours and weekdays.confirmation(days) not in (rule.description or ""):
                    yield (
                        f"allowed_days is read as {ours}, since 1 is Monday here. Check that: "
                        f"TruthLayer counts Monday as 0, so there it means {theirs or 'no day'}. "
                        "Write the days' names to settle it"
                    )


def _whole(values: list[Any]) -> list[int]:
    return [number for number in range(7) if number in values]


def _doubts_about_names(rule: Rule, known: dict[Path, tuple[str, ...]]) -> Iterator[str]:
    for field, name in _names_in_fields(rule):
        if name != trimmed(name):
            yield f"{field} is {dump_text(name)}, with spaces around it; save it without them"
    for path, name in _names_compared(rule):
        compared = f"{'.'.join(path)} is compared with {dump_text(name)}"
        if name != trimmed(name):
            yield f"{compared}, and the spaces around it count"
        elif name not in known[path]:
            for other in known[path]:
                if other.lower() == name.lower():
                    yield f"{compared}, and letter case counts; is it {dump_text(other)}?"


def _names_in_fields(rule: Rule) -> Iterator[tuple[str, str]]:
    """A new rule has these trimmed, but one that was stored earlier may still have them padded."""
    approval = rule.approval or {}
    fields = [
        ("pluginId", rule.plugin_id),
        ("category", rule.category),
        ("approval.escalateTo", approval.get("escalateTo")),
        *(("an approver's role", stage["role"]) for stage in approval.get("stages", ())),
    ]
    return ((field, name) for field, name in fields if name)


def _names_compared(rule: Rule) -> Iterator[tuple[Path, str]]:
    for node in walk(rule.condition.root):
        match node:
            case Call(operator, (Var() as var, Literal(value))) if operator in _COMPARISONS:
                pass
            # With a text on its right, `in` looks for a part of it, which may well be a space.
            case Call(operator, (Literal(value), Var() as var)) if operator in _COMPARISONS and (
                operator != "in" or var.path == _ROLES
            ):
                pass
            case _:
                continue
        if var.path in _NAME_PATHS and var.scope is not Scope.ELEMENT:
            names = value if isinstance(value, list) else [value]
            yield from ((var.path, name) for name in names if isinstance(name, str))
