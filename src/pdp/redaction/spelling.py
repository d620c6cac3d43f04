"""Writes a mask or a placeholder so that the URL or the JSON around it stays valid."""

import json
import re
from collections.abc import Iterator
from urllib.parse import quote

from pdp.redaction.model import Hit, PlacedHit, Setting

# A comma ends a URL in a sentence or a table, unless it is in the login or the query.
_URL = re.compile(
    r"""(?:://(?:[^\s"<>/?\#@]{0,512}+@){0,4}+
          (?P<host>\[[0-9A-Fa-f:.]{2,45}+\]|[^\s"'<>/?\#:,;|()]*+)(?P<port>:\d{0,5}+)?
        | (?<=\bmailto):|(?<=\btel):(?=\+)
        )[^\s"<>?\#,;|]*+(?:[?\#][^\s"<>|]*+)?""",
    re.VERBOSE,
)
_NOT_IN_A_HOST = re.compile(r"[^A-Za-z0-9_-]")


def placed(text: str, hits: list[Hit], setting: Setting) -> list[PlacedHit]:
    """Gives each hit its setting. A hit in a URL's host grows to hold the whole host."""
    if not ("://" in text or "mailto:" in text or "tel:" in text):
        return [(start, end, kind, setting) for start, end, kind in hits]
    result: list[PlacedHit] = []
    for hit in _in_urls(text, hits, setting):
        if result and hit[0] < result[-1][1]:
            first, last, kind, shared = result[-1]
            result[-1] = (first, max(last, hit[1]), kind, shared)
        else:
            result.append(hit)
    return result


def _in_urls(text: str, hits: list[Hit], setting: Setting) -> Iterator[PlacedHit]:
    urls = _URL.finditer(text)
    url = next(urls, None)
    in_host, in_rest = setting._replace(in_url="host"), setting._replace(in_url="rest")
    for start, end, kind in hits:
        while url and url.end() <= start:
            url = next(urls, None)
        if not url or start <= url.start():
            yield start, end, kind, setting
            continue
        first, last = url.span("host")
        port_end = max(last, url.end("port"))
        if url["host"] and start < port_end and end > first:
            start = max(url.start() + 3, min(start, first))
            yield start, max(end, port_end if end > last else last), kind, in_host
        else:
            yield start, end, kind, in_rest


def spelled(replacement: str, setting: Setting) -> str:
    if setting.in_url == "host":
        # No host has a name that ends so (RFC 2606), so a call to this URL reaches nobody.
        replacement = f"{_NOT_IN_A_HOST.sub('', replacement) or 'REDACTED'}.invalid"
    elif setting.in_url:
        replacement = quote(replacement, safe="*", errors="replace")
    if setting.is_json_number:
        replacement = json.dumps(replacement, ensure_ascii=False)
    for _ in range(setting.json_layers):
        replacement = json.dumps(replacement, ensure_ascii=False)[1:-1]
    return replacement
