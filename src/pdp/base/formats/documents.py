"""The base of every body and file that people write: either spelling, and no unknown key."""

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
from pdp.base.formats.times import parse_duration

# Four bytes a character must fit, with its neighbours, in a Postgres index entry.
MAX_NAME_LENGTH = 512
_SURROGATE = re.compile("[\ud800-\udfff]")
_WORKSPACE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:@-]{0,63}")
_MONEY_PLACES = 12
# White space, and the zero-width characters that come along when a name is pasted.
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u2060\ufeff"
DEFAULT_WORKSPACE = "default"
_KEPT: ContextVar[Callable[[str], bool] | None] = ContextVar("kept_names", default=None)


def check_name(value: Any, location: Location = ()) -> str:
    """An id, type or other short text that is stored in a column of its own."""
    if type(value) is not str:
        raise BadInput("is required" if value is None else "must be a string", location)
    if not value:
        raise BadInput("must not be empty", location)
    if len(value) > MAX_NAME_LENGTH:
        raise BadInput(f"is longer than {MAX_NAME_LENGTH} characters", location)
    if "\0" in value or (not value.isascii() and _SURROGATE.search(value)):
        raise BadInput("must not contain a NUL character or a lone surrogate", location)
    return value


def check_workspace(value: Any, location: Location = ()) -> str:
    """A workspace's name. It goes into signed checkpoints and file names, so it stays plain."""
    if not isinstance(value, str) or not _WORKSPACE.fullmatch(value):
        cause = "must be 1 to 64 letters, digits or . _ : @ -, and start with a letter or digit"
        raise BadInput(cause, location)
    return value


def unknown_key(key: str, known: Collection[str], what: str = "field") -> str:
    """The cause to give for a key that we do not know."""
    by_lower = {name.lower(): name for name in known}
    typed = key[:100].lower()
    # Short of a near miss, a name that starts alike is the likelier: `args` for `arguments`.
    nearest = difflib.get_close_matches(typed, by_lower, cutoff=0.8) or sorted(
        difflib.get_close_matches(typed, by_lower), key=lambda name: name[:3] != typed[:3]
    )
    if nearest:
        return f"unknown {what}; did you mean {by_lower[nearest[0]]}?"
    if not known:
        return f"unknown {what}; none is taken here"
    return f"unknown {what}; the known ones are {', '.join(known)}"


def as_validation_error(error: BadInput) -> PydanticCustomError:
    """Carry a `BadInput` through pydantic, which adds the way to the field that raised it."""
    context = {"cause": error.cause, "below": error.location}
    return PydanticCustomError("bad_input", "{cause}", context)


@contextmanager
def checked() -> Iterator[None]:
    """For a validator that calls code which raises `BadInput`."""
    try:
        yield
    except BadInput as error:
        raise as_validation_error(error) from None


@contextmanager
def within(*location: str | int) -> Iterator[None]:
    """For code that checks a part of the input, and knows only its way through that part."""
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
    """For a name that is compared with another: with spaces around it, it would never match."""
    return value.strip(_PADDING) if isinstance(value, str) else value


@contextmanager
def keeping_names(test: Callable[[str], bool]) -> Iterator[None]:
    """Validate stored data: a name that passes `test` is not trimmed.

    A stored rule for the plugin `"gmail "` matches a provider that was stored with the same space.
    Trimming one of the two would switch the rule off.
    """
    token = _KEPT.set(test)
    try:
        yield
    finally:
        _KEPT.reset(token)


def is_kept(value: Any) -> bool:
    test = _KEPT.get()
    return test is not None and isinstance(value, str) and test(value)


def trimmed_if_new(value: Any) -> Any:
    return value if is_kept(value) else trimmed(value)


def trimmed_within(value: Any) -> Any:
    """For one name, or a list of them."""
    return [*map(trimmed_if_new, value)] if isinstance(value, list) else trimmed_if_new(value)


def texts_in(value: Any) -> Iterator[str]:
    """Every string and key of a JSON value."""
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
    """A blank label says nothing, so it counts as absent."""
    value = trimmed(value)
    return None if value == "" else value


def _labels(value: Any) -> list[Any]:
    return [label for label in map(trimmed, listed(value)) if label != ""]


def lower(value: Any) -> Any:
    """For a word that is read in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def listed(value: Any) -> list[Any]:
    """One item may stand for a list of it."""
    return value if isinstance(value, list) else [value]


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _within_places(amount: Decimal) -> Decimal:
    """Zeros are not counted as places, yet `0e-999999999` would be written out with them all."""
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
    AfterValidator(_within_places),
    PlainSerializer(lambda amount: format(amount, "f"), str, "json"),
]
Whole = Annotated[int, BeforeValidator(not_boolean)]
Duration = Annotated[str, BeforeValidator(_duration), Field(examples=["15m"])]


def _stop_at_first_fault(schema: Any) -> None:
    """Only the first is told. Collecting one for each of a million items would fill the memory."""
    if isinstance(schema, list | tuple):
        for part in schema:
            _stop_at_first_fault(part)
    elif isinstance(schema, dict):
        if schema.get("type") in ("list", "dict"):
            schema["fail_fast"] = True
        for key, part in schema.items():
            # Under these names a schema keeps data, while a model may have fields of any name.
            if not isinstance(schema.get("type"), str) or key not in ("default", "metadata"):
                _stop_at_first_fault(part)


class Document(BaseModel):
    """Written in camelCase, and read in camelCase or snake_case."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        loc_by_alias=False,
        allow_inf_nan=False,
    )

    ignored: ClassVar[frozenset[str]] = frozenset()
    """Keys that we add to answers, so that an answer can be sent back as it is."""

    nullable: ClassVar[frozenset[str]] = frozenset()
    """Fields whose null differs from their absence. Any other null counts as absent."""

    synonyms: ClassVar[dict[str, str]] = {}
    """Further keys that are read as a field, beside its two spellings."""

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(handler.resolve_ref_schema(schema))
        return schema

    @classmethod
    def by_field_name(cls, sent: dict[str, Any]) -> dict[str, Any]:
        """`sent` with each key replaced by its field's name."""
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
        """`stored` with the fields of `sent` in place of its own."""
        replaced = cls.by_field_name(sent)
        for name, value in replaced.items():
            # Reading it as absent would quietly switch a disabled rule on, or reset a priority.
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
    # Pydantic ends the way to a number with the member of `int | float` that it tried,
    # and the way to a faulty key with `[key]`.
    way = [part for part in first["loc"] if not _NOT_A_FIELD.fullmatch(str(part))]
    location = _as_spelt(sent, (*way, *first.get("ctx", {}).get("below", ())))
    if not location and first["type"] == "model_type":
        cause = "expected an object at the top level"
    raise BadInput(cause.removeprefix("Value error, "), location)


def _as_spelt(sent: Any, location: Location) -> Location:
    """`location` in the sender's own spelling."""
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
