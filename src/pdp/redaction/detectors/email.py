"""Email addresses."""

import re
from collections.abc import Iterator

from pdp.redaction.candidates import AT, Candidates
from pdp.redaction.folding import UNSPACED
from pdp.redaction.model import Span

_LETTER = rf"[^\W\d_{UNSPACED}]"
# `react@18.2.0.min` has a version, not a domain.
_DOMAIN = re.compile(
    rf"@(?:(?!\d+\.\d+\.)(?:[\w-]{{1,63}}+\.){{1,12}}(?P<top>xn--[a-z0-9-]{{2,59}}|{_LETTER}{{2,63}})"
    r"|\[[0-9.]{7,15}\])"
)
# The local part is matched backwards from the @, because an @ is far rarer than the start of a
# word.
_LOCAL = re.compile(rf"\"[^\"\n]{{1,64}}\"(?!\w)|(?:[^\W{UNSPACED}]|[.%+'-])+|\w+")
_LONGEST_LOCAL = 256
# `logo@2x.png` is a file, and `getty@tty1.service` a unit of systemd.
_FILE_EXTENSIONS = frozenset(
    {"png", "jpg", "jpeg", "gif", "svg", "webp", "js", "css", "json", "html", "pdf", "txt", "tgz"}
    | {"service", "socket", "timer", "target", "slice"}
)
# What Git, scp and rsync write after a host: `git@github.com:org/repo.git`, `app@db.example:~/`.
_REMOTE_PATH = re.compile(r":(?:[/~](?!/)|[\w.-]{1,100}+/[\w.-]|[\w-]{1,100}+\.git\b)")
# The login in a URL, whose `@` comes before a host. Only a password may have a `/`.
_LOGIN = re.compile(r"://(?:[^\s/?#,;:|=]*+|[^\s/?#:|\[]*+:(?!\d{1,5}[/?#,;])[^\s,]*+)\Z")
# Letters and digits in turns, unlike a name with a year.
_MACHINE_MADE = re.compile(r"\d(?:[a-z]++\d++){3}")

NEEDS = frozenset({AT})


def find(found: Candidates) -> Iterator[Span]:
    text = found.text
    for at in found.ats:
        domain = _DOMAIN.match(text, at)
        if (
            not domain
            or domain["top"] in _FILE_EXTENSIONS
            or _REMOTE_PATH.match(text, domain.end())
        ):
            continue
        backwards = text[max(0, at - _LONGEST_LOCAL) : at][::-1]
        local = _LOCAL.match(backwards)
        if not local or not (length := len(local[0].rstrip(".'-+%"))):
            continue
        if _is_host(text, at, domain.end()):
            continue
        if not _is_an_id(found, at - length, at):
            yield at - length, domain.end()


def _is_host(text: str, at: int, end: int) -> bool:
    """Whether the domain is a URL's host. A login that is an address has a second `@` after it."""
    if not _LOGIN.search(text, max(0, at - _LONGEST_LOCAL), at):
        return False
    return not (text.startswith(("@", ":"), end) and "@" in text[end : end + 130].partition(" ")[0])


def _is_an_id(found: Candidates, start: int, at: int) -> bool:
    """Whether a key says that it is the id of a message or a calendar, and it looks like one."""
    is_bracketed = found.text[start - 1 : start] == "<"
    if not (is_bracketed or at - start >= 20):
        return False
    introduced = found.introduced_as(start)
    if (introduced | found.field_at(start).label).isdisjoint({"identifier", "opaque"}):
        return False
    if is_bracketed:
        return "identifier" in introduced or sum(map(str.isdigit, found.text[start:at])) > 3
    return _MACHINE_MADE.search(found.lower, start, at) is not None
