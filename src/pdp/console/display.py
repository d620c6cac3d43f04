"""The templates, and how values are written in them. Everything is escaped."""

import json
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic.alias_generators import to_snake

from pdp.auth import callers
from pdp.console.cookies import ROOT
from pdp.console.sentences import sentence
from pdp.formats.strict_json import fingerprint

_ACRONYMS = ("ai", "ip", "iban", "ssn")
OUTCOMES = {
    "ALLOW": "Allow",
    "REDACT": "Redact",
    "REQUIRE_APPROVAL": "Ask a human",
    "BLOCK": "Block",
}


def url(path: str, *pairs: tuple[str, Any], **parameters: Any) -> str:
    given = [pair for pair in (*pairs, *parameters.items()) if pair[1] not in (None, "")]
    return f"{ROOT}{path}?{urlencode(given)}" if given else f"{ROOT}{path}"


def pretty(value: Any, indent: str = "") -> str:
    """JSON for reading and editing. What is invisible, or reorders text, is spelt as an escape."""
    text = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict | list) or len(indent + text) <= 72 or len(indent) > 40:
        return text if text.isprintable() else "".join(map(_visible, text))
    inner = f"{indent}  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + pretty(item, inner) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{pretty(key)}: {pretty(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _visible(character: str) -> str:
    return character if character.isprintable() else json.dumps(character)[1:-1]


def _words(name: str) -> str:
    """One of our own names, as a label."""
    words = [word.upper() if word in _ACRONYMS else word for word in to_snake(name).split("_")]
    text = " ".join(words)
    return text[:1].upper() + text[1:]


def digest(value: Any) -> str:
    """For a form to say what its page showed."""
    return fingerprint(value).hex()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        finalize=lambda value: "" if value is None else value,
    )
    environment.globals.update(url=url, access=callers, OUTCOMES=OUTCOMES)
    environment.filters.update(
        pretty=pretty,
        digest=digest,
        sentence=sentence,
        number="{:,}".format,
        moment=lambda moment: f"{moment[:10]} {moment[11:19]}",
        words=_words,
    )
    return environment


def render(template: str, /, **facts: Any) -> str:
    return _environment().get_template(template).render(facts)
