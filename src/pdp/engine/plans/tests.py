"""The outcomes of one test, such as a comparison, whose operands are not all known.

The method is to split on each unknown path: it is absent, or it is present. Where all are absent,
the engine itself evaluates the test. Where all are present, the test cannot be unsure, so it stands
in the formula as it is. `absences` has the mixed cases.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from pdp.engine.conditions.operators.table import ORDERINGS, is_test
from pdp.engine.conditions.reads import field_read_by
from pdp.engine.conditions.state import EvaluationError
from pdp.engine.conditions.tree import Call, Literal, Loop, Node, Var, children, rebuilt
from pdp.engine.conditions.values import is_container, read_number
from pdp.engine.plans import outcomes
from pdp.engine.plans.absences import TEXT_TESTS, against_absent, has_a_value, is_string
from pdp.engine.plans.formulas import Formula, all_of, any_of, cannot_fail, holds, one_of
from pdp.engine.plans.knowledge import Knowledge, NotExpressible, Value, constant
from pdp.engine.plans.operands import Writer
from pdp.engine.plans.outcomes import Outcomes

_MOST_PATHS = 4
_STRICT = {"===": False, "cel.==": False, "!==": True, "cel.!=": True}
_LOOSE = {"==": False, "!=": True}
_MEMBERSHIP = ("in", "in_list", "cel.in")
# These can meet an absent value even if every operand is present.
_MAY_BE_UNSURE = ("cel.index", "cel.is_null", "merge")
_ABSENT_IN_ABSENT_OUT = ("cel.+", "cel.-", "cel.*", "cel./", "cel.%")
_ABSENT = constant(None)


class Relations(Protocol):
    """Answers `related` for a partial evaluation. An answer may also be `Inexpressible`."""

    def holds(self, relation: str, kind: str, name: str) -> Formula: ...

    def ids(self, relation: str, kind: str, is_own: bool) -> frozenset[str] | Formula:
        """`is_own` says that the ids are for the unknown id itself, not for another value."""


class TestEvaluator:
    def __init__(
        self,
        knowledge: Knowledge,
        relations: Relations,
        inexpressible: Callable[[str], Formula],
        quantified: Callable[[Loop], Outcomes],
    ) -> None:
        self._known, self._relations = knowledge, relations
        self._inexpressible, self._quantified = inexpressible, quantified
        self.writer = Writer(knowledge)
        self.has_hidden_errors = False
        """Set if a test can be an error in standard JSON Logic although `no_error` holds."""

    def outcomes(self, node: Node) -> Outcomes:
        if self._known.knows(node):
            found = self._known.outcomes(node)
            self.has_hidden_errors |= found.no_error is True and found.true is found.false
            return found
        try:
            return self._membership(node) or self._presence(node) or self._split(node)
        except EvaluationError:
            return outcomes.ERROR

    def _membership(self, node: Node) -> Outcomes | None:
        """The usual test, of one path against known strings or booleans, as a `OneOf`."""
        match node:
            case Call(operator, (path, other)) if self.writer.is_unknown(path):
                pass
            case Call(operator, (other, path)) if operator not in _MEMBERSHIP:
                pass
            case _:
                return None
        is_negated = _STRICT.get(operator, _LOOSE.get(operator))
        if not (self.writer.is_unknown(path) and self._known.knows(other)) or (
            is_negated is None and operator not in _MEMBERSHIP
        ):
            return None
        assert isinstance(path, Var)
        (value, is_unsure), logic = self._known.value(other), self.writer.path(path)
        members = value if is_negated is None else [value]
        safe: Formula = True
        if is_negated is not None and isinstance(other, Literal) and value is None:
            if operator.startswith("cel."):
                return None
            found = Outcomes.sure(one_of(logic, [None]), one_of(logic, [None], True), True)
            return found.negated() if is_negated else found
        if is_unsure or type(members) is not list or {*map(type, members)} - {str, bool}:
            return None
        if operator in _LOOSE:
            if type(value) is bool or read_number(value) is not None:
                return None
            # It converts nothing here, but a list or an object is an error.
            safe = self.writer.is_name(path) or cannot_fail({"==": [logic, ""]})
        sets = [one_of(logic, m, n) for m in (members, [*members, None]) for n in (False, True)]
        false, surely_false = all_of((sets[1], safe)), all_of((sets[3], safe))
        found = Outcomes(sets[0], false, sets[0], surely_false, sets[2], false, safe)
        return found.negated() if is_negated else found

    def _presence(self, node: Node) -> Outcomes | None:
        """The tests that tell a null from a key that is left out: `has`, and CEL's `== null`."""
        key = field_read_by(node)
        if not (key and isinstance(node, Call) and self.writer.is_unknown(key)):
            return None
        if node.operator == "cel.has" and self.writer.is_open_object(node.operands[0]):
            logic = self.writer.logic(node)
            return Outcomes.sure(holds(logic), holds({"!": [logic]}), True)
        if node.operator != "cel.is_null":
            return None
        has, logic = self.outcomes(Call("cel.has", node.operands)), self.writer.path(key)
        null, given = (all_of((one_of(logic, [None], n), has.no_error)) for n in (False, True))
        left_out, sent = has.false, all_of((has.true, null))
        return Outcomes(null, given, sent, given, null, any_of((given, left_out)), has.no_error)

    def _split(self, node: Node) -> Outcomes:
        try:
            paths = dict(self._paths(node, is_root=True))
            if len(paths) > _MOST_PATHS:
                raise NotExpressible(f"one test reads more than {_MOST_PATHS} attributes")
        except NotExpressible as error:
            return self._unsplit(node, self._inexpressible(str(error)))
        return self._cases(node, [*paths.values()])

    def _unsplit(self, node: Node, unsaid: Formula) -> Outcomes:
        """The test as it is, which says whether it is sure, but not what it gives if it is not."""
        logic = self.writer.logic(node)
        sure = holds({"!!": [logic]}), holds({"!": [logic]})
        self.has_hidden_errors |= not is_test(node) or isinstance(node, Call)
        return Outcomes(unsaid, unsaid, *sure, unsaid, unsaid, cannot_fail(logic))

    def _paths(self, node: Node, *, is_root: bool = False) -> Iterator[tuple[Any, Node]]:
        """The nodes to split on, by path. Raises if the test could be unsure with all present."""
        if self._known.knows(node) or self.writer.is_name(node):
            return
        if key := self._leaf(node):
            yield (key.path, key.scope), node
        elif is_root and isinstance(node, Loop) and is_test(node) and self._leaf(node.source):
            yield from self._paths(node.source)
        elif isinstance(node, Call) and node.operator not in _MAY_BE_UNSURE:
            found = [pair for operand in node.operands for pair in self._paths(operand)]
            # `not_null` makes an error of a null, whatever else reads the same path.
            yield from sorted(found, key=lambda pair: isinstance(pair[1], Call))
        else:
            raise NotExpressible("a plan cannot tell what it gives if an attribute is absent")

    def _leaf(self, node: Node) -> Var | None:
        is_checked = isinstance(node, Call) and node.operator == "cel.not_null"
        path = field_read_by(node) if is_checked else node
        return path if isinstance(path, Var) and self.writer.is_unknown(path) else None

    def _cases(self, node: Node, waiting: list[Node]) -> Outcomes:
        if not waiting:
            try:
                return self._all_present(node)
            except NotExpressible as error:
                return Outcomes.always(self._inexpressible(str(error)))
            except EvaluationError:
                return outcomes.ERROR
        leaf, *rest = waiting
        path = self._leaf(leaf)
        assert path is not None
        absent, present = (one_of(self.writer.path(path), [None], n) for n in (False, True))
        if isinstance(leaf, Call):
            has = self.outcomes(Call("cel.has", leaf.operands))
            absent, present = has.false, all_of((has.no_error, present))
        without = self._cases(self._replaced(node, path, _ABSENT), rest)
        given = self._cases(self._replaced(node, path, path), rest)
        return Outcomes(
            *(
                any_of((all_of((absent, one)), all_of((present, other))))
                for one, other in zip(without, given, strict=True)
            )
        )

    def _replaced(self, node: Node, path: Var, new: Node) -> Node:
        if (leaf := self._leaf(node)) and (leaf.path, leaf.scope) == (path.path, path.scope):
            return new
        if isinstance(node, Loop):
            source = self._replaced(node.source, path, new)
            return rebuilt(node, (source, Literal(True) if source is _ABSENT else node.body))
        if isinstance(node, Call) and not self._known.knows(node):
            return rebuilt(node, [self._replaced(part, path, new) for part in node.operands])
        return node

    def _all_present(self, node: Node) -> Outcomes:
        """The outcomes where each unknown path that is left in the test is present."""
        if self._known.knows(node):
            return self.outcomes(node)
        if isinstance(node, Loop):
            return self._quantified(node)
        if (filled := self._with_nulls(node)) is not node:
            plain, self.has_hidden_errors = self._all_present(filled), True
            return Outcomes.unsure(plain.true, plain.false, True)
        values = [self._value(part) for part in children(node)]
        lacking = [
            value is not None and (value.is_unsure or value.value is None)
            for part, value in zip(children(node), values, strict=True)
            if not isinstance(part, Literal)
        ]
        if isinstance(node, Call) and node.operator == "related":
            return self._related(node, values)
        if isinstance(node, Call) and any(lacking):
            return self._one_lacking(node, values)
        logic = self.writer.logic(node)
        if not isinstance(node, Call) or not is_test(node):
            return Outcomes.sure(holds({"!!": [logic]}), holds({"!": [logic]}), has_a_value(logic))
        if node.operator == "cel.truth" and isinstance(node.operands[0], Var):
            choices = [[True], [False], [True, False]]
            return Outcomes.sure(*(one_of(logic["cel.truth"][0], members) for members in choices))
        if node.operator in ("intersects", "in_cidr") and _may_meet_null(node, values):
            raise NotExpressible(f"the lists of {node.operator} may hold a null")
        is_safe = self._is_safe(node, values)
        return Outcomes.sure(holds(logic), holds({"!": [logic]}), is_safe or cannot_fail(logic))

    def _with_nulls(self, node: Node) -> Node:
        """`x in [a, b]` with a literal null for each absent item, which gives the same result."""
        match node:
            case Call("cel.in", (needle, Call("cel.list", items))) if _ABSENT in items:
                nulled = tuple(Literal(None) if item is _ABSENT else item for item in items)
                if all(isinstance(part, Var | Literal) for part in (needle, *items)):
                    return Call("cel.in", (needle, Call("cel.list", nulled)))
        return node

    def _value(self, node: Node) -> Value | None:
        """The node's value, or None if that depends on an unknown path."""
        if self._known.knows(node):
            return self._known.value(node)
        if isinstance(node, Call) and node.operator in _ABSENT_IN_ABSENT_OUT:
            rest = [part for part in node.operands if not isinstance(part, Var)]
            values = [self._value(part) for part in node.operands]
            is_absent = any(value and value.value is None for value in values)
            if is_absent and all(map(self._value, rest)):
                return Value(None, is_unsure=True)
        return None

    def _is_safe(self, node: Call, values: list[Value | None]) -> bool:
        """Whether the test can never be an error."""
        unknown = [part for part, value in zip(node.operands, values, strict=True) if not value]
        if not all(isinstance(part, Var) for part in unknown):
            return False
        known = {type(value.value) for value in values if value}
        if node.operator in _MEMBERSHIP and values[1] and type(values[1].value) is list:
            return True
        is_of_text = node.operator in (*TEXT_TESTS, *_LOOSE) and known <= {str}
        return node.operator in _STRICT or (is_of_text and all(map(self.writer.is_name, unknown)))

    def _one_lacking(self, node: Call, values: list[Value | None]) -> Outcomes:
        """The outcomes of a test that is always unsure, because a known operand is absent."""
        if not is_test(node) or len(values) > 2:
            raise NotExpressible(f"an operand of {node.operator} is absent from the request")
        is_unsure = any(value and value.is_unsure for value in values)
        self.has_hidden_errors |= is_unsure
        if all(values):
            given = [constant(value.value) for value in values if value]
            parts = [o if isinstance(o, Literal) else g for o, g in zip(node.operands, given)]  # noqa: B905
            plain = self._known.outcomes(rebuilt(node, parts))
            return Outcomes.unsure(plain.true, plain.false, True)
        is_first = values[0] is None
        logic, known = self.writer.logic(node.operands[not is_first]), values[is_first]
        assert known is not None
        try:
            true, false = self._standard(node, logic, known.value, is_first)
        except NotExpressible as error:
            true = false = self._inexpressible(str(error))
        return Outcomes.unsure(
            true, false, has_a_value(logic) if is_unsure else any_of((true, false))
        )

    def _standard(self, node: Call, logic: Any, value: Any, is_first: bool) -> tuple[Formula, ...]:
        if value is None:
            return against_absent(node.operator, logic, is_first)
        # Classic arithmetic makes NaN of an absent value, and no number is in order with that.
        is_nan = value != value and node.operator in ORDERINGS
        parts = [node.operands[not is_first], constant(0 if is_nan else value)]
        plain = self._all_present(rebuilt(node, parts if is_first else parts[::-1]))
        return (False, plain.no_error) if is_nan else (plain.true, plain.false)

    def _related(self, node: Call, values: list[Value | None]) -> Outcomes:
        if not (values[0] and values[1]):
            raise NotExpressible("the relation or the type of related depends on the resource")
        known = [value.value for value in values if value]
        is_unsure = any(value and value.is_unsure for value in values)
        if is_unsure and None not in known:
            raise NotExpressible("an operand of related is computed from an absent value")
        self.has_hidden_errors |= is_unsure
        if any(value is not None and type(value) is not str for value in known):
            return Outcomes.unsure(False, False, is_unsure)
        logic = None if values[2] else self.writer.logic(node.operands[2])
        is_own = self.writer.is_name(node.operands[2])
        is_text = not logic or is_own or is_string(logic)
        if None in known:
            return Outcomes.unsure(
                False, is_text, (not logic or has_a_value(logic)) if is_unsure else is_text
            )
        found = (
            self._relations.ids(known[0], known[1], is_own)
            if logic
            else self._relations.holds(*known)
        )
        if isinstance(found, bool):
            return outcomes.TRUE if found else outcomes.FALSE
        if not isinstance(found, frozenset):
            return Outcomes.always(found)
        inside, outside = (one_of(logic, found, is_negated) for is_negated in (False, True))
        is_sure = isinstance(node.operands[2], Var)
        return Outcomes.sure(
            all_of((is_sure or is_text, inside)), all_of((is_text, outside)), is_text
        )


def _may_meet_null(node: Call, values: list[Value | None]) -> bool:
    """A null that both lists share, or that stands among the networks, makes the test unsure."""
    lists = values if node.operator == "intersects" else values[1:]
    return all(not value or (is_container(value.value) and None in value.value) for value in lists)
