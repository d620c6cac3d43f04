import json

import pytest

from pdp.base.formats import yaml_file
from pdp.engine import compile_regex
from pdp.policies.files.config import ConfigError, default_policy, parse_config, read_config
from pdp.policies.limits import PolicyLimits
from pdp.settings import bundled

EXAMPLE = bundled.EXAMPLE_CONFIG.read_text()
RULE = "rules:\n  - action: ALLOW\n    condition: true\n"


def load(source):
    return parse_config(source.encode(), "config.yaml")


def only_object(source):
    (only,) = load(source).objects
    return only


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_however_an_editor_saved_it(encoding, newline):
    saved = EXAMPLE.replace("\n", newline).encode(encoding)
    assert parse_config(saved, "config.yaml") == load(EXAMPLE)


def test_the_same_file_as_tab_indented_json():
    assert load(json.dumps(yaml_file.parse(EXAMPLE.encode()).value, indent="\t")) == load(EXAMPLE)


def test_a_legacy_code_page_is_refused():
    with pytest.raises(ConfigError, match=r"^config\.yaml, line 2: is not valid UTF-8"):
        parse_config("rules:\n# café\n".encode("cp1252"), "config.yaml")


def test_loose_values_read_as_the_clean_ones():
    loose = load('rules: [{action: allow, priority: "10", enabled: no, condition: "true"}]')
    assert loose == load("rules: [{action: ALLOW, priority: 10, enabled: false, condition: true}]")


@pytest.mark.parametrize("typed", ["007", "no", "1:30", "2025-01-31"])
def test_an_id_is_kept_as_typed(typed):
    assert only_object(f"{RULE}    id: {typed}").id == typed


def test_sections_in_either_spelling():
    snake = "redaction_patterns: [{name: a, pattern: b}]\ntool_policies: [{tool_id: t}]\n"
    camel = "redactionPatterns: [{name: a, pattern: b}]\ntoolPolicies: [{toolId: t}]\n"
    assert load(snake) == load(camel)
    assert only_object("activeProviders: [{category: email, plugin_id: p}]").plugin_id == "p"


def test_the_workspace():
    assert load("workspace: acme").workspace == "acme"
    assert load("workspace:").workspace == "default"


@pytest.mark.parametrize(
    ("source", "is_blank"),
    [("", True), (" \n# note\n", True), ("---\n", True), ("{}", False), ("rules:\npacks:", False)],
)
def test_blank_differs_from_empty(source, is_blank):
    config = load(source)
    assert (config.objects, config.is_blank) == ([], is_blank)


def test_a_missing_id_follows_the_content():
    derived = only_object(RULE).id
    assert only_object("rules: [{condition: true, priority: 0, action: allow}]").id == derived
    assert only_object(RULE + "    id:").id == derived
    assert only_object(RULE + "    priority: 1").id != derived


def test_anchors_may_have_a_section_of_their_own():
    rule = only_object("x-base: &base {action: BLOCK}\nrules: [{<<: *base, condition: true}]")
    assert rule.action == "BLOCK"


def test_a_pack_is_loaded_once_however_it_is_asked_for():
    named = load("packs: [daarion]").objects
    assert named
    assert load("tool_policies:").objects == named
    assert load("packs: [daarion, daarion]\nagent_policies: []").objects == named


REFUSED = [
    (RULE + "    action: BLOCK", "line 4: rules[0].action: repeated key; it is also on line 2"),
    (RULE + "    id: 12", "line 4: rules[0].id: must be a string; put it in quotes"),
    (RULE + "    priorty: 1", "line 4: rules[0].priorty: unknown field; did you mean priority?"),
    (RULE + "  - action: BLOCK", "line 4: rules[1].condition: is required"),
    (
        RULE + "  - {action: allow, condition: true}",
        "line 4: rules[1]: has the same id as the rule on line 2",
    ),
    (
        "rules:\n- action: BLOCK\n  condition:\n    and:\n    - true\n    - {method: [a, b]}",
        "line 6: rules[0].condition.and[1]",
    ),
    (
        "rules:\n- action: BLOCK\n  condition:\n    '==': [{var: args.force}, yes]",
        "line 4: rules[0].condition.==[1]: could be a boolean or text",
    ),
    (
        "entities:\n- type: human\n  id: a\n  attributes: {staff: No}",
        "line 4: entities[0].attributes.staff: could be a boolean or text",
    ),
    (
        "entities:\n- {type: user, id: a}\n- {type: human, id: a}",
        "line 3: entities[1]: has the same type and id as the entity on line 2",
    ),
    (
        "toolPolicies:\n- tool_id: t\nentities:\n- {type: tool, id: t}",
        "line 4: entities[0]: has the same type and id as the entity on line 2",
    ),
    (
        RULE + "    id: daarion-system-admin\npacks: [daarion]",
        "line 2: rules[0]: has the same id as a rule of the daarion pack, which line 5 switches on",
    ),
    (
        "channel_policies:\n- channel_id: c\n  blocked_user: [a]",
        "line 3: channel_policies[0].blocked_user: unknown field; did you mean blocked_users?",
    ),
    (
        "microdao_policies:\n- microdao_id: m\n  owners: [1.10]",
        "line 3: microdao_policies[0].owners[0]: must be a string; put it in quotes",
    ),
    (
        "packs: [daarion]\nentities:\n- {type: microdao, id: m, attributes: {owners: 'user:10'}}",
        "line 3: entities[0].attributes.owners: must be a list of strings",
    ),
    (
        "packs: [daarion]\nentities:\n- {type: tool, id: t, attributes: {enabled: 'false'}}",
        "line 3: entities[0].attributes.enabled: must be true or false",
    ),
    ("defaults:\n  deny_by_default: no", "line 2: defaults.deny_by_default: cannot be switched"),
    ("defaults:\n  logAllDecisions: false", "line 2: defaults.logAllDecisions: cannot be switched"),
    (
        "packs:\n- ../defaults",
        "line 2: packs[0]: unknown pack; the known ones are capabilities, daarion",
    ),
    ("\nrule: []", "line 2: rule: unknown field; did you mean rules?"),
    ("\nworkspace: a b", "line 2: workspace: must be 1 to 64 letters"),
    ("- a", "line 1: expected an object at the top level"),
]


@pytest.mark.parametrize(("source", "message"), REFUSED)
def test_a_fault_names_its_file_line_and_field(source, message):
    with pytest.raises(ConfigError) as refusal:
        load(source)
    assert str(refusal.value).startswith(f"config.yaml, {message}")


@pytest.mark.parametrize(
    "limits", [PolicyLimits(max_json_depth=4), PolicyLimits(max_condition_nodes=2)]
)
def test_the_limits_apply(limits):
    with pytest.raises(ConfigError, match="PDP_MAX_"):
        read_config(bundled.EXAMPLE_CONFIG, limits)


def test_a_path_that_cannot_be_read(tmp_path):
    with pytest.raises(ConfigError, match="is a folder"):
        read_config(tmp_path)
    with pytest.raises(ConfigError, match=r"absent\.yaml: cannot be read: No such file"):
        read_config(tmp_path / "absent.yaml")


def test_each_default_pattern_is_off_and_finds_its_kind():
    samples = {
        "red-email": "ann@example.org",
        "red-phone-us": "202-555-0143",
        "red-ssn": "536-90-4399",
        "red-credit-card": "4111 1111 1111 1111",
        "red-api-key": "k3" * 16,
        "red-bearer-token": "Bearer a.b-c",
        "red-ipv4": "192.0.2.7",
    }
    patterns = [entry for entry in default_policy() if entry.kind == "pattern"]
    assert not any(pattern.enabled for pattern in patterns)
    text = "; ".join(samples.values())
    assert {p.id: compile_regex(p.pattern).search(text).group() for p in patterns} == samples
