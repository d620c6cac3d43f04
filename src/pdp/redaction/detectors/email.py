"""Email addresses."""

import re
from collections.abc import Iterator

from pdp.redaction.folding import UNSPACED
from pdp.redaction.model import Span

_LETTER = rf"[^\W\d_{UNSPACED}]"
_DOMAIN = re.compile(
    rf"(?:@|%40)(?:(?:[\w-]{{1,63}}+\.){{1,12}}(?P<top>xn--[a-z0-9-]{{2,59}}|{_LETTER}{{2,63}})"
    r"|\[[0-9.]{7,15}\])"
)
# The local part is matched backwards from the @, because an @ is far rarer than the start of a
# word.
_LOCAL = re.compile(rf"\"[^\"\n]{{1,64}}\"(?!\w)|(?:[^\W{UNSPACED}]|[.%+'-])+|\w+")
_LONGEST_LOCAL = 256
# `logo@2x.png` is a file name, not an address.
_FILE_EXTENSIONS = frozenset(("png", "jpg", "jpeg", "gif", "svg", "webp", "js", "css"))


def find(text: str, key: str) -> Iterator[Span]:
    if "@" not in text and "%40" not in text:
        return
    for domain in _DOMAIN.finditer(text):
        at = domain.start()
        local = _LOCAL.match(text[max(0, at - _LONGEST_LOCAL) : at][::-1])
        if (
            local
            and domain["top"] not in _FILE_EXTENSIONS
            and (length := len(local[0].rstrip(".'-")))
        ):
            yield at - length, domain.end()
