"""Response schemas for stored policy objects, lint findings, imports and bulk changes."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, create_model
from pydantic.alias_generators import to_pascal

from pdp.policies.schemas import DefinitionSpec, RuleSpec
from pdp.policies.sections import SECTIONS, Kind, PolicyDocument
from pdp.policies.store import Source
from pdp.policies.templates import TemplateSpec
from pdp.rights.retention.schemas import RetentionRule
from pdp.web.api.common.bodies import Success
from pdp.web.api.common.schemas import Mark, Object, ResponseModel


class LintFinding(ResponseModel):
    rule_id: str
    kind: str = Field(description="Such as `hidden`, `bad_comparison` or `check_days`.")
    fails: bool
    message: str
    when: str | None = Field(None, description="The rule's text, if it was written in CEL.")
    mark: Mark | None = None


class Imported(ResponseModel):
    created: int
    updated: int
    unchanged: int
    policy_version: int


class Switched(ResponseModel):
    changed: list[str]
    read_only: list[str] = Field(description="Those of the config file, which stay as they are.")
    policy_version: int


class RedactedPolicy(ResponseModel, extra="allow"):
    """Any text in it may be masked, so it cannot be imported."""

    redacted: Literal[True]
    rules: list[Object]
    entities: list[Object]


class BuiltInTemplate(TemplateSpec):
    source: Literal["built-in"]


class CompiledRule(RuleSpec):
    """A rule in an answer, which always has `condition`."""

    condition: Any = Field(description="JSON Logic.")


class CompiledDefinition(DefinitionSpec):
    """A definition in an answer, which always has `condition`."""

    condition: Any = Field(description="JSON Logic.")


class ExportedPolicy(PolicyDocument):
    rules: list[CompiledRule] = []  # type: ignore[assignment]
    definitions: list[CompiledDefinition] = []  # type: ignore[assignment]


_COMPILED: dict[Kind, Kind] = {RuleSpec: CompiledRule, DefinitionSpec: CompiledDefinition}


class Deleted(Success):
    warnings: list[LintFinding] = Field([], description="The rules that this breaks, if any.")


def _stored(kind: Kind) -> type[BaseModel]:
    """The response model for a kind of object: its own fields, plus those that storage adds."""
    fields: dict[str, Any] = {
        "source": (Source, Field(description="Objects from the config file are read-only here.")),
        "version": (int, Field(description="The policy version that last changed it.")),
        "created_at": datetime,
        "updated_at": datetime,
    }
    if kind in _COMPILED:
        fields["warnings"] = (list[LintFinding], Field([], description="When it is saved, if any."))
    if kind is RuleSpec:
        fields["condition_text"] = (str, Field("", description="With `?text=true`, for reading."))
    if kind is RetentionRule:
        fields["warnings"] = (list[str], Field([], description="When it is saved, if any."))
    return create_model(to_pascal(kind.kind), __base__=_COMPILED.get(kind, kind), **fields)


_KINDS: list[Kind] = [*SECTIONS.values(), RetentionRule]
STORED = {kind: _stored(kind) for kind in _KINDS}
