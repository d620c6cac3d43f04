"""Categories, groups, dependencies and templates."""

from datetime import UTC, datetime

import pytest

from pdp.engine import Policy, decide
from pdp.engine.request_body import read_request
from pdp.policies.compiler import compile_rule
from pdp.policies.files.config import built_in_templates
from pdp.policies.limits import PolicyLimits
from tests.support.conditions import tool_is
from tests.support.server import new_workspace, run_pdp

TEMPLATES = "/api/policy-templates"


def test_filters_bulk_switches_and_statistics(admin):
    admin.add_rule("a", condition=tool_is("a"), category="mail", tags=["x", "y"], useCase="read")
    admin.add_rule("b", condition=tool_is("b"), category="mail", tags="x")
    admin.add_rule("c", condition=tool_is("c"), category="tasks")

    def listed(query):
        return [rule["id"] for rule in admin.get(f"/api/policies?{query}").json()]

    assert listed("category=mail") == listed("tag=x") == ["a", "b"]
    assert listed("tag=x&tag=y") == listed("use_case=read") == ["a"]
    assert admin.get("/api/policies?catgory=mail").status_code == 400
    for tool in "aabc":
        admin.decide({"tool": tool})

    switched = admin.post("/api/policies/bulk", json={"category": "mail", "enabled": False}).json()
    assert switched == {"changed": ["a", "b"], "readOnly": [], "policyVersion": 4}
    assert (listed("enabled=true"), admin.decide({"tool": "a"})["effect"]) == (["c"], "deny")
    assert admin.post("/api/policies/bulk", json={"enabled": True}).status_code == 400
    assert (
        admin.post("/api/policies/bulk", json={"ids": ["a", "z"], "enabled": True}).status_code
        == 404
    )

    admin.delete("/api/policies/a")
    admin.put("/api/policies/c", json={"category": "renamed"})
    statistics = admin.get("/api/audit-stats").json()
    assert statistics["byCategory"] == {"mail": 3, "tasks": 1}
    assert (statistics["byTag"], statistics["byUseCase"]) == ({"x": 3, "y": 2}, {"read": 2})


def test_a_plugin_group_is_a_scope(server, admin):
    rule = {"id": "r", "action": "ALLOW", "condition": True, "pluginGroup": "mail"}
    assert admin.post("/api/policies", json=rule).status_code == 400
    admin.post("/api/plugin-groups", json={"id": "mail", "pluginIds": ["gmail"]})
    admin.add_rule(**rule)

    def effects(client):
        return [
            client.decide({"tool": "t", "plugin": p})["effect"] for p in ("gmail", "imap", None)
        ]

    assert effects(admin) == ["permit", "deny", "deny"]
    admin.put("/api/plugin-groups/mail", json={"pluginIds": ["imap"]})
    assert effects(admin) == ["deny", "permit", "deny"]
    assert admin.delete("/api/plugin-groups/mail").status_code == 409
    other = server.client("admin", workspace=new_workspace())
    other.post("/api/policies/import", content=admin.get("/api/policies/export").content)
    assert effects(other) == ["deny", "permit", "deny"]


def test_a_rule_is_in_force_only_while_all_that_it_depends_on_is(admin):
    admin.add_rule("base", condition=False)
    admin.add_rule("middle", condition=False, dependsOn=["base"])
    admin.add_rule("top", dependsOn=["middle"])
    for enabled in (True, False, True):
        admin.put("/api/policies/base", json={"enabled": enabled})
        assert (admin.decide({"tool": "t"})["effect"] == "permit") == enabled

    for needed, cause in (("top", "cycle: "), ("base", "cycle: base > base"), ("no", "not exist")):
        response = admin.put("/api/policies/base", json={"dependsOn": [needed]})
        assert (response.status_code, cause in response.json()["error"]) == (400, True)
    in_use = admin.delete("/api/policies/middle")
    assert (in_use.status_code, in_use.json()["rules"]) == (409, ["top"])
    assert all(admin.delete(f"/api/policies/{id}").is_success for id in ("top", "middle", "base"))


def test_a_config_file_with_a_broken_dependency_names_its_line(
    shared_database, workspace, tmp_path
):
    rule = "  - {id: r, action: ALLOW, condition: true, depends_on: [gone]}"
    (tmp_path / "config.yaml").write_text(f"workspace: {workspace}\nrules:\n{rule}\n")
    result = run_pdp("serve", "--port", 0, cwd=tmp_path, **shared_database.hardened)
    assert "config.yaml, line 3: r.dependsOn[0]: names a rule that does not exist" in result.stderr


def test_a_parameter_is_a_value_and_never_logic(admin):
    sly = '"]}, {"or": [true'
    made = admin.post(
        f"{TEMPLATES}/allow-tools/rules",
        json={"id": "r", "priority": 7, "parameters": {"agent": sly, "tools": ["a"]}},
    ).json()
    assert (made["id"], made["priority"], made["templateId"]) == ("r", 7, "allow-tools")
    assert admin.decide({"tool": "a", "agent": sly})["effect"] == "permit"
    assert admin.decide({"tool": "a", "agent": "x"})["effect"] == "deny"


@pytest.mark.parametrize(
    ("template", "parameters", "name"),
    [
        ("allow-tools", {"agent": {"var": "agent"}, "tools": []}, "agent"),
        ("allow-tools", {"agent": "a", "tools": [{"var": "tool"}]}, "tools"),
        ("allow-tools", {"agent": "a"}, "tools"),
        ("allow-tools", {"agent": "a", "tools": [], "tool": "t"}, "tool"),
        ("rate-limit", {"tools": [], "max": True}, "max"),
        ("rate-limit", {"tools": [], "max": 10**20}, "max"),
        ("rate-limit", {"tools": [], "max": 1, "per": "often"}, "per"),
        ("business-hours", {"tools": [], "until": 25}, "until"),
    ],
)
def test_a_wrong_parameter_is_named(admin, template, parameters, name):
    response = admin.post(f"{TEMPLATES}/{template}/rules", json={"parameters": parameters})
    assert (response.status_code, response.json()["field"]) == (400, f"parameters.{name}")


def test_an_admin_stores_a_template_of_their_own(admin):
    template = {
        "id": "by-pattern",
        "name": "Tools by pattern",
        "parameters": {"pattern": {"type": "string"}},
        "rule": {
            "action": "ALLOW",
            "condition": {"matches": [{"var": "tool"}, {"param": "pattern"}]},
        },
    }
    for condition in (
        {"param": "pattern"},
        {"!": {"param": "other"}},
        {"method": {"param": "pattern"}},
    ):
        broken = template | {"rule": {"action": "ALLOW", "condition": condition}}
        assert admin.post(TEMPLATES, json=broken).status_code == 400
    assert admin.post(TEMPLATES, json=template).status_code == 201
    assert [t["source"] for t in admin.get(TEMPLATES).json()] == ["built-in"] * 12 + ["api"]
    assert admin.get(f"{TEMPLATES}/rate-limit").json()["name"] == "Rate limit"
    address = f"{TEMPLATES}/by-pattern/rules"
    assert (
        admin.post(address, json={"parameters": {"pattern": "("}}).json()["field"]
        == "parameters.pattern"
    )
    assert admin.post(address, json={"parameters": {"pattern": "^get_"}}).status_code == 201
    assert admin.decide({"tool": "get_x"})["effect"] == "permit"


NIGHT = {"tools": ["t"], "from": 22, "until": 6}
PAYING = {"tool": "t", "amount": 100}


@pytest.mark.parametrize(
    ("template", "parameters", "call", "day_and_hour", "matches"),
    [
        ("business-hours", {"tools": ["t"]}, {}, (5, 9), False),
        ("business-hours", {"tools": ["t"]}, {}, (5, 17), True),
        ("business-hours", {"tools": ["t"]}, {}, (10, 12), True),
        ("business-hours", NIGHT, {}, (5, 23), False),
        ("business-hours", NIGHT, {}, (5, 12), True),
        ("approval-above-amount", PAYING, {"args": {"amount": 100}}, (5, 0), False),
        ("approval-above-amount", PAYING, {"args": {"amount": 101}}, (5, 0), True),
        ("approval-above-amount", PAYING, {}, (5, 0), True),
        ("read-only-agent", {"agent": "a", "tools": ["t"]}, {"agent": "a"}, (5, 0), False),
        ("read-only-agent", {"agent": "a"}, {"agent": "a"}, (5, 0), True),
        ("read-only-agent", {"agent": "a"}, {"agent": "b"}, (5, 0), False),
        ("rate-limit", {"tools": ["t"], "max": 5}, {}, (5, 0), True),
    ],
)
def test_the_built_in_templates(template, parameters, call, day_and_hour, matches):
    spec = built_in_templates()[template].make_rule({"parameters": parameters}, PolicyLimits())
    policy = Policy().changed(rules={spec.id: compile_rule(spec.model_dump())})
    # 5 January 2026 is a Monday.
    now = datetime(2026, 1, *day_and_hour, tzinfo=UTC).timestamp()
    decision = decide(policy, read_request({"tool": "t", **call}), now)
    assert (decision.rule_id is not None, decision.error) == (matches, None)
