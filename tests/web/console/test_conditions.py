"""Conditions in text, in the rule editor and wherever the console shows a rule."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.conditions import tool_is
from tests.support.forms import crawl, visitor
from tests.support.server import token
from tests.web.console.test_tasks import fill, press

pytestmark = pytest.mark.slow

WHEN = 'resource.type == "customer" && "finance" in actor.roles'


@pytest.fixture
def as_admin(server, workspace):
    return visitor(server, token("admin", workspace=workspace))


def save(open_page, **typed):
    checked = open_page("/console/rules/edit?id=r").send("condition", "check", **typed)
    assert checked.status == 200, checked.text
    assert "r is saved" in checked.send("condition", "save").text


def test_the_box_takes_either_spelling_and_keeps_what_was_not_edited(admin, as_admin):
    odd = '\ntool == "\u202e<b>" // why\r\n  && true \n'
    admin.post("/api/policies", json={"id": "r", "action": "ALLOW", "when": odd})
    assert all(page.status == 200 for page in crawl(as_admin).values())
    assert '"\\u202e<b>"' in as_admin("/console/rules?q=WHY").text
    for typed, when in (
        ({"priority": "1"}, odd),
        ({"condition": '{"a": 1}[tool] == 1 && defs.d'}, '{"a": 1}[tool] == 1 && defs.d'),
        ({"condition": '{"and": [{"def": "d"}, {"cel.truth": {"var": "args.x"}}]}'}, None),
        ({"condition": WHEN}, WHEN),
    ):
        admin.post("/api/definitions", json={"id": "d", "condition": tool_is("a")})
        save(as_admin, **typed)
        assert admin.get("/api/policies/r").json().get("when") == when
        assert when or "defs.d && args.x" in as_admin("/console/rules/edit?id=r").text
    assert all(page.status == 200 for page in crawl(as_admin).values())
    save(as_admin, condition="defs.d")
    assert 'defs.d: When the tool is "a".' in as_admin("/console/rules/edit?id=r").text


def test_a_rule_is_typed_mended_saved_explained_and_changed(sign_in, admin):
    page = sign_in("admin")
    page.goto("/console/rules/edit")
    for typed, says in (
        (WHEN.replace("&&", "and"), "Line 1, column 29: write && for and"),
        (f"{WHEN} && defs.gone", "Line 1, column 60: unknown definition"),
    ):
        fill(page, Id="r", Condition=typed)
        press(page, "Check the effect")
        expect(page.locator("#f-condition-note")).to_contain_text(says)
        expect(page.get_by_label("Condition")).to_have_value(typed)
        expect(page.locator("#mistake mark")).to_have_text(re.compile("^(and|defs)$"))
    fill(page, Condition=WHEN)
    press(page, "Check the effect")
    press(page, "Save")
    expect(page.locator(".rule .when")).to_have_text(WHEN)

    actor = {"actor_id": "ann", "actor_type": "human", "roles": ["sales"]}
    asked = {"actor": actor, "action": "read", "resource": {"type": "customer", "id": "c"}}
    page.goto(f"/console/audit/event?id={admin.decide(asked)['decision_id']}")
    expect(page.locator(".steps mark")).to_have_text('"finance" in actor.roles')

    page.goto("/console/rules/edit?id=r")
    fill(page, Condition=WHEN.replace("finance", "sales"))
    press(page, "Check the effect")
    expect(page.locator(".sides mark")).to_have_text(["finance", "sales"])
    expect(page.locator("#newlyPermitted")).to_have_text("1")
