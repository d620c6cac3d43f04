"""Data and turns of events that are legal but rare. These need no browser."""

from urllib.parse import urlencode

import pytest

from pdp.engine.conditions.operators.table import OPERATORS
from pdp.web.console.condition_text import sentence
from pdp.web.console.forms import Form
from pdp.web.console.rendering import listing
from tests.support.conditions import var_is
from tests.support.forms import crawl, visitor
from tests.support.proxy import Proxy
from tests.support.server import Server, token
from tests.web.console.sample_data import furnish

ODD = ' a,"b"\r\nc\u202e '


@pytest.fixture
def as_admin(server, workspace):
    return visitor(server, token("admin", sub="user:ada", workspace=workspace))


def ok(response):
    assert response.is_success, response.text
    return response.json()


def faults_in(pages, allowed=(200,)):
    return {address: page.status for address, page in pages.items() if page.status not in allowed}


@pytest.mark.parametrize("name", [n for n in OPERATORS if n != "def" and "." not in n])
def test_every_operator_has_words(name):
    operator = OPERATORS[name]
    for count in range(operator.fewest, (operator.most or 5) + 1):
        if (name, count) == ("related", 2):
            continue
        node = {name: [{"var": "x"}] * count}
        for condition in (node, {"!": node}, {"==": [node, 1]}):
            assert f"{name}(" not in sentence(condition).striptags()


def test_a_list_comes_back_as_it_was_shown():
    items = ["plain", "two words", "a, b", ODD, '"', '"q"', 'x"y', "", "back\\slash"]
    assert Form({"tags": [listing(items)]}).words("tags") == items


def test_an_edit_leaves_every_other_field_as_it_was(admin, as_admin):
    admin.add_rule("base")
    rule_id = " ü/../?&#" + "😀" * 500
    fields = {
        **dict.fromkeys(("description", "reason", "category", "pluginId", "useCase"), ODD),
        "tags": [ODD, "x,y"],
        "detectors": [],
        "dependsOn": ["base"],
        "obligations": {"n": [1.0, 10**30, None, ODD]},
        "limit": {"max": 0, "per": "1h", "cost": {"var": "args.n"}},
        "requiresConsent": "analytics",
        "enabled": False,
    }
    admin.add_rule(rule_id, "REDACT", var_is("args.x", ODD), **fields)
    pattern = {"id": "p", "name": ODD, "pattern": "a\nb ", "replacement": "\n", "description": ODD}
    ok(admin.post("/api/redaction-patterns", json=pattern))
    before = ok(admin.get("/api/policies/export?full=true"))

    page = as_admin(f"/console/rules/edit?{urlencode({'id': rule_id})}")
    assert page.send("condition", "check", priority="7").send("condition", "save").status == 200
    assert as_admin("/console/redaction?id=p").send("pattern", "save", enabled=[]).status == 200
    next(rule for rule in before["rules"] if rule["id"] == rule_id)["priority"] = 7
    before["redactionPatterns"][0]["enabled"] = False
    assert ok(admin.get("/api/policies/export?full=true")) == before


def test_the_editor_removes_an_allow_list(admin, as_admin):
    admin.add_rule("mask", "REDACT", allowList={"paths": ["to"]})
    page = as_admin("/console/rules/edit?id=mask").send(
        "condition", "check", more="", action="BLOCK"
    )
    assert page.send("condition", "save").status == 200
    saved = ok(admin.get("/api/policies/mask"))
    assert (saved["action"], saved.get("allowList")) == ("BLOCK", None)


def test_a_template_gives_its_defaults(admin, as_admin):
    defaults = {"boolean": False, "strings": ["a, b", " c"], "string": ODD, "numbers": [0, 1.5]}
    template = {
        "id": "t",
        "name": "T",
        "parameters": {kind: {"type": kind, "default": value} for kind, value in defaults.items()},
        "rule": {"action": "BLOCK", "condition": {"merge": [{"param": kind} for kind in defaults]}},
    }
    ok(admin.post("/api/policy-templates", json=template))
    page = as_admin("/console/rules/template?id=t").send("boolean")
    page.send("condition", "check", id="r").send("condition", "save")
    assert ok(admin.get("/api/policies/r"))["condition"] == {"merge": [*defaults.values()]}

    examples = {"string": "a", "strings": "a, b", "duration": "1h"}
    for built_in in ok(admin.get("/api/policy-templates")):
        typed = {
            name: (p["choices"] or [examples.get(p["type"], "1")])[0]
            for name, p in built_in["parameters"].items()
            if p["default"] is None
        }
        page = as_admin(f"/console/rules/template?id={built_in['id']}")
        page = page.send("_proof", **typed)
        assert "What this would change" in page.send("condition", "check", id="new").text


def test_a_refused_save_can_be_mended_in_place(admin, as_admin):
    page = as_admin("/console/rules/edit").send("condition", "check", id="r", condition="true")
    for intent, why in (("propose", ""), ("save", "a\0b"), ("save", "long " * 200)):
        page = page.send("condition", intent, why=why)
        assert (page.status, "What this would change" in page.text) == (400, True)
    page.send("condition", "save", why="Needed.")
    assert ok(admin.get("/api/policy-versions"))[0]["reason"] == "Needed."


def test_a_preview_does_not_hide_anothers_change_of_a_pattern(admin, as_admin):
    ok(admin.post("/api/redaction-patterns", json={"id": "p", "name": "P", "pattern": "a"}))
    page = as_admin("/console/redaction?id=p")
    ok(admin.put("/api/redaction-patterns/p", json={"pattern": "theirs"}))
    page = page.send("pattern", "preview").send("pattern", "save")
    assert (page.status, "theirs" in page.text) == (412, True)
    assert page.send("pattern", "save").status == 200


def test_a_request_that_changes_under_a_reviewer(server, workspace, admin, as_admin):
    admin.add_rule("ask", "REQUIRE_APPROVAL", approval={"stages": [{"count": 3}]})
    asked = admin.decide({"tool": "t", "args": {"n": 900}})["obligations"]["approval"]["id"]
    address, page = f"/api/approval-requests/{asked}", as_admin("/console/approvals")
    assert page.send("comment", "approve", arguments=" ").status == 400
    ok(admin.post(f"{address}/approve", json={"approvedArgs": {"n": 9}}))
    page = page.send("comment", "approve", comment="Looks right")
    assert page.status == 409
    assert page.send("comment", "approve").status == 200
    assert ok(admin.get(address))["approvedArgs"] == {"n": 9}
    ok(admin.post(f"{address}/cancel"))
    page = page.send("comment", "deny")
    assert (page.status, "Looks right" in page.text) == (409, True)


def test_an_owner_is_told_the_truth_and_adding_uncovers_nothing(server, workspace, admin, as_admin):
    owner = server.client(sub="user:ada", workspace=workspace)
    for detector in ("email", "phone"):
        page = as_admin("/console/privacy").send("model", "add", detectors=detector)
    hidden = [{"model": "*", "detectors": ["email", "phone"]}]
    assert ok(owner.get("/api/privacy/ai"))["redact"] == hidden
    page.send("_rule", "remove")
    assert ok(owner.get("/api/privacy/ai"))["redact"] == []

    ok(admin.post("/api/plugin-manifests", json={"id": "cal", "permissions": ["data:read:events"]}))
    wide = {"purpose": "third_party_plugins", "targetAgent": "cal", "capabilities": ["data:*"]}
    ok(owner.post("/api/privacy/consents", json=wide))
    text = as_admin("/console/privacy").text
    assert "Not allowed" not in text and "only data:*" in text and "Read your events" in text


@pytest.mark.slow
def test_each_role_is_refused_what_the_api_refuses_it(server, workspace):
    addresses = furnish(server, workspace)
    sources = {
        "/api/policies": ("rules", "editor", "versions", "version", "proposal", "redaction"),
        "/api/approval-requests": ("approvals",),
        "/audit/export?actor_id=none": ("audit", "event", "reports", "report", "alerts"),
        "/api/privacy/dashboard": ("privacy", "erasure"),
    }
    roles = ("reader", "contributor", "reviewer", "auditor", "evaluator", "consent_manager")
    callers = [("human", role) for role in roles] + [("agent", "admin"), ("service", "reviewer")]
    for kind, role in callers:
        bearer = token(role, type=kind, sub="other", workspace=workspace)
        api, open_page = server.with_token(bearer), visitor(server, bearer)
        for route, names in sources.items():
            statuses = {open_page(addresses[name]).status for name in names}
            assert statuses == {api.get(route).status_code}, (kind, role, route)
    stranger = visitor(server, token("admin", workspace=f"{workspace}x"))
    assert not [name for name, at in addresses.items() if "support-bot" in stranger(at).text]


@pytest.mark.slow
def test_every_link_opens_on_the_shipped_policy_with_odd_data_and_no_database(database):
    with (
        Proxy(database.cluster.socket) as proxy,
        Server("--dev", **database.through(proxy.port)) as server,
    ):
        admin = server.client("admin")
        open_page = visitor(server, token("admin", sub="user:ada"))
        deep = var_is("args.x", ODD)
        for level in range(28):
            deep = {"or" if level % 2 else "and": [deep, {"var": "args.y"}]}
        admin.add_rule(
            "deep", "REQUIRE_APPROVAL", {"or": [var_is("tool", "t"), deep]}, priority=999
        )
        for context in ({"owner_id": "user:gone"}, {"owner_id": "user:ada"}, {"mode": "e2ee"}):
            admin.decide({"tool": "t", "args": {"items": 1, "password": ODD}, "context": context})
        odd = {"items": 1, "group": 2, "ok": [], "name": {"": None}}
        for kind in ("alert_fired", "audit_verified", "policy_evaluated", "😀" * 400):
            ok(admin.post("/api/audit", json={"eventType": kind, "details": odd, "args": odd}))
        everything = {
            "rules": [{"id": "g", "action": "ALLOW", "condition": deep, "pluginGroup": "g"}],
            "entities": [
                {"type": "robot", "id": ODD.strip().replace("\r\n", ""), "attributes": odd}
            ],
            "activeProviders": [{"category": "c", "pluginId": "p"}],
            "redactionPatterns": [{"name": "n", "pattern": "x"}],
            "pluginGroups": [{"id": "g", "pluginIds": ["p"]}],
            "pluginManifests": [
                {"id": "p", "permissions": ["data:*", "network:outbound:x", "tool:*"]}
            ],
            "templates": [{"name": "n", "rule": {"action": "BLOCK", "condition": False}}],
            "tables": [
                {"tests": [{"name": "n", "request": {"tool": "t"}, "expect": {"effect": "deny"}}]}
            ],
            "settings": [{"id": "require_proposals", "value": False}],
        }
        author = server.client("contributor", sub="user:gone")

        def propose(changes):
            asked = {"title": "T", "reason": "R", "changes": changes}
            ok(author.post("/api/proposals", json=asked))

        propose(everything)
        ok(admin.post("/api/policies/import", json=everything))
        # What these two rely on then goes.
        propose(
            {
                "rules": [
                    {
                        "id": "h",
                        "action": "ALLOW",
                        "condition": True,
                        "pluginGroup": "g",
                        "dependsOn": ["g"],
                    }
                ]
            }
        )
        propose({"remove": ["g"]})
        ok(admin.delete("/api/policies/g"))
        ok(admin.delete("/api/plugin-groups/g"))
        period = {"resourceType": "*", "retentionDays": 3650, "action": "delete"}
        ok(admin.post("/api/privacy/retention", json=period))
        ok(admin.post("/admin/dsar/erase", json={"subject": "user:gone"}))
        pages = crawl(open_page)
        assert faults_in(pages) == {}
        assert "comes from a file" in pages["/console/rules/edit?id=daarion-system-admin"].text

        editor = pages["/console/rules/edit?id=deep"]
        proxy.go_down()
        assert faults_in({at: open_page(at) for at in pages["/console"].links[1:9]}, (503,)) == {}
        refused = editor.send("condition", "check", description="Typed with care")
        assert (refused.status, "Typed with care" in refused.text) == (503, True)
