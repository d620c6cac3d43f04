"""Renders the Jinja templates, and defines their filters and globals. Every value is escaped."""

import json
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape
from pydantic.alias_generators import to_snake

from pdp.auth import callers
from pdp.base.errors import BadInput, Problem
from pdp.base.formats.invisible import mark_layout, visible, visible_in_html, visible_lines
from pdp.base.formats.strict_json import fingerprint
from pdp.engine.analysis.notation import logic_in_cel_notation
from pdp.web.console.condition_text import sentence
from pdp.web.console.cookies import ROOT
from pdp.web.console.when_text import author_text, difference_from, place_of

_ACRONYMS = ("ai", "ip", "iban", "ssn")
OUTCOMES = {
    "ALLOW": "Allow",
    "REDACT": "Redact",
    "REQUIRE_APPROVAL": "Ask a human",
    "BLOCK": "Block",
}
# Labels for the service's built-in reasons. A rule's reason is shown as its author wrote it.
REASONS = {
    "no_matching_policy": "No rule permits it",
    "approval_required": "A person must approve it",
    "approval_invalid": "Its approval does not hold",
    "consent_required": "The owner has not consented",
    "credential_missing": "A credential is missing",
    "rate_limited": "Over a rule's limit",
    "missing_attribute": "A needed value is absent",
    "evaluation_error": "It could not be evaluated",
    "ai_domain_blocked": "No model may see this data",
    "ai_local_only": "Only local models may see this data",
    "budget_exceeded": "Over the monthly budget",
    "capability_not_declared": "The plugin has not declared it",
    "plugin_not_registered": "The plugin is not registered",
    "device_revoked": "The device is revoked",
    "device_scope": "A device may not do it",
    "humans_only": "Only a person may do it",
    "not_team_member": "Not a member of the team",
    "requires_plaintext": "It needs content that is private",
    "sensitivity_exceeded": "The data is too sensitive",
    "unknown_mode": "The privacy mode is unknown",
}


def url(path: str, *pairs: tuple[str, Any], **parameters: Any) -> str:
    """The URL of a console page. Parameters that are None or empty are left out."""
    given = [pair for pair in (*pairs, *parameters.items()) if pair[1] not in (None, "")]
    return f"{ROOT}{path}?{urlencode(given)}" if given else f"{ROOT}{path}"


def pretty(value: Any, indent: str = "") -> str:
    """Indented JSON. Characters that are invisible or that reorder text are written as escapes."""
    text = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict | list) or len(indent + text) <= 72 or len(indent) > 40:
        return visible(text)
    inner = f"{indent}  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + pretty(item, inner) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{pretty(key)}: {pretty(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def listing(items: list[Any]) -> str:
    """Joins items with commas, quoting those that need it, for `Form.words` to read back."""

    def is_plain(item: Any) -> bool:
        text = item if isinstance(item, str) else ""
        return bool(text) and text == visible(text) and text == text.strip(' "') and "," not in text

    return ", ".join(item if is_plain(item) else pretty(item) for item in items)


def _multiline(text: str | None) -> Markup:
    """Escapes prose or JSON, and keeps its tabs and line breaks.

    In a value without this filter, a tab or a line break is shown as an escape.
    """
    return escape("" if text is None else text)


def _problem_text(problem: Problem) -> str:
    if isinstance(problem, BadInput) and len(problem.location) == 1:
        return f"{_label(problem.members['field'])}: {problem.cause}"
    return problem.message[:1].upper() + problem.message[1:]


def _permission_text(permission: str) -> str:
    """A plugin's permission in words for the data's owner: `tool:*` is "Use any tool"."""
    kind, _, rest = permission.partition(":")
    if kind == "tool":
        return "Use any tool" if rest == "*" else f"Use the tool {rest}"
    verb, _, target = rest.partition(":")
    is_any = target in ("", "*")
    if kind == "network":
        verb = {"outbound": "Connect to", "inbound": "Be called by"}.get(verb, "Exchange data with")
        return f"{verb} {'any host' if is_any else target}"
    verb = "Do anything with" if verb == "*" else _label(verb)
    return f"{verb} {'all your data' if is_any else f'your {target}'}"


def _label(name: str) -> str:
    """Turns one of our own field or event names into a label: `ipAddress` is "IP address"."""
    words = [word.upper() if word in _ACRONYMS else word for word in to_snake(name).split("_")]
    text = " ".join(words)
    return text[:1].upper() + text[1:]


def digest(value: Any) -> str:
    """A hash of a value. A form sends it back to say which value its page showed."""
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
        finalize=lambda value: "" if value is None else mark_layout(value),
    )
    environment.globals.update(url=url, access=callers, OUTCOMES=OUTCOMES, REASONS=REASONS)
    environment.filters.update(
        pretty=pretty,
        visible=visible,
        visible_lines=visible_lines,
        lines=_multiline,
        digest=digest,
        listing=listing,
        told=_problem_text,
        permission=_permission_text,
        sentence=sentence,
        author_text=author_text,
        difference_from=difference_from,
        notation=logic_in_cel_notation,
        place_of=place_of,
        number="{:,}".format,
        moment=lambda moment: f"{moment[:10]} {moment[11:19]}",
        words=_label,
    )
    return environment


def render(template: str, /, **variables: Any) -> str:
    return visible_in_html(_environment().get_template(template).render(variables))
