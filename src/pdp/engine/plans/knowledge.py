"""What is known of a request, and the values of the nodes that read nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

from pdp.engine.conditions import evaluator, unsure_evaluator
from pdp.engine.conditions.paths import canonical, resolve
from pdp.engine.conditions.reads import field_read_by, own_paths
from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath
from pdp.engine.conditions.tree import (
    Literal,
    Loop,
    Node,
    Path,
    Reduce,
    Scope,
    Var,
    children,
    is_related,
)
from pdp.engine.conditions.unsure_values import Failure, PartialList, Unknown, failure_to_report
from pdp.engine.plans import outcomes
from pdp.engine.plans.outcomes import Outcomes
from pdp.engine.request_shape import TOP_KEYS

_CACHED_NODES = 32_768
_NOWHERE: Path = ("",)
_ELEMENT = "$element"
_RELATED = "$related"


class NotExpressible(Exception):
    """No formula says what the test does. The argument is the cause."""


class Standing(Enum):
    KNOWN = auto()
    UNKNOWN = auto()
    PARTLY_KNOWN = auto()
    """An object that has both known and unknown keys, or a value that a plan cannot name."""


class Value(NamedTuple):
    """A known node's value in standard JSON Logic."""

    value: Any
    is_unsure: bool = False
    """Whether it was computed from an absent value, and so could have been anything."""


def constant(value: Any) -> Node:
    """A node that gives a value just as a path would. A literal null would not count as absent."""
    return Var(_NOWHERE, Literal(value), Scope.REQUEST)


class _Reads(NamedTuple):
    paths: frozenset[Path]
    others: frozenset[str]
    """What else the value depends on: loop variables that are bound outside it, and `related`."""


@lru_cache(maxsize=_CACHED_NODES)
def _reads(node: Node) -> _Reads:
    paths: set[Path] = set()
    others: set[str] = {_RELATED} if is_related(node) else set()
    single = field_read_by(node)
    for path, scope in own_paths(single or node):
        if scope in (Scope.ELEMENT, Scope.VARIABLE):
            others.add(_ELEMENT if scope is Scope.ELEMENT else path[0])
        if scope in (Scope.TOP, Scope.REQUEST):
            paths.add(path)
        elif scope is Scope.ELEMENT and may_be_misplaced(path):
            paths.add(canonical(path))
    for child in () if single else children(node):
        below = _reads(child)
        is_body = isinstance(node, Loop | Reduce) and child is node.body
        paths |= below.paths
        others |= below.others - {getattr(node, "variable", None) or _ELEMENT if is_body else ""}
    return _Reads(frozenset(paths - {_NOWHERE}), frozenset(others))


def paths_needed(node: Node) -> frozenset[Path]:
    """The request's paths that the node's value can depend on."""
    return _reads(node).paths


def may_be_misplaced(path: Path) -> bool:
    """Whether the request could have a path that is written for a loop's element."""
    return bool(path) and canonical(path)[0] in TOP_KEYS


@lru_cache(maxsize=_CACHED_NODES)
def _compiled(compile_node: Callable[[Node], Any], node: Node) -> Any:
    return compile_node(node)


@dataclass
class Knowledge:
    """A request's data, in which some paths are not known."""

    data: dict[str, Any]
    state: EvaluationState
    names: Mapping[Path, Path]
    """The unknown paths that always hold a string, each with the path that a formula calls it."""
    open_objects: tuple[Path, ...] = ()
    """The objects that may have more keys than `data` shows."""
    unnameable: tuple[Path, ...] = ()
    """Paths that are not known, and that a formula may not read either."""
    _standings: dict[Path, Standing] = field(default_factory=dict)

    def standing(self, path: Path) -> Standing:
        if (found := self._standings.get(path)) is None:
            found = self._standings[path] = self._standing(path)
        return found

    def _standing(self, path: Path) -> Standing:
        if any(path[: len(name)] == name for name in self.names):
            return Standing.UNKNOWN if path in self.names else Standing.PARTLY_KNOWN
        inner = (*self.names, *self.open_objects, *self.unnameable)
        if any(other[: len(path)] == path for other in inner):
            return Standing.PARTLY_KNOWN
        if any(path[: len(other)] == other for other in self.unnameable):
            return Standing.PARTLY_KNOWN
        for start in self.open_objects:
            if path[: len(start)] == start and path[len(start)] not in resolve(self.data, start):
                return Standing.UNKNOWN
        return Standing.KNOWN

    def knows(self, node: Node) -> bool:
        paths, others = _reads(node)
        if others:
            return False
        for path in paths:  # noqa: SIM110 (`all` and its generator are slower)
            if self.standing(path) is not Standing.KNOWN:
                return False
        return True

    def _run(self, compile_node: Callable[[Node], Any], node: Node) -> Any:
        state = self.state
        state.request, state.variables, state.met_absent_value = self.data, {}, False
        try:
            return _compiled(compile_node, node)(self.data, state)
        except MisplacedPath:
            raise NotExpressible("a path in a loop lacks its $.") from None

    def outcomes(self, node: Node) -> Outcomes:
        """The outcomes of a known node that is used as a test."""
        try:
            result = self._run(evaluator.compile_condition, node)
        except EvaluationError:
            result = None
        if result is not None and not self.state.met_absent_value:
            return outcomes.TRUE if result else outcomes.FALSE
        truths = self._run(unsure_evaluator.compile_possible_truths, node)
        if any(failure.is_misplaced_path for failure in failure_to_report(truths)):
            raise NotExpressible("a path in a loop lacks its $.")
        return Outcomes(
            true=result is True,
            false=result is False,
            surely_true=truths == [True],
            surely_false=truths == [False],
            maybe_true=True in truths,
            maybe_false=False in truths,
            no_error=not failure_to_report(truths),
        )

    def value(self, node: Node) -> Value:
        """The value of a known node. Raises `EvaluationError` if it is in error."""
        if isinstance(node, Literal):
            return Value(node.value)
        if isinstance(node, Var) and node.path == _NOWHERE and isinstance(node.default, Literal):
            return Value(node.default.value)
        try:
            value = self._run(evaluator.compile_value, node)
        except EvaluationError:
            if self.state.met_absent_value:
                raise NotExpressible("it may fail for want of a value") from None
            raise
        if not self.state.met_absent_value:
            return Value(value)
        possible = self._run(unsure_evaluator.compile_possible_values, node)
        if all(type(one) is Unknown for one in possible):
            return Value(value, is_unsure=True)
        if len(possible) == 1 and not isinstance(possible[0], Failure | PartialList):
            return Value(value)
        raise NotExpressible("it computes a value from an absent one")
