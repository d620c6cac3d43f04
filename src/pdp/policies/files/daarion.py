"""DAARION's config sections, and the entities that they become for the `daarion` pack."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field, field_validator

from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import Document, Name
from pdp.engine import canonical_type
from pdp.policies.schemas import EntityRef, EntitySpec, Key

PACK = "daarion"


def with_pack_keys(entity: EntitySpec, location: Location = ()) -> EntitySpec:
    """Gives `entity` a default for each attribute that the pack reads, and checks their types.

    Otherwise a request could supply the attributes that the stored entity lacks.
    """
    parent = entity.parent
    microdao_id = parent.id if parent and parent.type == "microdao" else None
    by_type: dict[str, dict[str, Any]] = {
        "microdao": {"owners": [], "admins": [], "members": []},
        "channel": {"microdao_id": microdao_id, "allowed_roles": ["member"], "blocked_users": []},
        "tool": {
            "enabled": True,
            "all_agents": False,
            "allowed_agents": [],
            "allowed_user_roles": [],
        },
        "agent": {"microdao_id": microdao_id, "owner_id": None},
    }
    attributes = dict(entity.attributes)
    for key, default in by_type.get(canonical_type(entity.type), {}).items():
        value = attributes.setdefault(key, default)
        field = (*location, "attributes", key)
        # `in` finds "user:1" inside the text "user:10", and the text "false" counts as true.
        if isinstance(default, list) and not (
            isinstance(value, list) and all(isinstance(item, str) for item in value)
        ):
            raise BadInput("must be a list of strings for the daarion pack", field)
        if isinstance(default, bool) and not isinstance(value, bool):
            raise BadInput("must be true or false for the daarion pack", field)
    return entity.model_copy(update={"attributes": attributes})


def _entity(
    entity_type: str, entity_id: str, microdao_id: str | None = None, **given: Any
) -> EntitySpec:
    parent = EntityRef(type="microdao", id=microdao_id) if microdao_id else None
    attributes = {key: value for key, value in given.items() if value is not None}
    return with_pack_keys(
        EntitySpec(type=entity_type, id=entity_id, attributes=attributes, parent=parent)
    )


class _Entry(Document):
    # DAARION ignores unknown keys. Here only these two are ignored, since any other could be a
    # misspelt restriction.
    ignored = frozenset({"name", "description"})

    def entities(self) -> list[EntitySpec]:
        raise NotImplementedError


class MicrodaoPolicy(_Entry):
    microdao_id: Key
    owners: list[Name] | None = None
    admins: list[Name] | None = None
    members: list[Name] | None = None

    def entities(self) -> list[EntitySpec]:
        people = self.model_dump(include={"owners", "admins", "members"})
        return [
            _entity("microdao", self.microdao_id, **people),
            _entity("usage", self.microdao_id, self.microdao_id),
        ]


class ChannelPolicy(_Entry):
    channel_id: Key
    microdao_id: Name | None = None
    allowed_roles: list[Name] | None = None
    blocked_users: list[Name] | None = None

    def entities(self) -> list[EntitySpec]:
        access = {"allowed_roles": self.allowed_roles, "blocked_users": self.blocked_users}
        return [_entity("channel", self.channel_id, self.microdao_id, **access)]


class ToolPolicy(_Entry):
    # DAARION reads a null `enabled` as off. Taking it as absent would switch the tool on.
    nullable = frozenset({"allowed_agents", "enabled"})

    tool_id: Key
    enabled: bool | None = True
    allowed_agents: list[Name] | None = Field(default_factory=list)
    allowed_user_roles: list[Name] | None = None

    def entities(self) -> list[EntitySpec]:
        tool = _entity(
            "tool",
            self.tool_id,
            enabled=bool(self.enabled),
            all_agents=self.allowed_agents is None,
            allowed_agents=self.allowed_agents,
            allowed_user_roles=self.allowed_user_roles,
        )
        return [tool]


class AgentPolicy(_Entry):
    agent_id: Key
    owner_id: Name | None = None
    microdao_id: Name | None = None

    def entities(self) -> list[EntitySpec]:
        return [_entity("agent", self.agent_id, self.microdao_id, owner_id=self.owner_id)]


class Defaults(Document):
    deny_by_default: bool = True
    log_all_decisions: bool = True
    cache_decisions: bool = False
    """Has no effect: a cached answer would have no record and could outlive its rule."""

    @field_validator("deny_by_default", "log_all_decisions")
    @classmethod
    def _stays_on(cls, value: bool) -> bool:
        if not value:
            raise ValueError("cannot be switched off; set it to true or remove it")
        return value


_SECTIONS = ("microdao_policies", "channel_policies", "tool_policies", "agent_policies")


class DaarionSections(Document):
    """The part of a config file that DAARION's own service reads."""

    nullable = frozenset(_SECTIONS)

    microdao_policies: list[MicrodaoPolicy] | None = None
    channel_policies: list[ChannelPolicy] | None = None
    tool_policies: list[ToolPolicy] | None = None
    agent_policies: list[AgentPolicy] | None = None
    defaults: Defaults = Field(default_factory=Defaults)

    def daarion_sections(self) -> list[str]:
        """The sections present. An empty one counts, so the pack stays on with no entries left."""
        return [section for section in _SECTIONS if section in self.model_fields_set]

    def daarion_entities(self) -> Iterator[tuple[str, int, EntitySpec]]:
        """Yields each entity, with the section and index of the entry that it comes from."""
        for section in _SECTIONS:
            for index, entry in enumerate(getattr(self, section) or ()):
                for entity in entry.entities():
                    yield section, index, entity
