"""One whole task on each page, in a real browser."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE
from tests.support.conditions import var_is
from tests.support.events import tamper
from tests.web.console.sample_data import furnish

CALL = {"tool": "list_events", "agent": "helper"}


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def follow(scope, name):
    scope.get_by_role("link", name=name, exact=True).first.click()


def fill(scope, **values):
    for label, value in values.items():
        scope.get_by_label(label.replace("_", " "), exact=True).fill(value)


def says(page, text, role="status"):
    expect(page.get_by_role(role).first).to_contain_text(text)


@pytest.mark.slow
def test_people_see_only_what_their_roles_allow_and_can_sign_out(sign_in):
    for roles, sections in {
        (): ["My privacy"],
        ("reader",): ["Rules", "Playground", "Redaction", "My privacy"],
        ("auditor",): ["Overview", "Audit", "My privacy"],
    }.items():
        page = sign_in(*roles)
        expect(page.get_by_label("Sections").get_by_role("link")).to_have_text(sections)
        expect(page.locator("[aria-current]").first).to_have_text(sections[0])
    assert page.evaluate("document.cookie") == ""
    assert page.goto("/console/rules").status == 403
    press(page, "Sign out")
    page.goto("/console/audit?outcome=BLOCK")
    fill(page, Token="not.a.token")
    press(page, "Sign in")
    says(page, "is malformed", "alert")


@pytest.mark.slow
def test_from_the_overview_to_a_denied_actors_events(sign_in, server, workspace):
    page = sign_in("admin")
    expect(page.get_by_text("No decisions in this time")).to_be_visible()
    furnish(server, workspace)
    follow(page, "7 days")
    expect(page.locator("#decisions")).to_have_text("7")
    expect(page.locator("#waiting")).to_have_text("2")
    expect(page.locator("#verified")).to_contain_text("Intact")
    expect(page.locator(".legend li")).to_have_text(
        ["Allow 2", "Redact 1", "Ask a human 2", "Block 2"]
    )
    expect(page.get_by_role("link", name="Many denials")).to_be_visible()
    follow(page.locator(".ranking").first, "support-bot")
    expect(page.locator("tbody tr")).to_have_count(4)


@pytest.mark.slow
def test_a_rule_from_a_template_is_checked_saved_switched_and_rolled_back(sign_in, admin):
    admin.add_rule("other", "BLOCK", var_is("tool", "x"))
    admin.decide(CALL)
    page = sign_in("admin")
    page.goto("/console/rules/templates")
    follow(page, "Allow-list of tools")
    fill(page, Agent="helper", Tools="list_events, read_event")
    press(page, "Continue")
    condition = page.get_by_label("Condition").input_value()
    fill(page, Id="calendar/read", Description="Typed once", Condition='{"=": [1, 1]}')
    press(page, "Check the effect")
    expect(page.get_by_label("Condition")).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_label("Condition")).to_be_focused()
    expect(page.get_by_label("Description")).to_have_value("Typed once")
    fill(page, Condition=condition.replace('"agent"', '"agnet"'))
    press(page, "Check the effect")
    expect(page.locator("#effect")).to_contain_text("did you mean agent?")

    # What is saved must be what was shown.
    fill(page, Condition=condition)
    press(page, "Save")
    expect(page.locator("#newlyPermitted")).to_have_text("1")
    assert admin.decide(CALL)["effect"] == "deny"
    fill(page, Why="The calendar needs it.")
    press(page, "Save")
    expect(page.locator(".rule").last).to_contain_text(
        'When the agent is "helper" and the tool is one of "list_events", "read_event".'
    )
    assert admin.decide(CALL)["effect"] == "permit"

    fill(page, Search="CALENDAR")
    press(page, "Filter")
    page.get_by_role("switch").press("Space")
    expect(page.get_by_role("switch")).to_have_text("Off")
    expect(page.get_by_role("switch")).to_be_focused()
    assert admin.decide(CALL)["effect"] == "deny"
    follow(page, "Versions")
    follow(page, "Version 2")
    expect(page.get_by_text("The calendar needs it.")).to_be_visible()
    follow(page, "Roll back to this…")
    expect(page.locator(".after")).to_contain_text("true")
    press(page, "Roll back")
    says(page, "Version 4 restores version 2")
    assert admin.decide(CALL)["effect"] == "permit"


@pytest.mark.slow
def test_an_edit_does_not_overwrite_anothers_unknowingly_and_a_rule_can_go(sign_in, admin):
    admin.add_rule("r", condition=var_is("tool", "t"), limit={"max": 5, "per": "1h"})
    page = sign_in("admin")
    page.goto("/console/rules/edit?id=r")
    fill(page, Priority="7")
    press(page, "Check the effect")
    admin.put("/api/policies/r", json={"description": "Theirs"})
    press(page, "Save")
    says(page, "has changed this rule", "alert")
    press(page, "Check the effect")
    expect(page.locator(".before")).to_contain_text(["Theirs", "0"])
    press(page, "Save")
    says(page, "r is saved")
    saved = admin.get("/api/policies/r").json()
    assert (saved["priority"], saved["limit"]["max"]) == (7, 5)
    follow(page, "r")
    press(page, "Delete…")
    press(page, "Delete the rule")
    expect(page.get_by_text("No rules yet")).to_be_visible()


@pytest.mark.slow
def test_a_contributor_proposes_and_others_review_and_apply(sign_in, admin):
    admin.decide(CALL)
    page = sign_in("contributor")
    follow(page, "New rule")
    fill(page, Id="events", Condition=json.dumps(var_is("tool", "list_events")))
    press(page, "Check the effect")
    expect(page.get_by_role("button", name="Save")).to_have_count(0)
    fill(page, Why="It is refused all day.")
    press(page, "Propose for review")
    expect(page.get_by_role("button", name="Approve")).to_have_count(0)
    other = sign_in("applier", sub="user:bo")
    other.goto("/console/proposals")
    follow(other, "Add the rule events")
    expect(other.locator("#newlyPermitted")).to_have_text("1")
    fill(other, Comment="Fine by me.")
    press(other, "Apply")
    says(other, "Nobody has approved", "alert")
    expect(other.get_by_role("alert")).to_be_focused()
    press(other, "Approve")
    expect(other.locator(".facts")).to_contain_text("Fine by me.")
    press(other, "Apply")
    expect(other.locator("#status")).to_have_text("Applied")
    assert admin.decide(CALL)["effect"] == "permit"


def test_a_request_is_tried_explained_and_kept_as_a_test(sign_in, admin):
    admin.add_rule("few", condition={"<": [{"var": "args.n"}, 5]})
    page = sign_in("admin")
    follow(page, "Playground")
    fill(page, Request='{"tool": "t"')
    press(page, "Decide")
    expect(page.get_by_label("Request")).to_have_value('{"tool": "t"')
    fill(page, Request='{"tool": "t"}')
    press(page, "Decide")
    expect(page.locator("#answer")).to_contain_text("Absent: args.n")
    fill(page, Request='{"tool": "t", "args": {"n": 1}}', Name_for_a_test="One is few")
    press(page, "Save as a test")
    says(page, "has changed", "alert")
    page.get_by_label("Name for a test").press("Enter")
    follow(page, "One is few")
    expect(page.locator("#answer h2")).to_contain_text("Permit")
    assert admin.decisions() == []
    assert admin.delete("/api/policies/few").status_code == 422
    press(page, "Remove One is few")
    says(page, "removed")
    assert admin.delete("/api/policies/few").is_success


@pytest.mark.slow
def test_on_a_phone_the_inbox_updates_and_arguments_are_edited(sign_in, admin):
    admin.add_rule("ask-first", "REQUIRE_APPROVAL")
    page = sign_in("reviewer", viewport=PHONE, is_mobile=True, has_touch=True)
    follow(page, "Approvals")
    expect(page.get_by_text("Nothing waits for you")).to_be_visible()
    refund = {"tool": "refund", "agent": "bot", "args": {"amount": 900}}
    approval_id = admin.decide(refund)["obligations"]["approval"]["id"]
    card = page.locator(f"#request-{approval_id}")
    expect(card).to_contain_text("bot wants to call refund")
    expect(card).to_contain_text("ask-first")
    card.get_by_text("Edit the arguments").tap()
    fill(card, Arguments='{"amount": 90')
    admin.decide(CALL)
    expect(page.get_by_role("article")).to_have_count(2)
    press(card, "Approve")
    expect(card.get_by_label("Arguments")).to_have_value('{"amount": 90')
    fill(card, Arguments='{"amount": 90}')
    press(card, "Approve")
    says(page, "Approved.")
    redeemed = admin.decide(refund | {"approval_id": approval_id})
    assert redeemed["obligations"]["args"] == {"amount": 90}
    press(page, "Deny")
    follow(page, "Resolved")
    expect(page.locator("article .tag")).to_have_text(["Denied", "Used"])


@pytest.mark.slow
def test_a_busy_inbox_keeps_what_still_waits_and_swaps_no_arguments(sign_in, admin):
    def ask(**args):
        return admin.decide(CALL | {"args": args})["obligations"]["approval"]["id"]

    admin.add_rule("ask", "REQUIRE_APPROVAL", approval={"stages": [{"count": 2}]})
    # As a form, this is larger than a request may be.
    large, edited = ask(text="é" * 200_000), ask(n=900)
    page = sign_in("reviewer")
    follow(page, "Approvals")
    admin.post(f"/api/approval-requests/{edited}/approve", json={"approvedArgs": {"n": 9}})
    expect(page.locator(f"#request-{edited} .tag")).to_contain_text("Edited since")
    expect(page.locator(f"#request-{edited} pre")).to_contain_text("900")
    for n in range(25):
        ask(other=n)
    expect(page.get_by_role("article")).to_have_count(27)
    press(page.locator(f"#request-{large}"), "Approve")
    says(page, "It needs more people")


@pytest.mark.slow
def test_the_inbox_stays_live_on_both_sides_of_next(sign_in, admin):
    def ask(n):
        return admin.decide(CALL | {"agent": f"bot{n}"})["obligations"]["approval"]["id"]

    admin.add_rule("ask", "REQUIRE_APPROVAL")
    asked = [ask(n) for n in range(28)]
    page = sign_in("reviewer")
    follow(page, "Approvals")
    # This brings one more card onto the first page, and Next must move past it.
    admin.post(f"/api/approval-requests/{asked[-1]}/deny")
    expect(page.get_by_role("article")).to_have_count(26)
    follow(page, "Next")
    expect(page.get_by_role("article")).to_have_count(2)
    admin.post(f"/api/approval-requests/{asked[1]}/deny")
    expect(page.locator(f"#request-{asked[1]} .tag")).to_have_text("No longer listed")
    press(page.locator(f"#request-{asked[0]}"), "Deny")
    expect(page.get_by_text("No older requests")).to_be_visible()
    follow(page, "First page")
    expect(page.get_by_role("article")).to_have_count(25)


def test_an_auditor_filters_exports_and_verifies(sign_in, admin, shared_database):
    admin.add_rule("few", condition={"<": [{"var": "args.n"}, 5]})
    wanted = admin.decide({"tool": "t", "agent": "=1+1", "args": {"n": 9}})["decision_id"]
    admin.decide(CALL)
    page = sign_in("auditor")
    follow(page, "Audit")
    fill(page, Actor="=1+1", From="yesterday")
    press(page, "Filter")
    says(page, "must be a date", "alert")
    fill(page, From="")
    press(page, "Filter")
    expect(page.locator("tbody tr")).to_have_count(1)
    assert page.url.endswith("/console/audit?actor_id=%3D1%2B1")
    with page.expect_download() as download:
        press(page, "Export CSV")
    (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["id"], row["actor_id"]) == (wanted, "'=1+1")
    page.locator("tbody a").click()
    expect(page.locator("#why")).to_contain_text("the argument n is less than 5")
    expect(page.locator("#proof")).to_contain_text("is as it was sealed")
    follow(page, "Events")
    press(page, "Verify the log")
    expect(page.locator("h1")).to_have_text("The log is intact")

    with ThreadPoolExecutor(1) as pool:
        change = f"UPDATE audit_detail SET actor_id = 'other' WHERE id = '{wanted}'"
        pool.submit(tamper, shared_database, change).result()
    follow(page, "Events")
    press(page, "Verify the log")
    follow(page, wanted)
    expect(page.locator("#proof")).to_contain_text("its details differ")


@pytest.mark.slow
def test_a_report_and_an_alert_rule(sign_in, admin):
    page = sign_in("admin")
    page.goto("/console/audit/alerts")
    fill(page, Name="Denials", This_many_events="1", Within="soon")
    press(page, "Add the rule")
    fill(page, Within="5m")
    # Two presses, of which the first has reached the server and had no answer yet.
    page.route("**/alerts", lambda r: r.fulfill(status=204 * r.fetch().ok), times=1)
    with page.expect_response("**/alerts"):
        press(page, "Add the rule")
    press(page, "Add the rule")
    follow(page, "Alerts")
    admin.decide(CALL)
    admin.post("/api/audit/check-alerts")
    press(page, "Delete Denials")
    expect(page.get_by_role("link", name="Denials")).to_be_visible()
    assert admin.get("/api/audit/alert-rules").json() == []
    follow(page, "Reports")
    fill(page, Title="December")
    press(page, "Make a draft")
    press(page, "Make final")
    says(page, "final")
    follow(page, "December")
    expect(page.locator("body")).to_contain_text("helper")


@pytest.mark.slow
def test_a_pattern_is_previewed_as_it_is_typed_then_saved(sign_in, admin):
    page = sign_in("admin")
    follow(page, "Redaction")
    fill(page, Sample_text="jo@example.com has TCK-7", Pattern="(?<=a)b")
    expect(page.locator("#preview .banner")).to_contain_text("pattern")
    fill(page, Pattern=r"TCK-\d+", Replacement="[TICKET]", Name="Tickets")
    expect(page.locator("#redacted")).to_have_text("[EMAIL_REDACTED] has [TICKET]")
    assert admin.get("/api/redaction-patterns").json() == []
    press(page, "Save")
    says(page, "saved")
    assert admin.post("/api/redact", json={"data": "TCK-1"}).json()["data"] == "[TICKET]"
    page.get_by_role("switch").click()
    says(page, "switched off")
    assert admin.post("/api/redact", json={"data": "TCK-1"}).json()["data"] == "TCK-1"


@pytest.mark.slow
def test_an_owner_consents_sets_terms_confirms_exports_and_erases(sign_in, admin):
    def ask(actor_type, actor_id, action, kind, name, **args):
        return admin.decide(
            {
                "actor": {"actor_type": actor_type, "actor_id": actor_id},
                "action": action,
                "resource": {"type": kind, "id": name},
                "args": args,
                "context": {"owner_id": "user:ada", "accepts_obligations": True},
            }
        )

    admin.add_rule("all")
    permissions = ["data:read:events", "data:write:events"]
    admin.post("/api/plugin-manifests", json={"id": "cal", "permissions": permissions})
    page = sign_in()
    page.get_by_label("data:read:events").check()
    press(page, "Allow the ticked")
    says(page, "given")
    effects = [ask("plugin", "cal", act, "events", "e")["effect"] for act in ("read", "write")]
    assert effects == ["permit", "deny"]
    press(page.locator("#plugins"), "Withdraw")
    says(page, "withdrawn")
    assert ask("plugin", "cal", "read", "events", "e")["reason"] == "consent_required"

    press(page, "Give consent")
    fill(page, Monthly_budget="lots", Kind_of_data_2="health")
    press(page, "Save AI settings")
    expect(page.get_by_label("Kind of data 2")).to_have_value("health")
    fill(page, Monthly_budget="10")
    page.get_by_label("Ask me before the AI changes").check()
    press(page, "Save AI settings")
    page.get_by_label("Email", exact=True).check()
    press(page, "Add the rule")
    says(page, "redaction rules are saved")
    call = {"domains": ["work"], "estimated_cost": "2.5", "text": "jo@example.com"}
    redacted = ask("service", "ai", "execute", "llm", "x:y", **call)["obligations"]["redact"]
    assert redacted["args"]["text"] == "[EMAIL_REDACTED]"
    waiting = ask("service", "ai", "write", "llm", "x:y", **call)["obligations"]["approval"]["id"]
    page.reload()
    expect(page.locator("#spent")).to_contain_text("2.5 spent")
    expect(page.locator("#uses")).to_contain_text("ai: 1")
    press(page, "Approve")
    says(page, "Approved.")
    assert admin.get(f"/api/approval-requests/{waiting}").json()["status"] == "approved"

    with page.expect_download() as download:
        press(page, "Download my data")
    assert json.loads(download.value.path().read_text())["ai"]["monthlyBudget"] == "10"
    follow(page, "Erase my data…")
    page.get_by_label("to confirm").fill("yes")
    press(page, "Erase my data")
    says(page, "the word erase", "alert")
    assert admin.events(owner_id="user:ada")
    page.get_by_label("to confirm").fill("erase")
    press(page, "Erase my data")
    expect(page.locator("h1")).to_have_text("Your data is erased")
    assert admin.events(owner_id="user:ada") == []
