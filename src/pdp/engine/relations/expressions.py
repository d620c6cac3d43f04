"""Parses the definition of one relation, such as `direct or editor or viewer from parent`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pdp.base.errors import BadInput

MAX_LENGTH = 2000
_MAX_NESTING = 20
_KEYWORDS = ("direct", "or", "and", "from")
_NAME = re.compile(r"\w[\w.:-]{0,63}", re.ASCII)
_TOKEN = re.compile(r"[()]|[^\s()]+")
_EXCLUSION = "a relation cannot exclude anyone; write a BLOCK rule that asks `related`"
# A pattern for a token that OpenFGA or SpiceDB has, and what to write here.
_MENDS = {
    r"(?i:but|not)|[-!]": _EXCLUSION,
    r"\[.*": "write direct for a stored relationship, with no list of types",
    r".*->.*": "write viewer from parent for parent->viewer",
    r".*[+|,].*": "write or between two relations",
    r".*&.*": "write and between two relations",
}


class Term(NamedTuple):
    """One operand of a definition.

    In the definition of `viewer`, `direct` is `Term(None, "viewer")`, `editor` is
    `Term("editor", None)`, and `viewer from parent` is `Term("viewer", "parent")`.
    """

    relation: str | None
    """The relation that the actor needs: to the same resource, or to what `stored` points to."""
    stored: str | None
    """The relation of the stored relationships that the term reads."""


@dataclass(frozen=True, slots=True)
class Combination:
    operator: str
    """`or` or `and`."""
    operands: tuple["Expression", ...]


Expression = Term | Combination


def check_relation_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise BadInput("a relation's name is 1 to 64 ASCII letters, digits or _ . : -")
    if name.lower() in _KEYWORDS:
        raise BadInput(f"a relation cannot be named {', '.join(_KEYWORDS)}")
    return name


def terms_of(expression: Expression) -> Iterator[Term]:
    if isinstance(expression, Term):
        yield expression
    else:
        for operand in expression.operands:
            yield from terms_of(operand)


def parse_expression(relation: str, text: str) -> Expression:
    """Parses the definition of `relation`. `and` binds more tightly than `or`."""
    if len(text) > MAX_LENGTH:
        raise BadInput(f"is longer than {MAX_LENGTH:,} characters")
    parser = _Parser(relation, text)
    expression = parser.combination("or", 0)
    if parser.tokens:
        raise parser.fault("or, and, or the end")
    return expression


class _Parser:
    def __init__(self, relation: str, text: str) -> None:
        self.relation = relation
        self.tokens = [*_TOKEN.finditer(text)][::-1]

    def takes(self, word: str) -> bool:
        return bool(self.tokens and self.tokens[-1][0].lower() == word and self.tokens.pop())

    def fault(self, expected: str) -> BadInput:
        if not self.tokens:
            return BadInput(f"ends too early: expected {expected}")
        token = self.tokens[-1]
        mends = (mend for pattern, mend in _MENDS.items() if re.fullmatch(pattern, token[0]))
        return BadInput(f"at character {token.start() + 1}: {next(mends, f'expected {expected}')}")

    def combination(self, operator: str, depth: int) -> Expression:
        operands: list[Expression] = []
        while not operands or self.takes(operator):
            is_or = operator == "or"
            operands.append(self.combination("and", depth) if is_or else self.operand(depth))
        return operands[0] if len(operands) == 1 else Combination(operator, tuple(operands))

    def operand(self, depth: int) -> Expression:
        if self.takes("("):
            if depth == _MAX_NESTING:
                raise BadInput(f"has more than {_MAX_NESTING} levels of parentheses")
            inner = self.combination("or", depth + 1)
            if not self.takes(")"):
                raise self.fault(")")
            return inner
        if self.takes("direct"):
            return Term(None, self.relation)
        name = self.name("direct, a relation's name, or (")
        return Term(name, self.name("a relation's name") if self.takes("from") else None)

    def name(self, expected: str) -> str:
        word = self.tokens[-1][0] if self.tokens else ""
        is_negation = word.lower() == "not" and len(self.tokens) > 1
        if not _NAME.fullmatch(word) or word.lower() in _KEYWORDS or is_negation:
            raise self.fault(expected)
        return self.tokens.pop()[0]
