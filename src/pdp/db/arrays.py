"""An array as one text parameter. The driver spends most of a microsecond on each element."""

from collections.abc import Sequence

from pdp.base.formats.strict_json import dump_text


def array_literal(values: Sequence[str | int | None]) -> str:
    """To be bound as `$1::text::TYPE[]`, never to be put in a statement."""
    try:
        as_json = dump_text(values)
    except UnicodeEncodeError:
        # The driver will refuse it, as it does any other value that cannot be stored.
        as_json = None
    # With nothing escaped, a JSON list differs only in its brackets.
    if as_json is not None and "\\" not in as_json:
        return f"{{{as_json[1:-1]}}}"
    return f"{{{','.join(map(_element, values))}}}"


def _element(value: str | int | None) -> str:
    if value is None:
        return "NULL"
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
