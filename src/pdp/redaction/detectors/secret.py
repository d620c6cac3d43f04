"""Tokens, keys and passwords: by their issuer's prefix, their label, or their randomness."""

import re
from collections.abc import Iterator
from itertools import pairwise

from pdp.redaction.detectors.context import words_of
from pdp.redaction.findings import Span

_LONG_WORD = re.compile(r"(?<![\w.+/-])[\w.+/-]{16,}+={0,2}", re.ASCII)
_ISSUED = re.compile(
    r"""(?<![A-Za-z0-9])(?:
        (?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]{16}
      | (?:gh[pousr]|github_pat|npm|hf|whsec|shp(?:at|ss|ca)|do[opr]_v1|gsk)_
        (?=\w{0,40}[A-Z0-9])\w{20,}
      | [spr]k_(?:live|test)_\w{10,}
      | (?:sk|glpat|pypi|xox[a-z]|xapp)-(?=[\w-]{0,60}[A-Z0-9])[\w-]{16,}
      | AIza[\w-]{30,} | ya29\.[\w.-]{20,} | SG\.[\w-]{16,64}\.[\w-]{16,}
      | (?<![_-])eyJ[\w-]{6,}+(?:\.{1,2}[\w-]++){1,4}
      | (?<=services/)T[A-Z0-9]{6,12}/B[A-Z0-9]{6,12}/\w{16,}
    )""",
    re.ASCII | re.VERBOSE,
)
# One that was cut short is a secret as far as it goes.
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY(?: BLOCK)?-----"
    r"(?:[^-]++|-(?!----))*+(?:-----END [A-Z0-9 ]{0,50}-----)?"
)
_IN_URL = re.compile(r"://[^\s:/@]{0,128}:([^\s/]{1,256})@")
_LABEL = (
    r"(?:pass(?:word|wd|phrase|code)|pwd|secret|token|credentials?|authorization"
    r"|(?:api|access|secret|private|account|auth|signing|encryption|license)[ _-]?key)"
)
_LABELLED = re.compile(
    rf"""{_LABEL}(?:["']?[ \t]{{0,8}}(?:=>|:=|[:=])[ \t]{{0,8}}|(?P<prose>\ is:?\ ))
        (?:(?:bearer|basic|token)\ )?
        (?:"(?P<a>[^"\n]{{1,512}})"|'(?P<b>[^'\n]{{1,512}})'|(?P<c>[^\s"']++))
      | (?P<scheme>bearer|basic)\ (?P<d>[\w.~+/-]{{8,}}+=*+)""",
    re.VERBOSE,
)
_LABEL_AS_KEY = re.compile(rf"{_LABEL}$")
_NEXT_PARAMETER = re.compile(r"[&;,]\w{1,40}=")
_NO_SECRET = re.compile(r"\[[A-Z0-9_]+\]?$|[*]+$|<\w+>$|\$\{|(?i:null|none|true|false)$")
_WORD = re.compile(r"[A-Za-z][a-z]*(?:-[a-z]+)*")
_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


def find(text: str, key: str) -> Iterator[Span]:
    if key and text.strip() and _LABEL_AS_KEY.search(words_of(key)) and not _NO_SECRET.match(text):
        yield 0, len(text)
        return
    for word in _LONG_WORD.finditer(text):
        issued = [match.span() for match in _ISSUED.finditer(text, *word.span())]
        yield from issued
        if not issued and _is_random(bare := word[0].rstrip(".")):
            yield word.start(), word.start() + len(bare)
    yield from (match.span() for match in _PRIVATE_KEY.finditer(text))
    yield from (match.span(1) for match in _IN_URL.finditer(text))
    yield from _labelled(text)


def _labelled(text: str) -> Iterator[Span]:
    # Lowered rather than matched in any case, which is several times slower.
    lowered, at = text.translate(_LOWER), 0
    while match := _LABELLED.search(lowered, at):
        group = match.lastgroup or 0
        start, at = match.span(group)
        value = text[start:at]
        if group in ("c", "d"):
            # The parameters after it stay, unless there are too many to read again for each.
            if len(value) < 4096 and (following := _NEXT_PARAMETER.search(value)):
                value, at = value[: following.start()], start + following.start()
            value = value.rstrip(".,;)}")
            if (match["prose"] or match["scheme"]) and _WORD.fullmatch(value.rstrip("!?")):
                continue
        if value and not _NO_SECRET.match(value):
            yield start, start + len(value)


def _is_random(word: str) -> bool:
    """Capitals, small letters and digits in no order. Hashes and identifiers have fewer changes."""
    if not 32 <= len(word) <= 200 or "." in word or word.count("/") > 3:
        return False
    classes = [1 if c.isupper() else 2 if c.islower() else 3 for c in word if c.isalnum()]
    changes = sum(one != other for one, other in pairwise(classes))
    return len(set(classes)) == 3 and min(classes.count(1), changes) > len(word) / 4
