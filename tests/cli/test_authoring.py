"""`pdp init`, the config file's JSON Schema, and conditions in text in a file."""

import json

import jsonschema_rs
import pytest

from pdp.base.formats import yaml_file
from pdp.policies.files.config import ConfigError, parse_config
from pdp.policies.files.json_schema import config_schema
from pdp.policies.files.offline import read_policy_file
from pdp.settings import bundled
from tests.fuzz.samples import POLICY
from tests.support.needs import ROOT
from tests.support.policy_files import workspace_from
from tests.support.server import run_pdp

TABLE = """\
tests:
  - name: Bob edits
    request:
      actor: {actor_id: bob, actor_type: human}
      action: edit
      resource: {type: document, id: d}
    expect: {effect: permit}
"""


@pytest.fixture(scope="module")
def schema():
    return jsonschema_rs.validator_for(json.loads(bundled.CONFIG_SCHEMA.read_text()))


def test_init_writes_a_policy_that_passes_its_tests_and_overwrites_none(
    tmp_path, server, shared_database
):
    assert run_pdp("init", cwd=tmp_path).returncode == 0
    config = tmp_path / "config.yaml"
    assert f"$schema={bundled.CONFIG_SCHEMA.name}" in config.read_text()
    assert (tmp_path / bundled.CONFIG_SCHEMA.name).read_text() == config_schema(), "`make schema`"
    assert run_pdp("policy", "test", config).stdout.splitlines()[1:] == ["5 passed, 0 failed"]
    assert run_pdp("policy", "lint", config).stdout == "4 rules: 0 error(s), 0 warning(s)\n"
    admin = server.client("admin", workspace=workspace_from(config, shared_database.serving))
    assert admin.decide({"tool": "refund"})["outcome"] == "REQUIRE_APPROVAL"
    assert admin.put("/api/definitions/is_owner", json={"when": "true"}).status_code == 409

    config.write_text("{}")
    again = run_pdp("init", tmp_path)
    assert (again.returncode, config.read_text()) == (1, "{}")
    assert "exists already" in again.stderr


def test_a_table_says_which_policy_it_tests_and_shows_the_rules_that_bear(tmp_path):
    (tmp_path / "tests.yaml").write_text(TABLE)
    alone = run_pdp("policy", "test", "tests.yaml", cwd=tmp_path).stdout
    assert "testing only the default rules; name your policy with --config" in alone
    (tmp_path / "config.yaml").write_bytes(bundled.STARTER_CONFIG.read_bytes())
    beside = run_pdp("policy", "test", "tests.yaml", cwd=tmp_path).stdout
    assert beside.startswith("tests.yaml: testing config.yaml, with the default rules\n")
    assert "&& defs.is_owner\n                  ^^^^^^^^^^^^^\n" in beside
    assert "Not shown: 9 rule(s)" in beside and "email" not in beside


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.name)
def test_the_schema_takes_every_shipped_file(schema, path):
    schema.validate(yaml_file.parse(path.read_bytes()).value)


def test_the_schema_takes_what_the_service_takes(schema, admin):
    rule = {"action": "allow", "when": True, "plugin_id": "p", "tags": "a", "reason": None}
    loose = {"x-anchors": 1, "entities": None, "rules": [rule | {"limit": {"max": 1, "per": 60}}]}
    for document in (POLICY, loose):
        assert parse_config(json.dumps(document).encode(), "c").objects
        schema.validate(document)
    admin.post("/api/policies", json=rule).raise_for_status()
    schema.validate(admin.get("/api/policies/export?full=true").json())


@pytest.mark.parametrize(
    "document",
    [
        {"rule": []},
        {"rules": [{"action": "ALLOW"}]},
        {"rules": [{"action": "PERMIT", "when": "true"}]},
        {"rules": [{"action": "ALLOW", "when": "true", "priorty": 1}]},
        {"rules": [{"action": "ALLOW", "when": {"var": "tool"}}]},
        {"rules": [{"action": "ALLOW", "condition": "tool == 'a'"}]},
        {"rules": [{"action": "ALLOW", "when": "true", "priority": 2**31}]},
        {"packs": ["capabilitys"]},
        {"definitions": [{"when": "true"}]},
        {"active_providers": [{"category": "mail"}]},
    ],
)
def test_the_schema_refuses_what_the_service_refuses(schema, document):
    assert not schema.is_valid(document)
    with pytest.raises(ConfigError):
        parse_config(json.dumps(document).encode(), "c")


@pytest.mark.parametrize(
    ("when", "says"),
    [
        ("|\n      true\n      and false", "line 5: rules[0].when: line 2, column 1: write &&"),
        ('"a" in actor.roles', "line 3: not valid YAML: .*indent all of the condition"),
        ("args.a ? true : false", "line 3: not valid YAML: .*indent all of the condition"),
        ("!has(args.a)", "line 3: .*starts with ! in quotes"),
        (">\n      true // why\n      && false", "line 3: .*YAML joins these lines"),
        ("true //why\n      && false", "line 3: .*YAML joins these lines"),
        ("'true // why\n      && false'", "line 3: .*YAML joins these lines"),
        ("'true // why\n      && false\n\n      && true'", "line 3: .*YAML joins these lines"),
        ('tool == "a #b"', "line 3: .*YAML took that for a comment"),
        ("| true", "line 3: .*indent all of the condition"),
        ("defs.gone", "line 2: rule-.*column 1: unknown definition"),
    ],
)
def test_a_fault_in_a_file_has_its_line(tmp_path, when, says):
    (path := tmp_path / "c.yaml").write_text(f"rules:\n  - action: ALLOW\n    when: {when}\n")
    with pytest.raises(ConfigError, match=says.replace("[0]", r"\[0\]")):
        read_policy_file(path, (), with_defaults=False)


def test_joined_lines_may_hold_an_address():
    data = b"rules:\n  - action: ALLOW\n    when: >\n      tool == 'http://a'\n      && true\n"
    assert parse_config(data, "c").objects[0].when == "tool == 'http://a' && true\n"
