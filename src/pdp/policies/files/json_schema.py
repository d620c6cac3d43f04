"""Writes the config file's JSON Schema, for editors. `make schema` saves it in `config/`.

Pydantic's own schema has one spelling of each field and allows unknown ones, so we adjust it.
"""

import json
from typing import Any

from pydantic.alias_generators import to_camel, to_snake
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from pdp.base.formats.documents import Document
from pdp.policies.conditions import HasCondition
from pdp.policies.files.config import ANCHOR_SECTION_PREFIX, ConfigSections
from pdp.settings import bundled

_JSON_LOGIC = [
    *({"type": name} for name in ("object", "boolean", "null")),
    {"type": "string", "pattern": r"^\s*(\{|true\s*$|false\s*$)"},
]
# Pydantic leaves its own names on the bounds of a field that has a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described, model = super().model_schema(schema), schema["cls"]
        if not issubclass(model, Document):
            return described
        required = described.pop("required", [])
        fields = {
            name: _as_people_write_it(field, is_required=name in required)
            for name, field in described["properties"].items()
        }
        fields |= {name: fields[to_camel(field)] for name, field in model.synonyms.items()}
        spellings = {s: field for name, field in fields.items() for s in (to_snake(name), name)}
        needs = [sorted({name, to_snake(name)}) for name in required]
        if issubclass(model, HasCondition):
            needs.append(["when", "condition"])
            spellings["when"] = {
                **fields["when"],
                "anyOf": [{"type": name} for name in ("string", "boolean", "null")],
            }
            spellings["condition"] = {**fields["condition"], "anyOf": _JSON_LOGIC}
        # An editor does not offer what only the service writes.
        ignored = {*model.ignored, *({"whenDigest"} & spellings.keys())}
        spellings = {
            name: field for name, field in spellings.items() if to_camel(name) not in ignored
        }
        described |= {"properties": spellings, "additionalProperties": False}
        if names := sorted({s for name in ignored for s in (name, to_snake(name))}):
            described["patternProperties"] = {f"^({'|'.join(names)})$": {}}
        if needs:
            described["allOf"] = [{"anyOf": [{"required": [n]} for n in names]} for names in needs]
        return described

    def enum_schema(self, schema: core_schema.EnumSchema) -> JsonSchemaValue:
        words = [member.value for member in schema["members"]]
        return {"anyOf": [{"enum": words}, {"type": "string", "pattern": _in_any_case(words)}]}

    def generate(self, schema: CoreSchema, mode: Any = "validation") -> JsonSchemaValue:
        return {"$schema": self.schema_dialect} | super().generate(schema, mode)


def _in_any_case(words: list[str]) -> str:
    spelt = ("".join(f"[{c.upper()}{c.lower()}]" for c in word) for word in words)
    return f"^({'|'.join(spelt)})$"


def _as_people_write_it(field: dict[str, Any], *, is_required: bool) -> dict[str, Any]:
    """Also allows null for an optional field, one name for a list of them, and bare seconds."""
    notes = {key: field[key] for key in ("description", "default", "examples") if key in field}
    rest = {key: value for key, value in field.items() if key not in notes}
    options = [{_BOUNDS.get(k, k): v for k, v in one.items()} for one in rest.get("anyOf", [rest])]
    if any(option.get("items") == {"type": "string"} for option in options):
        options.append({"type": "string"})
    if field.get("examples") == ["15m"]:
        options.append({"type": "integer"})
    if not is_required and {"type": "null"} not in options:
        options.append({"type": "null"})
    return notes | (options[0] if len(options) == 1 else {"anyOf": options})


def config_schema() -> str:
    schema = ConfigSections.model_json_schema(schema_generator=_Generator)
    schema |= {
        "title": "pdp config file",
        "description": "A policy for pdp. `pdp policy lint` also checks its conditions.",
        "patternProperties": {f"^{ANCHOR_SECTION_PREFIX}": {"description": "For YAML anchors."}},
    }
    packs = sorted(path.stem for path in bundled.PACKS.glob("*.yaml"))
    schema["properties"]["packs"] = {
        "anyOf": [{"type": "array", "items": {"enum": packs}}, {"type": "null"}]
    }
    return json.dumps(schema, indent=1) + "\n"


if __name__ == "__main__":
    print(config_schema(), end="")
