"""Compiles a policy from a file, with no database.

The file may be a config file, an export, TruthLayer's `policies.json` or a decision table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pdp.base.errors import BadInput
from pdp.base.formats.documents import DEFAULT_WORKSPACE, Document, Name, validate
from pdp.base.formats.strict_json import load_stored
from pdp.base.formats.yaml_file import YamlFile
from pdp.engine import Policy
from pdp.engine.analysis.decision_tables import Relationships, TableCase, with_shared
from pdp.policies.files.config import config_in, default_policy, read_config, read_located
from pdp.policies.files.truthlayer import governance_in, is_governance
from pdp.policies.limits import PURPOSES, PolicyLimits
from pdp.policies.lint import lint_rules
from pdp.policies.schemas import RuleSpec
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import PolicyHead
from pdp.settings.bundled import PACKS


@dataclass(frozen=True)
class PolicyFile:
    policy: Policy
    own_rules: list[str]
    """The ids of the file's enabled rules, or of the default rules if it has none."""
    cases: list[TableCase]
    """The file's `tests`, or else the tests of its `tables`."""
    has_policy: bool
    """False for a decision table that has no `config`."""
    has_defaults: bool
    relationships: Relationships
    """Those that a decision table gives all of its cases."""


class _Table(Document):
    id: Name | None = None
    config: dict[str, Any] = {}
    fixtures: Any = None
    relationships: Relationships = []
    tests: list[TableCase]


def lint_policy(policy: Policy, rule_ids: Iterable[str]) -> list[dict[str, Any]]:
    """Lints the rules. For a pack's rules, which a user cannot edit, only failures are reported."""
    packed = _pack_rule_ids()
    return [f for f in lint_rules(policy, rule_ids) if f["fails"] or f["ruleId"] not in packed]


@cache
def _pack_rule_ids() -> set[str]:
    packed = (spec for path in PACKS.glob("*.yaml") for spec in read_config(path).objects)
    return {spec.id for spec in packed if isinstance(spec, RuleSpec)}


def read_policy_file(path: Path, purposes: Sequence[str], *, with_defaults: bool) -> PolicyFile:
    limits = PolicyLimits(purposes=(*PURPOSES, *purposes))

    def read(file: YamlFile) -> PolicyFile:
        cases: list[TableCase] = []
        shared: Relationships = []
        has_policy = True
        if isinstance(file.value, dict) and not file.value.keys().isdisjoint(("tests", "config")):
            table = validate(_Table, file.value)
            shared = table.relationships
            cases = with_shared(table.tests, shared)
            for index in range(len(cases)):
                file.refuse_yes_no(("tests", index, "request"))
            has_policy, file = file.value.get("config") is not None, file.part("config")
        if is_governance(file):
            config = governance_in(file, str(path))
        else:
            config = config_in(file, str(path), limits)
        seeded = default_policy() if with_defaults and config.workspace == DEFAULT_WORKSPACE else []
        objects = [(spec.kind, spec.key, body_of(spec)) for spec in (*seeded, *config.objects)]
        snapshot = Snapshot().changed(PolicyHead(), objects)
        try:
            snapshot.definitions.check({key: load_stored(b) for key, b in snapshot.users.items()})
        except BadInput as error:
            raise config.fault(error) from None
        cases = cases or [case for stored in snapshot.tables.values() for case in stored]
        own = [spec.id for spec in config.objects if isinstance(spec, RuleSpec) and spec.enabled]
        own = own or list(snapshot.policy.rules)
        return PolicyFile(snapshot.policy, own, cases, has_policy, bool(seeded), shared)

    return read_located(path, read)
