"""What is known of a request, and the values of the nodes that read nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from pdp.engine.conditions import evaluator, unsure_evaluator
from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.state import EvaluationError, EvaluationState, MisplacedPath
from pdp.engine.conditions.tree import Literal, Node, Path, Scope, Var
from pdp.engine.conditions.unsure_values import Failure, PartialList, Unknown, failure_to_report
from pdp.engine.plans import outcomes
from pdp.engine.plans.memo import NOWHERE, Memo, Reads
from pdp.engine.plans.outcomes import Outcomes

_LONGEST_VIEW = 300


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
    return Var(NOWHERE, Literal(value), Scope.REQUEST)


@dataclass
class Knowledge:
    """A request's data, in which some paths are not known."""

    data: dict[str, Any]
    state: EvaluationState
    memo: Memo
    names: Mapping[Path, Path]
    """The unknown paths that always hold a string, each with the path that a formula calls it."""
    open_objects: tuple[Path, ...] = ()
    """The objects that may have more keys than `data` shows."""
    unnameable: tuple[Path, ...] = ()
    """Paths that are not known, and that a formula may not read either."""
    _standings: dict[Path, Standing] = field(default_factory=dict)
    _known: dict[Reads, bool] = field(default_factory=dict)
    _views: dict[Reads, str | None] = field(default_factory=dict)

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
        return self._knows_all(self.memo.reads(node))

    def _knows_all(self, reads: Reads) -> bool:
        if (found := self._known.get(reads)) is None:
            standings = map(self.standing, reads.paths)
            found = not reads.others and all(one is Standing.KNOWN for one in standings)
            self._known[reads] = found
        return found

    def settled(self, node: Node, reads: Reads) -> bool | None:
        """False if an `and` with this operand is false. True if the operand is true for certain."""
        if not self._knows_all(reads):
            return None
        try:
            result: bool = self._run(evaluator.compile_condition, node)
        except (EvaluationError, NotExpressible):
            return None
        return None if result and self.state.met_absent_value else result

    def view(self, reads: Reads) -> str | None:
        """A short text that says all that is known of what a node reads. None if there is none."""
        if reads not in self._views:
            self._views[reads] = None
            standings = {path: self.standing(path) for path in sorted(reads.paths)}
            if not (reads.others or Standing.PARTLY_KNOWN in standings.values()):
                known = (path for path, one in standings.items() if one is Standing.KNOWN)
                text = repr([(path, _along(self.data, path)) for path in known])
                self._views[reads] = text if len(text) <= _LONGEST_VIEW else None
        return self._views[reads]

    def _run(self, compile_node: Callable[[Node], Any], node: Node) -> Any:
        state = self.state
        state.request, state.variables, state.met_absent_value = self.data, {}, False
        try:
            return self.memo.compiled(compile_node, node)(self.data, state)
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
        if isinstance(node, Var) and node.path == NOWHERE and isinstance(node.default, Literal):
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


def _along(value: Any, path: Path) -> tuple[Any, ...]:
    """The value at a path, or else where the path ends. `has` tells those cases apart."""
    for depth, key in enumerate(path):
        if type(value) is not dict:
            return depth, value
        if key not in value:
            return (depth,)
        value = value[key]
    return len(path), value
