"""Parses CEL's syntax with Lark. Import this only when there is text to parse: it starts slowly.

The grammar is ours because cel-python's takes exponential time on an unclosed string: seconds for
24 escapes. It also lacks trailing commas and fields in backticks.
"""

from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from pdp.engine.cel import literals
from pdp.engine.cel.hints import syntax_fault
from pdp.engine.cel.syntax import MAX_NESTING, Expression, Fault

_GRAMMAR = rf"""
    ?start: expression
    ?expression: disjunction | disjunction "?" disjunction ":" expression -> choice
    ?disjunction: conjunction | conjunction ("||" conjunction)+ -> junction
    ?conjunction: relation | relation ("&&" relation)+ -> junction
    ?relation: sum | relation ("==" | "!=" | "<" | "<=" | ">" | ">=" | "in") sum -> binary
    ?sum: product | sum ("+" | "-") product -> binary
    ?product: unary | product ("*" | "/" | "%") unary -> binary
    ?unary: member | ("!" | "-") unary -> prefixed
    ?member: primary
        | member "." (NAME | QUOTED_NAME) -> field
        | member "." NAME "(" _arguments? ")" -> method
        | member "[" expression "]" -> index
    ?primary: (NUMBER | STRING | "true" | "false" | "null") -> literal
        | NAME -> name
        | NAME "(" _arguments? ")" -> function
        | "(" expression ")" -> group
        | "[" (_arguments ","?)? "]" -> list
        | "{{" (_entries ","?)? "}}" -> map
    _arguments: expression | _arguments "," expression
    _entries: expression ":" expression | _entries "," expression ":" expression

    STRING.2: /{literals.STRING}/
    NUMBER.2: /{literals.NUMBER}/
    NAME: /[_a-zA-Z][_a-zA-Z0-9]*/
    QUOTED_NAME: /`[-_.\/ a-zA-Z0-9]+`/
    %ignore /[ \t\r\n\f]+/
    %ignore /{literals.COMMENT}/
"""
_CONSTANTS = {"true": True, "false": False, "null": None}
_CHAINING_SIGNS = ("+", "-", "*", "/", "%")


def _node(kind: Any, value: Any, at: Any, *items: Any) -> Expression:
    """Makes a node from all its tokens and parts, in order. `at` is its own name or sign."""
    parts = tuple(item for item in items if type(item) is Expression)
    height = 1 + max([part.height for part in parts], default=0)
    if height > MAX_NESTING:
        raise Fault(f"the condition is nested deeper than {MAX_NESTING} levels", at.start_pos)
    first, last = items[0], items[-1]
    start = first.start if type(first) is Expression else first.start_pos
    end = last.end if type(last) is Expression else last.end_pos
    return Expression(kind, value, parts, start, end, at.start_pos, height)


@v_args(inline=True)
class _Builder(Transformer[Token, Expression]):
    """Builds a node whenever the parser completes a rule, so nothing recurses."""

    def literal(self, token: Token) -> Expression:
        read = {"NUMBER": literals.read_number, "STRING": literals.read_string}.get(token.type)
        value = read(token.value, token.start_pos or 0) if read else _CONSTANTS[token]
        return _node("literal", value, token, token)

    def name(self, token: Token) -> Expression:
        return _node("name", token.value, token, token)

    def field(self, *items: Any) -> Expression:
        return _node("field", items[2].value.strip("`"), items[2], *items)

    def method(self, *items: Any) -> Expression:
        return _node("method", items[2].value, items[2], *items)

    def function(self, *items: Any) -> Expression:
        return _node("function", items[0].value, items[0], *items)

    def index(self, *items: Any) -> Expression:
        return _node("index", None, items[1], *items)

    def group(self, *items: Any) -> Expression:
        return _node("group", None, items[0], *items)

    def list(self, *items: Any) -> Expression:
        return _node("list", None, items[0], *items)

    def map(self, *items: Any) -> Expression:
        return _node("map", None, items[0], *items)

    def prefixed(self, sign: Token, operand: Expression) -> Expression:
        return _node("operator", sign.value, sign, sign, operand)

    def junction(self, *items: Any) -> Expression:
        return _node("operator", items[1].value, items[1], *items)

    def binary(self, left: Expression, sign: Token, right: Expression) -> Expression:
        # `a + b + c` is one node, so that a long sum does not count as deep nesting.
        is_chain = left.kind == "operator" and left.value == sign and len(left.parts) > 1
        if is_chain and sign in _CHAINING_SIGNS and right.height < MAX_NESTING:
            parts, height = (*left.parts, right), max(left.height, right.height + 1)
            return Expression("operator", left.value, parts, left.start, right.end, left.at, height)
        return _node("operator", sign.value, sign, left, right)

    def choice(self, *items: Any) -> Expression:
        rest = items[-1].parts if items[-1].kind == "choice" else items[-1:]
        return _node("choice", None, items[1], *items[:-1], *rest)


_PARSER = Lark(_GRAMMAR, parser="lalr", lexer="basic", keep_all_tokens=True, transformer=_Builder())


def parse(text: str) -> Expression:
    """Raises `Fault`."""
    try:
        tree: Any = _PARSER.parse(text)
    except UnexpectedInput as error:
        expected = error.expected if isinstance(error, UnexpectedToken) else set()
        ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        offset = len(text.rstrip()) if ended else error.pos_in_stream or 0
        raise syntax_fault(text, offset, expected) from None
    assert isinstance(tree, Expression)
    return tree
