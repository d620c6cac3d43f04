"""The two spellings of a condition: `when` in CEL, and `condition` in JSON Logic.

An answer has both, and a program may edit either and send the whole answer back. `whenDigest` holds
a hash of each as it was saved, which shows the one that was edited. The edited one wins.
"""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from pdp.base.errors import BadInput
from pdp.base.formats import strict_json
from pdp.base.formats.documents import Document, Name, checked, within
from pdp.engine import parse_condition
from pdp.engine.cel import Compiled, compile_text
from pdp.policies.limits import PolicyLimits

# A proposal holds a condition this deep: in `changes`, a section, its list, and the object.
_ENCLOSING_LEVELS = 4
_DIGEST_LENGTH = 12
# A digest has no digits, so that no detector takes one for a phone or a card.
_AS_LETTERS = str.maketrans("0123456789", "ghijklmnop")
_IS_TEXT = "takes JSON Logic; to write a condition as CEL text, name it `when`"


def _logic(value: Any, info: ValidationInfo) -> Any:
    limits = info.context or PolicyLimits()
    with checked():
        if isinstance(value, str):
            value = _logic_in(value, limits)
        if not isinstance(value, dict | bool):
            # A list or a string is truthy, so a typo would match every request.
            raise BadInput("must be a JSON Logic operation, true or false")
        if isinstance(value, dict) and value.keys() & {"match", "expr"}:
            raise BadInput(_IS_TEXT)
        parse_condition(value, max_nodes=limits.max_condition_nodes)
    return value


def _logic_in(text: str, limits: PolicyLimits) -> Any:
    try:
        return strict_json.parse(text.encode(), limits.max_json_depth - 1)
    except BadInput as error:
        if text.lstrip()[:1] in ("{", "") or not error.cause.startswith("not valid JSON"):
            raise
        raise BadInput(_IS_TEXT) from None


def as_when(value: Any) -> Any:
    """YAML reads an unquoted `when: true` as a boolean, which is the CEL text too."""
    if isinstance(value, dict):
        raise BadInput("takes CEL text; to write JSON Logic, name it `condition`")
    return strict_json.dump_text(value) if isinstance(value, bool) else value


def _text(value: Any) -> Any:
    with checked():
        return as_when(value)


def _is_none(value: Any) -> bool:
    return value is None


Logic = Annotated[
    Any,
    AfterValidator(_logic),
    Field(description="JSON Logic, or a string that holds it. Required without `when`."),
]
# These two are left out while they are null, so that a rule from before them is stored unchanged.
When = Annotated[
    str | None,
    BeforeValidator(_text),
    Field(description="The condition as CEL text.", exclude_if=_is_none),
]
WhenDigest = Annotated[
    Name | None,
    Field(description="Set by the service. Send it back as it is.", exclude_if=_is_none),
]


def check_compiled(compiled: Compiled, limits: PolicyLimits) -> Any:
    """Returns the JSON Logic, if it would also be taken as a `condition`."""
    with compiled.locating_faults():
        parse_condition(compiled.logic, max_nodes=limits.max_condition_nodes)
    try:
        strict_json.check_depth(compiled.logic, limits.max_json_depth - _ENCLOSING_LEVELS)
    except BadInput:
        cause = "is nested too deeply: as JSON Logic, it would not fit in PDP_MAX_JSON_DEPTH"
        raise BadInput(cause) from None
    return compiled.logic


def _digest(when: Any, condition: Any) -> str:
    hashes = (strict_json.fingerprint(part).hex() for part in (as_when(when), condition))
    return "-".join(digits[:_DIGEST_LENGTH] for digits in hashes).translate(_AS_LETTERS)


class HasCondition(Document):
    """The base of a document with the fields `condition`, `when` and `when_digest`.

    Each subclass declares them itself, since the order of its fields is part of its stored form.
    """

    @classmethod
    def patched(cls, stored: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
        fields = super().patched(stored, sent)
        if "when_digest" in cls.by_field_name(fields):
            return fields
        return fields | {"when_digest": _digest(stored.get("when"), stored.get("condition"))}

    @model_validator(mode="after")
    def _spellings_agree(self, info: ValidationInfo) -> Self:
        fields = vars(self)
        with checked():
            when, condition = _settled(
                fields["when"], fields["condition"], fields["when_digest"], info.context
            )
        digest = None if when is None else _digest(when, condition)
        fields.update(when=when, condition=condition, when_digest=digest)
        return self


def _settled(
    when: str | None, condition: Any, digest: str | None, limits: PolicyLimits | None
) -> tuple[str | None, Any]:
    """The `when` and the `condition` to store. A `when` that is kept is always compiled again.

    The sender could forge the digest. It must never make a rule show a text that it does not run.
    """
    if when is None:
        if condition is None:
            raise BadInput("is required, unless `when` has the condition as text", ("condition",))
        return None, condition
    saved, sent = (digest or "").partition("-"), _digest(when, condition).partition("-")
    is_text_edited, is_logic_edited = saved[0] != sent[0], saved[2] != sent[2]
    if condition is not None and is_logic_edited and not is_text_edited:
        return None, condition
    with within("when"):
        logic = check_compiled(compile_text(when), limits or PolicyLimits())
    if condition is not None and is_logic_edited and _digest("", logic) != _digest("", condition):
        raise BadInput("says something else than `condition` does; send only one", ("when",))
    return when, logic
