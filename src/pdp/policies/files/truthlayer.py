"""Reads TruthLayer's `policies.json`. Each entry becomes a rule, through a built-in template."""

from pathlib import Path
from typing import Any

from pydantic.alias_generators import to_snake

from pdp.base.errors import BadInput
from pdp.base.formats import yaml_file
from pdp.base.formats.documents import (
    DEFAULT_WORKSPACE,
    Document,
    Name,
    check_workspace,
    trimmed,
    unknown_key,
    validate,
    within,
)
from pdp.base.logs import log
from pdp.policies.compiler import compile_rule
from pdp.policies.files.config import (
    Config,
    built_in_templates,
    id_from_content,
    read_located,
    rules_document,
)
from pdp.policies.limits import PolicyLimits
from pdp.policies.lint import weekday_warnings
from pdp.policies.schemas import RuleSpec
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


def _rule_from_template(template_id: str, parameters: dict[str, Any]) -> RuleSpec:
    template = built_in_templates()[template_id]
    assert isinstance(template, TemplateSpec)
    rule = template.make_rule({"id": "-", "parameters": parameters}, PolicyLimits())
    # `make_rule` may add the allowed days to the description. The id is a hash of the rule without
    # them, so that confirming the days does not change the id.
    plain = rule.model_copy(update={"description": template.rule.get("description")})
    return rule.model_copy(update={"id": id_from_content(plain).replace("rule", template_id)})


def read_governance_file(path: Path) -> Config:
    """Reads the file at start-up, and logs a warning for weekdays that may have been misread."""
    config = read_located(path, lambda file: governance_in(file, str(path)))
    for rule in filter(None, (compile_rule(spec.model_dump()) for spec in config.objects)):
        for cause in weekday_warnings(rule):
            log.warning("check_days", file=str(path), rule=rule.id, cause=cause)
    return config


def is_governance(file: yaml_file.YamlFile) -> bool:
    """Whether the file is TruthLayer's. Its rules have a `type`, unlike those of a config file."""
    rules = file.value.get("rules") if isinstance(file.value, dict) else file.value
    return isinstance(rules, list) and any(
        isinstance(rule, dict) and "type" in rule and "action" not in rule for rule in rules
    )


def governance_in(file: yaml_file.YamlFile, name: str) -> Config:
    is_bare = isinstance(file.value, list)
    content = validate(_File, rules_document(file))
    rules = [_rule_from_template("allow_proposals", {})] if content.rules else []
    for index, entry in enumerate(content.rules):
        with within(*(() if is_bare else ("rules",)), index):
            rules.append(_rule_from_entry(entry))
    workspace = check_workspace(content.workspace, ("workspace",))
    return Config(workspace, list({rule.key: rule for rule in rules}.values()), False, name)


def _int_if_whole(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value


def _rule_from_entry(entry: dict[str, Any]) -> RuleSpec:
    original_keys: dict[str, str] = {}
    for key in entry:
        if original_keys.setdefault(to_snake(key), key) != key:
            raise BadInput("is given in both spellings", (key,))
    parameters = {name: _int_if_whole(entry[key]) for name, key in original_keys.items()}
    if parameters.get("type") is None:
        raise BadInput(f"is required: one of {', '.join(TYPES)}", ("type",))
    kind = to_snake(trimmed(str(parameters.pop("type"))))
    if kind not in TYPES:
        raise BadInput(unknown_key(kind, TYPES, "type"), ("type",))
    # TruthLayer writes this field, and does not enforce it.
    if kind == "egress_control" and parameters.pop("destinations", None) not in (None, []):
        cause = "is not supported unless it is []; limit destinations with a rule of your own"
        raise BadInput(cause, (original_keys["destinations"],))
    try:
        return _rule_from_template(kind, parameters)
    except BadInput as error:
        at = error.location[1:] if error.location[:1] == ("parameters",) else ()
        in_entry = (original_keys.get(str(at[0]), at[0]), *at[1:]) if at else ()
        raise BadInput(error.cause, in_entry) from None
