"""Words the likely mend for a mistake. Most come from the habits of other languages."""

import difflib
import re
from collections.abc import Collection

from pdp.engine.cel.syntax import Fault
from pdp.engine.conditions.tree import Path
from pdp.engine.request_shape import TOP_KEYS, misspelling_of

_NOT = "write ! for not, as in !(a == b)"
_HAS = "write has(a.b), or a.b != null"
_OTHER_MENDS = "If it is text, put it in quotes; if it is a definition, put defs. before it"
_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
# A pattern for the text at which the parser stopped, and what to say. The first that fits is used.
_SYNTAX = (
    (r"(?i:and)\b", "write && for and"),
    (r"(?i:or)\b", "write || for or"),
    (r"(?i:not\s+in)\b", "write !(a in b) for not in"),
    (r"(?i:not\b|(?<=\bnot\s))", _NOT),
    (r"(?i:is\s+not)\b", "write != for is not"),
    (r"(?i:is|eq|equals)\b", "write == to compare"),
    (r"I[Nn]\b", "write in, in lower case"),
    (r"(?i:like)\b", 'write glob(text, "a*") for like'),
    (r"(?i:contains|matches|starts_?with|ends_?with)\b", 'call it as a method: a.contains("b")'),
    (r"(?i:between)\b", "write a >= 1 && a <= 5 for between"),
    (r"for\b|(?<=\bsome\s)|(?<=\bevery\s)", "write a loop as list.exists(x, x > 1), or with all"),
    (r"/\S*/", 'write a pattern as a string: text.matches("^a")'),
    (r"(?i:if|then|else|(?<=\bif\s))\b", "write a ? b : c for if, then and else"),
    (r"(?<===)=", "write ==, which converts no types, for ==="),
    (r"(?<=!=)=", "write !=, which converts no types, for !=="),
    (r"=>", "write >= to compare, or list.exists(x, x > 1) for a loop"),
    (r"=<", "write <= to compare"),
    (r"=~", 'write text.matches("pattern") for =~'),
    (r"=", "write == to compare; = alone is not an operator"),
    (r"(?<=<)>", "write != for <>"),
    (r"&(?!&)", "write && for and"),
    (r"\|(?!\|)", "write || for or"),
    (r"(?<=[.\[])\?|(?<=\?)[.?]", f"optional values (.? and [?) are not supported; {_HAS}"),
    (r"(?<=[0-9a-fA-F])[uU]\b", "unsigned integers (uint) are not supported; remove the u"),
    (r"(?<=\b[bB])[rR]?[\"']|(?<=\b[rR][bB])[\"']", "bytes are not supported; remove the b"),
    (r"(?<=\w)\{|(?<=\w\s)\{", "messages, such as Type{field: 1}, are not supported"),
    (r"(?<=[\w\])])\.[0-9]", "write a position in a list as [0]"),
    (r"(?<=\.)(?:in|true|false|null)\b", 'this word is reserved; write ["in"] for .in'),
    (r"(?<=[0-9])(?:ms|[smhd])\b", 'write a length of time as duration("2h")'),
    ("(?<='')'|(?<=\"\")\"", "this string is not closed"),
    (f"[{_QUOTES}]", "this is a curly quote; type a straight one"),
    (r"#|(?<=/)\*", "start a comment with //"),
    (r"\$", "a path has no $; write it as actor.roles"),
)
_SYNTAX_HINTS = [(re.compile(pattern), hint) for pattern, hint in _SYNTAX]
_LIST_OPENED_WRONGLY = re.compile(r"\bin\s*[({][^(){}]*\Z")
_CLOSERS = {"RPAR": ")", "RSQB": "]", "RBRACE": "}", "COLON": ":"}

_NAMES = {
    **dict.fromkeys(("True", "TRUE"), "write true, in lower case"),
    **dict.fromkeys(("False", "FALSE"), "write false, in lower case"),
    **dict.fromkeys(("None", "NULL", "Null", "nil", "undefined"), "write null"),
    **dict.fromkeys(("request", "input"), "a path starts inside the request, as in actor.roles"),
}
_FUNCTIONS = {
    **dict.fromkeys(("len", "length", "count"), "write size(value)"),
    **dict.fromkeys(("lower", "toLowerCase", "toLower"), "write text.lowerAscii()"),
    **dict.fromkeys(("upper", "toUpperCase", "toUpper"), "write text.upperAscii()"),
    **dict.fromkeys(("includes", "in_list"), "write item in list, or text.contains(part)"),
    **dict.fromkeys(("any", "some"), "write list.exists(x, x > 1)"),
    **dict.fromkeys(("intersects", "hasIntersection"), "write a.exists(x, x in b)"),
    **dict.fromkeys(("not", "NOT"), _NOT),
    **dict.fromkeys(("missing", "get"), _HAS),
    "every": "write list.all(x, x > 1)",
    "now": "write now.time",
    "str": "write string(value)",
    "float": "write double(value)",
    "inIPAddrRange": "write in_cidr(address, networks)",
}


def syntax_fault(text: str, offset: int, expected: Collection[str]) -> Fault:
    """Explains why the parser stopped at `offset`. `expected` names the tokens that may follow."""
    if offset >= len(text.rstrip()):
        closers = [sign for name, sign in _CLOSERS.items() if name in expected]
        is_unclosed = len(closers) == 1 and "NAME" not in expected
        lack = f"a {closers[0]} is missing" if is_unclosed else "something is missing"
        return Fault(f"the condition ends too early: {lack}", offset)
    for pattern, hint in _SYNTAX_HINTS:
        if pattern.match(text, offset):
            return Fault(hint, offset)
    found = text[offset]
    if not (found.isascii() and found.isprintable()):
        cause = f"the character U+{ord(found):04X} can stand only in a string; remove it"
    elif found == "," and _LIST_OPENED_WRONGLY.search(text, max(offset - 200, 0), offset):
        cause = 'write a list in square brackets, as in ["a", "b"]'
    elif found in "\"'" and not expected:
        cause = "this string is not closed on its line"
    elif (found.isalnum() or found in "\"'_") and "NAME" not in expected:
        cause = "an operator, such as && or ==, is missing before this"
    else:
        cause = f"{found} is not expected here"
    return Fault(cause, offset)


def unknown_name(name: str, variables: Collection[str]) -> str:
    if name in _NAMES:
        return _NAMES[name]
    unknown = f"{name[:60]} is not a known path"
    if meant := misspelling_of((), name):
        return f"{unknown}; did you mean {dotted(meant)}? {_OTHER_MENDS}"
    known = ", ".join([*variables, *TOP_KEYS, "defs"])[:300]
    return f"{unknown}. {_OTHER_MENDS}. A path starts with one of {known}"


def unknown_function(name: str, known: Collection[str]) -> str:
    by_lower = {other.lower(): other for other in known}
    near = difflib.get_close_matches(name[:60].lower().replace("_", ""), by_lower, 1, 0.8)
    listing = f"did you mean {by_lower[near[0]]}?" if near else f"these are: {', '.join(known)}"
    hint = _FUNCTIONS.get(name, listing)
    return f"the function {name[:60]} is not supported; {hint}"


def dotted(path: Path) -> str:
    """A path for a message. The author chose its keys, so they are escaped and cut short."""
    return ascii(".".join(key[:60] for key in path))[1:-1][:200]
