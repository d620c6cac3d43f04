"""Retention rules, as they are written over REST and in TruthLayer's `retention.json`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from pdp.base.formats import yaml_file
from pdp.base.formats.documents import (
    DEFAULT_WORKSPACE,
    Document,
    Name,
    Whole,
    check_workspace,
    lower,
    trimmed,
    validate,
)
from pdp.policies.files.config import Config, id_from_content, read_located, rules_document
from pdp.policies.schemas import Key, PolicyObject, new_id

Interval = Annotated[Whole, Field(ge=1, le=366 * 86_400)]


class RetentionRule(PolicyObject):
    kind = "retention"
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"resourceType": "*", "retentionDays": 365, "action": "archive"}]
        }
    )

    id: Key = Field(default_factory=new_id)
    resource_type: Name = Field(
        description="`*` or `audit` for every event's details; `approval_request`, "
        "`consent_record` or `proposal` for those that have ended; or a resource type, in any "
        "case, for the details of its events."
    )
    retention_days: Whole = Field(ge=0, le=36_500)
    action: Annotated[Literal["archive", "delete"], BeforeValidator(lower)]
    check_interval_secs: Interval = 3600
    enabled: bool = True

    @property
    def key(self) -> str:
        return self.id

    @field_validator("resource_type")
    @classmethod
    def _is_not_permanent(cls, value: str) -> str:
        value = trimmed(value).lower()
        if not value:
            raise ValueError("is blank; use * for every event")
        if value == "audit_log":
            raise ValueError("audit_log is permanent; use * for the details of its events")
        return "*" if value == "audit_detail" else value

    @property
    def is_for_every_event(self) -> bool:
        # `audit` is TruthLayer's word.
        return self.resource_type in ("*", "audit")


class _File(Document):
    workspace: str = DEFAULT_WORKSPACE
    rules: list[RetentionRule] = []
    check_interval_secs: Interval | None = None


def read_retention_file(path: Path) -> Config:
    def read(file: yaml_file.YamlFile) -> _File:
        content = validate(_File, rules_document(file))
        check_workspace(content.workspace, ("workspace",))
        return content

    content = read_located(path, read)
    for rule in content.rules:
        if "id" not in rule.model_fields_set:
            rule.id = id_from_content(rule)
        if content.check_interval_secs and "check_interval_secs" not in rule.model_fields_set:
            rule.check_interval_secs = content.check_interval_secs
    return Config(content.workspace, list(content.rules), is_blank=False, name=str(path))
