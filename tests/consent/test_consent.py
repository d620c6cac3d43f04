import base58
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from tests.support.consent import CONSENTS, Home
from tests.support.server import EVALUATE

READ = ("agent/a", "read", "doc/d")


@pytest.fixture
def home(replicas):
    home = Home(replicas)
    home.admin.add_rule("analyse", requiresConsent="analytics")
    return home


def state(answer):
    if answer["effect"] == "permit":
        return "permit"
    assert answer["reason"] == "consent_required"
    return answer["obligations"]["consent"]["state"]


def test_granted_twice_and_withdrawn_once_is_withdrawn_on_the_other_replica(home):
    missing = {"purpose": "analytics", "owner_id": home.owner_id, "state": "missing"}
    assert home.ask(*READ)["obligations"] == {"consent": missing}
    for _ in range(5):
        home.grant("analytics")
        consent = home.grant("analytics", metadata={"form": 2})
        permit = home.ask(*READ)
        assert home.owner.delete(f"{CONSENTS}/analytics").json()["withdrawn"] == 1
        assert (state(permit), state(home.ask(*READ))) == ("permit", "withdrawn")
    assert home.admin.events(id=permit["decision_id"])[0]["details"]["consent_ids"] == [
        consent["id"]
    ]
    history = home.owner.get(CONSENTS).json()
    assert (len(history), history[1]["id"], history[1]["metadata"]) == (
        15,
        consent["id"],
        {"form": 2},
    )
    assert not any(record["granted"] for record in history)
    report = home.admin.post("/api/audit/reports", json={"from": "2020-01-01", "to": "2999-01-01"})
    assert report.json()["consentChanges"]["byEventType"] == {
        "consent_granted": 10,
        "consent_withdrawn": 5,
    }


def expire(home, consent):
    past = "UPDATE consents SET expires_at = now() - interval '1 second' WHERE id = $1"
    home.database.sql(past, args=[consent["id"]])


def test_one_second_past_its_expiry(home):
    consent = home.grant("analytics", expiresAt="2999-01-01")
    assert (consent["expiresAt"], state(home.ask(*READ))) == (
        "2999-01-01T23:59:59.999999Z",
        "permit",
    )
    expire(home, consent)
    assert state(home.ask(*READ)) == "expired"


def test_the_contexts_purpose_is_needed_too_and_so_is_an_owner(home):
    home.grant("analytics")
    assert state(home.ask(*READ, purpose="research")) == "missing"
    home.grant("research")
    assert state(home.ask(*READ, purpose="research")) == "permit"
    assert state(home.ask(*READ, owner_id=None)) == "no_owner"
    home.admin.post(
        "/api/entities", json={"type": "doc", "id": "d", "attributes": {"owner_id": "bob"}}
    )
    assert state(home.ask(*READ)) == "missing"


def test_no_approval_is_asked_for_without_consent(home):
    home.admin.put("/api/policies/analyse", json={"action": "REQUIRE_APPROVAL"})
    assert state(home.ask(*READ)) == "missing"
    assert home.admin.get("/api/approval-requests").json() == []


def test_targets(home):
    def states():
        return [state(home.ask(f"agent/{name}", "read", "doc/d")) for name in "ab"]

    home.grant("analytics", targetAgent="a")
    assert states() == ["permit", "missing"]
    home.grant("analytics")
    home.owner.delete(f"{CONSENTS}/analytics?targetAgent=a")
    assert states() == ["withdrawn", "permit"]
    home.grant("analytics", target_agent="a")
    assert states() == ["permit", "permit"]
    home.grant("analytics", granted=False)
    assert states() == ["withdrawn", "withdrawn"]


def test_capabilities_a_context_hash_and_a_handoffs_receiver(home):
    home.grant("analytics", capabilities=["read"], contextHash="h1")
    home.grant("handoff", targetAgent="nutra")
    assert state(home.ask(*READ, context_hash="h1")) == "permit"
    assert state(home.ask(*READ, contextHash="h2")) == "not_covered"
    assert state(home.ask("agent/a", "write", "doc/d")) == "not_covered"
    assert state(home.ask("agent/a", "read", "agent/nutra", purpose="handoff")) == "permit"
    onward = home.ask("agent/nutra", "read", "doc/d", purpose="handoff", target_agent="other")
    assert state(onward) == "missing"


def test_only_the_owner_or_a_consent_manager(home):
    body = {"purpose": "analytics", "ownerId": home.owner_id}
    for client in (
        home.client("reviewer", sub="someone"),
        home.client("admin", type="agent", sub=home.owner_id),
        home.client("evaluator", type="service", sub=home.owner_id),
    ):
        assert client.post(CONSENTS, json=body).status_code == 403
        assert client.get(CONSENTS, params={"ownerId": home.owner_id}).status_code == 403
        assert client.delete(f"{CONSENTS}/analytics?owner_id={home.owner_id}").status_code == 403
    assert len(home.admin.events(event_type="access_denied")) == 9
    manager = home.client("consent_manager", type="service", sub="crm")
    assert manager.post(CONSENTS, json=body).json()["ownerId"] == home.owner_id
    assert state(home.ask(*READ)) == "permit"


def test_bad_input(home):
    unknown = [
        home.owner.post(CONSENTS, json={"purpose": "fun"}),
        home.owner.delete(f"{CONSENTS}/fun"),
        home.admin.put("/api/policies/analyse", json={"requiresConsent": "fun"}),
        home.service.post(EVALUATE, json=home.request(*READ, purpose=["fun"])),
    ]
    for response in unknown:
        assert response.status_code == 400
        assert "handoff, indexing, research" in response.json()["error"]
    past = home.owner.post(
        CONSENTS, json={"purpose": "analytics", "expiresAt": "2020-01-01T00:00Z"}
    )
    assert past.json()["error"] == "expiresAt: is in the past"


@pytest.mark.parametrize("end", ["withdrawn", "expired"])
def test_a_verifiable_credential_follows_its_consent(home, replicas, end):
    consent = home.grant("analytics", expiresAt="2999-01-01", targetAgent="a")
    address = f"{CONSENTS}/{consent['id']}/credential"
    assert home.owner.post(address).status_code == 400
    assert home.admin.post(address, json={"did": "did:web:x.example"}).status_code == 404
    token = home.owner.post(address, json={"did": "did:web:ann.example"}).json()["credential"]

    # As a stranger would check it: the key is in the issuer's DID.
    header = jwt.get_unverified_header(token)
    issuer = header["kid"].split("#")[0]
    typed = base58.b58decode(issuer.removeprefix("did:key:z"))
    credential = jwt.decode(token, Ed25519PublicKey.from_public_bytes(typed[2:]), ["EdDSA"])
    assert (typed[:2], header["typ"], credential["issuer"]) == (b"\xed\x01", "vc+jwt", issuer)
    assert credential["@context"][0] == "https://www.w3.org/ns/credentials/v2"
    assert credential["validUntil"] == consent["expiresAt"]
    subject = {"id": "did:web:ann.example", "purpose": "analytics", "targetAgent": "a"}
    assert credential["credentialSubject"] == subject

    def status(presented, client=home.service):
        answer = client.post(f"{CONSENTS}/verify", json={"credential": presented}).json()
        assert answer["valid"] == (answer["status"] == "active")
        return answer["status"]

    forged = jwt.encode(credential, Ed25519PrivateKey.generate(), "EdDSA", header)
    assert [status(token), status(forged), status("nonsense")] == ["active", "not_ours", "not_ours"]
    assert status(token, Home(replicas).service) == "unknown"
    expire(home, consent) if end == "expired" else home.owner.delete(f"{CONSENTS}/analytics")
    assert status(token) == end
