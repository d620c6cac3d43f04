"""Plugins, devices, and each line of Made Open's list of what gets logged."""

import pytest

from pdp.engine.capabilities import capability_of, covers
from pdp.engine.request_body import read_request
from tests.support.consent import CONSENTS
from tests.support.server import EVALUATE

CONTACTS = ("plugin/ms-graph", "read", "persons/p1")


def install(home, plugin, permissions, **consent):
    own = home.client(type="plugin", sub=plugin)
    assert own.put("/api/plugin-manifest", json={"permissions": permissions}).is_success
    home.grant("third_party_plugins", targetAgent=plugin, **consent)
    return own


def test_a_plugin_reads_contact_data_until_its_capability_is_revoked(home):
    assert home.ask(*CONTACTS)["reason"] == "plugin_not_registered"
    install(home, "ms-graph", ["data:read:persons"])
    assert home.ask(*CONTACTS)["reason"] == "capability_granted"
    assert home.logged(actor_type="plugin") == ("ms-graph", "read", "persons/p1", "permit")
    home.owner.delete(f"{CONSENTS}/third_party_plugins?targetAgent=ms-graph")
    revoked = (home.owner_id, "delete", "consent/ms-graph", None)
    assert home.logged(event_type="consent_withdrawn") == revoked
    assert home.ask(*CONTACTS)["reason"] == "consent_required"


def test_a_plugin_is_denied_network_access_whatever_the_rules_say(home):
    home.admin.add_rule("everything", priority=10**6)
    install(home, "rogue-plugin", ["network:outbound:*.example.com"])
    assert (
        home.ask("plugin/rogue-plugin", "execute", "network/outbound:a.example.com")["effect"]
        == "permit"
    )
    answer = home.ask("Plugin/rogue-plugin", "execute", "network/outbound:evil.com")
    assert answer["reason"] == "capability_not_declared"
    assert home.logged(decision="deny") == (
        "rogue-plugin",
        "execute",
        "network/outbound:evil.com",
        "deny",
    )


def test_a_rule_fires_an_action(home):
    home.admin.add_rule("jobs", condition={"==": [{"var": "actor.actor_id"}, "rules-service"]})
    home.ask("service/rules-service", "execute", "job/SendOutgoingMessageJob")
    assert home.logged(rule_id="jobs") == (
        "rules-service",
        "execute",
        "job/SendOutgoingMessageJob",
        "permit",
    )


def test_a_manifest_that_grows_needs_fresh_consent_even_under_a_wildcard(home):
    plugin = install(home, "ms-graph", ["data:read:persons"], capabilities=["data:read:*"])
    plugin.put("/api/plugin-manifest", json={"permissions": ["data:*"]})
    health = ("plugin/ms-graph", "read", "health/h")
    assert home.ask(*CONTACTS)["effect"] == "permit"
    assert home.ask(*health)["obligations"]["consent"]["state"] == "not_covered"
    home.grant("third_party_plugins")
    assert home.ask(*health)["effect"] == "deny"
    home.grant("third_party_plugins", targetAgent="ms-graph", capabilities=["data:read:*"])
    assert home.ask(*health)["effect"] == "permit"
    assert home.ask("plugin/ms-graph", "write", "health/h")["effect"] == "deny"


def test_a_tool_call_needs_a_credential_until_the_user_deletes_it(home):
    manifest = {
        "id": "twilio",
        "permissions": [],
        "requires": {"tool:send_sms": "twilio_auth_token"},
    }
    home.admin.post("/api/plugin-manifests", json=manifest)
    plugin = install(home, "twilio", ["tool:send_sms"])
    assert plugin.put("/api/plugin-manifest", json={"requires": {}}).status_code == 403
    assert plugin.put("/api/plugin-manifest", json={"id": "other"}).status_code == 400
    call = {"tool": "send_sms", "plugin": "twilio", "context": {"owner_id": home.owner_id}}
    assert home.service.decide(call)["obligations"] == {"credentials": ["twilio_auth_token"]}
    assert home.service.decide(call | {"tool": "call"})["reason"] == "capability_not_declared"
    assert home.service.decide(call | {"plugin": "other"})["reason"] == "no_matching_policy"

    address = "/api/privacy/vault/twilio_auth_token"
    assert home.owner.put(address, json={"secret": "s3cret"}).status_code == 400
    home.owner.put(address)
    assert home.service.decide(call)["effect"] == "permit"
    home.owner.delete(address)
    deleted = (home.owner_id, "delete", "vault/twilio_auth_token", None)
    assert home.logged(event_type="credential_changed") == deleted
    assert home.service.decide(call)["reason"] == "credential_missing"


@pytest.mark.parametrize(
    ("permission", "action", "type", "id", "is_covered"),
    [
        ("data:*:persons", "write", "persons", "1", True),
        ("data:read:*", "read:x", "persons", "1", False),
        ("data:read:persons", "read", "persons:private", "1", False),
        ("data:*", "execute", "network", "outbound:a.example", False),
        ("network:outbound:Example.com", "execute", "network", "outbound:EXAMPLE.com", True),
        ("network:outbound:*.example.com", "execute", "network", "outbound:badexample.com", False),
        (
            "network:outbound:*.example.com",
            "execute",
            "network",
            "outbound:x.test/.example.com",
            False,
        ),
        ("network:outbound:example.com", "execute", "network", "outbound", False),
        ("tool:*", "exec_tool", "tool", "a:b", True),
        ("tool:*", "manage", "tool", "a", False),
    ],
)
def test_wildcards(permission, action, type, id, is_covered):
    actor = {"actor_id": "p", "actor_type": "plugin"}
    request = read_request({"actor": actor, "action": action, "resource": {"type": type, "id": id}})
    assert covers([permission], capability_of(request)) == is_covered


def test_a_device_only_publishes_and_reads_its_own_until_it_is_revoked(home):
    home.admin.add_rule("everything", priority=10**6)
    device = home.owner.post("/api/devices", json={"name": "Phone"}).json()
    client, actor = home.servers[1].with_token(device["token"]), f"device/{device['id']}"
    owned = {"type": "reading", "id": "mine", "attributes": {"owner_id": device["id"]}}
    home.admin.post("/api/entities", json=owned)
    for action, resource, effect in [
        ("publish", "topic//device-events", "permit"),
        ("read", actor, "permit"),
        ("read", "reading/mine", "permit"),
        ("read", "reading/other", "deny"),
        ("write", "reading/mine", "deny"),
        ("publish", "topic/admin-events", "deny"),
    ]:
        request = home.request(actor, action, resource, owner_id=device["id"])
        assert client.decide(request)["effect"] == effect
    assert client.get("/api/policies").status_code == client.get(CONSENTS).status_code == 403
    assert "token" not in home.owner.get("/api/devices").json()[0]
    assert home.admin.delete(f"/api/devices/{device['id']}").status_code == 404
    home.owner.delete(f"/api/devices/{device['id']}")
    assert client.post(EVALUATE, json=request).status_code == 401


def test_people_reach_their_own_data(home):
    assert home.ask(f"user/{home.owner_id}", "delete", "notes/n")["reason"] == "own_data"
    assert home.ask("human/other", "read", "notes/n")["effect"] == "deny"
    assert home.ask(f"agent/{home.owner_id}", "read", "notes/n")["effect"] == "deny"


def test_a_service_cannot_vouch_for_a_revoked_device(home):
    device = home.owner.post("/api/devices", json={"name": "Phone"}).json()["id"]
    publishing = (f"device/{device}", "publish", "topic//device-events")
    assert home.ask(*publishing)["effect"] == "permit"
    home.owner.delete(f"/api/devices/{device}")
    assert home.ask(*publishing)["reason"] == "device_revoked"
