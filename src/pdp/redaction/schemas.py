"""An allow-list, as it is written on a rule or in a request."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from pdp.base.formats.documents import Document, Name, listed
from pdp.redaction.model import AllowList


def _as_text(value: Any) -> Any:
    """YAML reads an unquoted `8005550100` as a number."""
    return str(value) if type(value) is int else value


def _has_text(value: str) -> str:
    if not value.strip():
        raise ValueError("must not be blank")
    return value


def _is_dotted(path: str) -> str:
    steps = path.split(".")
    if path.startswith(("$.", "/")) or "[" in path or not all(steps):
        raise ValueError("must be keys and indexes with dots between them, such as items.*.id")
    if any("*" in step and step != "*" for step in steps):
        raise ValueError("can have * only for a whole key or index, as in items.*.id")
    return path


_Value = Annotated[Name, BeforeValidator(_as_text), AfterValidator(_has_text)]
_Path = Annotated[Name, AfterValidator(_is_dotted)]


class AllowListTerms(Document):
    values: Annotated[list[_Value], BeforeValidator(listed)] = Field(
        [], max_length=1000, description="Never redacted, wherever they stand."
    )
    paths: Annotated[list[_Path], BeforeValidator(listed)] = Field(
        [], max_length=1000, description="Such as items.*.id. Nothing at or below one is redacted."
    )

    def compiled(self) -> AllowList:
        return AllowList(tuple(self.values), tuple(self.paths))
