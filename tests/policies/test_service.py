import json

import pytest

from tests.support.load import at_once
from tests.support.server import new_workspace

IS_LIST = {"==": [{"var": "tool"}, "list"]}


def version(client):
    return client.get("/internal/pdp/policies").json()["policy_version"]


def test_a_rule_from_creation_to_deletion(admin):
    created = admin.post("/api/policies", json={"action": "ALLOW", "condition": IS_LIST})
    rule = created.json()
    address = f"/api/policies/{rule['id']}"
    assert created.status_code == 201
    assert (rule["pluginId"], rule["priority"], rule["enabled"]) == (None, 0, True)
    assert admin.get(address).json() == rule
    assert admin.get("/api/policies").json() == [rule]
    assert admin.decide({"tool": "list"})["rule_id"] == rule["id"]

    updated = admin.put(address, json={"enabled": False}).json()
    assert (updated["condition"], updated["createdAt"]) == (IS_LIST, rule["createdAt"])
    assert updated["updatedAt"] > rule["updatedAt"]
    assert admin.decide({"tool": "list"})["effect"] == "deny"

    assert admin.delete(address).json() == {"success": True}
    for response in (admin.get(address), admin.put(address, json={}), admin.delete(address)):
        assert response.status_code == 404


def test_every_change_is_an_audited_version_that_keeps_what_it_replaced(admin):
    admin.add_rule("a/b", "ALLOW")
    decision = admin.decide({"tool": "t"})
    admin.put("/api/policies/a/b", json={"action": "BLOCK"})
    admin.delete("/api/policies/a%2Fb")
    events = admin.events(event_type="policy_changed")
    assert [
        (e["policy_version"], e["action"], e["actor_id"], e["resource_id"]) for e in events
    ] == [
        (1, "create", "user:1", "a/b"),
        (2, "update", "user:1", "a/b"),
        (3, "delete", "user:1", "a/b"),
    ]
    assert [events[1]["details"][side]["action"] for side in ("before", "after")] == [
        "ALLOW",
        "BLOCK",
    ]

    def as_of(number):
        return admin.get(f"/api/policies/{decision['rule_id']}", params={"version": number})

    assert as_of(decision["policy_version"]).json()["action"] == "ALLOW"
    assert as_of(2).json()["action"] == "BLOCK"
    assert [as_of(number).status_code for number in (0, 3, 4)] == [404] * 3


def test_sending_an_answer_back_unchanged_makes_no_version(admin):
    rule = admin.add_rule("r", description="text").json()
    assert admin.put("/api/policies/r", json=rule).json() == rule
    assert [warning["kind"] for warning in rule["warnings"]] == ["allows_everything"]
    assert version(admin) == 1


def test_null_clears_an_optional_field_but_never_switches_a_rule_on(admin):
    admin.add_rule("r", pluginId="p", enabled=False)
    assert admin.put("/api/policies/r", json={"plugin_id": None}).json()["pluginId"] is None
    for patch in ({"enabled": None}, {"condition": None}, {"id": "other"}, {"id": None}, []):
        assert admin.put("/api/policies/r", json=patch).status_code == 400
    assert admin.get("/api/policies/r").json()["enabled"] is False


def test_of_admins_who_read_the_same_rule_only_one_overwrites_it(admin):
    read = {"If-Match": admin.add_rule("r").headers["ETag"]}
    responses = at_once(
        [
            lambda n=n: admin.put("/api/policies/r", json={"priority": n}, headers=read)
            for n in range(1, 9)
        ]
    )
    (winner,) = (response for response in responses if response.status_code == 200)
    assert sorted(response.status_code for response in responses) == [200] + [412] * 7
    assert admin.get("/api/policies/r").headers["ETag"] == winner.headers["ETag"]
    assert admin.delete("/api/policies/r", headers=read).status_code == 412
    assert admin.delete("/api/policies/r", headers={"If-Match": winner.headers["ETag"]}).is_success


def test_concurrent_changes_get_consecutive_versions(admin):
    responses = at_once([lambda n=n: admin.add_rule(f"r{n}") for n in range(25)])
    assert sorted(response.json()["version"] for response in responses) == list(range(1, 26))


def test_rules_are_listed_in_the_order_in_which_they_are_tried(admin):
    for id, action, priority in [("a", "ALLOW", 9), ("b", "BLOCK", 9), ("c", "allow", "10")]:
        admin.add_rule(id, action, json.dumps(IS_LIST), priority=priority)
    rules = admin.get("/api/policies").json()
    assert [rule["id"] for rule in rules] == ["c", "b", "a"]
    assert (rules[0]["action"], rules[0]["priority"], rules[0]["condition"]) == (
        "ALLOW",
        10,
        IS_LIST,
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"condition": {"and": [True], "or": [False]}}, "condition: "),
        ({"condition": {"and": [True, {"method": ["a", "upper"]}]}}, "condition.and[1]"),
        ({"condition": '{"var": "a", "var": "b"}'}, "condition: duplicate key"),
        ({"condition": "{tool == list"}, "condition: not valid JSON"),
        ({"condition": [False]}, "condition: must be a JSON Logic operation"),
        ({"condition": {"or": [False] * 10_001}}, "PDP_MAX_CONDITION_NODES"),
        ({"condition": None}, "condition: is required"),
        ({"action": "PERMIT"}, "action: must be"),
        ({"priorty": 1}, "priorty: unknown field; did you mean priority?"),
        ({"priority": 1.5}, "priority: must be"),
        ({"priority": True}, "priority: must be"),
        ({"pluginId": "a", "plugin_id": "b"}, "both spellings"),
        ({"id": "a\n"}, "id: must not be . or .., or hold a control character"),
        ({"id": "export"}, "id: must not be"),
        ({"id": "a\0"}, "id: must not contain a NUL"),
        ({"obligations": {"redact": {}}}, "obligations.redact: is set by the service"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_rule_is_refused_when_saved(admin, fields, cause):
    response = admin.post("/api/policies", json={"action": "ALLOW", "condition": True} | fields)
    assert response.status_code == 400
    assert cause in response.json()["error"]
    assert version(admin) == 0


def test_an_id_is_taken_once(admin):
    admin.add_rule("r", description="NUL \0 is only text here")
    again = admin.post("/api/policies", json={"id": "r", "action": "BLOCK", "condition": True})
    assert again.status_code == 409
    assert admin.get("/api/policies/r%00").status_code == 400


def test_entities_feed_decisions(admin):
    admin.add_rule("editors", condition={"in": ["editor", {"var": "actor.roles"}]})
    request = {
        "actor": {"actor_id": "team/ann", "actor_type": "human"},
        "action": "edit",
        "resource": {"type": "doc", "id": "d"},
    }
    ann = {"type": "user", "id": "team/ann", "attributes": {"roles": ["editor"]}}
    assert admin.post("/api/entities", json=ann).status_code == 201
    assert admin.post("/api/entities", json=ann | {"type": "human"}).status_code == 409
    assert admin.decide(request)["effect"] == "permit"
    assert admin.put("/api/entities/human/team/ann", json={"attributes": {}}).status_code == 200
    assert admin.decide(request)["effect"] == "deny"
    assert admin.delete("/api/entities/user/team/ann").status_code == 200
    assert admin.get("/api/entities").json() == []


def test_entities_are_listed_by_type_and_in_pages(admin):
    entities = [{"type": type, "id": id} for type in ("doc", "docs", "d%") for id in "abc"]
    admin.post("/api/policies/import", json={"entities": entities})

    def listed(**parameters):
        return [(e["type"], e["id"]) for e in admin.get("/api/entities", params=parameters).json()]

    assert len(listed()) == 9
    assert listed(type="doc", offset=1, limit=5) == [("doc", "b"), ("doc", "c")]
    assert listed(type="d%") == [("d%", id) for id in "abc"]
    assert admin.get("/api/entities", params={"typ": "doc"}).status_code == 400


def test_an_export_imports_into_an_equal_policy(server, admin):
    admin.add_rule("r", condition=IS_LIST, pluginId="p", obligations={"n": 2**80})
    admin.post("/api/entities", json={"type": "a", "id": "1", "parent": {"type": "b", "id": "2"}})
    admin.put("/api/active-providers/email", json={"pluginId": "p"})
    admin.post("/api/redaction-patterns", json={"name": "n", "pattern": r"\d+"})
    assert admin.get("/api/policies/export").json().keys() == {"rules", "entities"}
    exported = admin.get("/api/policies/export?full=true")

    other = server.client("admin", workspace=new_workspace())
    first = other.post("/api/policies/import", content=exported.text.encode("utf-16"))
    assert first.json() == {"created": 4, "updated": 0, "unchanged": 0, "policyVersion": 1}
    assert other.get("/api/policies/export?full=true").text == exported.text
    assert other.decide({"tool": "list", "category": "email"})["obligations"] == {"n": 2**80}
    again = other.post("/api/policies/import", content=exported.content)
    assert again.json() == {"created": 0, "updated": 0, "unchanged": 4, "policyVersion": 1}


def test_an_import_is_all_or_nothing(admin):
    admin.add_rule("kept")
    good = {"id": "kept", "action": "BLOCK", "condition": True}
    for second, field in [
        (good | {"id": "x", "action": "?"}, "rules[1].action"),
        (good, "rules[1]"),
    ]:
        response = admin.post("/api/policies/import", json={"rules": [good, second]})
        assert (response.status_code, response.json()["field"]) == (400, field)
    assert admin.decide({"tool": "t"})["effect"] == "permit"
    assert version(admin) == 1


def test_a_large_import_is_one_version(admin):
    rules = [
        {"id": f"r{n}", "action": "ALLOW", "condition": {"==": [{"var": "tool"}, f"tool-{n}"]}}
        for n in range(12_000)
    ]
    assert admin.post("/api/policies/import", json={"rules": rules}).json()["created"] == 12_000
    answer = admin.decide({"tool": "tool-11999"})
    assert (answer["rule_id"], answer["policy_version"]) == ("r11999", 1)
    assert admin.events(action="import")[0]["details"]["count"] == 12_000


def test_a_change_whose_event_cannot_be_written_is_not_made(admin, shared_database, workspace):
    shared_database.sql(
        f"CREATE POLICY {workspace} ON audit_log AS RESTRICTIVE FOR INSERT"
        f" WITH CHECK (workspace <> '{workspace}')"
    )
    response = admin.post("/api/policies", json={"action": "ALLOW", "condition": True})
    shared_database.sql(f"DROP POLICY {workspace} ON audit_log")
    assert response.status_code == 503
    assert (admin.get("/api/policies").json(), version(admin)) == ([], 0)


@pytest.mark.parametrize("pattern", ["(?<=a)b", "a*", "("])
def test_a_pattern_that_re2_lacks_or_that_matches_nothing_is_refused(admin, pattern):
    response = admin.post("/api/redaction-patterns", json={"name": "n", "pattern": pattern})
    assert (response.status_code, response.json()["field"]) == (400, "pattern")
