"""Sends an array as one text parameter, since asyncpg takes nearly a microsecond an element."""

from collections.abc import Sequence

from pdp.base.formats.strict_json import dump_text


def array_literal(values: Sequence[str | int | None]) -> str:
    """Returns a Postgres array literal. Bind it as `$1::text::TYPE[]`; never put it into SQL."""
    try:
        as_json = dump_text(values)
    except UnicodeEncodeError:
        # A lone surrogate. The driver will refuse it, like any other value that cannot be stored.
        as_json = None
    # If nothing needed escaping, a JSON list is an array literal except for its brackets.
    if as_json is not None and "\\" not in as_json:
        return f"{{{as_json[1:-1]}}}"
    return f"{{{','.join(map(_element, values))}}}"


def _element(value: str | int | None) -> str:
    if value is None:
        return "NULL"
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
