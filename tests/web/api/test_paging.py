"""Every paged list can be read to its end while it changes."""

import base64
from dataclasses import dataclass
from datetime import datetime

import pytest

from pdp.base.formats.cursors import Cursors
from tests.support.server import new_workspace

APPROVALS, PROPOSALS, ENTITIES = "/api/approval-requests", "/api/proposals", "/api/entities"
VERSIONS, LOGS, EVENTS = "/api/policy-versions", "/api/audit-logs", "/api/audit"
RECENT, TRAIL = f"{LOGS}/recent", f"{EVENTS}/provenance/tool/pay"
ARRAYS = (APPROVALS, PROPOSALS, ENTITIES, VERSIONS, RECENT)
LISTS = (*ARRAYS, LOGS, EVENTS, TRAIL)
BY_OFFSET = (APPROVALS, PROPOSALS, ENTITIES, LOGS, EVENTS)


@dataclass
class Page:
    ids: list
    cursor: str | None
    link: str | None


def read(client, address, **parameters):
    answer = client.get(address, params=parameters or None)
    assert answer.status_code == 200, answer.text
    body = answer.json()
    if isinstance(body, list):
        items, cursor = body, answer.headers.get("X-Next-Cursor")
    else:
        items, cursor = body.get("events", body.get("logs")), body["nextCursor"]
    ids = [item.get("id") or item["version"] for item in items]
    return Page(ids, cursor, answer.links.get("next", {}).get("url"))


def pages(client, address, **parameters):
    found = [read(client, address, **parameters)]
    while cursor := found[-1].cursor:
        found.append(read(client, address, **parameters, cursor=cursor))
    return [page.ids for page in found]


def refusal(client, address, **parameters):
    answer = client.get(address, params=parameters)
    assert answer.status_code == 400, answer.text
    return answer.json()["detail"]


def ask(admin, number):
    call = {"tool": "pay", "agent": f"bot{number}", "args": {"number": number}}
    return admin.decide(call)["obligations"]["approval"]["id"]


def fill(admin):
    """At least six items in every list."""
    admin.add_rule("ask", "REQUIRE_APPROVAL")
    for number in range(6):
        ask(admin, number)
        assert admin.post(ENTITIES, json={"type": "doc", "id": f"d{number}"}).is_success
        proposal = {"reason": "Unused.", "changes": {"remove": ["ask"]}}
        assert admin.post(PROPOSALS, json=proposal).is_success
    return admin


@pytest.fixture(scope="module")
def filled(server):
    """For the tests that only read."""
    return fill(server.client("admin", workspace=new_workspace()))


@pytest.mark.parametrize(
    ("address", "filters", "removal"),
    [
        (APPROVALS, {}, "POST {}/{}/deny"),
        (PROPOSALS, {"status": "open"}, "POST {}/{}/withdraw"),
        (ENTITIES, {"type": "doc"}, "DELETE {}/doc/{}"),
    ],
)
def test_the_rest_comes_after_the_first_page_has_left_the_list(admin, address, filters, removal):
    everything = read(fill(admin), address, **filters).ids
    first = read(admin, address, limit=3, **filters)
    for item in first.ids:
        assert admin.request(*removal.format(address, item).split()).is_success
    assert read(admin, first.link) == Page(everything[3:], None, None)
    assert read(admin, address, cursor=first.cursor, **filters).ids == everything[3:]
    assert len(everything) == 6


def test_new_items_repeat_nothing(admin):
    newest_first = (APPROVALS, VERSIONS, LOGS, RECENT, EVENTS)
    fill(admin)
    before = {at: (read(admin, at, limit=2), read(admin, at, limit=4)) for at in newest_first}
    ask(admin, 7)
    admin.add_rule("another", priority=-1)
    for address, (two, four) in before.items():
        assert read(admin, address, limit=2, cursor=two.cursor).ids == four.ids[2:]


def test_a_cursor_outlives_the_erasure_of_its_request(admin):
    everything = read(fill(admin), APPROVALS).ids
    first = read(admin, APPROVALS, status="all", limit=3)
    assert admin.post("/admin/dsar/erase", json={"subject": "bot3"}).is_success
    assert first.ids[-1] not in read(admin, APPROVALS, status="all").ids
    assert read(admin, first.link).ids == everything[3:]


@pytest.mark.parametrize(("address", "table"), [(APPROVALS, "approvals"), (PROPOSALS, "proposals")])
def test_items_of_one_moment_come_once_each(admin, shared_database, workspace, address, table):
    everything = read(fill(admin), address).ids
    tie = f"UPDATE {table} SET created_at = now() WHERE workspace = $1"
    shared_database.sql(tie, args=[workspace])
    assert pages(admin, address, limit=1) == [[item] for item in sorted(everything)]


@pytest.mark.parametrize("address", LISTS)
def test_pages_add_up_to_the_list_and_the_last_has_no_cursor(filled, address):
    everything = read(filled, address, limit=100).ids
    for limit in (2, len(everything) - 1, len(everything)):
        expected = [everything[at : at + limit] for at in range(0, len(everything), limit)]
        assert pages(filled, address, limit=limit) == expected


@pytest.mark.parametrize("address", BY_OFFSET)
def test_an_offset_leads_on_to_a_cursor_but_never_goes_with_one(filled, address):
    everything, page = read(filled, address).ids, read(filled, address, limit=2, offset=1)
    assert page.ids == everything[1:3]
    assert read(filled, address, cursor=page.cursor).ids == everything[3:]
    for offset in (0, 1):
        cause = refusal(filled, address, cursor=page.cursor, offset=offset)
        assert cause.startswith("offset: cannot be used with cursor")


def test_before_leads_on_to_a_cursor_but_never_goes_with_one(filled):
    page = read(filled, VERSIONS, limit=2, before=6)
    assert (page.ids, read(filled, page.link).ids) == ([5, 4], [3, 2])
    assert "cannot be used with cursor" in refusal(filled, VERSIONS, cursor=page.cursor, before=6)


def test_the_link_is_relative_and_keeps_the_filters(filled):
    page = read(filled, APPROVALS, status="all", limit=2, offset=1)
    assert page.link == f"{APPROVALS}?status=all&limit=2&cursor={page.cursor}"
    page = read(filled, f"{RECENT}?agentName=bot1&agentName=bot4&limit=1")
    assert page.link == f"{RECENT}?agentName=bot1&agentName=bot4&limit=1&cursor={page.cursor}"


def test_entities_with_awkward_names_are_paged(admin):
    kind = 'тип <a>; b="c", &%'
    ids = ["a", "a b", 'a"', "a\\", "A", "é", "😀" * 512, "😀" * 511 + "z"]
    entities = [{"type": type, "id": id} for type in (kind, "яма") for id in ids]
    assert admin.post("/api/policies/import", json={"entities": entities}).is_success
    found = [read(admin, ENTITIES, type=kind, limit=1)]
    while found[-1].link:
        found.append(read(admin, found[-1].link))
    assert sorted(page.ids[0] for page in found) == sorted(ids)
    assert len(read(admin, ENTITIES, limit=2**31 - 1).ids) == len(entities)


@pytest.mark.parametrize("address", LISTS)
def test_a_cursor_that_is_not_this_lists_is_refused_with_the_cause(filled, admin, address):
    cursor = read(filled, address, limit=1).cursor
    for garbled in ("x", "é", "\0", cursor[:-1], cursor[:-4], cursor + "A", f"{cursor} "):
        assert refusal(filled, address, cursor=garbled).startswith("cursor: is garbled")
    other = read(filled, APPROVALS if address == PROPOSALS else PROPOSALS, limit=1).cursor
    assert "another list" in refusal(filled, address, cursor=other)
    assert "another workspace" in refusal(admin, address, cursor=cursor)


@pytest.mark.parametrize(
    ("address", "name", "key"),
    [
        (APPROVALS, "approval requests", ["soon", "0" * 32]),
        (APPROVALS, "approval requests", [datetime.now().astimezone(), "no id"]),
        (ENTITIES, "entities", ["a", "b"]),
        (VERSIONS, "policy versions", [2**70]),
    ],
)
def test_a_well_formed_cursor_with_a_bad_key_is_refused(admin, workspace, address, name, key):
    assert "garbled" in refusal(admin, address, cursor=Cursors(name, ()).write(workspace, key))


@pytest.mark.parametrize("address", [EVENTS, TRAIL])
def test_a_cursor_of_the_first_release_still_works(filled, address):
    first, *rest = filled.get(address).json()["events"]
    cursor = base64.urlsafe_b64encode(f"{first['timestamp']} {first['id']}".encode())
    found = read(filled, address, cursor=cursor.decode().rstrip("="))
    assert found.ids == [event["id"] for event in rest]


def test_every_route_with_a_limit_documents_its_cursor(server):
    paths = server.anonymous.get("/openapi.json").json()["paths"]
    for path, operation in (
        (p, methods["get"]) for p, methods in paths.items() if "get" in methods
    ):
        names = {parameter["name"] for parameter in operation.get("parameters", ())}
        assert ("limit" in names) == ("cursor" in names), path
    for path in ARRAYS:
        assert paths[path]["get"]["responses"]["200"]["headers"].keys() == {"Link", "X-Next-Cursor"}
