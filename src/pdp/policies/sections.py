"""The policy document: one section for each kind of object, in an export or a config file."""

from collections.abc import Iterator, Mapping
from typing import Any, Self, get_args

from pydantic import ModelWrapValidatorHandler, ValidationInfo, model_validator
from pydantic.alias_generators import to_camel

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, texts_in, trimmed, validate, without_trimming
from pdp.base.formats.strict_json import load_stored
from pdp.policies.schemas import (
    DefinitionSpec,
    EntitySpec,
    GroupSpec,
    ManifestSpec,
    PatternSpec,
    PolicyObject,
    ProviderSpec,
    RelationTypeSpec,
    RuleSpec,
    SettingSpec,
    TableSpec,
)
from pdp.policies.templates import TemplateSpec

Kind = type[PolicyObject]
# Every export has these sections, with these fields in each object even if they are null. That
# tells an export from a document that was written by hand.
_ALWAYS_EXPORTED = {
    "rules": {"id", "pluginId", "description", "priority", "enabled", "reason", "obligations"},
    "entities": {"type", "id", "attributes", "parent"},
}


def _is_export(sent: Any) -> bool:
    return isinstance(sent, dict) and all(
        isinstance(sent.get(section), list)
        and all(isinstance(item, dict) and fields <= item.keys() for item in sent[section])
        for section, fields in _ALWAYS_EXPORTED.items()
    )


class PolicyDocument(Document):
    """What is imported and exported."""

    rules: list[RuleSpec] = []
    entities: list[EntitySpec] = []
    definitions: list[DefinitionSpec] = []
    relation_types: list[RelationTypeSpec] = []
    redaction_patterns: list[PatternSpec] = []
    active_providers: list[ProviderSpec] = []
    plugin_groups: list[GroupSpec] = []
    plugin_manifests: list[ManifestSpec] = []
    tables: list[TableSpec] = []
    settings: list[SettingSpec] = []
    templates: list[TemplateSpec] = []

    _is_export: bool = False
    _untrimmed: dict[str, Any] = {}
    """The sections as they were sent, if reading them trimmed a name."""
    _limits: Any = None

    @model_validator(mode="wrap")
    @classmethod
    def _read_names(
        cls, sent: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        """Trims names, except in an export, which must decide just as its workspace did."""
        is_export, padded = _is_export(sent), set()

        def is_exempt_from_trimming(name: str) -> bool:
            if is_export:
                return bool(trimmed(name))
            if name != trimmed(name):
                padded.add(name)
            return False

        with without_trimming(is_exempt_from_trimming):
            document = handler(sent)
        if isinstance(sent, dict):
            document._is_export, document._limits = is_export, info.context
            document._untrimmed = cls.by_field_name(sent) if padded else {}
        return document

    def trimmed_sections(self) -> list[str]:
        """The sections in which a name may have been trimmed."""
        return [section for section in SECTIONS if self._untrimmed.get(section)]

    def with_stored_names(self, section: str, stored: Mapping[str, str]) -> Self:
        """Restores the spaces around a name if the `stored` object has the same spaces."""
        specs = list(getattr(self, section))
        for index, sent in enumerate(self._untrimmed[section]):
            names = texts_in(load_stored(stored.get(specs[index].key, "{}")))
            if kept := {name for name in names if trimmed(name) not in ("", name)}:
                with without_trimming(kept.__contains__):
                    specs[index] = validate(SECTIONS[section], sent, self._limits)
        return self.model_copy(update={section: specs})

    def with_padded_keys(self) -> list[tuple[PolicyObject, str, int]]:
        """The objects whose keys have spaces around them, each with its section and index.

        The caller refuses these unless they are already stored. An export is exempt.
        """
        return [
            (spec, section, index)
            for section, kind in SECTIONS.items()
            if kind.matched_fields and not self._is_export
            for index, spec in enumerate(getattr(self, section))
            if spec.padded_keys()
        ]

    def objects(self) -> Iterator[PolicyObject]:
        """Yields every object. Raises `BadInput` if two in a section have the same key."""
        for section in SECTIONS:
            indexes: dict[str, int] = {}
            for index, spec in enumerate(getattr(self, section)):
                if (first := indexes.setdefault(spec.key, index)) != index:
                    cause = f"names the same {spec.kind} as item {first}"
                    raise BadInput(cause, (to_camel(section), index))
                yield spec


SECTIONS: dict[str, Kind] = {
    name: get_args(field.annotation)[0] for name, field in PolicyDocument.model_fields.items()
}
