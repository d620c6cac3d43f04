"""Secrets that a label gives away: `api_key=…`, `Cookie: …`, `--password …`, `<token>…</token>`."""

import re
from collections.abc import Iterator
from enum import Enum, auto

import re2

from pdp.redaction.credentials import is_placeholder, is_word
from pdp.redaction.model import Span


class Reading(Enum):
    """How to settle a doubt, such as `secret:prod` or `the token: it has expired`."""

    REDACTION = auto()
    """Every label counts, and its value is one word, since the rest of the text is still used."""
    LOG = auto()
    """Prose and ids stay. A header line or a connection string's value may have spaces."""
    ID = auto()
    """As for the log, but a colon only separates the parts of the id."""


# These are labels only before `=`. A key named `pass` or `sig` could hold anything.
_PARAMETERS = r"pwd|pass(?<![a-z]pass)|sig(?<![a-z]sig)|signature|accountkey"
# These also name harmless things, so the value must look like a key too.
_VAGUE = r"key|code|auth|jwt|sessionid"
CUE = rf"(?:pwd|pass|sig|signature|accountkey)(?:=|%3d)|(?:{_VAGUE})="
"""An RE2 expression for the labels that count whatever `Labels` is given."""
_KEY_LIKE = r"(?=[\w%+-]{16})(?=[a-z_%+-]{0,40}+\d)"
_QUOTE = r"""\\{0,7}+["']"""
_TYPE = r"(?:str|string|int|bytes|bool|boolean|secretstr|optional\[\w{1,20}\])(?:\ \|\ none)?"
_AFTER_LABEL = rf"""(?:
    :\ {_TYPE}\ (?P<default>=)\x20
  | (?P<pair>{_QUOTE},\ ?{_QUOTE}value{_QUOTE}:\ ?|["']?\r?\n\ {{0,40}}+value:\ )
  | (?:{_QUOTE}|\]|%5d)?[ \t]{{0,8}}+(?P<sign>=>|:=|=(?!=)|:|%3d)(?:\*\*\ )?[ \t]{{0,8}}+
  | (?P<encoded>%22%3a(?:%20|\+)?%22)
  | (?P<element>>)
  | (?P<prose>\ is:?\ )
  | (?P<flag>[ \t]{{1,8}}+)(?!-)
)"""
_SCHEME = re.compile(r"(?:bearer|basic|token)(?: |%20|\+)")
_QUOTED = re.compile(
    r"""  "((?:[^"\\\n]|\\.|"")*+) | '((?:[^'\\\n]|\\.|'')*+)
        | \\{1,7}+["']((?:[^\\\n]|\\++[^"'\n]|\\{3}["'](?=\w))*+)
        | \{(?![{\s"'])((?:[^}\n]|\}\})*+)""",
    re.VERBOSE,
)
# A quote ends a value, unless it is in the middle of a word.
_IN_WORD = r"""\\(?!\\{0,6}["'])|["'](?=\w)"""
_ONE_WORD = re.compile(rf"""(?:[^\s"'\\&;,]|{_IN_WORD}|[&;,](?![\w.\[\]%-]{{1,40}}+=))*+""")
_IN_QUERY = re.compile(rf"""(?:[^\s"'\\&#<>]|{_IN_WORD})*+""")
_IN_ENCODED = re.compile(r"""(?:[^\s"'&%]|%(?!2[26]))*+""")
_TO_SEMICOLON = re.compile(rf"""(?:[^\r\n"'\\;]|{_IN_WORD})*+""")
_TO_END_OF_LINE = re.compile(rf"""(?:="[^"\n]{{0,512}}+"|[^\r\n"'\\]|{_IN_WORD})*+""")
_ELEMENT_TEXT = re.compile(r"(?:<!\[CDATA\[)?([^<]*+)(?=</)")
_YAML_BLOCK = re.compile(r"[|>][+-]?\r?\n( ++)([^\n]*+(?:\n\1[^\n]*+)*+)")
_NAME_BACKWARDS = re.compile(r"[\w.\[\]-]*+")
_MORE_WORDS = re.compile(r"[,.]? \w|\)")
# Source code that holds no secret itself. `password = swordfish` could be a setting, so it counts.
_EXPRESSION = re.compile(
    rf"""(?:(?i:{_TYPE})|None|null|\[\]|\{{\}})(?:[,;)]|\r?$) | \(?await\ | \(\r?$
      | (?:self|this|os|process|settings|config|request|args)\.[a-z_]{{2}}
      | [A-Za-z_][a-z_]{{1,40}}+(?:[.A-Z][A-Za-z_.]{{2,80}}+)?  # What is called or indexed.
        (?:\((?:[)"']|\r?$|[\w.]{{1,60}}+(?:[(\["'=]|,\ |\)(?![\w!@\#$%^&*])))|\[["'])""",
    re.VERBOSE | re.MULTILINE,
)
_SUBSTITUTION = re.compile(r"\$\([a-z]{2,20}+[ )]")
_FIELD = re.compile(r"""\{[A-Za-z_.]{1,60}+(?:\}|\(|\[["'])""")
_STRING_PREFIX = re.compile(r"""[fbr](?=["'])""")
_CURSOR = re.compile(r"(?:page|next|continuation|pagination|sync)(?:[_.-]|%5f)?token$")
_BEFORE_PARAMETER = ("?", "&", "&amp;", "#")
_ALSO_TYPES = ("secret", "token", "cookie")
_LONGEST_NAME = 60


class Labels:
    def __init__(self, labels: str) -> None:
        """`labels` is an expression for how a secret's name ends, in lower case."""
        # RE2 finds the candidates many times faster. It reads ASCII, to keep the text's offsets.
        in_ascii = re.sub(r"[^\x00-\x7f]", "[?]", labels)
        self._candidate = re2.compile(rf"""(?:{in_ascii})[\\"'\]%\s=:>]|{CUE}""".encode())
        self._expression = re.compile(
            f"(?:{labels})(?x:{_AFTER_LABEL})"
            f"|(?:{_PARAMETERS})(?P<parameter>=|%3d)(?!=)|(?:{_VAGUE})(?P<vague>=){_KEY_LIKE}"
        )

    def find(self, text: str, lower: str, reading: Reading) -> Iterator[Span]:
        at, in_ascii = 0, lower.encode("ascii", "replace")
        for candidate in self._candidate.finditer(in_ascii):
            if candidate.end() <= at:
                continue
            label = self._expression.match(lower, max(at, candidate.start()))
            if label is None:
                continue
            at = label.end()
            if span := _value(text, label, reading):
                start, end = span
                at = max(at, end)
                if start < end and not is_placeholder(text[start:end]):
                    yield span


def _value(text: str, label: re.Match[str], reading: Reading) -> Span | None:
    """Where the label's value is. None if, seen closely, it is no label."""
    form, lower, at = label.lastgroup, label.string, label.end()
    before = lower[max(0, label.start() - _LONGEST_NAME) : label.start()]
    prefix = _take(_NAME_BACKWARDS, before[::-1], 0)[::-1]
    before = before.removesuffix(prefix)
    name = prefix + _take(_NAME_BACKWARDS, lower[label.start() : at], 0)
    sign = label[form or 0]

    if form == "element":
        element = _ELEMENT_TEXT.match(text, at) if before.endswith(("<", ":")) else None
        return element.span(1) if element else None
    if form == "flag":
        is_sql = name == "password" and text.startswith("'", at)
        if not (is_sql or name.startswith("-")) or name.startswith("--no-"):
            return None
    if sign == ":" and (block := _YAML_BLOCK.match(text, at)):
        return block.span(2)
    if form == "prose" and reading is Reading.ID:
        return None
    if form == "vague":
        is_variable = name.endswith("_key") and text[label.start() : at].isupper()
        is_parameter = not prefix and before.endswith(_BEFORE_PARAMETER)
        if not (is_variable or is_parameter):
            return None
    if name in ("pwd", "oldpwd") and text.startswith("/", at):
        return None  # The shell's working directory.

    is_logged = reading is not Reading.REDACTION
    if is_logged and (_CURSOR.search(name) or _is_code(text, at, name, before)):
        return None

    if text.startswith(" ", at - 1) and _STRING_PREFIX.match(text, at):
        at += 1
    if scheme := _SCHEME.match(lower, at):
        at = scheme.end()
        if is_logged and _is_filled_in(text, at):
            return None
    if quoted := _QUOTED.match(text, at):
        if inner := _SCHEME.match(lower, *quoted.span(quoted.lastindex or 0)):
            is_template = is_logged and _is_filled_in(text, inner.end())
            return None if is_template else (inner.end(), quoted.end())
        return quoted.span(quoted.lastindex or 0)
    if sign.startswith("%"):
        return at, at + len(_take(_IN_ENCODED, lower, at))
    if sign == ":" and reading is not Reading.REDACTION:
        is_tight = label[0].endswith(":") and label[0][-2] not in "\"'"
        if is_tight and (reading is Reading.ID or name in _ALSO_TYPES):
            return None

    extent = _extent(name, before, sign, reading)
    if name.endswith("cookie") and sign == ":" and reading is Reading.LOG:
        extent = _TO_END_OF_LINE if "=" in _take(_ONE_WORD, text[at : at + 100], 0) else extent
    value = _take(extent, text, at).rstrip()
    if extent in (_ONE_WORD, _IN_QUERY) and not is_placeholder(value):
        value = value.rstrip(".,;)}") or value
    if extent is _ONE_WORD and not scheme and _is_prose(text, at, value, label, reading):
        return None
    return at, at + len(value)


def _is_code(text: str, at: int, name: str, before: str) -> bool:
    """Such as `token = issue(user)`, `password: str,`, `token::text` or `${PASSWORD:?unset}`."""
    if text.startswith(" ", at - 1) and _EXPRESSION.match(text, at):
        return True
    if text.startswith("::", at - 1) or (before.endswith("${") and text.startswith(":?", at - 1)):
        return True
    # ODBC puts braces around a password.
    is_quoted = name.endswith(("pwd", "password")) and text.startswith("{", at)
    return not is_quoted and _is_filled_in(text, at)


def _is_filled_in(text: str, at: int) -> bool:
    """Such as `$(cat file)` or `{token}`."""
    return bool(_SUBSTITUTION.match(text, at) or _FIELD.match(text, at))


def _extent(name: str, before: str, sign: str, reading: Reading) -> re.Pattern[str]:
    """How far a value without quotes goes, by what stands before its name."""
    if sign == "=" and before.endswith(_BEFORE_PARAMETER):
        return _IN_QUERY
    if reading is Reading.REDACTION:
        return _ONE_WORD
    if sign == "=" and before.endswith((";", "; ")):
        return _TO_SEMICOLON
    starts_line = before.rstrip(" \t")[-1:] in ("", "\n")
    is_header = name.endswith(("cookie", "authorization")) and before.endswith(('"', "'", "> "))
    return _TO_END_OF_LINE if sign == ":" and (starts_line or is_header) else _ONE_WORD


def _is_prose(text: str, at: int, value: str, label: re.Match[str], reading: Reading) -> bool:
    """Such as `the token is valid`, and in the log `reset your password: click here`."""
    if label["prose"]:
        return is_word(value) or (reading is Reading.LOG and len(value) < 6)
    if reading is Reading.REDACTION or label["sign"] != ":":
        return False
    return is_word(value.rstrip("):")) and (
        value.endswith(":") or _MORE_WORDS.match(text, at + len(value)) is not None
    )


def _take(expression: re.Pattern[str], text: str, at: int) -> str:
    match = expression.match(text, at)
    return match[0] if match else ""
