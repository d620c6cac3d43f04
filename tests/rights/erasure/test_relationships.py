"""A person's relationships, in their export and their erasure."""

import pytest

from tests.support.relationships import ANN_TO_PLAN, DRIVE, Drive, link

WREN = "wren@example.org"
HERS = (f"user/{WREN} member group/sales", f"user/bob manager user/{WREN}")
OTHERS = (*ANN_TO_PLAN, "agent/helper viewer document/plan")
TYPES = [*DRIVE, {"id": "user", "relations": {"manager": "direct"}}]


def texts(shown):
    return sorted(
        str({key: one[key] for key in ("resource", "relation", "subject")}) for one in shown
    )


def the(*links):
    return texts(map(link, links))


def erase(drive, subject=WREN, **more):
    body = {"subject": subject, **more}
    response = drive.client("admin", sub="dpo").post("/admin/dsar/erase", json=body)
    assert response.status_code == 200, response.text
    return response.json()


def test_a_person_exports_and_erases_their_own(server):
    drive = Drive(server, *HERS, *OTHERS, types=TYPES)
    wren = drive.client(sub=WREN)

    assert texts(wren.get("/api/privacy/export").json()["relationships"]) == the(*HERS)
    assert wren.delete("/api/privacy/data").json()["erased"]["relationships"] == 2

    assert texts(drive.stored()) == the(*OTHERS)
    assert not drive.may(f"user/{WREN}", "viewer", "document/plan")


def test_an_admins_erasure_leaves_the_id_in_no_table(server, shared_database):
    spelt = ("user/Wren@Example.org editor document/plan", f"employee/{WREN} member group/sales")
    drive = Drive(server, *HERS, *spelt, *OTHERS, types=TYPES)
    drive.decide(f"user/{WREN}", "viewer", "document/plan")
    drive.decide("user/bob", "manager", f"user/{WREN}")
    drive.plan(f"user/{WREN}", "viewer", "document")
    drive.plan("user/bob", "manager", "user")

    answer = erase(drive)

    assert (answer["erased"]["relationships"], answer["kept"]) == (4, [])
    assert texts(drive.stored()) == the(*OTHERS)
    events = drive.admin.events()
    assert "wren" not in str(events).lower()
    changes = [event for event in events if event["event_type"] == "relationship_changed"]
    assert {event["actor_id"] for event in changes} == {"user:1"}
    assert sum(event["details"] is not None for event in changes) == len(OTHERS)
    assert drive.admin.post("/api/audit/verify").json()["ok"]


def test_erasing_oneself_lifts_no_ban(server):
    rules = [
        {"id": "ban", "action": "BLOCK", "when": 'related("banned")'},
        {"id": "view", "action": "ALLOW", "when": 'related("viewer") || resource.id == "open"'},
    ]
    bans = (f"user/{WREN} member group/barred", "group/barred#member banned document/open")
    drive = Drive(server, *bans, HERS[0], *ANN_TO_PLAN[1:], rules=rules)

    answer = drive.client(sub=WREN).delete("/api/privacy/data").json()

    (kept,) = (entry for entry in answer["kept"] if entry["kind"] == "relationship")
    assert kept["ids"] == [link(bans[0].replace("user/", "human/"))]
    assert drive.decide(f"user/{WREN}", "read", "document/open")["reason"] == "ban"
    assert not drive.may(f"user/{WREN}", "read", "document/plan")


def test_a_plain_word_erases_no_document_or_group_of_that_name(server):
    others = ("user/ann viewer document/will", "user/ann member group/will")
    drive = Drive(server, "user/will member group/sales", *others)

    erase(drive, "will")

    assert texts(drive.stored()) == the(*others)


def test_a_hold_on_the_other_party_keeps_a_relationship(server):
    drive = Drive(server, *HERS, types=TYPES)
    assert drive.admin.post("/admin/legal-holds", json={"subject": "bob", "reason": "c"}).is_success

    kept = erase(drive)["kept"]

    assert texts(drive.stored()) == the(HERS[1])
    assert [entry["count"] for entry in kept if entry["kind"] == "relationship"] == [1]


def test_a_number_erases_no_other_party_of_that_number_unless_the_admin_says_so(server):
    agents = "agent/42 viewer document/a"
    others = (agents, "customer/42 viewer document/a", "user/7 viewer document/42")
    drive = Drive(server, "user/42 viewer document/b", *others)

    kept = erase(drive, "42")["kept"]

    assert texts(drive.stored()) == the(*others)
    assert [entry["count"] for entry in kept if entry["kind"] == "relationship"] == [1]
    erase(drive, "42", includeMentions=True)
    assert texts(drive.stored()) == the(agents, others[2])


def test_an_erasure_lifts_no_ban_that_the_person_passes_on(server):
    types = [
        {"id": "user", "relations": {"blocked": "direct"}},
        {"id": "post", "relations": {"author": "direct", "banned": "blocked from author"}},
    ]
    rules = [
        {"id": "ban", "action": "BLOCK", "when": 'related("banned")'},
        {"id": "rest", "action": "ALLOW", "when": "true"},
    ]
    hers = (f"user/{WREN} author post/1", f"user/troll blocked user/{WREN}")
    drive = Drive(server, *hers, "user/bea@example.org author post/2", types=types, rules=rules)

    erase(drive)
    erase(drive, "bea@example.org")

    assert drive.decide("user/troll", "comment", "post/1")["reason"] == "ban"
    assert texts(drive.stored()) == the(*hers)


@pytest.mark.parametrize(
    ("fields", "stays"),
    [
        ({"when": 'action == "read" ? related("viewer") : related("editor")'}, False),
        ({"when": 'related("viewer") == true && false != related("viewer")'}, False),
        ({"when": 'args.ids.exists(i, related("viewer", "document", i))'}, False),
        ({"when": 'related("viewer") == false', "action": "BLOCK"}, False),
        ({"when": 'related("viewer") == false'}, True),
        ({"when": 'related("viewer") ? action == "read" : true'}, True),
        ({"when": 'related("viewer")', "obligations": {"watermark": True}}, True),
    ],
)
def test_only_what_a_rule_may_restrict_by_stays(server, fields, stays):
    rules = [{"id": "r", "action": "ALLOW", **fields}]
    drive = Drive(server, f"user/{WREN} viewer document/plan", rules=rules)

    erase(drive)

    assert bool(drive.stored()) == stays
