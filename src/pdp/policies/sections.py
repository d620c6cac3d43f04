"""Every kind of policy object, under the name that it has in an export and in the config file."""

from collections.abc import Iterator
from typing import get_args

from pydantic.alias_generators import to_camel

from pdp.errors import BadInput
from pdp.formats.documents import Document
from pdp.policies.schemas import (
    EntitySpec,
    GroupSpec,
    ManifestSpec,
    PatternSpec,
    PolicyObject,
    ProviderSpec,
    RuleSpec,
    SettingSpec,
    TableSpec,
)
from pdp.policies.templates import TemplateSpec

Kind = type[PolicyObject]


class PolicyDocument(Document):
    """What is imported and exported."""

    rules: list[RuleSpec] = []
    entities: list[EntitySpec] = []
    redaction_patterns: list[PatternSpec] = []
    active_providers: list[ProviderSpec] = []
    plugin_groups: list[GroupSpec] = []
    plugin_manifests: list[ManifestSpec] = []
    tables: list[TableSpec] = []
    settings: list[SettingSpec] = []
    templates: list[TemplateSpec] = []

    def objects(self) -> Iterator[PolicyObject]:
        for section in SECTIONS:
            places: dict[str, int] = {}
            for place, spec in enumerate(getattr(self, section)):
                if (first := places.setdefault(spec.key, place)) != place:
                    cause = f"names the same {spec.kind} as item {first}"
                    raise BadInput(cause, (to_camel(section), place))
                yield spec


SECTIONS: dict[str, Kind] = {
    name: get_args(field.annotation)[0] for name, field in PolicyDocument.model_fields.items()
}
