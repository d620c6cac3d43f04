"""Writes a mask or a placeholder so that the URL or the JSON around it stays valid."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import quote

from pdp.redaction.model import Hit, Kind, PlacedHit, Setting

# A comma may be in a password, but `https://example.org,ann@example.com` has no login.
_OPENING = r"""(?:
    ://(?:[^\s"<>/?\#@:,;|]{0,512}+@
        | [^\s"<>/?\#@:|]{0,512}+:(?!\d{1,5}[,;|])[^\s"<>/?\#@]{0,512}+@){0,4}+
    (?P<host>\[[0-9A-Fa-f:.]{2,45}+\]|[^\s"'<>/?\#:,;|()]*+)(?P<port>:\d{0,5}+)?
  | (?<=\bmailto):|(?<=\btel):(?=\+)
)"""
# In a sentence or a table, a comma in the path ends the URL.
_URL = re.compile(rf"""(?P<opening>){_OPENING}[^\s"<>?\#,;|]*+(?:[?\#][^\s"<>|]*+)?""", re.VERBOSE)
# A value that is one URL, or a path with a query.
_WHOLE_URL = re.compile(
    rf"""[\w+.:-]{{0,40}}?(?P<opening>)(?:{_OPENING}|\A(?=/[^\s?]*+\?))[^\s"<>|]*+""", re.VERBOSE
)
_HOST = re.compile(r"[A-Za-z0-9_.-]+")
_NOT_IN_A_HOST = re.compile(r"[^A-Za-z0-9_-]")
_JSON_SCALAR = re.compile(
    r'''-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?|true|false|null|"[^"\\\x00-\x1f]*"'''
)


def placed(text: str, hits: list[Hit], setting: Setting) -> list[PlacedHit]:
    """Gives each hit its setting. A hit in a URL's host grows to hold the whole host."""
    if not ("://" in text or "mailto:" in text or "tel:" in text or text.startswith("/")):
        return [(start, end, kind, setting) for start, end, kind in hits]
    result: list[PlacedHit] = []
    for hit in _in_urls(text, hits, setting):
        if result and hit[0] < result[-1][1]:
            first, last, kind, shared = result[-1]
            # A mask for a part of a host holds the host's other parts, one of which this hit hides.
            kind = replace(kind, mask=f"[{kind.label}]") if _HOST.fullmatch(kind.mask) else kind
            result[-1] = (first, max(last, hit[1]), kind, shared)
        else:
            result.append(hit)
    return result


def _in_urls(text: str, hits: list[Hit], setting: Setting) -> Iterator[PlacedHit]:
    whole = _WHOLE_URL.fullmatch(text) if text.count("://") < 2 else None
    urls = iter([whole]) if whole else _URL.finditer(text)
    url = next(urls, None)
    in_host, in_rest = setting._replace(in_url="host"), setting._replace(in_url="rest")
    for start, end, kind in hits:
        while url and url.end() <= start:
            url = next(urls, None)
        if not url or start <= url.start("opening"):
            yield start, end, kind, setting
            continue
        first, last = url.span("host")
        port_end = max(last, url.end("port"))
        # A password with a `/` or a `#` in it looks like a host, but an `@` follows it.
        if not url["host"] or start >= port_end or end <= first or text.startswith("@", end):
            yield start, end, kind, in_rest
            continue
        first = max(text.rfind("/", 0, min(start, first)), text.rfind("@", url.start(), start)) + 1
        last = max(end, port_end if end > last else last)
        yield first, last, _in_its_host(kind, text[first:start], text[end:last]), in_host


def _in_its_host(kind: Kind, before: str, after: str) -> Kind:
    """A pattern's replacement that suits a host takes the place of its match alone."""
    mask = before + kind.mask + after
    return replace(kind, mask=mask) if _HOST.fullmatch(mask) else kind


def spelled(replacement: str, setting: Setting) -> str:
    """A replacement that is already valid in its place, as a pattern's may be, stays as it is."""
    if setting.in_url == "host" and not _HOST.fullmatch(replacement):
        # No host has a name that ends so (RFC 2606), so a call to this URL reaches nobody.
        replacement = f"{_NOT_IN_A_HOST.sub('', replacement) or 'REDACTED'}.invalid"
    elif setting.in_url:
        replacement = quote(replacement, safe="/:@!$&'()*+,;=?", errors="replace")
    if setting.is_json_number and not _JSON_SCALAR.fullmatch(replacement):
        replacement = json.dumps(replacement, ensure_ascii=False)
    for _ in range(setting.json_layers):
        replacement = json.dumps(replacement, ensure_ascii=False)[1:-1]
    return replacement
