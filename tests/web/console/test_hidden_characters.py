"""A name cannot pass for another by hiding characters, wherever a person reads it."""

import json
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from pdp.cli.policy import app
from tests.support.conditions import var_is
from tests.support.forms import crawl, visitor
from tests.support.server import token

NAME = "run_\u202eseton_daer\u3164"
SHOWN = "run_\\u202eseton_daer\\u3164"


def ask(admin):
    admin.add_rule(NAME, "REQUIRE_APPROVAL", var_is("tool", NAME), description=NAME, reason=NAME)
    call = {"tool": NAME, "agent": NAME, "plugin": NAME, "args": {NAME: NAME}}
    return call, admin.decide(call)["obligations"]["approval"]["id"]


@pytest.mark.slow
def test_a_card_shows_escapes_and_approves_the_true_arguments(sign_in, server, admin):
    call, approval_id = ask(admin)
    page = sign_in("reviewer")
    page.goto(f"{server.url}/console/approvals")
    card = page.locator(f"#request-{approval_id}")
    expect(card.get_by_role("heading")).to_contain_text(f"wants to call {SHOWN}")
    card.get_by_role("button", name="Approve").click()
    expect(page.get_by_text("Approved.")).to_be_visible()
    assert admin.decide(call | {"approval_id": approval_id})["obligations"]["args"] == call["args"]


def test_no_page_or_report_shows_a_hidden_character(server, workspace, admin):
    ask(admin)
    pages = crawl(visitor(server, token("admin", sub=f"user:{NAME}", workspace=workspace)))
    assert sum(SHOWN in page.text for page in pages.values()) > 5
    for address, page in pages.items():
        text = page.text
        for _, fields in page.forms:
            for area in fields.get("description", ()):
                text = text.replace(area, "", 1)
        assert "\u202e" not in text, address
    editor = next(page for address, page in pages.items() if "rules/edit?id=run" in address)
    assert f"With its hidden characters: {SHOWN}" in editor.text
    assert [NAME] in [fields.get("reason") for _, fields in editor.forms]

    period = {"from": "2020-01-01", "to": "9999-12-31"}
    report = admin.post("/api/audit/reports", json=period).json()
    html = admin.get(f"/api/audit/reports/{report['id']}?format=html").text
    assert (SHOWN in html, "\u202e" in html) == (True, False)
    assert admin.decisions()[0]["resource_id"] == NAME


@pytest.mark.slow
def test_the_command_line_shows_escapes(tmp_path):
    rule = {"id": NAME, "action": "ALLOW", "condition": {"var": "nowhere"}}
    (tmp_path / "config.yaml").write_text(json.dumps({"rules": [rule]}))
    printed = [
        subprocess.run(
            [sys.executable, "-c", "from pdp.cli import main; main()", "policy", "lint", path],
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        for path in (tmp_path / "config.yaml", tmp_path / f"{NAME}\x1b[2K")
    ]
    assert SHOWN in printed[0].stdout
    assert f"{SHOWN}\\u001b[2K" in printed[1].stderr


def test_tabs_and_line_breaks_are_shown_in_names_but_not_in_prose(server, workspace, admin):
    name, shown = "run_\nx\ty\t", "run_\\nx\\ty\\t"
    fields = {"description": "One.\nTwo &#9;", "reason": name, "category": name}
    admin.add_rule("asks", "REQUIRE_APPROVAL", var_is("tool", name), **fields)
    args = {"first": "a" * 60, "second": "b" * 60}
    admin.decide({"tool": name, "agent": name, "plugin": name, "args": args})
    pages = crawl(visitor(server, token("admin", workspace=workspace)))
    for address, page in pages.items():
        assert not re.search(r"run_\s", page.text), address
        assert not re.search(r"(?<!\")One\.\\n|Two \\t|[{,]\\n", page.text), address
    for path in ("approvals", "audit", "rules"):
        assert shown in pages[f"/console/{path}"].text
    forms = [form for page in pages.values() for _, form in page.forms]
    assert [name.replace("\n", "")] in [form.get("reason") for form in forms]

    period = {"from": "2020-01-01", "to": "9999-12-31"}
    report = admin.post("/api/audit/reports", json=period).json()
    html = admin.get(f"/api/audit/reports/{report['id']}?format=html").text
    assert (shown in html, name in html) == (True, False)
    assert "\\n" not in html.partition("<pre>")[2]


def test_a_name_cannot_start_a_line_of_a_commands_output(tmp_path):
    name = "a\nb\tc"
    rule = {"id": "r", "action": "BLOCK", "reason": name, "condition": {"missing": [name]}}
    config = tmp_path / "config.yaml"
    config.write_text(json.dumps({"rules": [rule]}))
    for command in (["lint"], ["explain", '{"tool": "t", "agent": "a"}', "--config"]):
        printed = CliRunner().invoke(app, [*command, str(config)]).output
        assert ("a\\nb\\tc" in printed, name in printed) == (True, False)
