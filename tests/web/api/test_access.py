"""Walks the table in `tests.support.routes` against a real server."""

import re
from functools import cache

import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount

from pdp.app import create_routes
from pdp.web.api.decisions.routes import ROUTES as DECISION_ROUTES
from tests.support.routes import ANYONE, PLUGIN, ROUTES
from tests.support.sample_workspace import MARK, PERSON, SampleWorkspace
from tests.support.server import new_workspace, token


def unmatched(app):
    """The routes that have no entry, and the entries that have no route."""
    lacking, used = [], set()
    for route in iter_route_contexts(app.routes):
        if isinstance(route.original_route, Mount):
            inside = f"GET {route.path}/"
            entries = {route.path: [e for e in ROUTES if e.line.startswith(inside)]}
        else:
            entries = {
                f"{method} {route.path}": [e for e in ROUTES if e.is_for(method, route.path)]
                for method in {*(route.methods or ["ANY"])} - {"HEAD"} or ["HEAD"]
            }
        lacking += [name for name, found in entries.items() if not found]
        used.update(entry.line for found in entries.values() for entry in found)
    return lacking, [entry.line for entry in ROUTES if entry.line not in used]


def test_every_route_has_an_entry_and_a_new_one_is_missed():
    app = create_routes()
    assert unmatched(app) == ([], [])
    assert {f"POST {path}" for path in DECISION_ROUTES} <= {entry.line for entry in ROUTES}
    added = ["PATCH /api/policies/{id}", "GET /api/policies/newest", "POST /console/rules"]
    for method, path in map(str.split, added):
        app.add_api_route(path, lambda: None, methods=[method], include_in_schema=False)
    assert unmatched(app) == (added, [])


class Callers:
    """They all have the `sub` of the objects' owner, so only role, type and workspace differ."""

    def __init__(self, server):
        self._client = server.with_token(None)
        self._token, self._session = cache(self._token), cache(self._session)

    def _token(self, who, workspace):
        kind, *roles = who.split()
        kind = None if kind == "untyped" else kind
        return token(*roles, sub=PERSON, type=kind, workspace=workspace)

    def _session(self, bearer):
        """The cookie, and the proof that goes with it."""
        cookie = f"pdp_session={bearer}" if bearer else ""
        page = self._client.get("/console/sign-in", headers={"Cookie": cookie})
        proof = re.search(r'name="_proof" value="(\w+)"', page.text)[1]
        return cookie or page.headers["Set-Cookie"].partition(";")[0], proof

    def send(self, entry, who=None, workspace=None):
        bearer = who and self._token(who, workspace)
        if entry.address.startswith("/console"):
            cookie, proof = self._session(bearer)
            form = None if entry.body is None else entry.body | {"_proof": proof}
            sent = {"headers": {"Cookie": cookie}, "data": form}
        else:
            sent = {"headers": {"Authorization": f"Bearer {bearer}"} if who else {}}
            sent["json"] = entry.body
        return self._client.request(entry.method, entry.address, **sent)


def held_in(database, workspace):
    """A digest of each table that a call could change, apart from what background jobs write."""
    tables = database.sql(
        "SELECT table_name::text AS name FROM information_schema.columns"
        " WHERE table_schema = 'public' AND column_name = 'workspace'"
        " AND table_name !~ '^(audit_(?!reports)|alert_|decision_counts|retention_runs|outbox)'"
    )
    rows = [f"SELECT '{t['name']}' AS name, t::text AS row FROM {t['name']} t" for t in tables]
    rows.append("SELECT 'alert_rules', body FROM alert_rules")
    rows.append("SELECT 'details', id::text FROM audit_detail")
    mine = [f"{query} WHERE workspace = $1" for query in rows]
    mine[-1] += " AND actor_id NOT LIKE 'pdp:%'"
    digests = "SELECT name, md5(string_agg(row, '' ORDER BY row)) FROM ({}) r GROUP BY 1 ORDER BY 1"
    return database.sql(digests.format(" UNION ALL ".join(mine)), args=(workspace,))


@pytest.mark.slow
def test_every_route_refuses_no_token_a_low_role_and_another_workspace(server, shared_database):
    home, callers, faults = SampleWorkspace(server, shared_database), Callers(server), []
    entries = []
    for entry in ROUTES:
        line, body = home.fill([entry.line, entry.body], fresh=entry.method != "GET")
        entries.append(entry._replace(line=line, body=body, abroad=entry.status_abroad))
    guarded = [entry for entry in entries if entry.who is not ANYONE]

    def expect(status, entry, who=None, workspace=home.name):
        response = callers.send(entry, who, workspace)
        if response.status_code != status:
            faults.append(f"{entry.line}: {who} got {response.status_code}, not {status}")
        return response

    def expect_no_leak(response, entry):
        known = (MARK, *(made for made in home.ids if made not in str(entry)))
        if entry.body is None or "credential" not in entry.body:
            faults.extend(f"{entry.line} shows {text}" for text in known if text in response.text)
        elif response.json().get("valid"):
            faults.append(f"{entry.line} vouches for another workspace's consent")

    before = held_in(shared_database, home.name)
    for entry in guarded:
        if entry.line.startswith("GET /console"):
            assert expect(303, entry).headers["Location"].startswith("/console/sign-in")
        else:
            expect_no_leak(expect(401, entry), entry)
        stranger = "plugin admin" if entry.who is PLUGIN else "human admin"
        expect_no_leak(expect(entry.abroad, entry, stranger, new_workspace()), entry)
    assert held_in(shared_database, home.name) == before

    refusals = [(entry, who) for entry in guarded for who in entry.who.refused]
    for entry, who in refusals:
        expect(403, entry, who)
    assert len(home.client.events(event_type="access_denied")) == len(refusals), faults
    after = held_in(shared_database, home.name)
    assert [table["name"] for table in after if table not in before] == ["details"]

    # The same requests work for those who may send them, so it was the caller that was refused.
    for entry in entries:
        first, *others = entry.who.admitted or [None]
        expect(entry.status, entry, first)
        for who in others:
            if (status := callers.send(entry, who, home.name).status_code) in (401, 403, 500):
                faults.append(f"{entry.line}: {who} got {status}")
    assert faults == []
