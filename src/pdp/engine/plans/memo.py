"""What plans work out about a policy's rules, kept with the policy for the plans that follow.

Only the rules' own nodes are kept. A node that a plan makes may hold a large part of its request.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pdp.engine.conditions.paths import canonical
from pdp.engine.conditions.reads import field_read_by, own_paths
from pdp.engine.conditions.tree import (
    Loop,
    Node,
    Path,
    Reduce,
    Scope,
    children,
    is_related,
    operands_of,
)
from pdp.engine.policy import Policy
from pdp.engine.request_shape import looks_like_request_path

NOWHERE: Path = ("",)
"""A path that no request has."""
_ELEMENT = "$element"
_RELATED = "$related"


class Reads(NamedTuple):
    paths: frozenset[Path]
    """The request's paths that a node's value can depend on."""
    others: frozenset[str]
    """What else it depends on: loop variables that are bound outside it, and `related`."""


class RuleNotes(NamedTuple):
    conjuncts: list[tuple[Node, Reads]]
    """The operands of the condition's outermost `and`."""
    results: dict[Any, Any]
    """The rule's latest partial evaluations, by what each knew."""


@dataclass
class Memo:
    """Several threads may fill it at once. They would store equal values."""

    _rules: dict[Node, RuleNotes] = field(default_factory=dict)
    _reads: dict[Node, Reads] = field(default_factory=dict)
    _closures: dict[tuple[Any, Node], Any] = field(default_factory=dict)

    @classmethod
    def of(cls, policy: Policy) -> "Memo":
        memo: Memo = policy.derived_from_rules.setdefault(cls, cls())
        return memo

    def notes(self, root: Node) -> RuleNotes:
        """The notes on a rule's condition. Asking for them marks its nodes as a rule's own."""
        if (found := self._rules.get(root)) is None:
            parts = [(part, self.reads(part, keep=True)) for part in operands_of(root, "and")]
            found = self._rules[root] = RuleNotes(parts, {})
        return found

    def reads(self, node: Node, *, keep: bool = False) -> Reads:
        if found := self._reads.get(node):
            return found
        paths: set[Path] = set()
        others: set[str] = {_RELATED} if is_related(node) else set()
        single = field_read_by(node)
        for path, scope in own_paths(single or node):
            if scope in (Scope.ELEMENT, Scope.VARIABLE):
                others.add(_ELEMENT if scope is Scope.ELEMENT else path[0])
            if scope in (Scope.TOP, Scope.REQUEST):
                paths.add(path)
            elif scope is Scope.ELEMENT and looks_like_request_path(path):
                paths.add(canonical(path))
        for child in () if single else children(node):
            below = self.reads(child, keep=keep)
            is_body = isinstance(node, Loop | Reduce) and child is node.body
            bound = getattr(node, "variable", None) or _ELEMENT if is_body else ""
            paths |= below.paths
            others |= below.others - {bound}
        found = Reads(frozenset(paths - {NOWHERE}), frozenset(others))
        if keep:
            self._reads[node] = found
        return found

    def compiled(self, compile_node: Callable[[Node], Any], node: Node) -> Any:
        if (closure := self._closures.get((compile_node, node))) is None:
            closure = compile_node(node)
            if node in self._reads:
                self._closures[compile_node, node] = closure
        return closure
