"""Every kind of policy object, under the name that it has in an export and in the config file."""

from collections.abc import Iterator, Mapping
from typing import Any, Self, get_args

from pydantic import ModelWrapValidatorHandler, ValidationInfo, model_validator
from pydantic.alias_generators import to_camel

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, keeping_names, texts_in, trimmed, validate
from pdp.base.formats.strict_json import load_stored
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
# Every export has these sections, and gives these fields of each object, even where they are null.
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
        """An export must decide as its workspace did, so its names keep their spaces."""
        is_export, padded = _is_export(sent), set()

        def is_kept(name: str) -> bool:
            if is_export:
                return bool(trimmed(name))
            if name != trimmed(name):
                padded.add(name)
            return False

        with keeping_names(is_kept):
            document = handler(sent)
        if isinstance(sent, dict):
            document._is_export, document._limits = is_export, info.context
            document._untrimmed = cls.by_field_name(sent) if padded else {}
        return document

    def trimmed_sections(self) -> list[str]:
        """Those in which a name may have been trimmed."""
        return [section for section in SECTIONS if self._untrimmed.get(section)]

    def with_stored_names(self, section: str, stored: Mapping[str, str]) -> Self:
        """Undo the trimming of a name that was sent just as its object has it `stored`."""
        specs = list(getattr(self, section))
        for place, sent in enumerate(self._untrimmed[section]):
            names = texts_in(load_stored(stored.get(specs[place].key, "{}")))
            if kept := {name for name in names if trimmed(name) not in ("", name)}:
                with keeping_names(kept.__contains__):
                    specs[place] = validate(SECTIONS[section], sent, self._limits)
        return self.model_copy(update={section: specs})

    def with_padded_keys(self) -> list[tuple[PolicyObject, str, int]]:
        """The objects to refuse unless their keys are stored. An export has none."""
        return [
            (spec, section, place)
            for section, kind in SECTIONS.items()
            if kind.matched_fields and not self._is_export
            for place, spec in enumerate(getattr(self, section))
            if spec.padded_keys()
        ]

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
