"""A name with spaces around it gives the clean name's result, or an error that says why."""

import asyncio
import json

import pytest

from pdp.auth.callers import system
from pdp.base.errors import SetupError
from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.policies.files.config import parse_config
from pdp.policies.files.offline import read_policy_file
from pdp.policies.safeguards import Safeguard
from pdp.policies.schemas import EntitySpec, GroupSpec, ManifestSpec, ProviderSpec, RuleSpec
from pdp.policies.service import body_of
from pdp.policies.store import Change, editing
from tests.support.forms import visitor
from tests.support.server import token


def policy(pad):
    return {
        "rules": [
            {
                "id": "r",
                "action": "REQUIRE_APPROVAL",
                "condition": True,
                "pluginId": pad("gmail"),
                "category": pad("governance"),
                "tags": [pad("security"), "security"],
                "useCase": pad("mail"),
                "requiresConsent": pad("analytics"),
                "approval": {
                    "stages": [{"role": pad("security")}],
                    "escalateAfter": "1h",
                    "escalateTo": pad("admin"),
                },
                "limit": {"max": 1, "per": "1h", "by": pad("actor.actor_id")},
            }
        ],
        "entities": [
            {
                "type": "document",
                "id": "d",
                "parent": {"type": "team", "id": "sales"},
                "attributes": {
                    "roles": [pad("editor")],
                    "owner_id": pad("ann"),
                    "sensitivity": pad("public"),
                    "blocked_users": [pad("bob")],
                    "title": " stays as typed ",
                },
            }
        ],
        "activeProviders": [{"category": "email", "pluginId": pad("gmail")}],
        "pluginGroups": [{"id": "mail", "pluginIds": [pad("gmail")]}],
        "pluginManifests": [
            {
                "id": "gmail",
                "permissions": [f"tool:{pad('send')}"],
                "requires": {pad("tool:send"): pad("oauth")},
            }
        ],
    }


def daarion(pad):
    channel = {"channel_id": pad("c"), "microdao_id": pad("m"), "blocked_users": [pad("user:5")]}
    return {
        "microdao_policies": [{"microdao_id": pad("m"), "owners": [pad("user:1")]}],
        "channel_policies": [channel],
        "toolPolicies": [{"tool_id": pad("t"), "allowed_user_roles": [pad("admin")]}],
    }


def read(content):
    return parse_config(json.dumps(content).encode(), "config.yaml").objects


@pytest.mark.parametrize("content", [policy, daarion])
@pytest.mark.parametrize("padded", [" {} ", "{}\t", "\u00a0{}\u200b"])
def test_a_padded_file_is_read_as_the_clean_one(content, padded):
    assert read(content(padded.format)) == read(content(str))


def test_a_padded_import_changes_nothing_of_the_clean_one(admin):
    assert admin.post("/api/policies/import", json=policy(str)).json()["created"] == 5
    assert admin.post("/api/policies/import", json=policy(" {} ".format)).json()["unchanged"] == 5
    assert admin.get("/api/entities").json()[0]["attributes"]["title"] == " stays as typed "
    assert len(admin.get("/api/policies?tag=+security&useCase=mail+").json()) == 1


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ({"entities": [{"type": " document ", "id": "d"}]}, "entities[0].type: starts or ends"),
        ({"entities": [{"type": "document", "id": "d "}]}, "entities[0].id: starts or ends"),
        (
            {"entities": [{"type": "doc", "id": "d", "parent": {"type": "team", "id": "hr "}}]},
            "entities[0].parent.id: starts or ends",
        ),
        ({"activeProviders": [{"category": " email", "pluginId": "p"}]}, "category: starts or"),
        ({"pluginManifests": [{"id": "p ", "permissions": []}]}, "id: starts or ends"),
        (
            {"entities": [{"type": "human", "id": "a", "attributes": {"roles": [" "]}}]},
            "roles[0]: must not be empty",
        ),
        ({"rules": [{"action": "BLOCK", "condition": True, "pluginId": " "}]}, "must not be empty"),
    ],
)
def test_a_padded_key_or_a_blank_name_is_refused(admin, content, fault):
    with pytest.raises(SetupError) as raised:
        read(content)
    assert fault in str(raised.value)
    assert fault in admin.post("/api/policies/import", json=content).json()["detail"]
    proposed = admin.post("/api/proposals", json={"title": "t", "reason": "r", "changes": content})
    assert fault in proposed.json()["detail"]


def test_a_blank_name_in_a_daarion_section_is_refused():
    with pytest.raises(SetupError, match=r"members\[0\]: must not be empty"):
        read({"microdao_policies": [{"microdao_id": "m", "members": [" "]}]})


def test_a_template_trims_names_and_leaves_other_text(admin):
    def made(template, **parameters):
        body = {"parameters": parameters}
        return admin.post(f"/api/policy-templates/{template}/rules", json=body).json()

    clean = made("allow-tools", agent="a", tools=["t"])["condition"]
    assert made("allow-tools", agent=" a", tools=["t "])["condition"] == clean
    assert made("approval-above-amount", tool="", amount=1)["field"] == "parameters.tool"
    rule = {"action": "BLOCK", "condition": {"in": [{"param": "word"}, {"var": "args.command"}]}}
    own = {"id": "own", "name": "n", "parameters": {"word": {"type": "string"}}, "rule": rule}
    assert (
        "format" not in admin.post("/api/policy-templates", json=own).json()["parameters"]["word"]
    )
    assert made("own", word=" rm ")["condition"]["in"][0] == " rm "


def store_unchecked(stored, workspace, *specs):
    async def write():
        database = Database(DatabaseAddress(stored.serving), None)
        try:
            async with editing(database, system("test", workspace), Safeguard()) as edit:
                await edit.write([Change(s.kind, s.key, None, body_of(s)) for s in specs], "import")
        finally:
            await database.close()

    asyncio.run(write())


def test_what_was_stored_with_padded_names_can_still_be_used(admin, shared_database, workspace):
    rule = RuleSpec(id="r", action="BLOCK", condition=True)
    padded = rule.model_copy(update={"plugin_id": " gmail", "tags": [" mail"]})
    store_unchecked(shared_database, workspace, padded, EntitySpec(type="document", id=" d"))
    assert admin.post("/api/entities", json={"type": "document", "id": " e"}).status_code == 400
    assert admin.put("/api/entities/document/ d", json={"attributes": {"a": 1}}).status_code == 200
    for enabled in (False, True):
        switched = admin.post("/api/policies/bulk", json={"tag": "mail", "enabled": enabled})
        assert switched.json()["changed"] == ["r"]
    assert 'pluginId is " gmail"' in admin.get("/api/policy-lint").json()[0]["message"]
    exported = admin.get("/api/policies/export").content
    assert admin.post("/api/policies/import", content=exported).json()["updated"] == 1
    assert admin.put("/api/policies/r", json={"pluginId": "gmail "}).json()["pluginId"] == "gmail"
    assert admin.post("/api/policy-versions/1/rollback").json()["changed"] == 2
    assert admin.get("/api/policies/r").json()["pluginId"] == " gmail"


def unchecked(spec, **fields):
    return spec.model_copy(update=fields)


@pytest.fixture
def padded_references(admin, shared_database, workspace):
    """Each BLOCK matches only while a reference keeps its space."""
    block = RuleSpec(id="r", action="BLOCK", condition=True, priority=1)
    store_unchecked(
        shared_database,
        workspace,
        RuleSpec(id="rest", action="ALLOW", condition=True),
        unchecked(block, id="lock", condition={"var": ["resource.parent.attributes.locked", 0]}),
        EntitySpec(type="folder", id="hr ", attributes={"locked": True}),
        EntitySpec(type="doc", id="1", parent={"type": "folder", "id": "hr "}),
        EntitySpec(type="doc", id="orphan", parent={"type": "folder", "id": "gone "}),
        unchecked(block, id="mail", plugin_id="gmail ", tags=[" "], category=" ", use_case=" "),
        unchecked(ProviderSpec(category="email", plugin_id="p"), plugin_id="gmail "),
        unchecked(block, id="files", plugin_group="g "),
        unchecked(GroupSpec(id="g ", plugin_ids=[]), plugin_ids=["drive "]),
        unchecked(ProviderSpec(category="files ", plugin_id="p"), plugin_id="drive "),
        unchecked(ManifestSpec(id="other ", permissions=[]), permissions=["tool:send "]),
    )


def blocking_rules(client):
    actor = {"actor_id": "u", "actor_type": "human"}
    read = {"actor": actor, "action": "read", "resource": {"type": "doc", "id": "1"}}
    calls = [{"tool": "t", "category": category} for category in ("email", "files ")]
    return [client.decide(request)["reason"] for request in (read, *calls)]


@pytest.mark.usefixtures("padded_references")
def test_an_edit_leaves_stored_references_as_they_are(admin):
    assert blocking_rules(admin) == ["lock", "mail", "files"]
    for path, patch in [
        ("entities/doc/1", {"attributes": {"title": "x"}}),
        ("entities/doc/orphan", {"attributes": {"title": "x"}}),
        ("policies/mail", {"priority": 2}),
        ("policies/mail", admin.get("/api/policies/mail").json()),
        ("policies/files", {"priority": 2}),
        ("plugin-groups/g%20", {"description": "Storage"}),
    ]:
        assert admin.put(f"/api/{path}", json=patch).status_code == 200
    assert blocking_rules(admin) == ["lock", "mail", "files"]
    group = {"pluginGroups": [{"id": "g ", "pluginIds": ["drive ", "box "]}]}
    proposed = admin.post("/api/proposals", json={"reason": "r", "changes": group}).json()
    assert proposed["diff"][0]["after"]["pluginIds"] == ["drive ", "box"]
    assert admin.post("/api/policies/import", json=group).json()["updated"] == 1
    assert blocking_rules(admin) == ["lock", "mail", "files"]
    disabled = admin.put("/api/policies/mail", json={"enabled": False}).json()
    assert [disabled[name] for name in ("tags", "category", "useCase")] == [[], None, None]


@pytest.mark.usefixtures("padded_references")
def test_a_new_padded_parent_must_be_stored(admin):
    def moved_to(folder):
        return admin.put(
            "/api/entities/doc/orphan", json={"parent": {"type": "folder", "id": folder}}
        )

    assert moved_to("sales ").json()["field"] == "parent.id"
    assert moved_to("hr ").json()["parent"]["id"] == "hr "


@pytest.mark.usefixtures("padded_references")
def test_an_export_with_padded_names_is_read_whole(admin, server, workspace, tmp_path):
    exported = admin.get("/api/policies/export?full=true").content
    assert admin.post("/api/policies/replay", content=exported).status_code == 200
    other = server.client("admin", workspace=f"{workspace}-copy")
    for client in (admin, other):
        assert client.post("/api/policies/import", content=exported).status_code == 200
        assert blocking_rules(client) == ["lock", "mail", "files"]
    assert b'"tool:send "' in other.get("/api/policies/export?full=true").content
    (file := tmp_path / "export.json").write_bytes(exported)
    assert ("folder", "hr ") in read_policy_file(file, (), with_defaults=False).policy.entities


def test_a_stored_blank_role_stops_only_an_edit_that_sends_it(admin, shared_database, workspace):
    attributes = {"roles": ["", " boss"]}
    person = unchecked(EntitySpec(type="human", id="u"), attributes=attributes)
    store_unchecked(shared_database, workspace, person)
    moved = admin.put("/api/entities/human/u", json={"parent": {"type": "team", "id": "t"}})
    assert moved.json()["attributes"] == attributes
    resent = admin.put("/api/entities/human/u", json={"attributes": attributes})
    assert resent.json()["field"] == "attributes.roles[0]"


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ({"==": [{"var": "resource.type"}, " document "]}, "the spaces around it count"),
        ({"==": ["DOCUMENT", {"var": "resource.type"}]}, 'is it "document"?'),
        ({"in": [{"var": "action"}, ["read", "Delete"]]}, 'is it "delete"?'),
        ({"in": [" security", {"var": "actor.roles"}]}, "the spaces around it count"),
        ({"==": [{"var": "resource.type"}, "Invoice"]}, None),
        ({"in": [" ", {"var": "tool"}]}, None),
    ],
)
def test_the_lint_doubts_a_name_in_a_condition(admin, condition, advice):
    admin.post("/api/entities", json={"type": "document", "id": "d"})
    warnings = admin.add_rule("r", "BLOCK", condition).json().get("warnings", [])
    messages = [warning["message"] for warning in warnings if warning["kind"] == "check_name"]
    assert [message.endswith(advice) for message in messages] == ([True] if advice else [])


def test_the_consoles_editor_keeps_a_stored_padded_name(server, admin, shared_database, workspace):
    rule = RuleSpec(id="r", action="BLOCK", condition=True)
    store_unchecked(shared_database, workspace, rule.model_copy(update={"plugin_id": " gmail"}))
    page = visitor(server, token("admin", workspace=workspace))("/console/rules/edit?id=r")
    assert page.send("condition", "check", priority="7").send("condition", "save").status == 200
    saved = admin.get("/api/policies/r").json()
    assert (saved["priority"], saved["pluginId"]) == (7, " gmail")
