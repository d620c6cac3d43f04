"""The formulas that a plan is made of: `and` and `or` over tests, simplified as they are built.

A formula is read as an ALLOW's condition is: it holds only if it is true for certain. A test that
is unsure or in error does not hold. There is no `not`, which would leave both outside. Instead,
`partial` builds a separate formula for "this condition is false".
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pdp.base.formats.strict_json import dump_text, load_stored

Member = str | bool | None


class Test(NamedTuple):
    logic: str
    """JSON Logic, as text so that equal tests can be found."""


class OneOf(NamedTuple):
    """Whether a value is one of `members`, where None stands for an absent one. It is never unsure.

    Tests of one value combine as sets do, so a hundred rules can end as one list.
    """

    operand: str
    members: frozenset[Member]
    is_negated: bool


class Junction(NamedTuple):
    operator: str
    operands: tuple["Formula", ...]


class Inexpressible(NamedTuple):
    """Stands for what no formula can say. It fails the plan, unless simplifying removes it."""

    subject: str
    cause: str
    rule_id: str | None
    is_past_limit: bool


Formula = bool | Test | OneOf | Junction | Inexpressible

RESOURCE_ID = dump_text({"var": "resource.id"})


def holds(logic: Any) -> Formula:
    return Test(dump_text(logic))


def cannot_fail(logic: Any) -> Formula:
    """Holds unless evaluating `logic` can end in an error."""
    return holds({"if": [logic, True, True]})


def one_of(operand: Any, members: Iterable[Member], is_negated: bool = False) -> Formula:
    return _members(dump_text(operand), frozenset(members), is_negated)


def _members(operand: str, members: frozenset[Member], is_negated: bool) -> Formula:
    if None in members and operand == RESOURCE_ID:
        members -= {None}
    return OneOf(operand, members, is_negated) if members else is_negated


def all_of(operands: Iterable[Formula]) -> Formula:
    return _joined("and", operands)


def any_of(operands: Iterable[Formula]) -> Formula:
    return _joined("or", operands)


def _joined(operator: str, operands: Iterable[Formula]) -> Formula:
    """Stops at the first operand that decides, so a generator need not build the others."""
    decisive = operator == "or"
    kept: dict[Any, Formula] = {}
    sets: dict[str, list[OneOf]] = {}
    for operand in operands:
        if operand is decisive:
            return decisive
        if isinstance(operand, bool):
            continue
        is_alike = isinstance(operand, Junction) and operand.operator == operator
        for part in operand.operands if is_alike else (operand,):  # type: ignore[union-attr]
            if isinstance(part, OneOf):
                sets.setdefault(part.operand, []).append(part)
                kept[part.operand] = part
            else:
                kept[part] = part
    for name, tests in sets.items():
        if len(tests) > 1:
            kept[name] = _combined(tests, decisive)
            if kept[name] is decisive:
                return decisive
    parts = tuple(part for part in kept.values() if not isinstance(part, bool))
    return Junction(operator, parts) if len(parts) > 1 else parts[0] if parts else not decisive


def _combined(tests: list[OneOf], is_or: bool) -> Formula:
    """By De Morgan's laws, an `or` is the `and` of the opposite tests, negated."""
    required = [test.members for test in tests if test.is_negated == is_or]
    barred = frozenset[Member]().union(*(t.members for t in tests if t.is_negated != is_or))
    if required:
        return _members(tests[0].operand, frozenset.intersection(*required) - barred, is_or)
    return _members(tests[0].operand, barred, not is_or)


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    is_and = isinstance(formula, Junction) and formula.operator == "and"
    return formula.operands if is_and else (formula,)  # type: ignore[union-attr]


def among(formula: Formula, ids: frozenset[str]) -> Formula:
    """Simplifies a formula for a resource that is known to have one of these ids."""
    if isinstance(formula, Junction):
        return _joined(formula.operator, (among(part, ids) for part in formula.operands))
    if not isinstance(formula, OneOf) or formula.operand != RESOURCE_ID:
        return formula
    shared = formula.members & ids
    if len(shared) == len(ids):
        return not formula.is_negated
    return _members(RESOURCE_ID, shared, formula.is_negated)


def leaves(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, Junction):
        for part in formula.operands:
            yield from leaves(part)
    else:
        yield formula


def as_logic(formula: Formula) -> Any:
    """Writes a formula that has nothing inexpressible as JSON Logic. Repeated parts are shared."""
    written: dict[int, Any] = {}

    def write(part: Formula) -> Any:
        if (logic := written.get(id(part))) is not None:
            return logic
        match part:
            case Test(text):
                logic = load_stored(text)
            case OneOf():
                logic = _one_of_as_logic(part)
            case Junction(operator, operands):
                below = map(write, operands)
                logic = {operator: [one for each in below for one in each.get(operator, [each])]}
            case _:
                assert isinstance(part, bool)
                logic = part
        written[id(part)] = logic
        return logic

    return write(formula)


def _one_of_as_logic(test: OneOf) -> Any:
    operand, is_negated = load_stored(test.operand), test.is_negated
    members = sorted(test.members - {None}, key=str)
    if len(members) == 1 and test.operand != RESOURCE_ID:
        listed = {"!==" if is_negated else "===": [operand, members[0]]}
    else:
        listed = {"!": [{"in": [operand, members]}]} if is_negated else {"in": [operand, members]}
    if (None in test.members) != is_negated and test.operand != RESOURCE_ID:
        absent = {"==": [operand, None]}
        return {"or": [absent, listed]} if members else absent
    if is_negated and test.operand != RESOURCE_ID:
        present = {"!=": [operand, None]}
        return {"and": [present, listed]} if members else present
    return listed
