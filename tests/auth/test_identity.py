import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from tests.support.server import EVALUATE, Server, new_workspace, run_pdp, token, until

CALL = {"tool": "search_emails"}
RULE = {"id": "r", "action": "ALLOW", "condition": True}
ISSUER = "https://id.example/tenant"


def about(actor_id, actor_type, **claims):
    return {
        "actor": {"actor_id": actor_id, "actor_type": actor_type, **claims},
        "action": "read",
        "resource": {"type": "doc", "id": "d", "attributes": {"public": True}},
    }


def unsigned():
    return jwt.encode({"sub": "a", "roles": ["admin"], "exp": 2**32}, None, "none")


@pytest.mark.parametrize(
    ("bearer", "cause"),
    [
        (None, "send a token"),
        ("nonsense", "malformed"),
        (unsigned(), "algorithm"),
        (token("admin", exp=None), "no exp"),
        (token("admin", exp=1), "expired"),
        (token("admin", exp=float("inf")), "malformed"),
        (token("admin", nbf=2**32), "not valid yet"),
        (token("admin", sub=None), "no sub"),
        (token("admin", sub="a\0"), "claim sub"),
        (token("admin", workspace="*"), "claim workspace"),
        (token("admin", workspace=""), "claim workspace"),
        (token(5), "claim roles"),
        (token("admin", key="another secret that is long enough too"), "not signed"),
    ],
    ids=lambda value: value if value and len(value) < 20 else "",
)
def test_a_bad_token_is_a_401_that_denies(server, bearer, cause):
    response = server.with_token(bearer).post(EVALUATE, json=CALL)
    assert (response.status_code, response.json()["effect"]) == (401, "deny")
    assert response.headers["WWW-Authenticate"] == "Bearer"
    assert cause in response.json()["error"]


def test_a_remembered_token_still_expires(server, workspace):
    expiry = int(time.time()) + 2
    client = server.client("evaluator", workspace=workspace, exp=expiry)
    client.decide(CALL)
    until(lambda: time.time() >= expiry)
    assert client.post(EVALUATE, json=CALL).status_code == 401


@pytest.mark.parametrize(
    ("role", "type", "may"),
    [
        ("reader", "human", {"read", "observe"}),
        ("Applier", "human", {"read", "observe"}),
        ("evaluator", "service", {"ask", "observe"}),
        ("auditor", "human", {"export"}),
        ("member", "human", set()),
        ("ADMIN", "User", {"ask", "read", "observe", "export", "change"}),
        ("admin", "service", {"ask", "read", "observe", "export", "change"}),
        ("admin", "AGENT", {"ask", "read", "observe", "export"}),
        ("admin", None, {"ask", "read", "observe", "export"}),
    ],
)
def test_what_each_role_may_do_and_that_refusals_are_audited(
    server, admin, workspace, role, type, may
):
    client = server.client(role, type=type, sub="caller", workspace=workspace)
    responses = {
        "ask": client.post(EVALUATE, json=CALL),
        "read": client.get("/api/policies"),
        "observe": client.get("/metrics"),
        "export": client.get("/audit/export"),
        "change": client.post("/api/policies", json=RULE),
    }
    assert {name for name, response in responses.items() if response.is_success} == may
    refused = [r for r in responses.values() if not r.is_success]
    assert all(response.status_code == 403 for response in refused)
    assert [
        (e["actor_id"], e["resource_id"]) for e in admin.events(event_type="access_denied")
    ] == [("caller", response.url.path) for response in refused]


@pytest.mark.parametrize("type", ["agent", "plugin", "device"])
def test_a_token_that_is_no_service_asks_only_about_itself(server, admin, workspace, type):
    client = server.client("evaluator", "admin", type=type, sub="me", workspace=workspace)
    assert client.post(EVALUATE, json=about("me", type)).status_code == 200
    others = (about("you", type), about("me", "human"), {"tool": "t", "agent": "you"})
    for request in others:
        response = client.post(EVALUATE, json=request)
        assert (response.status_code, response.json()["effect"]) == (403, "deny")
    assert len(admin.events(event_type="access_denied", actor_id="me")) == len(others)


def test_an_agents_claims_are_ignored_and_its_tokens_roles_count(server, admin, workspace):
    claimed = [
        {"in": ["boss", {"var": "actor.roles"}]},
        {"in": ["m:1", {"var": "actor.microdao_ids"}]},
        {"var": "actor.attributes.cleared"},
        {"var": "actor.extra"},
        {"var": "resource.attributes.public"},
    ]
    admin.add_rule("claims", condition={"or": claimed})
    request = about(
        "me", "agent", roles=["boss"], microdao_ids=["m:1"], attributes={"cleared": 1}, extra=1
    )
    assert admin.decide(request)["effect"] == "permit"
    agent = {"type": "agent", "sub": "me", "workspace": workspace}
    assert server.client(**agent).decide(request)["effect"] == "deny"
    answer = server.client("boss", **agent).decide({"tool": "t"})
    assert answer["effect"] == "permit"
    assert admin.events(id=answer["decision_id"])[0]["actor_id"] == "me"


def test_workspaces_see_nothing_of_each_other(server, admin):
    admin.add_rule("r")
    decision_id = admin.decide(CALL)["decision_id"]
    other = server.client("admin", workspace=new_workspace())
    assert other.events() == other.events(id=decision_id) == other.get("/api/policies").json() == []
    assert other.decide(CALL)["effect"] == "deny"
    assert other.get("/api/policies/r").status_code == 404
    assert other.delete("/api/policies/r").status_code == 404


def test_a_trusted_network_asks_without_a_token_and_does_no_more(shared_database):
    with Server(**shared_database.hardened, PDP_TRUSTED_NETWORKS="::1, 127.0.0.1/32") as server:
        client = server.anonymous
        assert client.decide(CALL)["effect"] == "permit"
        assert client.get("/internal/pdp/policies").status_code == 200
        assert client.get("/metrics").status_code == 200
        assert client.get("/api/policies").status_code == 401
        assert client.get("/audit/export").status_code == 401
        for headers in ({"Origin": "https://a.example"}, {"Origin": ""}, {"Authorization": "x"}):
            assert client.post(EVALUATE, json=CALL, headers=headers).status_code == 401


@pytest.mark.slow
def test_auth_disabled_opens_loopback_but_not_to_other_sites(shared_database):
    refused = run_pdp("serve", "--host", "0.0.0.0", AUTH_DISABLED="true")
    assert (refused.returncode, "loopback" in refused.stderr) == (1, True)
    with Server(**shared_database.hardened, AUTH_DISABLED="true") as server:
        assert server.anonymous.get("/api/policies").status_code == 200
        for headers in ({"Origin": "https://a.example"}, {"Host": "a.example"}):
            assert server.anonymous.get("/api/policies", headers=headers).status_code == 401


def test_pdp_token_is_accepted(server, workspace):
    flags = ("--sub", "svc", "--role", "reader", "--role", "evaluator", "--type", "service")
    printed = run_pdp("token", *flags, "--workspace", workspace, "--ttl", "2h").stdout.strip()
    claims = jwt.decode(printed, options={"verify_signature": False})
    assert claims["exp"] - claims["iat"] == 7200
    assert server.with_token(printed).decide(CALL)["policy_version"] == 0
    wrong = run_pdp("token", "--sub", "a", "--ttl", "soon")
    assert (wrong.returncode, wrong.stdout, "--ttl: must be" in wrong.stderr) == (2, "", True)


class Provider(HTTPServer):
    """An identity provider on loopback."""

    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(handler):
                self.fetches += 1
                handler.send_response(500 if self.broken else 200)
                handler.end_headers()
                keys = [{"kty": "unknown"}, *self.published.values()]
                handler.wfile.write(json.dumps({"keys": keys}).encode())

            def log_message(*_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.published, self.private, self.fetches, self.broken = {}, {}, 0, False

    def publish(self, kid, algorithm):
        if algorithm == "RS256":
            key = rsa.generate_private_key(65537, 2048)
        else:
            key = ec.generate_private_key(ec.SECP256R1())
        self.private[kid] = key, algorithm
        public = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
        self.published[kid] = public | {"kid": kid}

    def token(self, signer, kid=None, **claims):
        usual = {"sub": "a", "roles": ["admin"], "exp": 2**32, "iss": ISSUER, "aud": "pdp"}
        claims = {k: v for k, v in (usual | claims).items() if v is not None}
        return jwt.encode(claims, *self.private[signer], headers={"kid": kid or signer})


@pytest.fixture(scope="module")
def federated(shared_database):
    with Provider() as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        provider.publish("first", "RS256")
        with Server(
            **shared_database.hardened,
            PDP_JWKS_URL=f"http://127.0.0.1:{provider.server_port}/keys",
            PDP_JWKS_MAX_AGE="1",
            PDP_JWT_ISSUER=ISSUER,
            PDP_JWT_AUDIENCE="pdp",
            PDP_JWT_ISSUER_IS_HUMAN="true",
            PDP_PREVIOUS_AUTH_SECRET="the secret from before the last rotation",
            PDP_TRUSTED_NETWORKS="127.9.0.0/16",
        ) as server:
            yield provider, server
        provider.shutdown()


def test_a_forwarding_header_gains_no_trust(federated):
    _, server = federated
    headers = {"X-Forwarded-For": "127.9.0.1", "Forwarded": "for=127.9.0.1"}
    assert server.anonymous.post(EVALUATE, json=CALL, headers=headers).status_code == 401


def status(server, bearer):
    return server.with_token(bearer).get("/internal/pdp/policies").status_code


@pytest.mark.parametrize(
    "claims",
    [
        {"iss": "https://id.example"},
        {"iss": "tenant"},
        {"iss": ISSUER + "2"},
        {"iss": None},
        {"aud": "pd"},
        {"aud": None},
        {"exp": None},
    ],
    ids=str,
)
def test_issuer_and_audience_must_match_whole(federated, claims):
    provider, server = federated
    assert status(server, provider.token("first")) == 200
    assert status(server, provider.token("first", **claims)) == 401


def test_keys_rotate_without_a_restart(federated):
    provider, server = federated
    provider.publish("second", "ES256")
    rotated = provider.token("second")
    assert status(server, rotated) == 200
    assert status(server, provider.token("second", kid="first")) == 401
    del provider.published["second"]
    until(lambda: status(server, rotated) == 401)


def test_known_keys_outlast_an_outage_of_the_provider(federated):
    provider, server = federated
    assert status(server, provider.token("first")) == 200
    provider.broken, before = True, provider.fetches
    fresh = (provider.token("first", jti=str(n)) for n in range(10_000))
    until(lambda: status(server, next(fresh)) != 200 or provider.fetches > before)
    assert status(server, next(fresh)) == 200
    provider.broken = False


def test_the_issuers_tokens_can_count_as_human(federated, workspace):
    provider, server = federated
    assert server.with_token(provider.token("first", workspace=workspace)).add_rule("r")


def test_the_previous_secret_still_verifies(federated):
    _, server = federated
    old = {"key": "the secret from before the last rotation", "aud": "pdp"}
    assert status(server, token("reader", iss=ISSUER, **old)) == 200
    assert status(server, token("reader", iss="id.example", **old)) == 401
