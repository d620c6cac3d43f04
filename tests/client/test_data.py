"""The client's plans, relationships and entities."""

import socket
from datetime import UTC, date, datetime, timedelta, timezone
from uuid import UUID

import pytest

from pdp.client import Refused, Unavailable, _calls, _flows, question, relationship
from tests.client.relay import Relay
from tests.support.relationships import Drive

APP = ("evaluator", "relationship_manager")
ANN_VIEWS = relationship(("document", 7), "viewer", ("user", "ann"))
LIST = question("ann", "viewer", "document")


@pytest.fixture
def drive(server):
    return Drive(server)


@pytest.fixture
def pdp(server, drive, connect):
    return connect(server.url, APP, drive.workspace)


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(_calls, "_RETRY_PAUSES", (0.0, 0.0))


def test_building_a_relationship():
    in_paris = datetime(2031, 1, 1, 1, tzinfo=timezone(timedelta(hours=1)))
    built = relationship(("folder", UUID(int=1)), "viewer", ("group", 5, "m"), expires_at=in_paris)
    assert built == {
        "resource": {"type": "folder", "id": "00000000-0000-0000-0000-000000000001"},
        "relation": "viewer",
        "subject": {"type": "group", "id": "5", "relation": "m"},
        "expiresAt": "2031-01-01T01:00:00+01:00",
    }
    with pytest.raises(ValueError, match="time zone"):
        relationship(("d", 1), "viewer", ("user", 1), expires_at=in_paris.replace(tzinfo=None))
    with pytest.raises(TypeError, match="must be a datetime"):
        relationship(("d", 1), "viewer", ("user", 1), expires_at=date(2031, 1, 1))


@pytest.mark.parametrize("party", ["an", "ann", ("user",), ("user", None), ("user", True)])
def test_a_malformed_resource_or_subject_is_an_error(party):
    with pytest.raises(TypeError, match="subject"):
        relationship(("document", 1), "viewer", party)
    with pytest.raises(TypeError, match="resource"):
        relationship(party, "viewer", ("user", 1))


def test_written_relationships_reach_decisions_and_plans(pdp, drive):
    assert pdp.plan(LIST).kind == "never"
    hour = timedelta(hours=1)
    now = datetime.now(UTC)
    batch = [
        relationship(("group", 1), "member", ("user", "ann")),
        relationship(("document", 7), "viewer", ("group", 1, "member"), expires_at=now + hour),
        relationship(("document", 8), "viewer", ("user", "*")),
        relationship(("document", 9), "viewer", ("user", "ann"), expires_at=now - hour),
    ]
    assert pdp.change_relationships(write=batch) == {"written": 4, "deleted": 0, "unchanged": 0}
    assert pdp.change_relationships(write=iter(batch))["unchanged"] == 4
    decisions = pdp.evaluate_many([question("ann", "viewer", "document", n) for n in (7, 8, 9)])
    assert [*map(bool, decisions)] == [True, True, False]

    plan, direct = pdp.plan(LIST), drive.plan("user/ann", "viewer", "document")
    assert (plan.kind, plan.condition) == ("conditional", direct["condition"])
    assert plan.policy_version == direct["policy_version"]
    assert plan.decision_id in [event["id"] for event in drive.admin.events()]

    swapped = pdp.change_relationships(write=[ANN_VIEWS], delete=batch[:1])
    assert swapped == {"written": 1, "deleted": 1, "unchanged": 0}
    drive.admin.add_rule("all", priority=9)
    assert pdp.plan(LIST).kind == "always"


def test_a_refused_batch_writes_nothing(server, pdp, drive, connect):
    misspelt = relationship(("document", 7), "veiwer", ("user", "bob"))
    with pytest.raises(Refused, match=r"400: write\[1\].*did you mean viewer"):
        pdp.change_relationships(write=[ANN_VIEWS, misspelt])
    too_many = [relationship(("document", n), "viewer", ("user", "a")) for n in range(1001)]
    with pytest.raises(Refused, match="PDP_MAX_BATCH_ITEMS") as refusal:
        pdp.change_relationships(write=too_many)
    assert (refusal.value.status, refusal.value.reason) == (413, "request_refused")
    with pytest.raises(Refused, match="relationship_manager"):
        connect(server.url, workspace=drive.workspace).change_relationships(write=[ANN_VIEWS])
    with pytest.raises(TypeError, match="a list"):
        pdp.change_relationships(write=ANN_VIEWS)
    assert drive.stored() == []


def test_listing_follows_the_cursor_and_its_result_can_be_deleted(pdp, monkeypatch):
    monkeypatch.setattr(_flows, "_PAGE_SIZE", 2)
    odd = "a/b?c=d&e %41+é#"
    shared = [relationship(("document", odd), "viewer", ("user", n)) for n in range(5)]
    pdp.change_relationships(write=[ANN_VIEWS, *shared])
    assert pdp.list_relationships(resource_id=7) == [ANN_VIEWS]
    assert pdp.list_relationships(subject_id="nobody") == []
    listed = pdp.list_relationships(resource_type="document", resource_id=odd)
    assert sorted(listed, key=str) == shared
    assert pdp.change_relationships(delete=listed)["deleted"] == 5
    assert pdp.list_relationships() == [ANN_VIEWS]
    for filters in ({"resource_id": None}, {"resource": "7"}):
        with pytest.raises(TypeError, match="resource"):
            pdp.list_relationships(**filters)


def test_a_plan_that_is_refused_says_why(pdp, drive):
    with pytest.raises(Refused, match="must be left out"):
        pdp.plan(question("ann", "viewer", "document", 7))
    when = "related('viewer', resource.attributes.kind, resource.attributes.key + 'x')"
    drive.load(rules=[{"id": "computed", "action": "ALLOW", "when": when}])
    drive.write("user/ann viewer folder/ax")
    with pytest.raises(Refused, match="cannot be planned") as refusal:
        pdp.plan(LIST)
    assert (refusal.value.status, refusal.value.reason) == (422, "plan_not_expressible")


def test_each_call_raises_if_the_service_is_down(connect, quick_retries):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        pdp = connect(f"http://127.0.0.1:{not_listening.getsockname()[1]}")
        for call in (
            lambda: pdp.plan(LIST),
            lambda: pdp.change_relationships(write=[ANN_VIEWS]),
            lambda: pdp.list_relationships(),
            lambda: pdp.put_entity("document", 7),
            lambda: pdp.delete_entity("document", 7),
        ):
            with pytest.raises(Unavailable, match="ConnectError"):
                call()


def test_a_lost_answer_is_retried_and_junk_is_not_an_answer(server, drive, connect, quick_retries):
    with Relay(server.url, ["cut", "503", None, "junk", "503"]) as relay:
        pdp = connect(relay.url, APP, drive.workspace)
        assert pdp.change_relationships(write=[ANN_VIEWS])["unchanged"] == 1
        with pytest.raises(Unavailable):
            pdp.plan(LIST)
        assert pdp.plan(LIST).kind == "conditional"
        relay.shutdown()
    assert drive.stored() == [ANN_VIEWS]


def test_an_entity_is_created_replaced_and_deleted(server, admin, connect):
    pdp = connect(server.url, ["admin"])

    def stored():
        return {e["id"]: (e["attributes"], e["parent"]) for e in admin.get("/api/entities").json()}

    pdp.put_entity("doc", 7, {"a": 1, "b": 2}, parent=("folder", 3))
    assert stored() == {"7": ({"a": 1, "b": 2}, {"type": "folder", "id": "3"})}
    pdp.put_entity("doc", 7, {"a": 3})
    for odd in ("7/", "/7", "x/../7", "7?x", "7#x", "%37", "a b+é"):
        pdp.put_entity("doc", odd)
        assert odd in stored()
        pdp.delete_entity("doc", odd)
    for absent in ("..", "never stored"):
        pdp.delete_entity("doc", absent)
    with pytest.raises(ValueError, match="cannot contain /"):
        pdp.delete_entity("doc/x", 7)
    assert stored() == {"7": ({"a": 3}, None)}

    with pytest.raises(Refused, match=r"403: .*admin"):
        connect(server.url, APP).put_entity("doc", 8)
    with pytest.raises(Refused, match="404"):
        connect(f"{server.url}/wrong", ["admin"]).delete_entity("doc", 7)
    pdp.delete_entity("doc", 7)
    assert stored() == {}
