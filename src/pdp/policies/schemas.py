"""The objects that make up a policy, as they are written over REST and in files."""

import uuid
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pdp.base.errors import BadInput, Location
from pdp.base.formats import strict_json
from pdp.base.formats.documents import (
    Document,
    Label,
    Labels,
    Name,
    Names,
    TrimmedName,
    TrimmedNames,
    Whole,
    as_validation_error,
    check_name,
    checked,
    is_exempt_from_trimming,
    lower,
    trimmed,
    trimmed_within,
    unknown_key,
    upper,
    within,
)
from pdp.engine import Outcome, canonical_type, compile_regex, parse_condition
from pdp.engine.analysis.decision_tables import Relationships, TableCase
from pdp.engine.conditions.reads import related_calls
from pdp.engine.relations.schemas import TypeName
from pdp.engine.relations.types import MAX_RELATIONS, parse_relations
from pdp.policies import definitions
from pdp.policies.conditions import HasCondition, Logic, When, WhenDigest
from pdp.policies.limits import PolicyLimits
from pdp.policies.rule_terms import ApprovalTerms, LimitTerms
from pdp.redaction import DETECTORS
from pdp.redaction.schemas import AllowListTerms

# These are routes under /api/policies/, so a rule with such an id could never be read back.
_RESERVED_RULE_IDS = ("import", "export", "replay")
REQUIRE_PROPOSALS = "require_proposals"
_RESERVED_OBLIGATIONS = ("redact", "approval", "args", "consent", "retry_after", "storage", "stub")
# The entity attributes that the guards and packs compare with names. Their values are trimmed.
_NAME_ATTRIBUTES = frozenset(
    {"roles", "owner_id", "ownerId", "sensitivity", "max_sensitivity", "maxSensitivity", "members"}
    | {"owners", "admins", "microdao_id", "blocked_users", "allowed_roles", "allowed_agents"}
    | {"allowed_user_roles"}
)


def _detector(name: str, info: ValidationInfo) -> str:
    if name not in DETECTORS:
        raise ValueError(unknown_key(name, DETECTORS, "detector"))
    if name not in (info.context or PolicyLimits()).detectors:
        raise ValueError("needs the name model: install the ner extra, and see PDP_NER_MODEL")
    return name


Detector = Annotated[str, BeforeValidator(lower), AfterValidator(_detector)]


def check_purpose(value: Any, known: Sequence[str], location: Location = ()) -> str:
    if not isinstance(value, str) or value not in known:
        raise BadInput(f"unknown purpose; the known ones are {', '.join(known)}", location)
    return value


def new_id() -> str:
    return str(uuid.uuid4())


def _usable_in_url(value: str) -> str:
    if min(value) < " " or value in (".", ".."):
        raise ValueError("must not be . or .., or hold a control character: it goes in an address")
    return value


def _one_segment(value: str) -> str:
    if "/" in value:
        raise ValueError("must not contain /")
    return value


Key = Annotated[Name, AfterValidator(_usable_in_url)]


class PaddedKey(NamedTuple):
    """A key with spaces around it, which is refused unless it is already stored.

    Keys are never trimmed, since the trimmed key would name another object.
    """

    key: str
    field: Location

    def refusal(self, location: Location = ()) -> BadInput:
        cause = "starts or ends with a space, so requests would not match it; remove the space"
        return BadInput(cause, (*location, *self.field))


def _padded_field(document: Document, names: Sequence[str]) -> str | None:
    fields = ((name, getattr(document, name)) for name in names)
    return next((name for name, value in fields if value != trimmed(value)), None)


class PolicyObject(Document):
    """The base of every kind of policy object. `kind` and `key` identify one in a workspace."""

    kind: ClassVar[str]
    ignored = frozenset({"createdAt", "updatedAt", "source", "version", "warnings"})
    matched_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of the key that a request must spell exactly."""

    def padded_keys(self) -> list[PaddedKey]:
        """The keys with spaces around them, among the object's own and those that it refers to."""
        name = _padded_field(self, self.matched_fields)
        return [PaddedKey(self.key, (name,))] if name else []

    @property
    def key(self) -> str:
        """The object's unique key among those of its kind in a workspace."""
        raise NotImplementedError


class RuleSpec(PolicyObject, HasCondition):
    kind = "rule"
    ignored = PolicyObject.ignored | {"conditionText"}
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "id": "allow-calendar",
                    "action": "ALLOW",
                    "priority": 50,
                    "when": 'tool == "list_events"',
                    "description": "Agents may list calendar events",
                }
            ]
        }
    )

    id: Key = Field(default_factory=new_id)
    plugin_id: TrimmedName | None = Field(
        None, description="Apply only to this plugin's tool calls."
    )
    action: Annotated[Outcome, BeforeValidator(upper)]
    when: When = None
    condition: Logic = None
    when_digest: WhenDigest = None
    description: str | None = None
    priority: Annotated[Whole, Field(ge=-(2**31), lt=2**31)] = 0
    enabled: bool = True
    reason: Name | None = Field(None, description="Returned with the decision, and logged.")
    obligations: dict[str, Any] = Field(default_factory=dict)
    category: Label = None
    tags: Labels = Field([], max_length=100)
    use_case: Label = None
    template_id: Name | None = None
    plugin_group: Name | None = Field(None, description="Apply only to this group's plugins.")
    depends_on: Names = Field([], max_length=100, description="In force only while these are.")
    approval: ApprovalTerms | None = None
    limit: LimitTerms | None = None
    detectors: list[Detector] | None = Field(None, description="For REDACT. Default: all.")
    # Left out while it is null, so that a rule which was stored without the field is unchanged.
    allow_list: AllowListTerms | None = Field(
        None, description="For REDACT: what is never redacted.", exclude_if=lambda it: it is None
    )
    requires_consent: TrimmedName | None = Field(None, description="A purpose.")

    @property
    def key(self) -> str:
        return self.id

    @field_validator("id")
    @classmethod
    def _id_not_reserved(cls, value: str) -> str:
        if value in _RESERVED_RULE_IDS:
            raise ValueError(f"must not be one of {', '.join(_RESERVED_RULE_IDS)}")
        return value

    @field_validator("requires_consent")
    @classmethod
    def _is_a_purpose(cls, value: str, info: ValidationInfo) -> str:
        with checked():
            return check_purpose(value, (info.context or PolicyLimits()).purposes)

    @field_validator("limit")
    @classmethod
    def _cost_parses(cls, value: LimitTerms, info: ValidationInfo) -> LimitTerms:
        with checked(), within("cost"):
            cost = value.cost
            if not isinstance(cost, dict) and (type(cost) not in (int, float) or cost < 0):
                raise BadInput("must be a JSON Logic operation, or a number that is not negative")
            max_nodes = (info.context or PolicyLimits()).max_condition_nodes
            parsed = parse_condition(cost, max_nodes=max_nodes)
            if parsed.definitions:
                raise BadInput("cannot use a definition")
            if related_calls(parsed.root):
                raise BadInput("cannot use related; write one rule for each cost")
        return value

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        with checked():
            if self.plugin_id and self.plugin_group:
                raise BadInput("cannot be given with pluginId", ("plugin_group",))
            if self.approval and self.action is not Outcome.REQUIRE_APPROVAL:
                raise BadInput("needs the action REQUIRE_APPROVAL; or make it null", ("approval",))
            if self.allow_list and self.action is not Outcome.REDACT:
                raise BadInput("needs the action REDACT; or make it null", ("allow_list",))
            if self.limit and self.action is Outcome.BLOCK:
                raise BadInput("counts permits, and BLOCK gives none; make it null", ("limit",))
        return self

    @field_validator("obligations")
    @classmethod
    def _obligations_not_reserved(cls, value: dict[str, Any]) -> dict[str, Any]:
        for key in _RESERVED_OBLIGATIONS:
            if key in value:
                raise as_validation_error(BadInput("is set by the service, not by a rule", (key,)))
        return value


class DefinitionSpec(PolicyObject, HasCondition):
    """A named condition, which a rule or another definition uses as `defs.ID`."""

    kind = definitions.KIND
    matched_fields = ("id",)
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"id": "is_owner", "when": "resource.attributes.owner == actor.actor_id"}]
        }
    )

    id: Key
    when: When = None
    condition: Logic = None
    when_digest: WhenDigest = None
    description: str | None = None

    @property
    def key(self) -> str:
        return self.id


class RelationTypeSpec(PolicyObject):
    """The relations that a type of resource has, and how each is given."""

    kind = "relation_type"
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "id": "document",
                    "relations": {
                        "parent": "direct",
                        "editor": "direct",
                        "viewer": "direct or editor or viewer from parent",
                    },
                }
            ]
        }
    )

    id: Annotated[TypeName, AfterValidator(_usable_in_url)]
    relations: dict[str, str] = Field(
        {},
        description="`direct`, a relation, or `A from B`, with `or` and `and`.",
        json_schema_extra={"maxProperties": MAX_RELATIONS},
    )
    description: str | None = None

    @property
    def key(self) -> str:
        return canonical_type(self.id)

    @field_validator("relations")
    @classmethod
    def _parses(cls, value: dict[str, str]) -> dict[str, str]:
        with checked():
            parse_relations(value)
        return value


class EntityRef(Document):
    type: Name
    id: Name


def entity_key(entity_type: str, entity_id: str) -> str:
    return strict_json.dump_text([canonical_type(entity_type), entity_id])


class EntitySpec(PolicyObject):
    kind = "entity"
    matched_fields = ("type", "id")
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"type": "human", "id": "user:93", "attributes": {"roles": ["editor"]}}]
        }
    )

    type: Annotated[Key, Field(max_length=100), AfterValidator(_one_segment)]
    id: Key
    attributes: dict[str, Any] = Field(default_factory=dict)
    parent: EntityRef | None = None

    @property
    def key(self) -> str:
        return entity_key(self.type, self.id)

    def padded_keys(self) -> list[PaddedKey]:
        found, parent = super().padded_keys(), self.parent
        if parent and (name := _padded_field(parent, self.matched_fields)):
            found.append(PaddedKey(entity_key(parent.type, parent.id), ("parent", name)))
        return found

    @field_validator("attributes")
    @classmethod
    def _check_known_attributes(cls, value: dict[str, Any]) -> dict[str, Any]:
        value = {k: trimmed_within(v) if k in _NAME_ATTRIBUTES else v for k, v in value.items()}
        roles = value.get("roles")
        with checked():
            if roles is not None and not (
                isinstance(roles, list) and all(isinstance(role, str) for role in roles)
            ):
                raise BadInput("must be a list of strings", ("roles",))
            if roles and "" in roles and not is_exempt_from_trimming(""):
                raise BadInput("must not be empty", ("roles", roles.index("")))
            for key in ("owner_id", "ownerId"):
                if value.get(key) is not None:
                    check_name(value[key], (key,))
        return value


class ProviderSpec(PolicyObject):
    """The plugin that serves a category of tool calls."""

    kind = "provider"
    matched_fields = ("category",)
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"category": "email", "pluginId": "com.corelink.gmail"}]}
    )

    category: Key
    plugin_id: TrimmedName

    @property
    def key(self) -> str:
        return self.category


class PatternSpec(PolicyObject):
    kind = "pattern"
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"name": "Tickets", "pattern": r"TCK-\d+", "replacement": "[TICKET]"}]
        }
    )

    id: Key = Field(default_factory=new_id)
    name: Name
    pattern: str = Field(max_length=10_000, description="RE2 syntax.")
    replacement: str = "[REDACTED]"
    description: str | None = None
    enabled: bool = True

    @property
    def key(self) -> str:
        return self.id

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, value: str) -> str:
        with checked():
            if compile_regex(value).search("") is not None:
                raise BadInput("must not match the empty string")
        return value


class GroupSpec(PolicyObject):
    """Plugins that a rule can be scoped to as one."""

    kind = "group"
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"id": "mail", "pluginIds": ["gmail", "outlook"]}]}
    )

    id: Key
    plugin_ids: TrimmedNames
    description: str | None = None

    @property
    def key(self) -> str:
        return self.id


def _permission(value: str) -> str:
    kind, *parts = (
        value.split(":") if is_exempt_from_trimming(value) else map(trimmed, value.split(":"))
    )
    needed = {"data": 2, "network": 2, "tool": 1}.get(kind)
    if not needed or not all(parts) or (len(parts) < needed and parts != ["*"]):
        raise ValueError("must be data:ACTION:TYPE, network:DIRECTION:HOST or tool:NAME")
    return ":".join((kind, *parts))


Permission = Annotated[Name, AfterValidator(_permission)]


class ManifestSpec(PolicyObject):
    """What a plugin declares that it may do."""

    kind = "manifest"
    matched_fields = ("id",)
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"id": "ms-graph", "permissions": ["data:read:persons"]}]}
    )

    id: Key = Field(description="The plugin's id.")
    permissions: list[Permission] = Field(max_length=1000)
    requires: dict[Permission, TrimmedName] = Field(
        {}, description="The credential that each needs."
    )

    @property
    def key(self) -> str:
        return self.id


class TableSpec(PolicyObject):
    """A decision table. A change that breaks one of its cases is refused."""

    kind = "table"
    # A table's file may have these fields. A stored table always tests the workspace's policy.
    ignored = PolicyObject.ignored | {"config", "fixtures"}
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "tests": [
                        {
                            "name": "no sending",
                            "request": {"tool": "send_email"},
                            "expect": {"effect": "deny"},
                        }
                    ]
                }
            ]
        }
    )

    id: Key = Field(default_factory=new_id)
    tests: list[TableCase] = Field(min_length=1, max_length=1000)
    relationships: Relationships = []

    @property
    def key(self) -> str:
        return self.id


class SettingSpec(PolicyObject):
    kind = "setting"
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"id": REQUIRE_PROPOSALS, "value": False}]}
    )

    id: Literal["require_proposals"]
    value: bool

    @property
    def key(self) -> str:
        return self.id
