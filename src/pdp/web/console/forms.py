"""Parses a submitted form, and keeps its text in case the form must be shown again."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from pydantic.alias_generators import to_snake

from pdp.base.errors import BadInput, Problem
from pdp.base.formats import strict_json
from pdp.base.formats.documents import within
from pdp.base.formats.text import LINE_BREAK

_MAX_FIELDS = 2000
_ITEM = re.compile(r'\s*"(?:[^"\\]|\\.)*"\s*(?=,|$)|[^,]+')


def _unquoted(word: str) -> str:
    if word.startswith('"'):
        with suppress(BadInput):
            return str(strict_json.parse(word.encode()))
    return word


@dataclass
class Form:
    """The fields of a submitted form. Templates use it to refill the fields and mark errors."""

    typed: dict[str, list[str]] = field(default_factory=dict)
    max_depth: int = strict_json.MAX_DEPTH
    problem: Problem | None = None

    @classmethod
    def parse(cls, body: bytes, max_depth: int) -> "Form":
        try:
            pairs = parse_qsl(body.decode(), True, errors="strict", max_num_fields=_MAX_FIELDS)
        except ValueError:
            raise BadInput(f"a form must be UTF-8, with at most {_MAX_FIELDS} fields") from None
        form = cls(max_depth=max_depth)
        for name, value in pairs:
            form.typed.setdefault(name, []).append(value.replace("\r\n", "\n"))
        return form

    def __contains__(self, name: str) -> bool:
        return name in self.typed

    def __getitem__(self, name: str) -> str:
        """The field's last value, untrimmed, or "" if the field was not sent."""
        return self.typed.get(name, [""])[-1]

    def text(self, name: str) -> str | None:
        return self[name].strip() or None

    def all_of(self, name: str) -> list[str]:
        return self.typed.get(name, [])

    def words(self, name: str) -> list[str]:
        """Splits a field at its commas. An item in double quotes may contain a comma."""
        return [_unquoted(word.strip()) for word in _ITEM.findall(self[name]) if word.strip()]

    def is_untouched(self, name: str, offered: Any, *, has_lines: bool = False) -> bool:
        """Whether the field still has the value `offered`, which the page filled it with.

        The browser's own changes do not count: it replaces NUL, and removes or normalises line
        breaks.
        """
        text = "" if offered is None else str(offered).replace("\0", "\ufffd")
        return self[name] == LINE_BREAK.sub("\n" if has_lines else "", text)

    def untouched(self, stored: dict[str, Any], *names: str) -> dict[str, Any]:
        """The fields of `stored` that nobody edited, to be kept exactly as they are."""
        return {
            name: stored.get(name)
            for name in names
            if stored and self.is_untouched(name, stored.get(name), has_lines=name == "description")
        }

    def json(self, name: str, empty: Any = None) -> Any:
        with within(name):
            text = self.text(name)
            return empty if text is None else strict_json.parse(text.encode(), self.max_depth)

    def json_object(self, name: str) -> dict[str, Any]:
        if not isinstance(value := self.json(name, {}), dict):
            raise BadInput("must be a JSON object", (name,))
        return value

    def shown(self, name: str, default: Any = None) -> str:
        """The text to put in the field: what was typed, or else `default`."""
        return self[name] if name in self else "" if default is None else str(default)

    def is_ticked(self, name: str, value: str, default: bool) -> bool:
        return value in self.all_of(name) if self.typed else default

    def for_copying(self) -> dict[str, str]:
        """The typed text, for the user to copy from an error page that does not have the form."""
        return {
            name: ", ".join(values)
            for name, values in self.typed.items()
            if any(values) and name[:1] != "_" and name not in ("token", "enabled")
        }

    def fault_in(self, name: str) -> str | None:
        """The error message to show beside this field, if the problem is about it."""
        problem = self.problem
        if not isinstance(problem, BadInput) or not problem.location:
            return None
        if to_snake(str(problem.location[0])) != to_snake(name):
            return None
        return problem.message if problem.location[1:] else problem.cause
