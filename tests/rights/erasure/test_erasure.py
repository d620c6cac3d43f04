"""A person can erase what is theirs, and nobody can erase their own accountability."""

import json

import pytest

from pdp.rights.mentions import Person
from tests.support.dump import tables_naming
from tests.support.events import tamper
from tests.support.server import run_pdp, until

MINE, ANYONES = "/api/privacy/data", "/admin/dsar/erase"
REQUESTS = "/api/approval-requests"


def erase(admin, subject, **options):
    response = admin.post(ANYONES, json={"subject": subject, **options})
    assert response.status_code == 200, response.text
    return response.json()


def kept(answer, kind):
    return [i for entry in answer["kept"] if entry["kind"] == kind for i in entry["ids"]]


def event(home, decided):
    (found,) = home.admin.events(id=decided["decision_id"])
    return found


def problems(home):
    return home.admin.post("/api/audit/verify").json()["problems"]


def test_an_employee_erases_their_data_and_not_their_trail(home):
    me = home.owner_id
    own = home.ask(f"human/{me}", "read", "diary/d")
    profile = home.ask("human/bob", "read", f"profile/{me}", owner_id=None)
    trail = [
        home.ask(f"human/{me}", "read", "customer/c1", owner_id="carol"),
        home.ask(f"human/{me}", "read", "customer/c2", owner_id=None),
        home.client("evaluator", sub=me).decide(home.request(f"human/{me}", "read", "customer/c3")),
    ]
    before = [event(home, decided) for decided in trail]
    answer = home.owner.delete(MINE).json()
    assert [event(home, decided) for decided in trail] == before
    assert kept(answer, "accountability") == [decided["decision_id"] for decided in trail]
    assert (event(home, own)["actor_id"], event(home, profile)["resource_id"]) == (None, None)

    assert erase(home.admin, me)["kept"] == []
    assert [event(home, decided)["actor_id"] for decided in trail] == [None] * 3
    assert (tables_naming(home.database, me), problems(home)) == (set(), [])


@pytest.mark.parametrize(
    "subject", [None, "maria@x.example", "Maria@X.example", "user:maria@x.example"]
)
def test_an_admin_cannot_erase_their_own_changes(home, subject):
    maria = home.client("admin", sub="maria@x.example")
    maria.add_rule("mine")
    entities = [
        {"type": "human", "id": "maria@x.example", "attributes": {"roles": ["boss"]}},
        {"type": "device", "id": "mine", "attributes": {"owner_id": "maria@x.example"}},
    ]
    for entity in entities:
        assert maria.post("/api/entities", json=entity).is_success
    before = home.admin.events(actor_id="maria@x.example")
    answer = erase(maria, subject) if subject else maria.delete(MINE).json()
    assert home.admin.events(actor_id="maria@x.example", event_type="policy_changed") == before
    assert answer["erased"].get("auditDetails", 0) == 0


def test_an_admin_cannot_erase_their_trail_by_erasing_something_in_it(home):
    maria = home.client("admin", sub="maria")
    device = {"type": "device", "id": "maria", "attributes": {"owner_id": "nobody-1"}}
    maria.post("/api/entities", json=device)
    read = home.ask("human/maria", "read", "customer/c1", {"via": "crm-7"}, owner_id="carol")
    erase(maria, "nobody-1")
    assert event(home, read)["args"] == {"via": "crm-7"}
    for subject in ("crm-7", "carol"):
        assert kept(erase(maria, subject), "accountability") == [read["decision_id"]]
    assert event(home, read)["args"] == {"via": "crm-7"}
    erase(home.admin, "crm-7")
    left = event(home, read)
    assert (left["actor_id"], left["resource_id"], left["owner_id"]) == ("maria", "c1", "carol")


def test_erasing_oneself_takes_no_body(home):
    home.grant("analytics")
    refused = home.owner.request("DELETE", MINE, json={"subject": "bob", "dryRun": True})
    assert (refused.status_code, len(home.owner.get("/api/privacy/consents").json())) == (400, 1)


@pytest.mark.parametrize("by_admin", [False, True])
@pytest.mark.parametrize("subject", ["25000", "will"])
def test_an_id_that_is_also_an_amount_or_a_word_leaves_others_alone(home, subject, by_admin):
    home.admin.add_rule("ask", "REQUIRE_APPROVAL", priority=1)
    args = {"amount": 25000, "user_limit": "25000", "text": "I will send it", "tense": "will"}
    others = home.ask("human/bob", "pay", f"payment/{subject}", args, owner_id=None)
    own = home.ask("service/s", "read", "doc/d", owner_id=subject)
    person, before = home.client(sub=subject), event(home, others)
    assert "I will send it" not in person.get("/api/privacy/export").text
    answer = erase(home.admin, subject) if by_admin else person.delete(MINE).json()
    assert (event(home, others), event(home, own)["owner_id"]) == (before, None)
    pending = others["obligations"]["approval"]["id"]
    assert [request["id"] for request in home.admin.get(REQUESTS).json()] == [pending]
    assert {others["decision_id"], pending} <= set(kept(answer, "mention"))

    erase(home.admin, subject, includeMentions=True)
    assert event(home, others)["args"] is None
    assert len(home.admin.get(REQUESTS).json()) == 1


@pytest.mark.parametrize("by_admin", [False, True])
def test_a_live_counter_stays(home, by_admin):
    home.admin.add_rule("twice", priority=1, limit={"max": 2, "per": "1h", "by": "actor.actor_id"})

    def effects():
        return [home.ask(f"human/{home.owner_id}", "read", "doc/d")["effect"] for _ in range(2)]

    assert effects() == ["permit", "permit"]
    answer = erase(home.admin, home.owner_id) if by_admin else home.owner.delete(MINE).json()
    assert (effects(), len(kept(answer, "counter"))) == (["deny", "deny"], 1)


def test_a_budget_stays_until_its_month_ends(home):
    def reason():
        home.grant("ai_processing")
        return home.ask("service/ai", "execute", "llm/x:y", {"estimated_cost": 4})["reason"]

    home.owner.put(
        "/api/privacy/ai", json={"monthlyBudget": 5, "domains": {"*": "cloud", "x": "cloud"}}
    )
    assert reason() != "budget_exceeded"
    assert kept(home.owner.delete(MINE).json(), "budget") == [home.owner_id]
    assert home.owner.get("/api/privacy/ai").json()["domains"] == {"*": "cloud"}
    assert reason() == "budget_exceeded"
    home.owner.delete(MINE)
    for table in ("ai_settings", "ai_spending"):
        home.database.sql(
            f"UPDATE {table} SET expires_at = expires_at - interval '31 days' WHERE workspace = $1",
            args=[home.workspace],
        )
    until(lambda: home.owner.get("/api/privacy/ai").json()["spent"] == "0")
    assert tables_naming(home.database, home.owner_id) == set()


def test_erasing_one_person_never_hides_who_else_acted(home, tmp_path):
    maria, customer = home.client("admin", sub="maria"), home.owner_id
    maria.post("/api/policies/import", json={"entities": [{"type": "customer", "id": customer}]})
    read = home.ask("human/maria", "read", "file/diagnosis.pdf", {"q": "private"})
    report = home.admin.post("/api/audit/reports", json={"from": "2020-01-01", "to": "2999-01-01"})
    erase(home.admin, customer)

    assert home.admin.get("/api/policy-versions").json()[0]["author"] == "maria"
    content = home.admin.get(f"/api/audit/reports/{report.json()['id']}").json()
    assert [actor["actorId"] for actor in content["decisions"]["byActor"]] == ["maria"]
    assert content["policyChanges"]["newest"][0]["actorId"] == "maria"
    (left,) = home.admin.decisions(actor_id="maria")
    assert (left["resource_id"], left["owner_id"], left["args"]) == (None, None, None)
    assert home.admin.get("/api/audit-logs").is_success
    explained = home.admin.get(f"/api/decisions/{read['decision_id']}/explanation")
    assert (explained.status_code, "erased" in explained.text) == (409, True)
    assert problems(home) == []
    proven = tmp_path / "proven.ndjson"
    proven.write_bytes(home.admin.get("/audit/export?format=ndjson&proof=true").content)
    key = home.admin.get("/api/audit/keys").text.strip()
    assert run_pdp("audit", "verify", proven, "--key", key).stdout.startswith("OK")

    erase(home.admin, "maria")
    assert (home.admin.events(actor_id="maria"), problems(home)) == ([], [])


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE audit_detail SET actor_id = 'bob' WHERE id = '{left}'",
        "DELETE FROM audit_detail WHERE id = '{left}'",
        "UPDATE audit_detail SET salt = NULL, actor_id = 'bob' WHERE id = '{whole}'",
    ],
)
def test_a_change_to_what_an_erasure_left_is_noticed(home, change):
    ids = {
        "left": home.ask("human/maria", "read", "file/f")["decision_id"],
        "whole": home.ask("human/maria", "read", "file/f", owner_id=None)["decision_id"],
    }
    home.owner.delete(MINE)
    assert problems(home) == []
    tamper(home.database, statement := change.format(**ids))
    (problem,) = problems(home)
    assert problem["eventId"] in statement


@pytest.mark.parametrize("is_revoked", [False, True])
def test_her_devices_events_are_hers(home, is_revoked):
    device = home.owner.post("/api/devices", json={"name": "Phone"}).json()
    stored = {"type": "device", "id": "watch", "attributes": {"owner_id": home.owner_id}}
    home.admin.post("/api/entities", json=stored)
    place = {"lat": 50.45, "lon": 30.52, "sms": f"sms{home.workspace}"}
    phone = home.servers[0].with_token(device["token"])
    for client, name in ((phone, device["id"]), (home.service, "watch")):
        client.decide(
            home.request(f"device/{name}", "publish", "topic/device-events", place, owner_id=None)
        )
    if is_revoked:
        home.owner.delete(f"/api/devices/{device['id']}")
    for export in (
        home.owner.get("/api/privacy/export"),
        home.admin.get("/admin/dsar/export", params={"subject": home.owner_id}),
    ):
        assert [e["args"] for e in export.json()["events"]].count(place) == 2
    home.owner.delete(MINE)
    assert tables_naming(home.database, f"({place['sms']}|{device['id']})") == set()


SPELLINGS = [
    "Wren@Example.org",
    "https://x.example/?to=wren%40example.org",
    "next=%2F%3Fto%3Dwren%2540example.org",
    "q=mail+wren%40example.org",
    "first line\\nwren@example.org",
    '{"to": "wren\\u0040example.org"}',
    "wren&#64;example.org",
]


def test_an_id_is_found_in_any_spelling(home):
    def told(text):
        return home.ask("human/bob", "send", "mail/m", {"text": text}, owner_id=None)

    named, other = [told(text) for text in SPELLINGS], told("jo.wren@example.org")
    named.append(home.ask("human/WREN@example.org", "read", "doc/d", owner_id=None))
    home.client(sub="Wren@example.org").post("/api/privacy/consents", json={"purpose": "analytics"})
    answer = home.client(sub="wren@example.org").delete(MINE).json()
    listed = kept(answer, "mention") + kept(answer, "accountability")
    assert {decided["decision_id"] for decided in named} <= set(listed)
    assert len(kept(answer, "consent")) == 1

    assert erase(home.admin, "wren@example.org")["kept"] == []
    assert [event(home, decided)["args"] for decided in named] == [None] * len(named)
    assert event(home, other)["args"] == {"text": "jo.wren@example.org"}


@pytest.mark.parametrize("subject", ["Олена Коваль", 'a"b\\c d', "(x)[y]*+?", "x" * 256, "😀 1"])
def test_any_id_can_be_searched_for(home, subject):
    named = home.ask("human/bob", "send", "mail/m", {"text": f"to {subject}."}, owner_id=None)
    assert named["decision_id"] in kept(home.client(sub=subject).delete(MINE).json(), "mention")


def test_another_case_of_an_id_that_is_no_email_address_is_only_listed(home):
    other = home.ask("human/user:Bob7", "read", "doc/d", owner_id=None)
    assert kept(erase(home.admin, "user:bob7"), "mention") == [other["decision_id"]]


def test_an_erasure_that_found_nothing_says_so(home):
    answer = erase(home.admin, "nobody@example.org")
    assert (answer["found"], answer["message"][:21]) == (False, "Nothing names this id")
    home.grant("analytics")
    assert erase(home.admin, home.owner_id)["found"]


def test_an_attribution_is_listed_and_a_comment_on_their_request_is_erased(home):
    me, comment = home.owner_id, f"ill{home.workspace}"
    rule = {"id": "ask", "action": "REQUIRE_APPROVAL", "condition": True, "priority": 1}
    home.admin.post("/api/policies", json=rule, headers={"X-Source-Attribution": f"asked by {me}"})
    asked = home.ask(f"human/{me}", "read", "doc/d", owner_id=None)["obligations"]["approval"]
    home.admin.post(f"{REQUESTS}/{asked['id']}/deny", json={"comment": comment})
    (denial,) = home.admin.events(event_type="approval_denied")

    answer = home.owner.delete(MINE).json()
    assert asked["id"] in kept(answer, "accountability")
    assert kept(answer, "mention") == [denial["id"]]
    answer = erase(home.admin, me)
    assert answer["kept"] == [answer["kept"][0] | {"kind": "policy_version", "ids": ["2"]}]
    assert tables_naming(home.database, comment) == set()
    assert home.admin.events(id=denial["id"])[0]["actor_id"] == denial["actor_id"]


def test_erasures_and_holds_say_which_admin_ordered_them(home):
    maria = home.client("admin", sub="maria")
    hold = maria.post("/admin/legal-holds", json={"subject": "Ann@x.example", "reason": "r"}).json()
    assert [held["placedBy"] for held in home.admin.get("/admin/legal-holds").json()] == ["maria"]
    assert not erase(maria, "ann@x.example")["success"]
    maria.delete(f"/admin/legal-holds/{hold['id']}")
    erase(maria, "ann@x.example")
    erase(maria, "maria")
    maria.delete(MINE)
    everything = {"id": "all", "resourceType": "*", "retentionDays": 0, "action": "delete"}
    home.admin.post("/api/privacy/retention", json=everything)
    home.admin.post("/api/privacy/retention/all/run")
    orders = home.admin.events(actor_id="maria")
    assert sorted(order["event_type"] for order in orders) == (
        ["erasure_ordered"] * 3 + ["hold_changed"] * 2 + ["subject_erased"] * 3
    )
    assert "ann@" not in json.dumps(orders).lower()


@pytest.mark.parametrize(
    ("subject", "value", "is_sure"),
    [
        ("will", {"args": {"to": ["will"]}}, True),
        ("will", {"args": {"path": "/users/will/photo"}}, True),
        ("will", {"args": {"owner": {"id": "will"}}}, True),
        ("will", {"args": {"document": "will"}}, False),
        ("25000", {"args": {"customerId": 25000}}, True),
        ("25000", {"args": {"from": 0, "to": 25000}}, False),
        ("104729104729104729", {"args": {"text": "for 104729104729104729"}}, True),
        ("Ann Lee", {"args": {"text": "Dear Ann Lee,"}}, True),
    ],
)
def test_what_surely_names_someone(subject, value, is_sure):
    assert (Person(subject).is_in(value), Person(subject).is_surely_in(value)) == (True, is_sure)


def test_an_ownership_that_nobody_else_vouched_for_erases_nothing(home):
    eve = home.client("admin", sub="eve@x.example")
    eve.add_rule("ask", "REQUIRE_APPROVAL", {"==": [{"var": "action"}, "pay"]}, priority=1)
    mine = {"owner_id": "eve@x.example"}
    eve.post("/api/entities", json={"type": "customer", "id": "stored", "attributes": mine})
    home.ask("human/eve@x.example", "read", "customer/stored", owner_id="carol")
    asked = eve.decide(home.request("human/Eve@x.example", "pay", "customer/c", **mine))
    home.admin.post(f"{REQUESTS}/{asked['obligations']['approval']['id']}/deny")
    eve.post("/api/audit", json={"action": "export", "ownerId": "eve@x.example"})
    assert sum(eve.delete(MINE).json()["erased"].values()) == 0


def test_a_review_outlasts_its_reviewers_erasure_even_if_the_data_is_theirs(home):
    home.admin.add_rule("ask", "REQUIRE_APPROVAL", priority=1)
    request_id = home.ask("human/bob", "pay", "payment/p")["obligations"]["approval"]["id"]
    home.client("reviewer", sub=home.owner_id).post(f"{REQUESTS}/{request_id}/approve")
    answer = home.owner.delete(MINE).json()
    (review,) = home.admin.events(event_type="approval_given")
    assert review["actor_id"] == home.owner_id
    assert kept(answer, "accountability") == [review["id"], request_id]


@pytest.mark.parametrize("resource", ["customer/25000", "invoice/A1001"])
def test_a_resource_that_only_shares_ones_id_is_not_ones_own(home, resource):
    read = home.ask("human/bob", "read", resource, owner_id=None)
    answer = home.client(sub=resource.split("/")[1]).delete(MINE).json()
    assert kept(answer, "mention") == [read["decision_id"]]


def test_a_devices_events_stay_with_whoever_had_it(home):
    def publish(owner):
        entities = [{"type": "device", "id": "tab", "attributes": {"owner_id": owner}}]
        home.admin.post("/api/policies/import", json={"entities": entities})
        return home.ask(
            "device/tab", "publish", "topic/device-events", {"of": owner[0]}, owner_id=None
        )

    anns, bobs = publish("ann"), publish("bob")
    exported = home.client(sub="bob").get("/api/privacy/export").json()["events"]
    assert [e["args"] for e in exported if e["args"]] == [{"of": "b"}]
    home.client(sub="ann").delete(MINE)
    assert (event(home, anns)["args"], event(home, bobs)["args"]) == (None, {"of": "b"})


def test_a_hold_covers_the_held_persons_devices(home):
    device = home.owner.post("/api/devices", json={"name": "Phone"}).json()["id"]
    sent = home.ask(f"device/{device}", "publish", "topic/device-events", {"lat": 1}, owner_id=None)
    home.admin.post("/admin/legal-holds", json={"subject": home.owner_id, "reason": "r"})
    rule = {"id": "r", "resourceType": "*", "retentionDays": 0, "action": "delete"}
    home.admin.post("/api/privacy/retention", json=rule)
    home.admin.post("/api/privacy/retention/r/run")
    assert not erase(home.admin, device)["success"]
    assert event(home, sent)["args"] == {"lat": 1}


def test_a_comment_goes_with_a_request_that_mentioned_the_person(home):
    home.admin.add_rule("ask", "REQUIRE_APPROVAL", priority=1)
    args = {"to": "ann@x.example", "html": "&#" + "9" * 5000 + ";"}
    asked = home.ask("human/bob", "send", "mail/m", args, owner_id=None)["obligations"]["approval"]
    home.admin.post(f"{REQUESTS}/{asked['id']}/deny", json={"comment": f"ill{home.workspace}"})
    assert erase(home.admin, "ann@x.example")["kept"] == []
    assert tables_naming(home.database, f"ill{home.workspace}") == set()


def test_a_result_reported_after_the_erasure_keeps_no_summary(home):
    home.admin.add_rule("all")
    decided = home.ask("human/bob", "read", "doc/d", mode="confidential", user_consent=True)
    home.owner.delete(MINE)
    result = {"status": "success", "summary": f"ill{home.workspace}"}
    assert home.service.post(
        f"/api/decisions/{decided['decision_id']}/result", json=result
    ).is_success
    assert tables_naming(home.database, result["summary"]) == set()
