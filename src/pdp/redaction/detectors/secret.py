"""Finds tokens, keys and passwords by their form, their label or their randomness."""

import re
from collections.abc import Iterator
from itertools import pairwise

from pdp.redaction import credentials
from pdp.redaction.detectors.cues import words_of
from pdp.redaction.labelled_secrets import LabelledSecretFinder, ScanMode
from pdp.redaction.model import Span

_LABEL = (
    r"pass(?:word|wd|phrase|code)|pwd|secret|token|credentials?|authorization"
    r"|(?:api|access|secret|private|account|auth|signing|encryption|license)[ _-]?key"
)
_LABELS = LabelledSecretFinder(_LABEL)
_LABEL_AS_KEY = re.compile(rf"(?:{_LABEL})$")


def find(text: str, key: str) -> Iterator[Span]:
    is_named = key and _LABEL_AS_KEY.search(words_of(key))
    if is_named and text.strip() and not credentials.is_placeholder(text):
        yield 0, len(text)
        return
    for word in credentials.LONG_WORD.finditer(text):
        find_prefixed_tokens = [
            match.span() for match in credentials.PREFIXED_TOKEN.finditer(text, *word.span())
        ]
        yield from find_prefixed_tokens
        if not find_prefixed_tokens and _is_random(bare := word[0].rstrip(".")):
            yield word.start(), word.start() + len(bare)
    lower = credentials.lowered(text)
    yield from credentials.find(text, lower)
    yield from _LABELS.find(text, lower, ScanMode.REDACTION)


def _is_random(word: str) -> bool:
    """Whether a word mixes capitals, small letters and digits as a random key does.

    Hashes and identifiers switch between the three less often.
    """
    if not 32 <= len(word) <= 200 or "." in word or word.count("/") > 3:
        return False
    classes = [1 if c.isupper() else 2 if c.islower() else 3 for c in word if c.isalnum()]
    changes = sum(one != other for one, other in pairwise(classes))
    return len(set(classes)) == 3 and min(classes.count(1), changes) > len(word) / 4
