"""Explain, lint and decision tables, with no server."""

from datetime import UTC, datetime
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdp.base.errors import SetupError
from pdp.engine import Outcome, Policy, Rule, decide, parse_condition
from pdp.engine.analysis.explain import explain
from pdp.engine.analysis.lint.rules import findings_hidden_by, lint
from pdp.engine.request_body import read_request
from pdp.policies.compiler import compile_rule
from pdp.policies.files.truthlayer import read_governance_file
from tests.support.conditions import var
from tests.support.needs import ROOT
from tests.support.server import run_pdp


def policy_of(*rules):
    made = [
        Rule(f"r{n}", Outcome(action), parse_condition(condition), priority)
        for n, (action, priority, condition) in enumerate(rules)
    ]
    return Policy().changed(rules={rule.id: rule for rule in made})


VALUES = st.sampled_from([None, "a", "b", "", "1", "1.0", 0, 1, 2, -1, 1.5, True, False, ["a"]])
PATHS = st.sampled_from([var("args.x"), var("args.y"), var(["args.x", 1])])
ATOMS = st.one_of(
    st.builds(
        lambda o, p, v: {o: [p, v]},
        st.sampled_from(["==", "===", "!=", "<", "<=", ">", ">="]),
        PATHS,
        VALUES,
    ),
    st.builds(
        lambda o, p, v: {o: [p, v]},
        st.sampled_from(["in", "in_list"]),
        PATHS,
        st.sampled_from([["a"], ["a", "b"], ["1"], [], [1]]),
    ),
    st.builds(lambda a, p, b: {"<=": [a, p, b]}, st.integers(-1, 2), PATHS, st.integers(-1, 2)),
    st.builds(lambda p, v: {"starts_with": [p, v]}, PATHS, st.sampled_from(["", "a", "ab", "1"])),
    st.sampled_from([True, False, {"missing": ["args.x"]}, var("args.y")]),
)
CONDITIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds(
            lambda o, parts: {o: parts},
            st.sampled_from(["and", "and", "or"]),
            st.lists(inner, min_size=1, max_size=3),
        )
        | st.builds(lambda part: {"!": [part]}, inner)
        | st.builds(lambda test, then: {"if": [test, then, False]}, inner, inner)
    ),
    max_leaves=4,
)
POLICIES = st.lists(
    st.tuples(st.sampled_from(list(Outcome)), st.integers(0, 1), CONDITIONS), min_size=1, max_size=4
)
SENT = [*VALUES.elements, "ab", "0", "2", "1.2", 0.5, 1.2, 1.7, 3, -2, [], {}]
ALL_ARGS = [{}, *({"y": y} for y in SENT), *({"x": x, "y": y} for x in SENT for y in SENT)]


@settings(max_examples=200, deadline=None)
@given(POLICIES, st.sampled_from(ALL_ARGS))
def test_explain_and_evaluate_agree(rules, args):
    policy, request = policy_of(*rules), read_request({"tool": "t", "args": args})
    decision = decide(policy, request, 0)
    steps = explain(policy, request, 0, decision)["rules"]
    deciding = [step for step in steps if step["decided"]]
    assert [step["id"] for step in deciding] == [decision.rule_id] * (decision.rule_id is not None)
    assert (decision.effect == "permit") == any(
        step["result"] == "true" and step["action"] in ("ALLOW", "REDACT") for step in deciding
    )


@settings(max_examples=300, deadline=None)
@given(POLICIES)
@pytest.mark.slow
def test_lint_never_calls_a_rule_dead_that_some_request_matches(rules):
    policy = policy_of(*rules)
    findings = lint(policy, policy.rules)
    if dead := {f["ruleId"] for f in findings if f["kind"] in ("never_matches", "hidden")}:
        for args in ALL_ARGS:
            decision = decide(policy, read_request({"tool": "t", "args": args}), 0)
            assert decision.rule_id not in dead or decision.reason == "evaluation_error", args


TOOL, SMALL = {"==": [var("tool"), "a"]}, {"<=": [var("args.n"), 10]}


@pytest.mark.parametrize("padding", [0, 300])
@pytest.mark.parametrize(
    ("rules", "kinds"),
    [
        ([("ALLOW", 0, {"and": [TOOL, {"in": [var("tool"), ["b"]]}]})], ["never_matches"]),
        ([("ALLOW", 0, {"and": [SMALL, {">": [var("args.n"), 10]}]})], ["never_matches"]),
        (
            [
                ("ALLOW", 0, {"and": [TOOL, SMALL]}),
                ("BLOCK", 1, {"starts_with": [var("tool"), "a"]}),
            ],
            ["hidden"],
        ),
        ([("ALLOW", 0, SMALL), ("ALLOW", 1, {"<": [var("args.n"), 50]})], ["hidden"]),
        ([("ALLOW", 0, {"<": [var("args.n"), 50]}), ("ALLOW", 1, SMALL)], []),
        ([("ALLOW", 0, TOOL), ("REQUIRE_APPROVAL", 0, {"and": [TOOL, SMALL]})], ["tie"]),
        ([("ALLOW", 0, TOOL), ("BLOCK", 0, {"==": [var("tool"), "b"]})], []),
        ([("ALLOW", 0, {"==": [var("actor.id"), "a"]})], ["unknown_path"]),
        ([("ALLOW", 0, {"some": [var("args.list"), var("anything")]})], []),
        ([("ALLOW", 0, {"==": [1, 1]})], ["allows_everything"]),
        ([("BLOCK", 0, {">": [var("args.n"), 10]})], ["can_be_dodged"]),
        ([("BLOCK", 0, {"or": [{">": [var("args.n"), 10]}, {"missing": ["args.n"]}]})], []),
    ],
)
def test_each_kind_of_finding(rules, kinds, padding):
    others = [("ALLOW", -1, {"==": [var("tool"), f"other{n}"]}) for n in range(padding)]
    assert kinds_of(*rules, *others) == kinds


N, ROLE = var("args.n"), {"in": ["admin", var("actor.roles")]}
LARGE, OTHER = {">": [N, 10]}, {"==": [var("tool"), "b"]}


def kinds_of(*rules):
    """Most of these rules name no tool, for brevity. test_lint.py covers that warning."""
    return [f["kind"] for f in lint(policy_of(*rules), ["r0"]) if f["kind"] != "unscoped"]


@pytest.mark.parametrize(
    "condition",
    [
        {"and": [ROLE, {"!": ROLE}]},
        {"and": [{"===": [N, 1]}, {"===": [N, 2]}]},
        {"and": [{"==": [N, True]}, {"==": [N, False]}]},
        {"and": [{"in": [N, [1, 2]]}, LARGE]},
        {"and": [{"missing": "args.n"}, LARGE]},
        {"and": [SMALL, {"!": SMALL}]},
        {"<": [10, N, 5]},
        {">": [var("now.hour"), 23]},
        {"==": [var("now.weekday"), 0]},
        {"missing": ["action"]},
        {"and": [TOOL, {"==": [var("resource.type"), "doc"]}]},
        {"and": [TOOL, SMALL, {"or": [OTHER, LARGE]}]},
        {"and": [TOOL, {"!": {"or": [TOOL, ROLE]}}]},
        {"if": [TOOL, OTHER, False]},
    ],
)
def test_spellings_of_a_rule_that_never_matches(condition):
    assert kinds_of(("ALLOW", 0, condition)) == ["never_matches"]


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ({"in": [var("tool"), ["a", "b"]]}, {"or": [TOOL, OTHER]}),
        ({"or": [TOOL, ROLE]}, {"or": [ROLE, {"and": [TOOL, SMALL]}]}),
        (SMALL, {"<": [1, N, 5]}),
        (SMALL, {"in": [N, [1, 2]]}),
        ({"!": LARGE}, {"<": [N, 5]}),
        ({"==": [var("resource.type"), "tool"]}, TOOL),
        ({"starts_with": [var("tool"), "a"]}, {"starts_with": [var("tool"), "ab"]}),
        ({">=": [var("now.hour"), 9]}, {"==": [var("now.hour"), 12]}),
    ],
)
def test_spellings_of_a_hidden_rule(first, later):
    rules = ("ALLOW", 0, later), ("BLOCK", 1, first)
    assert kinds_of(*rules) == ["hidden"]
    assert [finding["ruleId"] for finding in findings_hidden_by(policy_of(*rules), ["r1"])] == [
        "r0"
    ]
    assert "hidden" not in kinds_of(("ALLOW", 0, first), ("BLOCK", 1, {"and": [later, N]}))


@pytest.mark.parametrize(
    ("action", "condition", "kinds"),
    [
        ("ALLOW", {"==": [var("tool.name"), "x"]}, ["unknown_path"]),
        ("ALLOW", var("actor.roles.admin"), ["unknown_path"]),
        ("ALLOW", var("actor.roles.0"), []),
        ("ALLOW", {"==": [var("context.purpos"), "x"]}, ["unknown_path"]),
        ("ALLOW", {"<": [var("args.max_result"), 5]}, ["unknown_path"]),
        ("ALLOW", {"<": [var("args.min_results"), 5]}, []),
        ("ALLOW", var("action"), ["allows_everything"]),
        ("ALLOW", {"!=": [var("actor.actor_id"), None]}, ["allows_everything"]),
        ("ALLOW", {">=": [var("now.hour"), 0]}, ["allows_everything"]),
        ("BLOCK", {"or": [{"and": [TOOL, LARGE]}, OTHER]}, ["can_be_dodged"]),
        ("BLOCK", {"or": [{"and": [TOOL, LARGE]}, {"missing": "args.n"}]}, []),
        ("BLOCK", {"if": [TOOL, LARGE, False]}, ["can_be_dodged"]),
        ("BLOCK", {"==": [var("args.to"), var("actor.actor_id")]}, ["can_be_dodged"]),
        ("BLOCK", {"!=": [var("args.to"), var("actor.actor_id")]}, []),
    ],
)
def test_spellings_of_the_warnings(action, condition, kinds):
    other = ("ALLOW", -1, {"<": [var("args.max_results"), 5]})
    assert kinds_of((action, 0, condition), other) == kinds


def test_a_tool_call_does_not_tie_with_another_kind_of_resource():
    assert kinds_of(("ALLOW", 0, {"==": [var("resource.type"), "doc"]}), ("BLOCK", 0, TOOL)) == []


@pytest.mark.slow
def test_the_commands(tmp_path):
    shipped = run_pdp("policy", "test", *sorted(ROOT.glob("tests/cases/*.yaml")))
    assert (shipped.returncode, shipped.stdout.splitlines()[-1]) == (0, "82 passed, 0 failed")
    example = run_pdp("policy", "lint", ROOT / "config/example.yaml")
    assert example.stdout.endswith("0 error(s), 0 warning(s)\n")

    table = tmp_path / "table.yaml"
    table.write_text(
        "config:\n  rules:\n"
        "    - {id: small, action: ALLOW, condition: {'<': [{var: args.n}, 5]}}\n"
        "    - {id: dead, action: ALLOW, condition: false}\n"
        "tests:\n  - {name: no <n>, request: {tool: t}, expect: {effect: permit}}\n",
        "utf-16",
    )
    failed = run_pdp("policy", "test", table, "--junit", tmp_path / "junit.xml")
    assert failed.returncode == 1
    for line in ('effect is "deny", not "permit"', "absent: args.n", "no case reached dead, small"):
        assert line in failed.stdout
    assert (
        ElementTree.parse(tmp_path / "junit.xml").find(".//testcase[failure]").get("name")
        == "no <n>"
    )
    linted = run_pdp("policy", "lint", table)
    assert (linted.returncode, "error: dead" in linted.stdout) == (1, True)
    explained = run_pdp("policy", "explain", '{"tool": "t", "args": {"n": 1}}', "--config", table)
    assert "=> small (ALLOW, 0): true" in explained.stdout
    table.write_text("tests:\n  - {name: n, request: {tool: t},\n     expect: {efect: deny}}\n")
    assert "line 3: tests[0].expect.efect: unknown field" in run_pdp("policy", "test", table).stderr


@pytest.mark.slow
def test_tables_in_other_shapes(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    def tests(tool, more=""):
        return f"[{{name: n, request: {{tool: {tool}{more}}}, expect: {{effect: permit}}}}]"

    rule = "{id: %s, action: ALLOW, condition: {'==': [{var: tool}, %s]}}"
    rules = ", ".join(rule % (name, name) for name in "abc")
    config = written("config.yaml", f"rules: [{rules}]\ntables: [{{id: t, tests: {tests('a')}}}]")
    stored = written("stored.yaml", f"id: t\ntests: {tests('b')}")
    junit = tmp_path / "reports/junit.xml"
    ran = run_pdp("policy", "test", config, stored, "--config", config, "--junit", junit)
    assert ran.stdout.splitlines() == [
        f"{config}: testing its own policy, with the default rules",
        f"{stored}: testing {config}, with the default rules",
        f"{config}: no case reached c",
        "2 passed, 0 failed",
    ]
    assert junit.exists()
    vague = written("vague.yaml", f"tests: {tests('a', ', args: {force: no}')}")
    assert "force: could be a boolean or text" in run_pdp("policy", "test", vague).stderr
    accented = '{"tool": "caf\\u00e9"}'
    plain = run_pdp("policy", "explain", accented, "--config", config, PYTHONIOENCODING="ascii")
    assert "caf\\xe9" in plain.stdout
    linted = run_pdp("policy", "lint", written("policies.json", GOVERNANCE))
    assert linted.stdout == "7 rules: 0 error(s), 0 warning(s)\n"


def test_explain_agrees_when_the_steps_run_out():
    slow = {"some": [var("args.list"), {"==": [var(""), 1]}]}
    policy = policy_of(*[("ALLOW", 0, slow)] * 9)
    request = read_request({"tool": "t", "args": {"list": [0] * 20}})
    decision = decide(policy, request, 0, max_steps=200)
    last = explain(policy, request, 0, decision)["rules"][-1]
    assert (last["id"], last["result"], last["decided"]) == (decision.rule_id, "error", True)


GOVERNANCE = """{"rules": [
  {"type": "min_approvals", "min": 2, "nodeTypes": ["POLICY"]},
  {"type": "required_reviewer_role", "role": "InfoSec", "node_types": ["security"]},
  {"type": "change_window", "allowed_hour_start":9,"allowed_hour_end":17,"time_zone":"Europe/Kyiv"},
  {"type": "agent_restriction", "blocked_actions": ["Update"]},
  {"type": "agent_proposal_limit", "max_operations": 3.0, "max_content_length": 100},
  {"type": "egress_control", "max_sensitivity": "Public"}
]}"""


@pytest.mark.parametrize(
    ("actor_type", "action", "attributes", "month_and_hour", "reason"),
    [
        ("human", "apply", {"node_types": ["note"]}, (1, 7), "governance_passed"),
        ("human", "apply", {"node_types": ["note"]}, (1, 6), "change_window"),
        ("human", "apply", {"node_types": ["note"]}, (6, 6), "governance_passed"),
        ("human", "apply", {"node_types": ["policy"], "approvals": 1}, (1, 7), "min_approvals"),
        ("human", "apply", {"node_types": ["security"]}, (1, 7), "required_reviewer_role"),
        (
            "human",
            "apply",
            {"approvals": 2, "reviewer_roles": ["INFOSEC"]},
            (1, 7),
            "governance_passed",
        ),
        ("agent", "apply", {}, (1, 7), "humans_only"),
        ("agent", "update", {"operations": 1, "content_length": 1}, (1, 7), "agent_restriction"),
        ("agent", "create", {"operations": 3, "content_length": 100}, (1, 7), "governance_passed"),
        (
            "agent",
            "create",
            {"operations": 3, "content_length": 101},
            (1, 7),
            "agent_proposal_limit",
        ),
        ("agent", "create", {}, (1, 7), "agent_proposal_limit"),
        ("agent", "read", {}, (1, 7), "egress_control"),
        ("agent", "download", {"sensitivity": "internal"}, (1, 7), "egress_control"),
        ("agent", "exec_tool", {}, (1, 7), "no_matching_policy"),
        ("human", "delete", {}, (1, 7), "no_matching_policy"),
        ("human", "apply", {"node_types": ["Security"]}, (1, 7), "required_reviewer_role"),
        ("unknown", "create", {}, (1, 7), "agent_proposal_limit"),
        ("service", "create", {}, (1, 7), "governance_passed"),
    ],
)
def test_policies_json_answers_other_applications(
    tmp_path, actor_type, action, attributes, month_and_hour, reason
):
    (tmp_path / "policies.json").write_text(GOVERNANCE)
    specs = read_governance_file(tmp_path / "policies.json").objects
    policy = Policy().changed(rules={spec.id: compile_rule(spec.model_dump()) for spec in specs})
    resource = {"type": "proposal", "id": "p", "attributes": attributes}
    request = read_request(
        {
            "actor": {"actor_id": "a", "actor_type": actor_type},
            "action": action,
            "resource": resource,
        }
    )
    month, hour = month_and_hour
    assert (
        decide(policy, request, datetime(2026, month, 5, hour, tzinfo=UTC).timestamp()).reason
        == reason
    )


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        ('{"min": 2}', "type: is required"),
        ('{"type": "min_approvals", "min": 2, "nodeTypes": [], "node_types": []}', "both spell"),
    ],
)
def test_a_doubtful_entry_of_policies_json_is_refused(tmp_path, entry, fault):
    (tmp_path / "policies.json").write_text(f"[{entry}]")
    with pytest.raises(SetupError, match=fault):
        read_governance_file(tmp_path / "policies.json")


def test_a_fault_in_policies_json_names_its_line(tmp_path):
    (tmp_path / "policies.json").write_text(GOVERNANCE.replace("Kyiv", "Nowhere"))
    with pytest.raises(SetupError, match=r"line 4: rules\[2\].time_zone: a time zone must be"):
        read_governance_file(tmp_path / "policies.json")
