"""Secrets inside values never reach the log, and what only resembles one stays."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdp.audit.log import masking
from pdp.audit.log.masking import MASK, masked
from pdp.settings import MASKED_KEYS

# The secret part is between « and ».
TEXTS = [
    "postgres://app:«Zq81secretB»@db/x",
    "postgres://app:«12/p@ss/word»@db/x",
    "nats://«Zq81»@mq:4222",
    "- name: DB_PASSWORD\n  value: «Zq81»\n- name: PORT",
    "secret: |\n  «Zq81\n  Zq82»\nuser: app",
    "ALTER USER app WITH PASSWORD '«Zq81»';",
    "It sent Cookie: «a=1; sid=Zq81»",
    "/a?b=1&amp;token=«Zq81»&amp;c=2",
    "redis://:«Zq81»@cache:6379/0",
    "amqps://app:«Zq/8#1?x»@mq/vhost",
    "mongodb+srv://app:«Zq@81:x»@a.example,b.example/db?appName=x",
    "postgres://app@server:«Zq81»@db/x",
    "https://app:«12345»@example.org/users/ann@example.org",
    "https://«0123456789abcdef0123456789abcdef»@errors.example/4",
    "app:«Zq81»@tcp(db:3306)/x",
    "jdbc:oracle:thin:scott/«tiger»@db:1521/x",
    "jdbc:postgresql://db/x?user=app&password=«Zq81»&ssl=true",
    "jdbc:sqlserver://db:1433;user=app@corp;password=«Zq81»;encrypt=true",
    "host=db password=«Zq81» dbname=x",
    "host=db password = '«Zq 81\\' x»' dbname=x",
    "Server=db;Uid=app;Pwd={«Zq;81}}x»};Database=x",
    "Server=db;Password=«Zq 81»;Initial Catalog=x",
    "AccountName=a;AccountKey=«Zq81+/a==»;EndpointSuffix=example.org",
    "https://example.org/v1?q=cats&api_key=«Zq81»&page=2",
    "https://example.org/v1?apiKey=«letters»#top",
    "https://example.org/cb#access_token=«Zq81»&state=4",
    "https://example.org/f?X-Amz-Expires=60&X-Amz-Signature=«abc123»",
    "https://example.org/f?sv=2024&sig=«a%2Bb%3D»",
    "https://example.org/maps?key=«0123456789abcdef0123456789abcdef»",
    "https://example.org/?next=https%3A%2F%2Fa.example%2F%3Ftoken%3D«Zq81»%26b%3D1",
    "https://example.org/?dsn=postgres%3A%2F%2Fapp%3A«Zq81»%40db",
    "grant_type=password&client_secret=«Zq81»&user%5Bpassword%5D=«Zq82»&user[name]=ann",
    "Bearer «abc»",
    "It failed with bearer «abc.DEF123456».",
    "Basic «dXNlcjpwYXNz»",
    "GET / HTTP/1.1\r\nCookie: «a=1; b=2»\r\nX-Api-Key: «letters»\r\nAccept: */*",
    'Authorization: «Digest username="ann", response="abc"»',
    "curl -H 'Authorization: Bearer «letters»' -H 'X-Auth-Token:«Zq81»' https://example.org",
    "curl -u admin:«Zq81» https://example.org",
    "redis-cli -h cache -a «Zq81» ping",
    "mysql -u root -p«Zq81» shop",
    "deploy --password «Zq81» --token=«Zq82» --verbose",
    "PGPASSWORD=«Zq81» psql",
    'export DB_PASS=«Zq81»\nAPI_TOKEN="«Zq 82»"\nDEBUG=1',
    "db:\n  password: «correct horse»\n  user: app",
    "my password is «hunter2».",
    "<login><password>«Zq 81»</password></login>",
    '{"user": "ann", "password": "«Zq81»"}',
    '[{"name":"X-Api-Key","value":"«Zq81»"}]',
    'curl -d \'{"name": "X-Api-Key", "value": "«Zq81»"}\'',
    'body={\\"password\\": \\"«Zq81»\\", \\"n\\": 1}',
    "{'password': '«Zq81»', 'n': 1}",
    '{"password": "«Zq81»", "password": "«Zq82»"}',
    "use «ghp_" + "a1B2" * 9 + "» for it",
    "«eyJhbGciOiJub25lIn0.eyJzdWIiOiIxIn0.c2ln»",
    "«-----BEGIN PRIVATE KEY-----\nMIIB\n-----END PRIVATE KEY-----»\n",
    "İstanbul ?token=«Zq81»",
    "user:«pw»@host/db",
    "migrate -database app:«Zq81secretB»@db.example.org/shop up",
    "DSN=root:«hunter2»@db.example.org:3306/shop",
    "root:«hunter2»@10.0.0.7/shop",
    "app:«Zq81»@unix(/run/mysql.sock)/shop",
    "CREATE USER 'app'@'%' IDENTIFIED BY '«Zq''81»';",
    "alter user app identified with caching_sha2_password by '«Zq81»'",
    'password: str = "«Zq81»"',
    'password = b"«Zq81»"',
    "password = «swordfish»",
    "password: «abc(9x)Z!»",
    "Uid=app;Pwd={«letters»}",
    *(
        f"a\n«{start}{'a1B2' * 9}»"
        for start in ("sk-", "hf_", "sk_live_", "AIza", "xoxb-", "ya29.")
    ),
    "«AKIA" + "A1B2" * 4 + "»",
]
HARMLESS = [
    "https://example.org:8443/users/ann@example.org?max_tokens=5&key=colour&code=US",
    "http://[::1]:8080/a@b",
    "ssh://git@example.org:team/repo@v1",
    "git@example.org:team/repo.git",
    "postgres://app@db:5432/x",
    "postgres://app:${DB_PASSWORD}@db/x",
    "https://example.org/?token=&page=2",
    "arn:aws:secretsmanager:eu-west-1:123456789012:secret:shop-AbC123",
    "token:42",
    "docker://registry:5000/shop@sha256:abc",
    "Basic Plan2024",
    "Bearer Tokens",
    {"tags": ["secret", "q4-2025"]},
    "The token is valid. Please reset your password: click the link.",
    "She is the bearer of bad news about basic JavaScript and Basic training.",
    "def login(password: str): return token == other",
    "PWD=/home/ann bypass=1",
    "psql --no-password shop",
    "docker run -u 1000:1000 -p 80:80 mysql",
    "550e8400-e29b-41d4-a716-446655440000",
    "q7Xf2LmZ9aKd0RtB4vNs8YhC1uWe6PjG",
    '{ "max_tokens":   5 }',
    {"fields": ["password", "email"], "scopes": ["read", "token", "v2"]},
    {"name": "max_tokens", "value": 5},
    {"name": "password", "type": "string"},
    {"id": "api_key:17"},
    ["MODE=token", "PORT=80"],
    "user:ann@example.org",
    "user:Ann.Lee@example.org/inbox",
    "mailto:ann@localhost/x",
    "doc:readme#viewer@group:eng/all",
    "npm:react@latest/index.js",
    "Each row is identified by 'id'.",
    {"pwd": "/home/x", "OLDPWD": "C:\\Users", "credentials": "include", "withCredentials": True},
    {"credentials": [{"id": "c1"}], "GOOGLE_APPLICATION_CREDENTIALS": "/etc/account.json"},
    "https://example.org/files?page_token=CAoQAA&NextToken=abc",
    "https://example.org/sk-hynix-reports-record-profit-2024",
    "npm_package_devDependencies_typescript",
    "token = tokens.issue(user)\nsecret = self.secret\napi_key = os.environ['KEY']",
    "class Login:\n    password: str\n    token: str | None = None",
    'headers = {"Authorization": f"Bearer {token}"}',
    "export TOKEN=$(pdp token --sub ann)",
    "Send `Authorization: Bearer <token>`.",
    "postgres://app:${DB_PASSWORD:?unset}@db/x",
    "SELECT token::text FROM heads",
]
STRUCTURES = [
    {"name": "Authorization", "value": "«Bearer x»"},
    [{"Key": "db_password", "Value": "«x»"}, {"Key": "region", "Value": "eu"}],
    {"ParameterKey": "ApiToken", "ParameterValue": "«x»"},
    [["Accept", "*/*"], ["X-Api-Key", "«letters»"]],
    ["Host", "example.org", "X-Api-Key", "«Zq81»"],
    ["deploy", "--password", "«two words»", "--verbose"],
    ["curl", "-s", "-u", "admin:«Zq81»"],
    ["docker", "login", "-p", "«Zq81»"],
    {"pwd": "«Zq81»", "db_credentials": "«app:Zq81»", "passphrase": "«x»", "privateKey": "«x»"},
    {"credentials": {"user": "app", "password": "«Zq81»"}},
    ["mysql", "-h", "db", "-p«Zq81»"],
    {"postgres://app:«Zq81»@db/x": {"up": True}},
    {
        "body": json.dumps(
            {"inner": json.dumps({"token": "«x»"}, ensure_ascii=False)}, ensure_ascii=False
        )
    },
]


def clean(value):
    return masked(value, "args", [])


@pytest.mark.parametrize("marked", TEXTS + STRUCTURES)
def test_only_the_secret_part_is_masked(marked):
    text = json.dumps(marked, ensure_ascii=False)
    sent, expected = json.loads(re.sub("[«»]", "", text)), json.loads(re.sub("«.*?»", MASK, text))
    paths = []
    assert masked(sent, "args", paths) == expected
    assert paths
    assert clean(expected) == expected


@pytest.mark.parametrize("value", HARMLESS)
def test_what_only_resembles_a_secret_stays(value):
    paths = []
    assert (masked(value, "args", paths), paths) == (value, [])


def test_json_in_a_string_stays_json():
    assert json.loads(clean('{"token": 5, "secret": {"a": [1]}}')) == {
        "token": MASK,
        "secret": MASK,
    }


def test_a_mask_does_not_turn_a_list_of_words_into_a_pair():
    once = clean(["password", "Bearer letters"])
    assert clean(once) == once == ["password", f"Bearer {MASK}"]


def test_keys_that_differ_only_in_their_secret_stay_apart():
    assert list(clean({"db://a:one@h": 1, "db://a:two@h": 2}).values()) == [1, 2]


def test_the_configured_keys_are_also_looked_for_inside_values():
    masking.configure(["pin_code"])
    try:
        assert clean(["/a?pinCode=1&token=2", {"name": "PIN-CODE", "value": 3}, "db://a:b@h"]) == [
            f"/a?pinCode={MASK}&token=2",
            {"name": "PIN-CODE", "value": MASK},
            f"db://a:{MASK}@h",
        ]
    finally:
        masking.configure(MASKED_KEYS)


PIECES = ["token", "--password", "Bearer ", "://", "curl", "-u", "name", "value", "x1", MASK]
texts = st.lists(st.sampled_from([*PIECES, *"=:@&;?\"'\\{}[], \n"]), max_size=12).map("".join)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.recursive(texts, lambda v: st.lists(v) | st.dictionaries(texts, v), max_leaves=5))
def test_masking_twice_changes_nothing_more(value):
    once = clean(value)
    assert clean(once) == once


@pytest.mark.parametrize("unit", ["://a:", "token ", "token=", 'token="', "a:", "eyJ", "[", "key="])
def test_a_secret_after_hostile_text_is_still_masked(unit):
    assert "Zq81" not in clean(unit * (50_000 // len(unit)) + "\ndb://a:Zq81@h")


def test_a_long_key_is_not_repeated_for_each_secret_under_it():
    paths = []
    masked({"k" * 100_000: ["token=a"] * 1000}, "args", paths)
    assert paths == ["args"]


COSTLY = {
    "one string": lambda n: "token=Zq81 " * n,
    "strings": lambda n: [f"pwd=Zq81{k}" for k in range(n)],
    "keys": lambda n: {f"pwd=Zq81{k}": k for k in range(n)},
    "secret keys": lambda n: {f"{k}_token": "Zq81" for k in range(n)},
    "pairs": lambda n: [{"name": "token", "value": "Zq81"}] * n,
    "a pair far apart": lambda n: {
        "name": "token",
        **dict.fromkeys(map(str, range(n))),
        "value": "Zq81",
    },
    "command": lambda n: ["curl", *["-u", "a:Zq81"] * n],
    "JSON in strings": lambda n: ['{"token": "Zq81"}'] * n,
    "JSON in one string": lambda n: json.dumps([{"token": "Zq81"}] * n),
}


@pytest.mark.parametrize("size", [1500, 5000, 70_000])
@pytest.mark.parametrize("shape", COSTLY)
@pytest.mark.slow
def test_no_secret_is_left_when_the_budget_runs_out(shape, size):
    costly = COSTLY[shape](size)
    for sent in (costly, {"many": costly, "last": "token=Zq81", "path": "/tmp/a"}):
        paths = []
        once = masked(sent, "args", paths)
        assert "Zq81" not in json.dumps(once)
        assert 0 < len(paths) <= 1000
        assert clean(once) == once
    assert once["path"] == "/tmp/a"


def test_a_part_that_costs_too_much_is_masked_whole_and_its_neighbours_are_searched():
    sent = {"text": "the token " * 100_000, "url": "/a?token=1", "plain": "a b " * 100_000}
    assert clean(sent) == sent | {"text": MASK, "url": f"/a?token={MASK}"}


@pytest.mark.parametrize("form", [str, str.splitlines, lambda text: json.dumps({"text": text})])
def test_a_document_of_100_kb_keeps_its_content(form):
    line = "Ask for a new token when the old one expires, and never share your password with us.\n"
    text = (line + "The rest of this paragraph is about something else. " * 2) * 530
    assert clean(form(text + "db://a:Zq81@h")) == form(text + f"db://a:{MASK}@h")


def test_a_decision_too_costly_to_search_can_still_be_explained_and_replayed(admin):
    admin.add_rule("r", condition={"==": [{"var": "resource.attributes.k1"}, "token=Zq81"]})
    many = {f"k{n}": "token=Zq81" for n in range(21_000)}
    actor = {"actor_id": "a", "actor_type": "human", "attributes": many}
    resource = {"type": "doc", "id": "1", "attributes": many}
    answer = admin.decide({"actor": actor, "action": "read", "resource": resource})
    assert answer["effect"] == "permit"
    (event,) = admin.decisions()
    assert "Zq81" not in json.dumps(event)
    assert event["details"]["actor"]["actor_id"] == "a"
    explanation = admin.get(f"/api/decisions/{answer['decision_id']}/explanation").json()
    assert [rule["result"] for rule in explanation["rules"]] == ["masked"]
    assert admin.post("/api/policies/replay", json={"remove": ["r"]}).json()["skipped"] == 1


def test_no_field_of_an_event_holds_a_secret(admin):
    url, shown = "https://example.org/f?api_key=Zq81", f"https://example.org/f?api_key={MASK}"
    admin.add_rule("r", condition={"==": [{"var": "resource.id"}, url]})
    request = {
        "actor": {"actor_id": "a", "actor_type": "human", "attributes": {"home": url}},
        "action": f"GET {url}",
        "resource": {"type": "url", "id": url},
        "args": {"dsn": "postgres://app:Zq81@db/x"},
        "context": {"headers": [{"name": "Authorization", "value": "Bearer Zq81"}]},
    }
    answer = admin.decide(request)
    assert answer["effect"] == "permit"
    for _ in range(2):  # The second is a retry.
        result = {"status": "error", "dataSummary": f"Could not reach {url}"}
        assert admin.post(f"/api/decisions/{answer['decision_id']}/result", json=result).is_success
    assert admin.post("/api/audit", json={"resourceId": url, "reason": url}).is_success
    assert "Zq81" not in admin.get("/audit/export", params={"resource_id": url}).text
    assert "Zq81" not in admin.get("/audit/export").text
    (decision,) = admin.decisions()
    assert decision["resource_id"] == shown
    assert set(decision["details"]["masked"]) == {
        *("args.dsn", "context.headers.0.value", "actor.attributes.home", "resource.id", "action")
    }


def test_an_actor_whose_id_looks_like_a_secret_is_still_named(admin):
    actor = {"actor_id": "sk-billing-agent-Number-1", "actor_type": "agent"}
    admin.decide(
        {"actor": actor, "action": "token:read", "resource": {"type": "k", "id": "api_key:7"}}
    )
    (event,) = admin.decisions()
    assert (event["actor_id"], event["details"]["actor"]) == (actor["actor_id"], actor)
    assert (event["action"], event["resource_id"]) == ("token:read", "api_key:7")
    assert "masked" not in event["details"]


@pytest.mark.parametrize("path", ["tool", "resource.id", "args.dsn"])
def test_replay_and_explanations_do_not_guess_at_a_partly_masked_value(admin, path):
    url = "db://app:Zq81@h"
    condition = {"==": [{"var": path}, url]}
    admin.add_rule("r", condition=condition)
    decision_id = admin.decide({"tool": url, "args": {"dsn": url}})["decision_id"]
    explanation = admin.get(f"/api/decisions/{decision_id}/explanation").json()
    assert [rule["result"] for rule in explanation["rules"]] == ["masked"]
    assert admin.post("/api/policies/replay", json={"remove": ["r"]}).json()["skipped"] == 1
