"""Writing and listing relationships, over HTTP."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.postgres import holding
from tests.support.relationships import ANN_TO_PLAN, RELATIONSHIPS, Drive, asking, link
from tests.support.server import EVALUATE, until

SHARE = "user/ann viewer document/plan"
ANN_VIEWS = ("user/ann", "viewer", "document/plan")


def test_a_write_is_idempotent_audited_and_no_policy_version(server):
    drive = Drive(server)
    app = drive.client("relationship_manager", sub="drive", type="service")
    version = drive.decide(*ANN_VIEWS)["policy_version"]

    def send(verb, text=SHARE, **fields):
        counts = app.post(RELATIONSHIPS, json={verb: [link(text, **fields)] * 2}).json()
        return counts["written"], counts["deleted"], counts["unchanged"]

    assert send("write") == (1, 0, 0)
    assert send("write", "human/ann viewer document/plan") == (0, 0, 1)
    assert drive.stored() == [link(SHARE, expiresAt=None)]
    assert drive.may("human/ann", "viewer", "document/plan")
    assert not drive.may("agent/ann", "viewer", "document/plan")
    assert send("write", expires_at="2999-01-01T02:00:00+02:00") == (1, 0, 0)
    assert drive.stored()[0]["expiresAt"].startswith("2999-01-01T00:00:00")
    assert [send("delete"), send("delete")] == [(0, 1, 0), (0, 0, 1)]

    answer = drive.decide(*ANN_VIEWS)
    assert (answer["effect"], answer["policy_version"]) == ("deny", version)
    events = drive.admin.events(event_type="relationship_changed")
    assert [(e["actor_id"], e["action"], e["resource_id"]) for e in events] == [
        ("drive", action, "plan") for action in ("write", "write", "delete")
    ]
    assert events[0]["details"]["subject"] == {"type": "user", "id": "ann"}
    assert drive.admin.post("/api/audit/verify").json()["ok"]


def test_the_next_decision_on_another_replica_sees_a_change(replicas):
    one, other = replicas[1]
    drive = Drive(one, *ANN_TO_PLAN[1:])
    asker = other.client("evaluator", workspace=drive.workspace)

    for verb, effect in [("write", "permit"), ("delete", "deny")] * 10:
        drive.write(ANN_TO_PLAN[0], verb=verb)
        assert asker.decide(asking(*ANN_VIEWS))["effect"] == effect


def test_a_relationship_expires_and_is_then_swept(replicas):
    database, (server, _) = replicas
    drive = Drive(server, *ANN_TO_PLAN[1:])
    ends = datetime.now(UTC) + timedelta(seconds=2)
    drive.write(link(ANN_TO_PLAN[0], expiresAt=ends.isoformat()))
    count = f"SELECT count(*) FROM relationships WHERE workspace = '{drive.workspace}'"

    assert drive.may(*ANN_VIEWS) or datetime.now(UTC) > ends
    until(lambda: not drive.may(*ANN_VIEWS))

    assert datetime.now(UTC) >= ends
    assert drive.plan("user/ann", "viewer", "document")["kind"] == "never"
    assert len(drive.stored()) == 2
    until(lambda: database.value(count) == 2)


@pytest.fixture(scope="module")
def untouched(server):
    return Drive(server, SHARE, types=[
        {"id": "group", "relations": {"member": "direct"}},
        {"id": "document", "relations": {"viewer": "direct", "can_read": "viewer"}},
    ])  # fmt: skip


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        (link("user/a viewer documnet/d"), "relation type; did you mean document?"),
        (link("user/a veiwer document/d"), "unknown relation; did you mean viewer?"),
        (link("group/g#members viewer document/d"), "unknown relation; did you mean member?"),
        (link("grupo/g#member viewer document/d"), "subject.type: unknown relation type"),
        (link("user/a can_read document/d"), "has no direct; these can be written: viewer"),
        (link("user/a viewer document/*"), "* stands for everyone only in a subject"),
        (link("group/*#member viewer document/d"), "cannot be given with the id *"),
        (link("user/ viewer document/d"), "subject.id: must not be empty"),
        (link("user/a\0 viewer document/d"), "NUL"),
        (link(f"user/{'😀' * 257} viewer document/d"), "longer than 1,024 bytes"),
        (link("user/a viewer document/d", expiresAt="31/01/2030"), "write[1].expiresAt"),
        (link("user/a viewer document/d", expiresAt="1896112800"), "and not a number"),
        (link(SHARE) | {"subject": "user:ann"}, 'such as {"type": "user"'),
        (link(SHARE) | {"subject": {"type": "group", "id": "g#member"}}, "not after #"),
        (link(SHARE) | {"subject": {"type": "group#member", "id": "g"}}, "not after #"),
        (link("user/a viewer document/d", expires="2030-01-01"), "did you mean expiresAt?"),
        (link("user/bob viewer document/d", expiresAt="2030-01-01"), "with another expiry"),
        (link(SHARE), "delete[0]: is also item 1 of write"),
    ],
)  # fmt: skip
def test_one_faulty_relationship_refuses_its_whole_batch(untouched, faulty, cause):
    batch = {"write": [link("user/bob viewer document/d"), faulty], "delete": [link(SHARE)]}

    response = untouched.admin.post(RELATIONSHIPS, json=batch)

    assert (response.status_code, cause in response.json()["error"]) == (400, True), response.text
    assert untouched.stored() == [link(SHARE, expiresAt=None)]


def test_any_text_is_an_id(server):
    drive = Drive(server)
    names = [
        "o'; --",
        'a"\\b',
        "{a,b}",
        "NULL",
        "%",
        " a ",
        "a#member",
        "😀" * 256,
        "\u202e",
        "A",
        "a",
    ]
    resources = [{"type": "document", "id": name} for name in names]
    drive.write(
        *({"resource": r, "relation": "viewer", "subject": r | {"type": "user"}} for r in resources)
    )

    for resource in resources:
        actor = {"actor_id": resource["id"], "actor_type": "user"}
        items = [{"resource": other} for other in resources]
        batch = {"actor": actor, "action": "viewer", "evaluations": items}
        answers = drive.admin.post("/internal/pdp/evaluations", json=batch).json()["evaluations"]
        assert [a["effect"] == "permit" for a in answers] == [r == resource for r in resources]
        assert len(drive.stored(subjectId=resource["id"])) == 1


@pytest.mark.parametrize("name", ["a\0", "x" * 5000, ""])
def test_an_id_that_cannot_be_stored_is_not_related(server, name):
    rule = {"id": "r", "action": "ALLOW", "when": '!related("banned", "document", args.id)'}
    drive = Drive(server, rules=[rule])

    assert drive.may("user/ann", "read", "page/1", args={"id": name})
    assert drive.plan("user/ann", "read", "page", args={"id": name})["kind"] == "always"


def test_what_a_type_no_longer_defines_gives_nothing_and_can_be_deleted(server):
    drive = Drive(server, *ANN_TO_PLAN)

    assert drive.admin.delete("/api/relation-types/group").is_success

    assert not drive.may(*ANN_VIEWS)
    drive.delete(*ANN_TO_PLAN[:2])
    assert len(drive.stored()) == 1


@pytest.mark.parametrize("kind", ["agent", "plugin", "device", None])
def test_only_humans_and_services_write(untouched, kind):
    caller = untouched.client("admin", "relationship_manager", sub="it", type=kind)

    for batch in ({"write": [link(f"{kind}/it viewer document/plan")]}, {"delete": [link(SHARE)]}):
        assert caller.post(RELATIONSHIPS, json=batch).status_code == 403

    assert untouched.stored() == [link(SHARE, expiresAt=None)]


def test_another_workspace_has_the_same_names_and_none_of_the_relationships(server):
    Drive(server, *ANN_TO_PLAN)
    other = Drive(server, *ANN_TO_PLAN[1:])

    assert not other.may(*ANN_VIEWS)
    assert other.plan("user/ann", "viewer", "document")["kind"] == "never"
    assert other.search("user", "viewer", "document/plan") == []
    assert len(other.stored()) == 2


@pytest.mark.parametrize(
    ("filters", "count"),
    [
        ({}, 13),
        ({"resourceType": "document", "resourceId": "1"}, 3),
        ({"subject_type": "human", "subject_id": "ann"}, 4),
        ({"relation": "editor"}, 8),
        ({"subjectRelation": "member"}, 5),
    ],
)
def test_a_list_is_filtered_and_can_be_emptied_while_it_is_paged(server, filters, count):
    shares = ("user/ann editor", "user/bob editor", "group/g#member viewer")
    links = [f"{share} document/{n}" for share in shares for n in range(4)]
    drive = Drive(server, *links, "group/g#member member group/all")
    seen, page = [], {"limit": 2}

    while page.get("cursor", "") is not None:
        response = drive.admin.get(RELATIONSHIPS, params=filters | page)
        seen += response.json()
        drive.delete(*response.json())
        page["cursor"] = response.headers.get("X-Next-Cursor")

    assert (len(seen), len(drive.stored())) == (count, 13 - count)


def test_a_misspelt_filter_does_not_list_everything(untouched):
    response = untouched.admin.get(RELATIONSHIPS, params={"subjectID": "a", "resourse_id": "b"})
    assert response.status_code == 400
    assert "did you mean" in response.json()["error"]


def test_batches_that_cross_are_applied_one_after_the_other(server):
    drive = Drive(server)
    links = [link(f"user/ann viewer document/{n}") for n in range(50)]

    with ThreadPoolExecutor(4) as pool:
        batches = [{"write": links[:: (-1) ** n]} for n in range(4)]
        answers = pool.map(lambda b: drive.admin.post(RELATIONSHIPS, json=b).json(), batches)

    assert sorted(answer["written"] for answer in answers) == [0, 0, 0, 50]


def test_only_a_decision_that_reaches_related_reads_the_table(server, shared_database):
    """With the table locked, any other decision goes through, and that one is never a permit."""
    rules = [
        {"id": "open", "action": "ALLOW", "priority": 9, "when": 'resource.id == "open"'},
        {"id": "ban", "action": "BLOCK", "when": 'related("banned") && action == "write"'},
        {"id": "rest", "action": "ALLOW", "when": 'related("viewer") || resource.id != "secret"'},
    ]
    drive = Drive(server, rules=rules)

    with holding(shared_database.superuser, "LOCK relationships"):
        assert drive.may("user/ann", "write", "document/open")
        assert drive.may("user/ann", "read", "document/plan")
        assert drive.may("user/ann", "write", "invoice/1")
        response = drive.admin.post(EVALUATE, json=asking("user/ann", "write", "document/plan"))

    assert (response.status_code, response.json()["effect"]) == (503, "deny")
    assert drive.may("user/ann", "write", "document/plan")
