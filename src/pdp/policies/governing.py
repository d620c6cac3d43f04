"""TruthLayer's governance rules, from `policies.json`. A template makes a rule of each."""

from pathlib import Path
from typing import Any

from pydantic.alias_generators import to_snake

from pdp.errors import BadInput
from pdp.formats import yaml_file
from pdp.formats.documents import (
    DEFAULT_WORKSPACE,
    Document,
    Name,
    check_workspace,
    unknown_key,
    validate,
)
from pdp.policies.config_file import Config, built_in_templates, id_from_content, read_located
from pdp.policies.schemas import Limits, PolicyObject
from pdp.policies.templates import TemplateSpec

CATEGORY = "governance"
TYPES = (
    "min_approvals",
    "required_reviewer_role",
    "change_window",
    "agent_restriction",
    "agent_proposal_limit",
    "egress_control",
)


class _File(Document):
    workspace: Name = DEFAULT_WORKSPACE
    rules: list[dict[str, Any]] = []


def _rule(template_id: str, parameters: dict[str, Any]) -> PolicyObject:
    template = built_in_templates()[template_id]
    assert isinstance(template, TemplateSpec)
    rule = template.make_rule({"id": "-", "parameters": parameters}, Limits())
    return rule.model_copy(update={"id": id_from_content(rule).replace("rule", template_id)})


def read_governance_file(path: Path) -> Config:
    def read(file: yaml_file.YamlFile) -> Config:
        is_bare = isinstance(file.value, list)
        content = validate(_File, {"rules": file.value} if is_bare else file.value)
        rules = [_rule("allow_proposals", {})] if content.rules else []
        for index, entry in enumerate(content.rules):
            place = (index,) if is_bare else ("rules", index)
            spelt = {to_snake(key): key for key in entry}
            parameters = {name: entry[key] for name, key in spelt.items()}
            kind = to_snake(str(parameters.pop("type", "")))
            if kind not in TYPES:
                raise BadInput(unknown_key(kind, TYPES, "type"), (*place, "type"))
            try:
                rules.append(_rule(kind, parameters))
            except BadInput as error:
                name = str(error.location[-1])
                raise BadInput(error.cause, (*place, spelt.get(name, name))) from None
        workspace = check_workspace(content.workspace, ("workspace",))
        return Config(
            workspace, list({rule.key: rule for rule in rules}.values()), False, str(path)
        )

    return read_located(path, read)
