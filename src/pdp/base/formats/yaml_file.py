"""Reads a YAML or JSON file as plain JSON values, and remembers the line of each.

Standard YAML guesses types: `007` becomes 7, `1:30` becomes 90 and `no` becomes false. An id must
survive as typed, so we take only the structure from PyYAML and read the scalars as JSON would.
"""

import json
import math
import re
from dataclasses import dataclass
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from yaml.resolver import BaseResolver

from pdp.base.errors import BadInput, Location
from pdp.base.formats import strict_json, text
from pdp.base.formats.text import LINE_BREAK
from pdp.base.formats.yaml_errors import INVISIBLE, NOT_A_COMMENT, YamlError, explain, too_deep

MAX_ALIASED_VALUES = 1_000_000
# Long text counts as several values, or a few aliases of one string could still fill the memory.
_CHARACTERS_PER_VALUE = 64

_UNQUOTED = "unquoted"
_HARMLESS_TAGS = {
    yaml.ScalarEvent: BaseResolver.DEFAULT_SCALAR_TAG,
    yaml.SequenceStartEvent: BaseResolver.DEFAULT_SEQUENCE_TAG,
    yaml.MappingStartEvent: BaseResolver.DEFAULT_MAPPING_TAG,
}
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_BOOLEANS = {"true": True, "false": False}
_YES_NO = frozenset({"yes", "no", "on", "off"})
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|nan)", re.IGNORECASE)
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_JSON_TOKEN = re.compile(r'("(?:[^"\\]++|\\.)*+")(?=(\s*:)?)|NaN|Infinity|\t')
_COMMENT_IN_TEXT = re.compile(r"(?:^|\s)(?://|/\*)\s")
_LINE_IN = re.compile(r"line (\d+), column")
_PROSE_KEYS = ("description", "name")
# An unclosed string or comment runs to the end, so that no text is searched twice.
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_COMMENT = r"(?:#|//)[^\r\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_STARTS_LIKE_JSON = re.compile(rf"(?:\s++|{_COMMENT})*+[\[{{]")
_STRING_OR_COMMENT = re.compile(f"{_STRING}|{_COMMENT}")
_STRING_OR_TRAILING_COMMA = re.compile(rf"{_STRING}|,(?=\s*+[\]}}])")
_CURLY_QUOTES = frozenset("\u2018\u2019\u201c\u201d\u201e")

_Members = dict[str, tuple[Node, Node]]


@dataclass(frozen=True)
class YamlFile:
    """A parsed file: its value, and the node tree that gives each field's line."""

    value: Any
    _root: Node | None

    @property
    def is_blank(self) -> bool:
        """Whether the file holds nothing but comments, white space and document markers."""
        return self._root is None

    def part(self, key: str) -> "YamlFile":
        """Returns the section under a top-level key as a `YamlFile`, with its original lines."""
        return YamlFile(self.value.get(key), self._find((key,))[0])

    def line_of(self, location: Location) -> int:
        """The line of the field at `location`, or of what encloses it if the field is absent."""
        return self._find(location)[1]

    def locate(self, error: BadInput) -> YamlError:
        """Adds the line number to an error that was raised about `value`."""
        node, line = self._find(error.location)
        cause = error.cause
        if cause == "must be a string" and node is not None and _is_unquoted(node) and node.value:
            cause += "; put it in quotes"
        if "string is not closed" in cause and node is not None and _is_unquoted(node):
            cause += "; if it holds a #, YAML took that for a comment, so write `when: |`"
        if isinstance(node, ScalarNode) and node.style == "|" and (at := _LINE_IN.match(cause)):
            line = _line(node) + int(at[1])
        return YamlError(cause, line, error.location)

    def is_folded(self, location: Location) -> bool:
        """Whether this is text on several lines, which YAML joins since it follows no `|`."""
        node = self._find(location)[0]
        is_text = isinstance(node, ScalarNode) and node.style != "|"
        return node is not None and is_text and node.start_mark.line != node.end_mark.line

    def refuse_yes_no(self, location: Location) -> None:
        """Refuse an unquoted yes, no, on or off at or below `location`.

        For free-form data, where no schema says whether text or a boolean is meant. As text, `no`
        would count as true.
        """
        node = self._find(location)[0]
        if node is not None:
            _refuse_yes_no(node, location)

    def _find(self, location: Location) -> tuple[Node | None, int]:
        node = self._root
        line = 1 if node is None else _line(node)
        for part in location:
            if isinstance(node, SequenceNode) and isinstance(part, int) and part < len(node.value):
                start = node = node.value[part]
            elif isinstance(node, MappingNode) and (member := _members(node, ()).get(str(part))):
                start, node = member
            else:
                return None, line
            line = _line(start)
        return node, line


def parse(data: bytes, max_depth: int = strict_json.MAX_DEPTH) -> YamlFile:
    """Read a file's bytes, or raise `YamlError`."""
    source = _decode(data)
    if (as_json := source if _is_json(source) else _from_loose_json(source)) is not None:
        source = _JSON_TOKEN.sub(_json_token_as_yaml, as_json)
    if control := _CONTROL.search(source):
        line = len(LINE_BREAK.findall(source, 0, control.start())) + 1
        raise YamlError(f"holds the control character U+{ord(control[0]):04X}; remove it", line)
    try:
        root = _BoundedComposer(source, max_depth).only_document()
        return YamlFile(None if root is None else _value(root, ()), root)
    except yaml.MarkedYAMLError as error:
        raise explain(error, source, max_depth) from None
    except RecursionError:
        raise YamlError("is nested too deeply to be read", 1) from None


def _decode(data: bytes) -> str:
    try:
        return text.decode(data)
    except BadInput as error:
        _, line, cause = error.cause.split(" ", 2)
        raise YamlError(cause, int(line)) from None


def _is_json(source: str) -> bool:
    try:
        json.loads(source)
    except (ValueError, RecursionError):
        return False
    return True


def _from_loose_json(source: str) -> str | None:
    """Returns `source` as strict JSON if it is JSON with comments or trailing commas, or None.

    YAML allows `#` comments and trailing commas, so they are dropped. YAML would read `//` or `/*`
    as text, and silently join it to the next item of a list, so those comments are refused.
    """
    if not _STARTS_LIKE_JSON.match(source):
        return None
    c_style_comments: list[int] = []

    def blanked(token: re.Match[str]) -> str:
        if token[0][0] == "/":
            c_style_comments.append(token.start())
        return token[0] if token[0][0] == '"' else " " + "\n" * len(LINE_BREAK.findall(token[0]))

    plain = _STRING_OR_TRAILING_COMMA.sub(blanked, _STRING_OR_COMMENT.sub(blanked, source))
    if not _is_json(plain):
        return None
    if c_style_comments:
        line = len(LINE_BREAK.findall(source, 0, c_style_comments[0])) + 1
        raise YamlError(f"not valid JSON or YAML: {NOT_A_COMMENT}", line)
    return plain


def _json_token_as_yaml(token: re.Match[str]) -> str:
    """Respell, on the same line, the parts of JSON that a YAML parser refuses or misreads."""
    if token[1] is None:
        return {"\t": " ", "NaN": ".nan", "Infinity": ".inf"}[token[0]]
    string = token[1]
    if "\\" in string or not string.isprintable():
        # This joins surrogate pairs, and hides the characters that YAML takes for line breaks.
        escaped = json.loads(string).encode("unicode_escape").decode().replace('"', '\\"')
        string = f'"{escaped}"'
    # Only an explicit key may be very long, or have its colon on the next line.
    return f"? {string}" if token[2] else string


class _BoundedComposer(Composer, BaseResolver):
    """PyYAML's composer, which also measures the tree as it will be once aliases are expanded."""

    def __init__(self, source: str, max_depth: int) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        # Use the C loader only for its events. Its own composer recurses on deep input until the
        # process crashes.
        parser: Any = yaml.CBaseLoader(source)
        self.check_event = parser.check_event
        self.peek_event = parser.peek_event
        self.get_event = parser.get_event
        self._max_depth = max_depth
        self._depth = 0
        self._deepest = 0
        self._values = 0
        self._aliased_values = 0
        self._size_and_height: dict[str, tuple[int, int]] = {}

    def only_document(self) -> Node | None:
        root = None
        while self.check_node():
            line = _line(self.peek_event())
            self._size_and_height.clear()
            node = self.get_node()
            if node is None or (_is_unquoted(node) and not node.value):
                continue
            if root is not None:
                raise YamlError("a second document starts here; remove the ---", line)
            root = node
        return root

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        if kind is ScalarNode and implicit[0]:
            return _UNQUOTED
        return BaseResolver.DEFAULT_SCALAR_TAG if kind is ScalarNode else "collection"

    def compose_node(self, parent: Node | None, index: Any) -> Node | None:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            self._count_alias(event)
            return super().compose_node(parent, index)
        if event.tag is not None and event.tag != _HARMLESS_TAGS[type(event)]:
            cause = "tags are not supported; put text or an operator that starts with ! in quotes"
            raise YamlError(cause, _line(event))

        depth, deepest, values = self._depth, self._deepest, self._values
        self._values += 1
        if isinstance(event, yaml.ScalarEvent):
            self._values += len(event.value) // _CHARACTERS_PER_VALUE
        else:
            self._depth += 1
        self._deepest = 0
        self._record_depth(self._depth, event)
        node = super().compose_node(parent, index)
        if event.anchor is not None:
            self._size_and_height[event.anchor] = (self._values - values, self._deepest - depth)
        self._depth, self._deepest = depth, max(deepest, self._deepest)
        return node

    def _count_alias(self, alias: Any) -> None:
        if alias.anchor not in self.anchors:
            cause = "no anchor of this name comes before; put text that starts with * in quotes"
            raise YamlError(cause, _line(alias))
        if alias.anchor not in self._size_and_height:
            raise YamlError("an alias must not be inside the anchor that it names", _line(alias))
        size, height = self._size_and_height[alias.anchor]
        self._record_depth(self._depth + height, alias)
        self._values += size
        self._aliased_values += size
        if self._aliased_values > MAX_ALIASED_VALUES:
            cause = f"aliases expand to more than {MAX_ALIASED_VALUES:,} values"
            raise YamlError(cause, _line(alias))

    def _record_depth(self, depth: int, event: Any) -> None:
        if depth > self._max_depth:
            raise too_deep(self._max_depth, _line(event))
        self._deepest = max(self._deepest, depth)


def _line(node_or_event: Any) -> int:
    return int(node_or_event.start_mark.line) + 1


def _is_unquoted(node: Node) -> bool:
    return node.tag == _UNQUOTED


def _value(node: Node, location: Location) -> Any:
    if isinstance(node, MappingNode):
        members = _members(node, location).items()
        return {key: _value(child, (*location, key)) for key, (_, child) in members}
    if isinstance(node, SequenceNode):
        return [_value(child, (*location, index)) for index, child in enumerate(node.value)]
    typed = _text(node, location)
    if not _is_unquoted(node):
        return typed
    try:
        return _unquoted_value(typed)
    except ValueError:
        cause = "is not a finite number that JSON can hold; if it is text, put it in quotes"
        raise YamlError(cause, _line(node), location) from None


def _unquoted_value(typed: str) -> Any:
    if typed in _NULLS:
        return None
    if number := _NUMBER.fullmatch(typed):
        if not any(number.groups()):
            return int(typed)
        if math.isfinite(float(typed)):
            return float(typed)
    if number or _NOT_FINITE.fullmatch(typed):
        raise ValueError
    return _BOOLEANS.get(typed.lower(), typed)


def _text(node: Node, location: Location) -> str:
    typed: str = node.value
    # `- user:5 // a spammer` is one id to YAML, and would block nobody.
    is_prose = bool(location) and location[-1] in _PROSE_KEYS
    if "/" in typed and _is_unquoted(node) and not is_prose and _COMMENT_IN_TEXT.search(typed):
        raise YamlError(f"{NOT_A_COMMENT}, or put the text in quotes", _line(node), location)
    if typed.isascii() or not _is_unquoted(node):
        return typed
    # Pasted from a document, these look right, but an id that holds them would never match.
    if {typed[0], typed[-1]} <= _CURLY_QUOTES:
        cause = "is in curly quotes; use straight ones"
    elif {typed[0], typed[-1]} & INVISIBLE:
        cause = "starts or ends with a no-break or invisible space; remove it, or use quotes"
    else:
        return typed
    raise YamlError(cause, _line(node), location)


def _members(mapping: MappingNode, location: Location) -> _Members:
    """Returns a mapping's key and value nodes by key, including those that `<<` merges in."""
    own: _Members = {}
    for key, child in mapping.value:
        if not isinstance(key, ScalarNode):
            raise YamlError("a key must be text, not a list or an object", _line(key), location)
        name = _text(key, location)
        if name in own:
            cause = f"repeated key; it is also on line {_line(own[name][0])}"
            raise YamlError(cause, _line(key), (*location, name))
        own[name] = (key, child)
    if "<<" not in own or not _is_unquoted(own["<<"][0]):
        return own

    key, sources = own.pop("<<")
    merged: _Members = {}
    for source in sources.value if isinstance(sources, SequenceNode) else [sources]:
        if not isinstance(source, MappingNode):
            raise YamlError("<< takes an object or a list of objects", _line(key), location)
        for name, member in _members(source, location).items():
            merged.setdefault(name, member)
    return merged | own


def _refuse_yes_no(node: Node, location: Location) -> None:
    if isinstance(node, MappingNode):
        for key, (_, child) in _members(node, location).items():
            _refuse_yes_no(child, (*location, key))
    elif isinstance(node, SequenceNode):
        for index, child in enumerate(node.value):
            _refuse_yes_no(child, (*location, index))
    elif _is_unquoted(node) and node.value.lower() in _YES_NO:
        cause = "could be a boolean or text; write true or false, or put it in quotes"
        raise YamlError(cause, _line(node), location)
