"""Next leads to the rest of a list, whatever has become of the page before."""

import re

import pytest

from tests.support.forms import visitor
from tests.support.server import token


@pytest.fixture
def visit(server, workspace):
    return visitor(server, token("admin", sub="user:ada", workspace=workspace))


def next_link(page):
    return next((link for link in page.links if "cursor=" in link), None)


def numbers(page):
    return [int(number) for number in dict.fromkeys(re.findall(r"item(\d\d)", page.text))]


def test_approvals(visit, admin):
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    asked = [admin.decide({"tool": "t", "agent": f"item{n:02}"}) for n in range(27)]
    first = visit("/console/approvals")
    assert numbers(visit("/console/approvals?offset=25")) == [1, 0]
    for decision in asked[-2:]:
        admin.post(f"/api/approval-requests/{decision['obligations']['approval']['id']}/deny")
    rest = visit(next_link(first))
    assert (numbers(rest), next_link(rest)) == ([1, 0], None)


def test_proposals(visit, admin):
    admin.add_rule("old")
    change = {"reason": "Unused.", "changes": {"remove": ["old"]}}
    made = [admin.post("/api/proposals", json=change | {"title": f"item{n:02}"}) for n in range(22)]
    first = visit("/console/proposals?status=open")
    for proposal in made[1:3]:
        admin.post(f"/api/proposals/{proposal.json()['id']}/withdraw")
    rest = visit(next_link(first))
    assert (numbers(rest), next_link(rest)) == ([0], None)


def test_rules(visit, admin):
    ids = [f"item{n:02}".ljust(512, "x") for n in range(53)]
    rules = [
        {"id": id, "action": "ALLOW", "condition": True, "priority": -(n // 4)}
        for n, id in enumerate(ids)
    ]
    assert admin.post("/api/policies/import", json={"rules": rules}).is_success
    link = next_link(visit("/console/rules"))
    for gone in (ids[0], ids[49]):
        assert admin.delete(f"/api/policies/{gone}").is_success
    assert (numbers(visit(link)), next_link(visit(link))) == ([50, 51, 52], None)
    for gone in ids[50:]:
        admin.delete(f"/api/policies/{gone}")
    assert "No more rules" in visit(link).text
    assert visit(link.replace("/rules", "/approvals")).status == 400
