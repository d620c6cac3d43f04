"""Finds secrets by a label: `api_key=…`, `Cookie: …`, `--password …`, `<token>…</token>`."""

import re
from collections.abc import Iterator
from enum import Enum, auto

import re2

from pdp.redaction.credentials import is_placeholder, is_word
from pdp.redaction.model import Span


class ScanMode(Enum):
    """How to read an ambiguous text, such as `secret:prod` or `the token: it has expired`."""

    REDACTION = auto()
    """A value is only one word, as the rest of the text is still used. The detector judges it."""
    LOG = auto()
    """For the audit log: prose and ids are kept. A header or connection string may have spaces."""
    ID = auto()
    """Like `LOG`, for an id: a colon only separates the parts of the id."""


# These count as labels only before `=`. A JSON key named `pass` or `sig` could hold anything.
_PARAMETERS = r"pwd|pass(?<![a-z]pass)|sig(?<![a-z]sig)|signature|accountkey"
# These labels also name harmless things, so the value must look like a key too.
_VAGUE = r"key|code|auth|jwt|sessionid"
CUE = rf"(?:pwd|pass|sig|signature|accountkey)(?:=|%3d)|(?:{_VAGUE})="
"""An RE2 expression for the built-in labels, which a finder looks for beside its own."""
_KEY_LIKE = r"(?=[\w%+-]{16})(?=[a-z_%+-]{0,40}+\d)"
_QUOTE = r"""\\{0,7}+["']"""
_TYPE = r"(?:str|string|int|bytes|bool|boolean|secretstr|optional\[\w{1,20}\])(?:\ \|\ none)?"
# What may stand between a label and its value. The group that matches names the form.
_AFTER_LABEL = rf"""(?:
    :\ {_TYPE}\ (?P<default>=)\x20
  | (?P<pair>{_QUOTE},\ ?{_QUOTE}value{_QUOTE}:\ ?|["']?\r?\n\ {{0,40}}+value:\ )
  | (?:{_QUOTE}\]?|\]|%5d)?[ \t]{{0,8}}+(?P<sign>=>|:=|=(?!=)|:|%3d)(?:\*\*\ )?[ \t]{{0,8}}+
  | (?P<encoded>%22%3a(?:%20|\+)?%22)
  | (?P<element>>)
  | (?P<prose>\ is:?\ )
  | (?P<flag>[ \t]{{1,8}}+)(?!-)
)"""
_AFTER = re.compile(_AFTER_LABEL, re.VERBOSE)
_PARAMETER = re.compile(
    f"(?:{_PARAMETERS})(?P<parameter>=|%3d)(?!=)|(?:{_VAGUE})(?P<vague>=){_KEY_LIKE}"
)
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
_IN_ENCODED = re.compile(r"""(?:[^\s"'&%#?]|%(?!2[26])|\?(?!\w{1,40}+=))*+""")
_TO_SEMICOLON = re.compile(rf"""(?:[^\r\n"'\\;]|{_IN_WORD})*+""")
_TO_END_OF_LINE = re.compile(rf"""(?:="[^"\n]{{0,512}}+"|[^\r\n"'\\]|{_IN_WORD})*+""")
_ELEMENT_TEXT = re.compile(r"(?:<!\[CDATA\[)?([^<]*+)(?=</)")
_MARKUP = re.compile(r"</[\w:.-]++>|<br ?/?>|\]\]>(?=<|\Z)")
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
# A paging cursor such as `next_token` is no secret.
_CURSOR = re.compile(r"(?:page|next|continuation|pagination|sync)(?:[_.-]|%5f)?token$")
_BEFORE_PARAMETER = ("?", "&", "&amp;", "#")
# These labels are also resource types, as in the id `secret:prod`.
_ALSO_TYPES = ("secret", "token", "cookie")
_LONGEST_NAME = 60


class LabelledSecretFinder:
    """Finds the values that follow labels such as `password`."""

    def __init__(self, labels: str) -> None:
        """`labels` is a lower-case expression for the end of a secret's name, such as `token`."""
        # RE2 finds the candidates many times faster than `re`. It searches an ASCII copy of the
        # text, so that its byte offsets equal the text's offsets.
        in_ascii = re.sub(r"[^\x00-\x7f]", "[?]", labels)
        self._candidate = re2.compile(rf"""(?:{in_ascii})[\\"'\]%\s=:>]|{CUE}""".encode())
        self._expression = re.compile(f"(?:{labels})(?x:{_AFTER_LABEL})|{_PARAMETER.pattern}")

    def find(self, text: str, lower: str, reading: ScanMode) -> Iterator[Span]:
        at, in_ascii = 0, lower.encode("ascii", "replace")
        for candidate in self._candidate.finditer(in_ascii):
            if candidate.end() <= at:
                continue
            label = self._expression.match(lower, max(at, candidate.start()))
            if label is None:
                continue
            at = label.end()
            if span := _value_span(text, label.start(), label, reading):
                at = max(at, span[1])
                if _is_filled(text, span):
                    yield span


def value_after(text: str, lower: str, start: int, end: int) -> Span | None:
    """For redaction: the value that a sign or a flag gives to the label `text[start:end]`."""
    label = _AFTER.match(lower, end)
    if label is None or label["prose"]:
        return None
    span = _value_span(text, start, label, ScanMode.REDACTION)
    return span if span and _is_filled(text, span) else None


def parameter_value(text: str, lower: str, start: int) -> Span | None:
    """For redaction: the value of a built-in label that starts here, such as `?key=`."""
    label = _PARAMETER.match(lower, start)
    span = label and _value_span(text, start, label, ScanMode.REDACTION)
    return span if span and _is_filled(text, span) else None


def _is_filled(text: str, span: Span) -> bool:
    return span[0] < span[1] and not is_placeholder(text[span[0] : span[1]])


def _value_span(text: str, start: int, label: re.Match[str], reading: ScanMode) -> Span | None:
    """Returns the span of the label's value, or None if the context shows that it is no label.

    The label begins at `start`, and the match `label` ends where the value begins.
    """
    form, lower, at = label.lastgroup, label.string, label.end()
    before = lower[max(0, start - _LONGEST_NAME) : start]
    prefix = _matched_text(_NAME_BACKWARDS, before[::-1], 0)[::-1]
    before = before.removesuffix(prefix)
    name = prefix + _matched_text(_NAME_BACKWARDS, lower[start:at], 0)
    sign = label[form or 0]

    if form == "element":
        element = _ELEMENT_TEXT.match(text, at) if before.endswith(("<", ":")) else None
        return element.span(1) if element else None
    if form == "flag":
        is_sql = name == "password" and text.startswith("'", at)
        # The hyphen of "an `N`-token window" opens no flag.
        is_flag = name.startswith("-") and not (name[1] != "-" and before.endswith(("`", "}")))
        if not (is_sql or is_flag) or name.startswith("--no-"):
            return None
    if sign == ":" and (block := _YAML_BLOCK.match(text, at)):
        return block.span(2)
    if form == "prose" and reading is ScanMode.ID:
        return None
    if form == "vague":
        is_variable = name.endswith("_key") and text[start:at].isupper()
        is_parameter = not prefix and before.endswith(_BEFORE_PARAMETER)
        if not (is_variable or is_parameter or name.endswith("sessionid")):
            return None
    if name in ("pwd", "oldpwd") and text.startswith("/", at):
        return None  # The shell's working directory.

    if _CURSOR.search(name) or _is_code(text, at, name, before):
        return None

    if text.startswith(" ", at - 1) and _STRING_PREFIX.match(text, at):
        at += 1
    if scheme := _SCHEME.match(lower, at):
        at = scheme.end()
        if _is_substitution(text, at):
            return None
    if quoted := _QUOTED.match(text, at):
        if inner := _SCHEME.match(lower, *quoted.span(quoted.lastindex or 0)):
            is_template = _is_substitution(text, inner.end())
            return None if is_template else (inner.end(), quoted.end())
        return quoted.span(quoted.lastindex or 0)
    if sign.startswith("%"):
        return at, at + len(_matched_text(_IN_ENCODED, lower, at))
    if sign == ":" and reading is not ScanMode.REDACTION:
        is_tight = label[0].endswith(":") and label[0][-2] not in "\"'"
        if is_tight and (reading is ScanMode.ID or name in _ALSO_TYPES):
            return None

    pattern = _value_pattern(name, before, sign, reading)
    if name.endswith("cookie") and sign == ":" and reading is ScanMode.LOG:
        pattern = (
            _TO_END_OF_LINE if "=" in _matched_text(_ONE_WORD, text[at : at + 100], 0) else pattern
        )
    value = _matched_text(pattern, text, at).rstrip()
    if reading is ScanMode.REDACTION and (markup := _MARKUP.search(value, 1)):
        value = value[: markup.start()]
    if pattern in (_ONE_WORD, _IN_QUERY) and not is_placeholder(value):
        value = value.rstrip(".,;)}") or value
    if pattern is _ONE_WORD and not scheme and _is_prose(text, at, value, label, reading):
        return None
    return at, at + len(value)


def _is_code(text: str, at: int, name: str, before: str) -> bool:
    """Whether the label and its value are source code, which holds no secret.

    Examples: `token = issue(user)`, `password: str,`, `token::text` and `${PASSWORD:?unset}`.
    """
    if text.startswith(" ", at - 1) and _EXPRESSION.match(text, at):
        return True
    if text.startswith("::", at - 1) or (before.endswith("${") and text.startswith(":?", at - 1)):
        return True
    # ODBC puts braces around a password.
    is_quoted = name.endswith(("pwd", "password")) and text.startswith("{", at)
    return not is_quoted and _is_substitution(text, at)


def _is_substitution(text: str, at: int) -> bool:
    """Whether the value is a substitution, such as `$(cat file)` or `{token}`."""
    return bool(_SUBSTITUTION.match(text, at) or _FIELD.match(text, at))


def _value_pattern(name: str, before: str, sign: str, reading: ScanMode) -> re.Pattern[str]:
    """Chooses the expression that matches an unquoted value, by what comes before the label."""
    if sign == "=" and before.endswith(_BEFORE_PARAMETER):
        return _IN_QUERY
    if reading is ScanMode.REDACTION:
        return _ONE_WORD
    if sign == "=" and before.endswith((";", "; ")):
        return _TO_SEMICOLON
    starts_line = before.rstrip(" \t")[-1:] in ("", "\n")
    is_header = name.endswith(("cookie", "authorization")) and before.endswith(('"', "'", "> "))
    return _TO_END_OF_LINE if sign == ":" and (starts_line or is_header) else _ONE_WORD


def _is_prose(text: str, at: int, value: str, label: re.Match[str], reading: ScanMode) -> bool:
    """Whether the label is part of a sentence, such as `the token is valid`.

    In the audit log, `reset your password: click here` counts as a sentence too.
    """
    if label.lastgroup == "prose":
        return is_word(value) or (reading is ScanMode.LOG and len(value) < 6)
    if reading is ScanMode.REDACTION or label["sign"] != ":":
        return False
    return is_word(value.rstrip("):")) and (
        value.endswith(":") or _MORE_WORDS.match(text, at + len(value)) is not None
    )


def _matched_text(expression: re.Pattern[str], text: str, at: int) -> str:
    match = expression.match(text, at)
    return match[0] if match else ""
