"""Cookies, forms and headers. These need no browser."""

import re

import pytest

from pdp.web.console import ACCESS
from pdp.web.console.condition_text import sentence
from tests.support.server import Server, token, until


def proof_on(response):
    return re.search(r'name="_proof" value="(\w+)"', response.text)[1]


def enter(server, bearer, next=""):
    client = server.with_token(None)
    form = {"token": f"TOKEN={bearer}\n", "_proof": proof_on(client.get("/console/sign-in"))}
    return client, client.post("/console/sign-in", params={"next": next}, data=form)


def test_the_cookie_is_for_the_console_alone_and_hidden_from_scripts(server, workspace):
    client, response = enter(server, token("admin", workspace=workspace), "/console/audit?a=b")
    assert response.headers["Location"] == "/console/audit?a=b"
    assert response.headers["Set-Cookie"].endswith("; HttpOnly; Path=/console; SameSite=lax")
    cookie = {"Cookie": f"pdp_session={client.cookies['pdp_session']}"}
    assert server.anonymous.get("/api/policies", headers=cookie).status_code == 401
    behind_tls = server.with_token(None).get(
        "/console/sign-in", headers={"X-Forwarded-Proto": "https"}
    )
    assert behind_tls.headers["Set-Cookie"].endswith("; Secure")
    for elsewhere in ("//example.invalid", "/console/../docs", "/console\\@example.invalid"):
        assert enter(server, token(), elsewhere)[1].headers["Location"] == "/console"


def test_every_form_refuses_another_site_and_another_sessions_proof(server, workspace):
    client, _ = enter(server, token("admin", workspace=workspace))
    other, _ = enter(server, token("admin", sub="user:2", workspace=workspace))
    own, foreign = (proof_on(c.get("/console/rules")) for c in (client, other))
    for path in (path for method, path in ACCESS if method == "POST"):
        for proof, site in (("", "none"), (foreign, "same-origin"), (own, "same-site")):
            response = client.post(path, data={"_proof": proof}, headers={"Sec-Fetch-Site": site})
            assert (response.status_code, "another site" in response.text) == (403, True), path
        if path != "/console/sign-out":
            # An empty form is refused with a cause, or does what needs no field.
            assert client.post(path, data={"_proof": own}).status_code in (200, 303, 400), path


def test_every_page_has_a_strict_policy(server, workspace):
    client, _ = enter(server, token("admin", workspace=workspace))
    for path in [*(path for method, path in ACCESS if method == "GET"), "/console/absent"]:
        for query in ("", "?id=%00&number=x&offset=-1&status=%00&q=%ff"):
            response = client.get(path + query)
            policy = response.headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none'") and "unsafe" not in policy
            assert response.status_code < 500, path


def test_what_was_typed_outlasts_the_sign_in(server):
    response = server.with_token(None).post("/console/rules/edit", data={"condition": "<long>"})
    assert (response.status_code, "&lt;long&gt;" in response.text) == (401, True)


@pytest.mark.slow
def test_the_development_link_signs_in_once(database):
    with Server("--dev", "--workers", 2, **database.hardened) as server:
        link = until(lambda: re.search(r"http\S+/console/sign-in\?code=\S+", server.output))[0]
        first, *later = (server.with_token(None).get(link, follow_redirects=True) for _ in range(5))
    assert "user:dev" in first.text
    assert all("has been used" in response.text for response in later)
    assert link.rpartition("=")[2] not in first.text


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        (True, "Always."),
        ({"!": {"in": ["a", {"var": "actor.roles"}]}}, 'When "a" is not in the actor\'s roles.'),
        ({"<=": [1, {"var": "args.n"}, 5]}, "When the argument n is from 1 to 5."),
        (
            {"and": [{"var": "x"}, {"or": [{"missing": ["y"]}, {"!": {"var": "z"}}]}]},
            "When x is set and (y is missing or z is not set).",
        ),
        (
            {"!": {"some": [{"var": "args.to"}, {"ends_with": [{"var": ""}, "{0}"]}]}},
            'When not (for some item of the argument to, the item ends with "{0}").',
        ),
        (
            {">": [{"*": [{"var": ["a", 1]}, 2]}, {"max": [1, 2]}]},
            "When (a (or else 1) times 2) is more than the greatest of (1, 2).",
        ),
        (
            {"and": [{"all": [{"var": "args.x"}, {"var": "tool"}]}, {"var": "tool"}]},
            "When (for every item of the argument x, the item's tool is set) and the tool is set.",
        ),
        ({"==": [{"var": "tool"}, "a\u200bb"]}, 'When the tool is "a\\u200bb".'),
    ],
)
def test_a_condition_in_words(condition, words):
    assert sentence(condition).striptags() == words
