"""Templates: rules with typed parameters.

A parameter's value replaces a whole JSON node, or in `when` a whole `params.NAME`, as a literal. It
is never spliced into a string.
"""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, model_validator

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import (
    Document,
    Name,
    check_name,
    checked,
    listed,
    trimmed,
    unknown_key,
    validate,
    within,
)
from pdp.base.formats.times import parse_duration
from pdp.engine import parse_condition
from pdp.engine.cel import Compiled, Type, as_literal, compile_text
from pdp.policies import weekdays
from pdp.policies.conditions import as_when, check_compiled
from pdp.policies.limits import PolicyLimits
from pdp.policies.schemas import Key, PolicyObject, RuleSpec, new_id


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _list_of(is_item: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: type(value) is list and all(map(is_item, value))


# No type accepts an object, so a value cannot inject a JSON Logic operation into a condition.
_TYPES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "string": (lambda value: type(value) is str, "a string"),
    "number": (_is_number, "a number"),
    "integer": (lambda value: type(value) is int, "a whole number"),
    "boolean": (lambda value: type(value) is bool, "true or false"),
    "duration": (lambda value: type(value) is str, "a duration such as 1h"),
    "strings": (_list_of(lambda value: type(value) is str), "a list of strings"),
    "numbers": (_list_of(_is_number), "a list of numbers"),
}
_CEL_TYPES = {
    **{"string": Type.STRING, "number": Type.DOUBLE, "integer": Type.INT, "boolean": Type.BOOL},
    **{"duration": Type.DURATION, "strings": Type.LIST, "numbers": Type.LIST},
}
_FORMATS = {"name": ("string", "strings"), "weekday": ("numbers",)}


class Parameter(Document):
    type: Literal["string", "number", "integer", "boolean", "duration", "strings", "numbers"]
    description: str | None = None
    default: Any = Field(None, description="Without one, the parameter is required.")
    minimum: int | float | None = None
    maximum: int | float | None = None
    choices: list[str] | None = None
    format: Literal["name", "weekday"] | None = Field(
        None,
        description="A `name` is trimmed, and must not be empty. A `weekday` may be a day's name; "
        "with a `minimum` of 0, a list that has a 0 counts Monday as 0.",
        # Omitted when None, so a template that has no formats is stored just as it was before this
        # field existed.
        exclude_if=lambda value: value is None,
    )

    @model_validator(mode="after")
    def _format_fits_type(self) -> Self:
        if self.format and self.type not in (types := _FORMATS[self.format]):
            raise ValueError(f"the format {self.format} needs the type {' or '.join(types)}")
        return self

    @property
    def may_count_days_from_0(self) -> bool:
        return self.format == "weekday" and self.minimum == 0

    def _normalised(self, value: Any, location: Location) -> Any:
        """Applies the parameter's format: converts weekdays to numbers, and trims names."""
        if self.format == "weekday" and type(value) is list:
            return weekdays.read_days(value, location, may_count_from_0=self.may_count_days_from_0)
        if self.format == "name" and type(value) is list:
            return [self._name(item, (*location, place)) for place, item in enumerate(value)]
        return self._name(value, location) if self.format == "name" else value

    def _name(self, value: Any, location: Location) -> Any:
        """Trims a name. If it differs from one of the choices only in case, returns that choice."""
        if type(value) is not str:
            return value
        name = check_name(trimmed(value), location)
        choices = self.choices or ()
        alike = (choice for choice in choices if choice.lower() == name.lower())
        return name if name in choices else next(alike, name)

    def check(self, value: Any, location: Location) -> Any:
        """Validates a value, and returns it in the form that goes into the rule."""
        value = self._normalised(value, location)
        fits, expected = _TYPES[self.type]
        if self.format == "weekday":
            expected = "a list of days"
        if not fits(value):
            if self.type in ("number", "integer") and type(value) is str and value.isdecimal():
                expected += ", without quotes"
            raise BadInput("is required" if value is None else f"must be {expected}", location)
        if self.choices and not set(listed(value)) <= set(self.choices):
            raise BadInput(f"must be one of {', '.join(self.choices)}", location)
        if self.type == "duration":
            parse_duration(value, location)
        for number in filter(_is_number, value if type(value) is list else [value]):
            if self.minimum is not None and number < self.minimum:
                raise BadInput(f"must be at least {self.minimum}", location)
            if self.maximum is not None and number > self.maximum:
                raise BadInput(f"must be at most {self.maximum}", location)
        return value


class TemplateSpec(PolicyObject):
    kind = "template"
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "id": "block-tool",
                    "name": "Block a tool",
                    "parameters": {"tool": {"type": "string"}},
                    "rule": {
                        "action": "BLOCK",
                        "when": "tool == params.tool",
                    },
                }
            ]
        }
    )

    id: Key = Field(default_factory=new_id)
    name: Name
    description: str | None = None
    parameters: dict[Name, Parameter] = {}
    rule: dict[str, Any] = Field(
        description='A rule, with {"param": NAME} in place of values, or `params.NAME` in `when`.'
    )

    @property
    def key(self) -> str:
        return self.id

    @model_validator(mode="after")
    def _is_usable(self, info: ValidationInfo) -> Self:
        with checked():
            for name, parameter in self.parameters.items():
                if parameter.default is not None:
                    parameter.check(parameter.default, ("parameters", name, "default"))
            used: dict[Location, str] = {}
            rule = _substitute(
                self.rule, {name: {"var": name} for name in self.parameters}, (), used
            )
            limits = info.context or PolicyLimits()
            with within("rule"):
                in_text = self._check_condition(rule, used, limits)
            for name in self.parameters.keys() - used.values() - in_text:
                raise BadInput("is not used in the rule", ("parameters", name))
            if "action" not in rule:
                raise BadInput("is required", ("rule", "action"))
            with within("rule"):
                RuleSpec.by_field_name(rule)
        return self

    def _check_condition(
        self, rule: dict[str, Any], used: dict[Location, str], limits: PolicyLimits
    ) -> set[str]:
        """Checks the rule's `when` or `condition`, and returns the parameters that `when` reads."""
        # The whole condition must not be a parameter, whose value would then be parsed.
        if rule.get("when") is None:
            if ("condition",) in used or not isinstance(rule.get("condition"), dict | bool):
                raise BadInput("must be a JSON Logic operation, or give `when`", ("condition",))
            with within("condition"):
                parse_condition(rule["condition"], max_nodes=limits.max_condition_nodes)
            return set()
        with within("when"):
            if rule.get("condition") is not None:
                raise BadInput("cannot be given with `condition`")
            if not isinstance(rule["when"], str | bool):
                raise BadInput("must be CEL text, with params.NAME in place of a value")
            compiled = self._compiled()
            check_compiled(compiled, limits)
        return {name for name, _ in compiled.parameters_used}

    def _compiled(self) -> Compiled:
        types = {name: _CEL_TYPES[parameter.type] for name, parameter in self.parameters.items()}
        return compile_text(as_when(self.rule["when"]), types)

    def _filled_text(self, values: dict[str, Any]) -> str:
        """The rule's `when`, with a literal in place of each `params.NAME`."""
        compiled = self._compiled()
        text = compiled.text
        for name, span in sorted(compiled.parameters_used, key=lambda use: use[1], reverse=True):
            literal = as_literal(values[name])
            if self.parameters[name].type == "number" and type(values[name]) is int:
                literal += ".0"  # CEL calculates otherwise with an int.
            elif self.parameters[name].type == "duration":
                literal = f'duration("{parse_duration(values[name]).total_seconds():.0f}s")'
            text = text[: span.start] + literal + text[span.end :]
        return text

    def make_rule(self, sent: Any, limits: PolicyLimits) -> RuleSpec:
        """Makes a rule. `sent` has `parameters`, and any fields that override the template's."""
        if not isinstance(sent, dict):
            raise BadInput("expected an object at the top level")
        overrides = dict(sent)
        given = overrides.pop("parameters", None) or {}
        if not isinstance(given, dict):
            raise BadInput("must be an object", ("parameters",))
        for name in given.keys() - self.parameters.keys():
            raise BadInput(unknown_key(name, self.parameters, "parameter"), ("parameters", name))
        values = {
            name: p.check(
                p.default if given.get(name) is None else given[name], ("parameters", name)
            )
            for name, p in self.parameters.items()
        }
        used: dict[Location, str] = {}
        filled = _substitute(self.rule, values, (), used)
        if filled.get("when") is not None:
            filled["when"] = self._filled_text(values)
        rule = RuleSpec.patched(filled, overrides)
        try:
            made = validate(RuleSpec, RuleSpec.patched(rule, {"templateId": self.id}), limits)
        except BadInput as error:
            for place, name in used.items():
                if error.location[: len(place)] == place and place[0] not in overrides:
                    raise BadInput(error.cause, ("parameters", name)) from None
            raise
        for name, parameter in self.parameters.items():
            days = given.get(name)
            if parameter.may_count_days_from_0 and (days is None or weekdays.is_unambiguous(days)):
                confirmed = weekdays.confirmation(values[name])
                made.description = f"{made.description or ''} {confirmed}".lstrip()
        return made


def _substitute(node: Any, values: dict[str, Any], at: Location, used: dict[Location, str]) -> Any:
    """Replaces each `{"param": NAME}` with its value, and notes in `used` where each one was."""
    if isinstance(node, list):
        return [_substitute(item, values, (*at, n), used) for n, item in enumerate(node)]
    if not isinstance(node, dict):
        return node
    if node.keys() != {"param"} or not at:
        return {key: _substitute(item, values, (*at, key), used) for key, item in node.items()}
    name = node["param"]
    if not isinstance(name, str) or name not in values:
        raise BadInput("names a parameter that is not declared", ("rule", *at))
    used[at] = name
    return values[name]
