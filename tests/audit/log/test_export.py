import csv
import io
import json
from datetime import UTC, datetime

import httpx
import pytest

from pdp.audit.log.events import COLUMNS
from tests.support.events import decision_event, write_events
from tests.support.proxy import Proxy
from tests.support.server import Server


def by(actor_id, **fields):
    actor = {"actor_id": actor_id, "actor_type": "human"}
    return {"actor": actor, "action": "read", "resource": {"type": "doc", "id": "d"}, **fields}


def csv_rows(client, **filters):
    response = client.get("/audit/export", params={"event_type": "policy_evaluated", **filters})
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    assert response.content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


def test_the_three_formats_hold_the_same_events(admin):
    for name in ("Оля", 'a "quoted", name', "two\nlines", "line\u2028separator"):
        admin.decide(by(name, args={"name": name}))
    events = admin.decisions()
    ndjson = admin.get("/audit/export?format=ndjson&event_type=policy_evaluated").text
    assert [json.loads(line) for line in ndjson.splitlines()] == events
    rows = csv_rows(admin)
    assert list(rows[0]) == list(events[0]) == list(COLUMNS)
    assert [(row["id"], row["actor_id"], json.loads(row["args"])) for row in rows] == [
        (event["id"], event["actor_id"], event["args"]) for event in events
    ]


def test_an_empty_export_is_well_formed(admin):
    assert admin.events() == []
    assert csv_rows(admin) == []
    assert admin.get("/audit/export?format=ndjson&actor_id=nobody").text == ""


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t1", "\r1", " =1", "\uff1d1"])
def test_a_formula_is_text_in_csv_and_unchanged_in_json(admin, name):
    admin.decide(by(name) | {"action": name})
    (row,) = csv_rows(admin)
    assert row["actor_id"] == row["action"] == f"'{name}"
    assert admin.decisions()[0]["actor_id"] == name


def test_no_formula_appears_where_cells_split_at_semicolons_or_overflow(admin):
    admin.decide(by("a;=1+1;b", args={"long": "😀" * 20_000 + "=1+1"}))
    text = admin.get("/audit/export").text
    assert not any(cell.lstrip('" ').startswith("=") for cell in text.split(";"))
    (row,) = csv_rows(admin)
    assert len(row["args"].encode("utf-16-le")) // 2 <= 32_767
    assert row["args"].endswith("[cut: the JSON export has the rest]")


@pytest.mark.slow
def test_all_of_25000_events_come_oldest_first_even_on_one_timestamp(
    admin, shared_database, workspace
):
    start = 1_750_000_000_000_000
    events = [decision_event(microseconds=start + n // 5000) for n in range(25_000)]
    write_events(shared_database, workspace, events)
    expected = [event.id for event in sorted(events, key=lambda e: (e.microseconds, e.id))]
    assert [row["id"] for row in csv_rows(admin)] == expected
    assert [event["id"] for event in admin.decisions(actor_id="user:7")] == expected


def test_large_events_span_pages(admin, shared_database, workspace):
    events = [decision_event(args={"text": "x" * 900_000}) for _ in range(12)]
    write_events(shared_database, workspace, events)
    assert [event["id"] for event in admin.decisions()] == [event.id for event in events]


@pytest.mark.slow
def test_a_stream_that_breaks_does_not_look_complete(database):
    with Proxy(database.cluster.socket) as proxy, Server(**database.through(proxy.port)) as server:
        events = [decision_event(args={"text": "x" * 2000}) for _ in range(25_000)]
        write_events(database, "default", events)
        with server.client("auditor").stream("GET", "/audit/export") as response:
            chunks = response.iter_bytes()
            next(chunks)
            proxy.go_down()
            with pytest.raises(httpx.RemoteProtocolError):
                list(chunks)


def test_filters(admin):
    admin.add_rule("ann", condition={"==": [{"var": "actor.actor_id"}, "ann"]})
    for name in ("ann", "bob", "cy"):
        admin.decide(by(name))

    def actors(**filters):
        return [event["actor_id"] for event in admin.decisions(**filters)]

    assert actors(decision="PERMIT") == actors(rule_id="ann") == actors(outcome="allow") == ["ann"]
    assert actors(actorId=["cy", "bob"], resource_type="doc") == ["bob", "cy"]
    assert actors(actor_type="user", policy_version=1) == ["ann", "bob", "cy"]
    assert actors(actor_id="' OR 1=1 --") == []


@pytest.mark.parametrize(
    ("query", "days"),
    [
        ("from=2026-03-02", [2, 3]),
        ("to=2026-03-02", [1, 2]),
        ("from=2026-03-02&to=2026-03-02", [2]),
        ("to=2026-03-02T23:30:00Z", [1, 2]),
        ("to=2026-03-02t23:29:59.999z", [1]),
        ("from=2026-03-03T01:30:00+02:00", [2, 3]),
        ("from=2026-03-03 01:31+0200", [3]),
        ("from=2026-03-02T18:30:00-05:00", [2, 3]),
        ("from=2026-03-02 23:31", [3]),
    ],
)
def test_dates_as_people_type_them(admin, shared_database, workspace, query, days):
    moments = [datetime(2026, 3, day, 23, 30, tzinfo=UTC) for day in (1, 2, 3)]
    events = [decision_event(microseconds=int(m.timestamp()) * 10**6) for m in moments]
    write_events(shared_database, workspace, events)
    found = admin.get(f"/audit/export?format=json&{query}").json()
    assert [event["timestamp"] for event in found] == [
        f"2026-03-0{day}T23:30:00.000000Z" for day in days
    ]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("actorid=ann", "actorid: unknown filter; did you mean actor_id?"),
        ("actor_id=", "actor_id: must not be empty"),
        ("actor_id=%00", "NUL"),
        ("from=01/02/2026", "from: must be a date"),
        ("from=0001-01-01T00:00%2B10:00", "from: must be a date"),
        ("from=2026-02-01&to=2026-01-01", "starts later than it ends"),
        ("decision=maybe", "decision: must be one of permit, deny"),
        ("id=7", "id: must be a UUID"),
        ("policy_version=99999999999999999999", "policy_version: must be"),
        ("format=xml", "format: must be one of"),
    ],
)
def test_a_filter_that_cannot_be_read_is_an_error(admin, query, cause):
    response = admin.get(f"/audit/export?{query}")
    assert response.status_code == 400
    assert cause in response.json()["error"]


def test_exporting_is_audited(admin):
    admin.get("/audit/export?actor_id=ann&to=2026-01-31")
    (event,) = admin.events()
    assert (event["event_type"], event["actor_id"]) == ("audit_exported", "user:1")
    assert event["details"] == {
        "format": "csv",
        "filter": {"actor_id": ["ann"], "to": "2026-01-31T23:59:59.999999Z"},
    }
