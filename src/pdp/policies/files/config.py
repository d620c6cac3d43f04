"""Turn `config.yaml` into policy objects. The same content always gives the same objects."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field
from pydantic.alias_generators import to_camel, to_snake

from pdp.base.errors import BadInput, Location, Problem, SetupError
from pdp.base.formats import yaml_file
from pdp.base.formats.documents import (
    DEFAULT_WORKSPACE,
    Name,
    check_workspace,
    trimmed_within,
    validate,
)
from pdp.base.formats.strict_json import dump_text
from pdp.base.formats.yaml_errors import YamlError
from pdp.base.formats.yaml_file import YamlFile
from pdp.engine.cel import MAX_LENGTH, has_comment
from pdp.engine.conditions.paths import resolve
from pdp.policies import definitions
from pdp.policies.conditions import HasCondition
from pdp.policies.files import daarion
from pdp.policies.limits import PolicyLimits
from pdp.policies.schemas import EntitySpec, PolicyObject
from pdp.policies.sections import SECTIONS, PolicyDocument
from pdp.settings import bundled

T = TypeVar("T")

_DEFAULT_LIMITS = PolicyLimits()
ANCHOR_SECTION_PREFIX = "x-"
# The priority of the capabilities pack's rules when the DAARION pack is off. It must stay above a
# catch-all BLOCK at -1000.
_STANDALONE_CAPABILITIES_PRIORITY = -500
_FREE_FORM_FIELDS = {
    "templates": ("rule",),
    "rules": ("condition", "obligations"),
    "definitions": ("condition",),
    "entities": ("attributes",),
}
_CONDITION_TEXTS: dict[str, tuple[str, ...]] = {
    "rules": ("when",),
    "definitions": ("when",),
    "templates": ("rule", "when"),
}


class ConfigError(SetupError):
    """A fault in a policy file. Its message has the form `FILE, line N: field: cause`."""


@dataclass(frozen=True)
class Config:
    """The parsed content of a policy file."""

    workspace: str
    objects: list[PolicyObject]
    """The objects, with packs and DAARION's sections expanded. Keys are unique within a kind."""
    is_blank: bool
    """Whether the file has only comments and white space, as it may while an editor saves it."""
    name: str = field(default="", compare=False)
    rule_lines: dict[str, int] = field(default_factory=dict, compare=False)
    """The line of each rule or definition that refers to another object, by its name in errors.

    References are checked later, against the stored policy, and `fault` then needs the line.
    """

    def fault(self, error: Problem) -> ConfigError:
        """Turns the stored policy's refusal into an error that names this file."""
        at = error.location[0] if isinstance(error, BadInput) and error.location else None
        line = f", line {self.rule_lines[at]}" if at in self.rule_lines else ""
        return ConfigError(f"{self.name}{line}: {error.message}")


class ConfigSections(daarion.DaarionSections, PolicyDocument):
    workspace: str = DEFAULT_WORKSPACE
    packs: list[Name] = Field(default_factory=list)


@dataclass(frozen=True)
class _LocatedObject:
    """An object, with the location of the entry that defines it or switches its pack on."""

    object: PolicyObject
    location: Location
    pack: str | None = None


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except IsADirectoryError:
        raise ConfigError(f"{path}: is a folder, not a file") from None
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None


def read_located(path: Path, read: Callable[[YamlFile], T]) -> T:
    """Parses the file and passes it to `read`. Any error gets the file's name and line."""
    try:
        file = yaml_file.parse(read_file(path))
        try:
            return read(file)
        except YamlError:
            raise
        except BadInput as error:
            # A file that is a bare list is read as if it stood under `rules`.
            is_bare = isinstance(file.value, list) and error.location[:1] == ("rules",)
            raise file.locate(BadInput(error.cause, error.location[is_bare:])) from None
    except YamlError as error:
        raise ConfigError(f"{path}, line {error.line}: {error.message}") from None


def rules_document(file: YamlFile) -> Any:
    """The content of a file that holds only rules, as a bare list or under `rules`."""
    if file.is_blank:
        raise BadInput("the file is blank; for no rules, write [] in it")
    return {"rules": file.value} if isinstance(file.value, list) else file.value


def read_config(path: Path, limits: PolicyLimits = _DEFAULT_LIMITS) -> Config:
    return parse_config(read_file(path), str(path), limits)


def parse_config(data: bytes, name: str, limits: PolicyLimits = _DEFAULT_LIMITS) -> Config:
    """Parses a config file's bytes. `name` is the file's name in error messages."""
    try:
        return config_in(yaml_file.parse(data, limits.max_json_depth), name, limits)
    except YamlError as error:
        raise ConfigError(f"{name}, line {error.line}: {error.message}") from None


def default_policy() -> list[PolicyObject]:
    """The objects that the default workspace starts with."""
    return read_config(bundled.DEFAULT_POLICY).objects


def example_keys() -> set[tuple[str, str]]:
    """The kind and key of each object in the example, found without loading the CEL parser."""
    file = yaml_file.parse(read_file(bundled.EXAMPLE_CONFIG))
    for rule in file.value["rules"]:
        rule |= {"when": None, "condition": True}
    return {(spec.kind, spec.key) for spec in config_in(file, "", _DEFAULT_LIMITS).objects}


@cache
def built_in_templates() -> dict[str, PolicyObject]:
    return {template.key: template for template in read_config(bundled.TEMPLATES).objects}


def config_in(file: YamlFile, name: str, limits: PolicyLimits) -> Config:
    written = {} if file.value is None else file.value
    if isinstance(written, dict):
        written = {k: v for k, v in written.items() if not k.startswith(ANCHOR_SECTION_PREFIX)}
        written = {k: _with_trimmed_names(k, v) for k, v in written.items()}
        _refuse_yes_no(file, written)
        _refuse_folded_comments(file, written)
    try:
        sections = validate(ConfigSections, written, limits)
        workspace = check_workspace(sections.workspace, ("workspace",))
        objects = _unique_objects(file, _expand(file, sections))
    except BadInput as error:
        raise file.locate(error) from None
    lines = {
        _with_id(rule).key: file.line_of(("rules", index))
        for index, rule in enumerate(sections.rules)
        if rule.depends_on or rule.plugin_group or definitions.MARKER in dump_text(rule.condition)
    }
    for index, definition in enumerate(sections.definitions):
        lines[definitions.label(definition.id)] = file.line_of(("definitions", index))
    return Config(workspace, objects, file.is_blank, name, lines)


def _with_trimmed_names(section: str, entries: Any) -> Any:
    """Trims the strings in a DAARION section. Every string that is read from one is a name."""
    if to_snake(section) not in daarion.DaarionSections.model_fields or type(entries) is not list:
        return entries
    return [
        {k: trimmed_within(v) for k, v in entry.items()} if isinstance(entry, dict) else entry
        for entry in entries
    ]


def _refuse_yes_no(file: YamlFile, written: dict[str, Any]) -> None:
    for section, fields in _FREE_FORM_FIELDS.items():
        entries = written.get(section)
        for index in range(len(entries) if isinstance(entries, list) else 0):
            for name in fields:
                file.refuse_yes_no((section, index, name))


def _refuse_folded_comments(file: YamlFile, written: dict[str, Any]) -> None:
    """Refuses a `//` comment in a `when` whose lines YAML joins. It would swallow the next test."""
    for section, path in _CONDITION_TEXTS.items():
        entries = written.get(section)
        for index, entry in enumerate(entries if isinstance(entries, list) else ()):
            text = resolve(entry, path)
            at: Location = (section, index, *path)
            if type(text) is not str or "//" not in text or len(text) > MAX_LENGTH:
                continue
            if file.is_folded(at) and has_comment(text):
                cause = "has a // comment, and YAML joins these lines into it; write `when: |`"
                raise file.locate(BadInput(cause, at))


def _expand(file: YamlFile, sections: ConfigSections) -> Iterator[_LocatedObject]:
    """Yields the objects of the packs, then of DAARION's sections, then of the native sections."""
    packs: dict[str, Location] = {name: ("packs", i) for i, name in enumerate(sections.packs)}
    for section in sections.daarion_sections():
        packs.setdefault(daarion.PACK, (_as_spelt(file, section),))
    for name, location in packs.items():
        for packed in _read_pack(name, location):
            is_alone = name == "capabilities" and daarion.PACK not in packs
            placed = (
                packed.model_copy(update={"priority": _STANDALONE_CAPABILITIES_PRIORITY})
                if is_alone
                else packed
            )
            yield _LocatedObject(placed, location, name)

    for section, index, entity in sections.daarion_entities():
        yield _LocatedObject(entity, (_as_spelt(file, section), index))

    for spec, section, index in sections.with_padded_keys():
        raise spec.padded_keys()[0].refusal((_as_spelt(file, section), index))

    for section in SECTIONS:
        for index, entry in enumerate(getattr(sections, section)):
            if isinstance(entry, EntitySpec) and daarion.PACK in packs:
                entry = daarion.with_pack_keys(entry, (section, index))
            yield _LocatedObject(_with_id(entry), (_as_spelt(file, section), index))


def _as_spelt(file: YamlFile, section: str) -> str:
    """The section's name as the file spells it, in snake case or camel case."""
    return section if section in file.value else to_camel(section)


def _read_pack(name: str, location: Location) -> list[PolicyObject]:
    known = {path.stem: path for path in sorted(bundled.PACKS.glob("*.yaml"))}
    if name not in known:
        raise BadInput(f"unknown pack; the known ones are {', '.join(known)}", location)
    return _pack_objects(known[name])


@cache
def _pack_objects(path: Path) -> list[PolicyObject]:
    return read_config(path).objects


def _with_id(entry: PolicyObject) -> PolicyObject:
    if hasattr(entry, "id") and "id" not in entry.model_fields_set:
        return entry.model_copy(update={"id": id_from_content(entry)})
    return entry


def id_from_content(entry: PolicyObject) -> str:
    # Defaults are left out, so that a field added in a later release changes no id.
    content = entry.model_dump(mode="json", exclude={"id"}, exclude_defaults=True)
    if isinstance(entry, HasCondition) and content.pop("whenDigest", None):
        del content["condition"]  # A later release may compile the same text differently.
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return f"{entry.kind}-{digest[:16]}"


def _unique_objects(file: YamlFile, entries: Iterator[_LocatedObject]) -> list[PolicyObject]:
    by_key: dict[tuple[str, str], _LocatedObject] = {}
    for entry in entries:
        first = by_key.setdefault((entry.object.kind, entry.object.key), entry)
        if first is not entry:
            kind, line = entry.object.kind, file.line_of(first.location)
            same = {"entity": "type and id", "provider": "category"}.get(kind, "id")
            other = (
                f"a {kind} of the {first.pack} pack, which line {line} switches on"
                if first.pack
                else f"the {kind} on line {line}"
            )
            raise BadInput(f"has the same {same} as {other}", entry.location)
    return [entry.object for entry in by_key.values()]
