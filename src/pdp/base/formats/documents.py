"""Validates request bodies and files: camelCase or snake_case keys, and no unknown ones.

`Document` is the base model. The field types and validators that its subclasses share are here.
"""

import difflib
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainSerializer,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core import CoreSchema, PydanticCustomError

from pdp.base.errors import BadInput, Location
from pdp.base.formats.text import SURROGATE
from pdp.base.formats.times import parse_duration

# At four bytes a character, a name must fit in a Postgres index entry with the other columns.
MAX_NAME_LENGTH = 512
_WORKSPACE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:@-]{0,63}")
_MONEY_PLACES = 12
# White space, and the zero-width characters that come along when a name is pasted.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u2060\ufeff"
DEFAULT_WORKSPACE = "default"
_KEPT: ContextVar[Callable[[str], bool] | None] = ContextVar("kept_names", default=None)


def check_name(value: Any, location: Location = ()) -> str:
    """Validates an id, type or other short text that is stored in a column of its own."""
    if type(value) is not str:
        raise BadInput("is required" if value is None else "must be a string", location)
    if not value:
        raise BadInput("must not be empty", location)
    if len(value) > MAX_NAME_LENGTH:
        raise BadInput(f"is longer than {MAX_NAME_LENGTH} characters", location)
    if "\0" in value or (not value.isascii() and SURROGATE.search(value)):
        raise BadInput("must not contain a NUL character or a lone surrogate", location)
    return value


def check_workspace(value: Any, location: Location = ()) -> str:
    """Validates a workspace's name. It must be plain: it goes into checkpoints and file names."""
    if not isinstance(value, str) or not _WORKSPACE.fullmatch(value):
        cause = "must be 1 to 64 letters, digits or . _ : @ -, and start with a letter or digit"
        raise BadInput(cause, location)
    return value


def unknown_key(key: str, known: Collection[str], what: str = "field") -> str:
    """Returns the error text for an unknown key, with the nearest known key as a suggestion."""
    by_lower = {name.lower(): name for name in known}
    typed = key[:100].lower()
    # Without a very close match, prefer a name that starts alike: `arguments` suggests `args`.
    nearest = difflib.get_close_matches(typed, by_lower, cutoff=0.8) or sorted(
        difflib.get_close_matches(typed, by_lower), key=lambda name: name[:3] != typed[:3]
    )
    if nearest:
        return f"unknown {what}; did you mean {by_lower[nearest[0]]}?"
    if not known:
        return f"unknown {what}; none is taken here"
    return f"unknown {what}; the known ones are {', '.join(known)}"


def as_validation_error(error: BadInput) -> PydanticCustomError:
    """Wraps a `BadInput` for pydantic, which adds the path of the field that raised it."""
    context = {"cause": error.cause, "below": error.location}
    return PydanticCustomError("bad_input", "{cause}", context)


@contextmanager
def checked() -> Iterator[None]:
    """Converts a `BadInput` into a pydantic error. Use it inside a validator."""
    try:
        yield
    except BadInput as error:
        raise as_validation_error(error) from None


@contextmanager
def within(*location: str | int) -> Iterator[None]:
    """Prefixes `location` to any `BadInput`, for code that checks only a part of the input."""
    try:
        yield
    except BadInput as error:
        raise BadInput(error.cause, (*location, *error.location)) from None


def _name(value: str) -> str:
    with checked():
        return check_name(value)


def _duration(value: Any) -> Any:
    value = f"{value}s" if type(value) is int else value
    if isinstance(value, str):
        with checked():
            parse_duration(value)
    return value


def trimmed(value: Any) -> Any:
    """Strips white space and invisible padding from a name, which would otherwise never match."""
    return value.strip(_PADDING) if isinstance(value, str) else value


@contextmanager
def without_trimming(test: Callable[[str], bool]) -> Iterator[None]:
    """While the block validates stored data, names that pass `test` are not trimmed.

    A stored rule for the plugin `"gmail "` matches a provider that was stored with the same space.
    Trimming one of the two would switch the rule off.
    """
    token = _KEPT.set(test)
    try:
        yield
    finally:
        _KEPT.reset(token)


def is_exempt_from_trimming(value: Any) -> bool:
    """Whether an enclosing `without_trimming` block exempts this name from trimming."""
    test = _KEPT.get()
    return test is not None and isinstance(value, str) and test(value)


def trimmed_if_new(value: Any) -> Any:
    return value if is_exempt_from_trimming(value) else trimmed(value)


def trimmed_within(value: Any) -> Any:
    """Applies `trimmed_if_new` to one name, or to each name in a list."""
    return [*map(trimmed_if_new, value)] if isinstance(value, list) else trimmed_if_new(value)


def texts_in(value: Any) -> Iterator[str]:
    """Yields every string and key in a JSON value."""
    waiting = [value]
    while waiting:
        match waiting.pop():
            case str() as text:
                yield text
            case list() as items:
                waiting += items
            case dict() as fields:
                waiting += [*fields, *fields.values()]


def _label(value: Any) -> Any:
    """Trims a label. A blank one counts as absent."""
    value = trimmed(value)
    return None if value == "" else value


def _labels(value: Any) -> list[Any]:
    return [label for label in map(trimmed, listed(value)) if label != ""]


def lower(value: Any) -> Any:
    """Trims and lower-cases a word that is accepted in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def listed(value: Any) -> list[Any]:
    """Wraps a single item in a list, so that a sender may write `a` for `[a]`."""
    return value if isinstance(value, list) else [value]


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _bound_exponent(amount: Decimal) -> Decimal:
    """Bounds an amount's exponent.

    Pydantic does not count zeros as decimal places, so `0e-999999999` passes its check, but would
    be written out with all of those zeros.
    """
    exponent = min(max(int(amount.as_tuple().exponent), -_MONEY_PLACES), 0)
    return amount.quantize(Decimal(1).scaleb(exponent)).copy_abs()


Name = Annotated[str, AfterValidator(_name)]
_WITHOUT_REPEATS = AfterValidator(lambda names: list(dict.fromkeys(names)))
Names = Annotated[list[Name], BeforeValidator(listed), _WITHOUT_REPEATS]
TrimmedName = Annotated[Name, BeforeValidator(trimmed_if_new)]
TrimmedNames = Annotated[list[TrimmedName], BeforeValidator(listed), _WITHOUT_REPEATS]
Label = Annotated[Name | None, BeforeValidator(_label)]
Labels = Annotated[list[Name], BeforeValidator(_labels), _WITHOUT_REPEATS]
Money = Annotated[
    Decimal,
    BeforeValidator(not_boolean),
    Field(ge=0, max_digits=24, decimal_places=_MONEY_PLACES),
    AfterValidator(_bound_exponent),
    PlainSerializer(lambda amount: format(amount, "f"), str, "json"),
]
Whole = Annotated[int, BeforeValidator(not_boolean)]
Duration = Annotated[str, BeforeValidator(_duration), Field(examples=["15m"])]


def _stop_at_first_fault(schema: Any) -> None:
    """Makes the lists and dicts of a pydantic schema stop at their first error.

    Only the first error is reported. Collecting one for each of a million items would fill the
    memory.
    """
    if isinstance(schema, list | tuple):
        for part in schema:
            _stop_at_first_fault(part)
    elif isinstance(schema, dict):
        if schema.get("type") in ("list", "dict"):
            schema["fail_fast"] = True
        for key, part in schema.items():
            # A schema's `default` and `metadata` hold data, so skip them. But in a model's dict of
            # fields, which has no string `type`, they are ordinary field names.
            if not isinstance(schema.get("type"), str) or key not in ("default", "metadata"):
                _stop_at_first_fault(part)


class Document(BaseModel):
    """The base of bodies and files. Writes camelCase, and reads camelCase or snake_case."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        loc_by_alias=False,
        allow_inf_nan=False,
    )

    ignored: ClassVar[frozenset[str]] = frozenset()
    """Keys that we add to responses and ignore in input, so a response can be sent back as is."""

    nullable: ClassVar[frozenset[str]] = frozenset()
    """Fields whose null differs from their absence. Any other null counts as absent."""

    synonyms: ClassVar[dict[str, str]] = {}
    """Other keys that are accepted for a field, besides its camelCase and snake_case names."""

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(handler.resolve_ref_schema(schema))
        return schema

    @classmethod
    def by_field_name(cls, sent: dict[str, Any]) -> dict[str, Any]:
        """Returns `sent` with each key replaced by its field's name. Refuses unknown keys."""
        spellings = _spellings(cls)
        fields: dict[str, Any] = {}
        for key, value in sent.items():
            name = spellings.get(key)
            if name is None:
                if to_camel(key) in cls.ignored:
                    continue
                known = [n if "_" in key else to_camel(n) for n in cls.model_fields]
                raise BadInput(unknown_key(key, known), (key,))
            if name in fields:
                raise BadInput("is given in both spellings", (key,))
            fields[name] = value
        return fields

    @classmethod
    def patched(cls, stored: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
        """Returns `stored`, with the fields in `sent` replacing its own."""
        replaced = cls.by_field_name(sent)
        for name, value in replaced.items():
            # Treating null as absent would silently enable a disabled rule, or reset a priority.
            if value is None and isinstance(cls.model_fields[name].default, bool | int):
                raise BadInput("must not be null", (to_camel(name),))
        return {k: v for k, v in cls.by_field_name(stored).items() if k not in replaced} | sent

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, sent: Any) -> Any:
        if not isinstance(sent, dict):
            return sent
        with checked():
            fields = cls.by_field_name(sent)
        return {k: v for k, v in fields.items() if v is not None or k in cls.nullable}


@cache
def _spellings(model: type[Document]) -> dict[str, str]:
    names = {name: name for name in model.model_fields} | model.synonyms
    return {spelling: name for key, name in names.items() for spelling in (key, to_camel(key))}


M = TypeVar("M", bound=BaseModel)

_NOT_A_FIELD = re.compile(r"(constrained-)?(int|float)|\[key\]")
_CAUSES = {
    "missing": "is required",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "list_type": "must be a list",
    "string_type": "must be a string",
}


def validate(model: type[M], sent: Any, context: Any = None) -> M:
    """Check `sent` against `model`. The first fault is raised as `BadInput`, with its location."""
    try:
        return model.model_validate(sent, context=context)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
    cause = _CAUSES.get(first["type"]) or first["msg"].replace("Input should", "must", 1)
    # Drop the parts that pydantic appends to a path: the member of `int | float` that it tried, and
    # `[key]` for a faulty key.
    path = [part for part in first["loc"] if not _NOT_A_FIELD.fullmatch(str(part))]
    location = _as_spelt(sent, (*path, *first.get("ctx", {}).get("below", ())))
    if not location and first["type"] == "model_type":
        cause = "expected an object at the top level"
    raise BadInput(cause.removeprefix("Value error, "), location)


def _as_spelt(sent: Any, location: Location) -> Location:
    """Returns `location` with each key spelt as the sender spelt it: camelCase or snake_case."""
    spelt: list[str | int] = []
    for part in location:
        if isinstance(sent, dict) and isinstance(part, str):
            if part not in sent and to_camel(part) in sent:
                part = to_camel(part)
            sent = sent.get(part)
        else:
            inside = isinstance(sent, list) and isinstance(part, int) and part < len(sent)
            sent = sent[part] if inside else None
        spelt.append(part)
    return tuple(spelt)
