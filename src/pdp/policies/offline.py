"""A policy compiled straight from a config file, an export, or a decision table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdp.analysis.tables import TableCase
from pdp.engine import Policy
from pdp.formats.documents import DEFAULT_WORKSPACE, Document, validate
from pdp.formats.yaml_file import YamlFile
from pdp.policies.config_file import config_in, default_policy, read_located
from pdp.policies.schemas import PURPOSES, Limits, RuleSpec
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import Head


@dataclass(frozen=True)
class PolicyFile:
    policy: Policy
    own_rules: list[str]
    """Those in force that the file gives; the defaults, if it gives none."""
    cases: list[TableCase]


class _Table(Document):
    config: dict[str, Any] = {}
    fixtures: Any = None
    tests: list[TableCase]


def read_policy_file(path: Path, purposes: Sequence[str], *, with_defaults: bool) -> PolicyFile:
    limits = Limits(purposes=(*PURPOSES, *purposes))

    def read(file: YamlFile) -> PolicyFile:
        cases: list[TableCase] = []
        if isinstance(file.value, dict) and not file.value.keys().isdisjoint(("tests", "config")):
            cases = validate(_Table, file.value).tests
            file = file.part("config")
        config = config_in(file, str(path), limits)
        seeded = default_policy() if with_defaults and config.workspace == DEFAULT_WORKSPACE else []
        objects = [(spec.kind, spec.key, body_of(spec)) for spec in (*seeded, *config.objects)]
        policy = Snapshot().changed(Head(), objects).policy
        own = [spec.id for spec in config.objects if isinstance(spec, RuleSpec) and spec.enabled]
        return PolicyFile(policy, own or list(policy.rules), cases)

    return read_located(path, read)
