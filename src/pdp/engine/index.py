"""Finds the rules that could match a request, in the order in which they run.

The index is a tree over the rules' constraints: tests such as `tool == "refund"`, which a look-up
can decide (see `constraints`). A leaf is a short sorted list of rules. A leaf that grows too long
becomes a branch, which files each rule under the keys of its next constraint. The root uses each
rule's first constraint, its children the second, and so on. If leaves held only one rule, these
rules would give this tree:

    A: tool == "refund" and args.currency == "EUR"      root: C
    B: tool == "refund" or tool == "search"               tool "search": B
    C: args.amount > 100                                  tool "refund": B
                                                            args.currency "EUR": A

A rule with no constraint left stays in the branch, as C does in the root. A search collects the
rules of every node that the request's values lead to: for a refund in USD, B and C. These are only
candidates, whose conditions must still be evaluated.

A change copies the nodes on its path and shares the rest, so an older index stays valid.
"""

from __future__ import annotations

import bisect
import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Path
from pdp.engine.conditions.values import is_container
from pdp.engine.constraints import Constraint, ConstraintKind, constraints_of, key_of
from pdp.engine.model import STRICTNESS, Rule

# Trying a few rules is as quick as another look-up, and takes no memory.
_LEAF_SIZE = 5
_LONG_LEAF = 64
_LOOSE, _HOLDS = ConstraintKind.LOOSE, ConstraintKind.CONTAINS

Entry = tuple[int, int, str, Rule]
"""A rule's negated priority, strictness and id, then the rule. Entries sort in running order.

Ids are unique, so sorting never compares the rules themselves.
"""
_IndexedRule = tuple[Entry, list[Constraint]]


@dataclass(frozen=True, slots=True)
class _Branch:
    entries: list[Entry]
    """The rules that have no constraint left."""
    tables: dict[Path, dict[str, dict[ConstraintKind, dict[Hashable, Index]]]]
    """The children, as `tables[path[:-1]][path[-1]][kind][key]`.

    Paths are grouped by parent because the rules may test many, of which a request has few. A
    search can then go through the request's keys instead of through all the paths.
    """


Index = list[Entry] | _Branch


def changed(index: Index, removed: Iterable[Rule], added: Iterable[Rule]) -> Index:
    """Returns a new index with these rules removed and added. `index` is left as it was."""
    return _changed(index, 0, list(map(_indexed, removed)), list(map(_indexed, added)))


def _indexed(rule: Rule) -> _IndexedRule:
    return (-rule.priority, STRICTNESS[rule.action], rule.id, rule), constraints_of(rule)


def _changed(
    node: Index, depth: int, removed: list[_IndexedRule], added: list[_IndexedRule]
) -> Index:
    """Returns a changed copy of the node, which files each rule by its constraint at `depth`."""
    if isinstance(node, list):
        if len(node) - len(removed) + len(added) <= _LEAF_SIZE:
            return _sorted_entries(node, removed, added)
        kept = [(entry, constraints_of(entry[3])) for entry in _sorted_entries(node, removed, [])]
        node, removed, added = _Branch([], {}), [], kept + added

    # Sort the changes into (removed, added) pairs: one for this node, and one for each child.
    here: tuple[list[_IndexedRule], list[_IndexedRule]] = ([], [])
    below: dict[
        tuple[Path, ConstraintKind], dict[Hashable, tuple[list[_IndexedRule], list[_IndexedRule]]]
    ]
    below = defaultdict(lambda: defaultdict(lambda: ([], [])))
    for side, rules in enumerate((removed, added)):
        for indexed in rules:
            if depth == len(indexed[1]):
                here[side].append(indexed)
                continue
            path, kind, keys = indexed[1][depth]
            for key in keys:
                below[path, kind][key][side].append(indexed)

    tables = node.tables.copy()
    for parent in {path[:-1] for path, _ in below}:
        tables[parent] = tables.get(parent, {}).copy()
    for (path, kind), changes in below.items():
        siblings = tables[path[:-1]]
        kinds = siblings.get(path[-1], {}).copy()
        table = kinds.get(kind, {}).copy()
        for key, change in changes.items():
            _put_or_remove(table, key, _changed(table.get(key, []), depth + 1, *change))
        _put_or_remove(kinds, kind, table)
        _put_or_remove(siblings, path[-1], kinds)
    tables = {parent: siblings for parent, siblings in tables.items() if siblings}
    entries = _sorted_entries(node.entries, *here)
    return _Branch(entries, tables) if entries or tables else []


def _put_or_remove(table: dict[Any, Any], key: Any, value: Any) -> None:
    if value:
        table[key] = value
    else:
        table.pop(key, None)


def _sorted_entries(
    entries: list[Entry], removed: list[_IndexedRule], added: list[_IndexedRule]
) -> list[Entry]:
    """Applies the changes to a sorted list without mutating it: by bisection if they are few."""
    if not removed and not added:
        return entries
    if len(removed) + len(added) > len(entries) // 64:
        gone = {entry[2] for entry, _ in removed}
        return sorted([e for e in entries if e[2] not in gone] + [entry for entry, _ in added])
    entries = entries.copy()
    for entry, _ in removed:
        del entries[bisect.bisect_left(entries, entry[:3])]
    for entry, _ in added:
        bisect.insort(entries, entry)
    return entries


def candidates(index: Index, data: dict[str, Any], state: EvaluationState) -> Iterable[Entry]:
    """Returns the entries of the rules that could match `data`, in running order, each once."""
    leaves: list[list[Entry]] = []
    nodes = [index]
    for node in nodes:  # Each branch appends its matching children to `nodes`.
        if isinstance(node, list):
            leaves.append(node)
            continue
        if node.entries:
            leaves.append(node.entries)
        for parent, siblings in node.tables.items():
            scope = resolve(data, parent)
            if type(scope) is dict:
                names = scope if len(scope) < len(siblings) else siblings
            elif type(scope) in (list, str):
                names = scope = {name: resolve(scope, (name,)) for name in siblings}
            else:
                continue
            for name in names:
                if (value := scope.get(name)) is not None and name in siblings:
                    for kind, table in siblings[name].items():
                        _add_matching_children(state, kind, table, value, nodes)
    if len(leaves) == 1:
        return leaves[0]
    # A lazy merge is faster only for long leaves, most of which an early match leaves unread.
    are_long = sum(map(len, leaves)) > _LONG_LEAF * len(leaves)
    merged = heapq.merge(*leaves) if are_long else sorted(chain.from_iterable(leaves))
    # A rule with several keys may have been reached through more than one.
    return (entry for entry, _ in groupby(merged))


def partial_candidates(
    index: Index, data: dict[str, Any], is_known: Callable[[Path], bool]
) -> list[Rule]:
    """The rules that could match, in running order, whatever the paths that are not known hold."""
    found: dict[str, Entry] = {}
    nodes, state = [index], EvaluationState(2**62)
    for node in nodes:
        found.update((e[2], e) for e in (node if isinstance(node, list) else node.entries))
        for parent, siblings in () if isinstance(node, list) else node.tables.items():
            for name, kinds in siblings.items():
                for kind, table in kinds.items():
                    if not is_known((*parent, name)):
                        nodes += table.values()
                    elif (value := resolve(data, (*parent, name))) is not None:
                        _add_matching_children(state, kind, table, value, nodes)
    return [entry[3] for entry in sorted(found.values())]


def _add_matching_children(
    state: EvaluationState,
    kind: ConstraintKind,
    table: dict[Hashable, Index],
    value: Any,
    nodes: list[Index],
) -> None:
    """Appends to `nodes` the children in `table` that the request's `value` leads to."""
    if kind is _HOLDS and type(value) is list:
        state.spend(len(value) // 4)
        state.scan(sum(len(item) for item in value if type(item) is str))
        keys = (key_of(item) for item in value if not is_container(item))
        nodes += [table[key] for key in {key for key in keys if key in table}]
    elif kind is _HOLDS or (kind is _LOOSE and is_container(value)):
        # No look-up can rule these out: the test may be an error, or a search within a string.
        state.spend(len(table))
        nodes += table.values()
    elif not is_container(value):
        if type(value) is str and len(value) > 256:
            state.scan(len(value))
        if (child := table.get(key_of(value))) is not None:
            nodes.append(child)
