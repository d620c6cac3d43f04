"""Finds the rules that could match a request, in the order in which they run.

The index is a tree. A leaf is a short sorted list of rules. One that grows too long becomes a fork,
which files each rule under the keys of its next constraint. A change copies the nodes on its way
down and shares the rest, so an older index stays whole.
"""

from __future__ import annotations

import bisect
import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.state import EvaluationState
from pdp.engine.conditions.tree import Path
from pdp.engine.conditions.values import is_container
from pdp.engine.constraints import Constraint, Kind, constraints_of, key_of
from pdp.engine.model import STRICTNESS, Rule

# Trying a few rules is as quick as another look-up, and takes no memory.
_LEAF_SIZE = 5
_LONG_LEAF = 64
_LOOSE, _HOLDS = Kind.LOOSE, Kind.HOLDS

Entry = tuple[int, int, str, Rule]
"""Sorts in running order. Ids are unique, so the rules themselves are never compared."""
_Filing = tuple[Entry, list[Constraint]]


@dataclass(frozen=True, slots=True)
class _Fork:
    entries: list[Entry]
    """The rules that have no constraint left."""
    tables: dict[Path, dict[str, dict[Kind, dict[Hashable, Index]]]]
    """By a path's parent, then its last key: of many paths, few are present in a request."""


Index = list[Entry] | _Fork


def changed(index: Index, removed: Iterable[Rule], added: Iterable[Rule]) -> Index:
    return _changed(index, 0, list(map(_filing, removed)), list(map(_filing, added)))


def _filing(rule: Rule) -> _Filing:
    return (-rule.priority, STRICTNESS[rule.action], rule.id, rule), constraints_of(rule)


def _changed(node: Index, depth: int, removed: list[_Filing], added: list[_Filing]) -> Index:
    if isinstance(node, list):
        if len(node) - len(removed) + len(added) <= _LEAF_SIZE:
            return _sorted_entries(node, removed, added)
        kept = [(entry, constraints_of(entry[3])) for entry in _sorted_entries(node, removed, [])]
        node, removed, added = _Fork([], {}), [], kept + added

    here: tuple[list[_Filing], list[_Filing]] = ([], [])
    below: dict[tuple[Path, Kind], dict[Hashable, tuple[list[_Filing], list[_Filing]]]]
    below = defaultdict(lambda: defaultdict(lambda: ([], [])))
    for side, filings in enumerate((removed, added)):
        for filing in filings:
            if depth == len(filing[1]):
                here[side].append(filing)
                continue
            path, kind, keys = filing[1][depth]
            for key in keys:
                below[path, kind][key][side].append(filing)

    tables = node.tables.copy()
    for parent in {path[:-1] for path, _ in below}:
        tables[parent] = tables.get(parent, {}).copy()
    for (path, kind), changes in below.items():
        siblings = tables[path[:-1]]
        kinds = siblings.get(path[-1], {}).copy()
        table = kinds.get(kind, {}).copy()
        for key, change in changes.items():
            _put(table, key, _changed(table.get(key, []), depth + 1, *change))
        _put(kinds, kind, table)
        _put(siblings, path[-1], kinds)
    tables = {parent: siblings for parent, siblings in tables.items() if siblings}
    entries = _sorted_entries(node.entries, *here)
    return _Fork(entries, tables) if entries or tables else []


def _put(table: dict[Any, Any], key: Any, value: Any) -> None:
    if value:
        table[key] = value
    else:
        table.pop(key, None)


def _sorted_entries(
    entries: list[Entry], removed: list[_Filing], added: list[_Filing]
) -> list[Entry]:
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
    leaves: list[list[Entry]] = []
    nodes = [index]
    for node in nodes:  # It grows as forks are opened.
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
                        _descend(state, kind, table, value, nodes)
    if len(leaves) == 1:
        return leaves[0]
    # Merging lazily pays only for long leaves, most of which an early match leaves unread.
    long = sum(map(len, leaves)) > _LONG_LEAF * len(leaves)
    merged = heapq.merge(*leaves) if long else sorted(chain.from_iterable(leaves))
    # A rule with several keys may have been reached through more than one.
    return (entry for entry, _ in groupby(merged))


def _descend(
    state: EvaluationState, kind: Kind, table: dict[Hashable, Index], value: Any, nodes: list[Index]
) -> None:
    if kind is _HOLDS and type(value) is list:
        state.spend(len(value) // 4)
        state.scan(sum(len(item) for item in value if type(item) is str))
        keys = (key_of(item) for item in value if not is_container(item))
        nodes += [table[key] for key in {key for key in keys if key in table}]
    elif kind is _HOLDS or (kind is _LOOSE and is_container(value)):
        state.spend(len(table))
        nodes += table.values()
    elif not is_container(value):
        if type(value) is str and len(value) > 256:
            state.scan(len(value))
        if (child := table.get(key_of(value))) is not None:
            nodes.append(child)
