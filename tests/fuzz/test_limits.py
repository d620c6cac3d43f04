"""Each stated limit at its default, just under and far over, on a server with capped resources.

Time is the server's processor time, which a busy machine does not stretch.
"""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.fuzz.damage import nested
from tests.fuzz.scale import scaled
from tests.support.needs import ROOT
from tests.support.postgres import holding
from tests.support.relationships import DRIVE, PLAN, RELATIONSHIPS, asking, link
from tests.support.server import EVALUATE, Server, new_workspace, until

MIB = 2**20
MEMORY, SECONDS = 1024 * MIB, 300
BATCH, IMPORT = "/internal/pdp/evaluations", "/api/policies/import"
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def database(cluster):
    return cluster.new_database()


@pytest.fixture(scope="module")
def server(database):
    command = (sys.executable, Path(__file__).with_name("capped.py"), str(MEMORY), str(SECONDS))
    with Server(command=command, **database.hardened, PDP_COMMIT_TIMEOUT="60") as running:
        yield running


@pytest.fixture
def admin(server):
    client = server.client("admin", workspace=new_workspace())
    client.timeout = 120
    yield client
    assert client.decide({"tool": "still-there"})
    assert "MemoryError" not in server.log_text


@pytest.fixture
def within(server):
    process = psutil.Process(server.process.pid)

    def spent():
        return sum(sum(p.cpu_times()[:4]) for p in (process, *process.children()))

    @contextmanager
    def limited(seconds):
        before = spent()
        yield
        assert spent() - before < seconds

    return limited


def assert_refused(response, status, setting=""):
    assert response.status_code == status, response.text[:300]
    assert setting in response.json()["error"] and len(response.content) < 5000


def filled(template, size):
    """`template`, with its @ grown to a text that makes it `size` bytes."""
    missing = size - len(template) + 1
    return template.replace(b"@", (b"some words " * (missing // 11 + 1))[:missing])


def repeated(template, item, size):
    return template.replace(b"@", b",".join([item] * ((size - len(template)) // (len(item) + 1))))


def test_every_documented_limit_is_tried_here():
    stated = set(re.findall(r"PDP_MAX_\w+", (ROOT / "docs/reference/settings.md").read_text()))
    assert stated <= set(re.findall(r"PDP_MAX_\w+", Path(__file__).read_text()))


_ENTITY = b'{"entities":[{"type":"a","id":"b","attributes":{"c":"@"}}]}'
_AUTHZEN = (
    b'{"subject":{"type":"a","id":"b"},"action":{"name":"c"},"resource":{"type":"d","id":"e"}'
)
SIZES = [
    (EVALUATE, b'{"tool":"t","args":{"a":"@"}}', MIB, "PDP_MAX_BODY_BYTES"),
    ("/access/v1/evaluation", _AUTHZEN + b',"context":{"a":"@"}}', MIB, "PDP_MAX_BODY_BYTES"),
    ("/api/audit", b'{"details":{"a":"@"}}', MIB, "PDP_MAX_BODY_BYTES"),
    ("/api/redact", b'{"detectors":["email"],"data":"@"}', 10 * MIB, "PDP_MAX_REDACT_BYTES"),
    ("/api/privacy/scan", b'{"detectors":["email"],"text":"@"}', 10 * MIB, "PDP_MAX_REDACT_BYTES"),
    ("/api/rehydrate", b'{"placeholders":{},"data":"@"}', 10 * MIB, "PDP_MAX_REDACT_BYTES"),
    (IMPORT, _ENTITY, 64 * MIB, "PDP_MAX_IMPORT_BYTES"),
    ("/api/policies/replay", _ENTITY, 64 * MIB, "PDP_MAX_IMPORT_BYTES"),
]


@pytest.mark.parametrize(("path", "template", "limit", "setting"), SIZES, ids=[s[0] for s in SIZES])
def test_the_size_of_a_body(admin, within, path, template, limit, setting):
    with within(2):
        assert_refused(
            admin.post(path, content=filled(template, limit + 1), headers=JSON), 413, setting
        )
        # Without a Content-Length, the server finds out the size only by reading the body.
        unmeasured = (b" " * MIB for _ in range(64 + 2 * limit // MIB))
        assert_refused(admin.post(path, content=unmeasured, headers=JSON), 413, setting)
    assert admin.events() == []
    with within(20):
        assert admin.post(path, content=filled(template, limit), headers=JSON).is_success


def test_an_import_of_many_objects_costs_the_database_no_more_than_its_size(admin, database):
    def spent():
        backends = database.sql("SELECT pid FROM pg_stat_activity WHERE usename ~ '_serving$'")
        return sum(sum(psutil.Process(row["pid"]).cpu_times()[:2]) for row in backends)

    entities = [{"type": "doc", "id": f"d{n}"} for n in range(15_000)]
    before = spent()
    assert admin.post(IMPORT, json={"entities": entities}).json()["created"] == len(entities)
    assert spent() - before < 2


def test_the_size_of_a_form(server):
    response = server.anonymous.post("/console/sign-in", content=b"a" * 32 * MIB)
    assert (response.status_code, "PDP_MAX_BODY_BYTES" in response.text) == (413, True)


_RULES, _REPLAY = b'{"rules":[@]}', "/api/policies/replay"
CROWDED = {
    "faulty items": (IMPORT, _RULES, b"0", 16, 400),
    "faulty objects": (_REPLAY, _RULES, b'{"prioritty":1}', 8, 400),
    "faulty names": ("/api/redact", b'{"data":1,"patterns":[@]}', b"0", 10, 400),
    "faulty removals": (_REPLAY, b'{"remove":[@]}', b"0", 4, 400),
    "faulty tags": (
        "/api/policies",
        b'{"action":"ALLOW","condition":true,"tags":[@]}',
        b"0",
        1,
        400,
    ),
    "too many lists": (IMPORT, _RULES, b"[]", 64, 413),
    "too many objects": (IMPORT, _RULES, b'{"":{"":{"":0}}}', 64, 413),
    "just few enough objects": (IMPORT, _RULES, b'{"":{"":{"":0}}}', 13, 400),
    "objects to redact": ("/api/redact", b'{"data":[@]}', b"{}", min(10, scaled(3)), 200),
    "objects to decide on": (EVALUATE, b'{"tool":"t","args":{"a":[@]}}', b"{}", 1, 200),
}


@pytest.mark.parametrize("name", CROWDED)
def test_a_body_that_fits_but_holds_millions_of_values(admin, within, name):
    path, template, item, mebibytes, status = CROWDED[name]
    with within(20):
        response = admin.post(path, content=repeated(template, item, mebibytes * MIB))
    assert response.status_code == status, response.text[:300]


@pytest.mark.parametrize(
    ("path", "wrap", "outer"),
    [
        (EVALUATE, lambda deep: {"tool": "t", "args": {"a": deep}}, 2),
        ("/api/entities", lambda deep: {"type": "a", "id": "b", "attributes": {"a": deep}}, 2),
        ("/api/redact", lambda deep: {"data": deep}, 1),
    ],
)
def test_nesting(admin, within, path, wrap, outer):
    with within(2):
        assert_refused(admin.post(path, json=wrap(nested(65 - outer))), 400, "PDP_MAX_JSON_DEPTH")
        for opening in (b"[", b'{"a":'):
            endless = opening * (MIB // len(opening))
            assert_refused(admin.post(path, content=endless), 400, "PDP_MAX_JSON_DEPTH")
        assert admin.post(path, json=wrap(nested(64 - outer))).is_success


def test_nesting_inside_a_condition_that_is_sent_as_text(admin):
    rule = {"action": "ALLOW", "condition": "[" * 1_000_000}
    assert_refused(admin.post("/api/policies", json=rule), 400, "PDP_MAX_JSON_DEPTH")


def test_the_nodes_of_a_condition(admin, within):
    def rule(nodes):
        return {"action": "ALLOW", "condition": {"in": [{"var": "args.n"}, [*range(nodes - 3)]]}}

    with within(3):
        for nodes in (10_001, 130_000):
            response = admin.post("/api/policies", json=rule(nodes))
            assert_refused(response, 400, "PDP_MAX_CONDITION_NODES")
        assert admin.get("/api/policies").json() == []
        assert admin.post("/api/policies", json=rule(10_000)).status_code == 201
        assert admin.decide({"tool": "t", "args": {"n": 9996}})["effect"] == "permit"


def test_a_condition_of_few_nodes_and_huge_regular_expressions(admin, within):
    def rule(count):
        tests = [{"matches": [{"var": "tool"}, rf"{n}\pL{{100}}"]} for n in range(count)]
        return {"action": "ALLOW", "condition": {"or": tests}}

    with within(6):
        assert_refused(admin.post("/api/policies", json=rule(3000)), 400, "PDP_MAX_CONDITION_NODES")
        assert admin.post("/api/policies", json=rule(2)).status_code == 201


def test_the_steps_of_a_decision(admin, within):
    """PDP_MAX_STEPS."""
    admin.add_rule(
        "loops", condition={"all": [{"var": "args.a"}, {"all": [[*range(1, 1001)], {"var": ""}]}]}
    )
    doubling = {"cat": [{"var": "accumulator"}] * 2}
    admin.add_rule("grows", condition={"reduce": [{"var": "args.b"}, doubling, "ab"]}, priority=-1)
    with within(5):
        assert admin.decide({"tool": "t", "args": {"a": [0] * 450}})["effect"] == "permit"
        for args in ({"a": [0] * 1000}, {"a": [0] * 300_000}, {"a": [], "b": [0] * 1000}):
            answer = admin.decide({"tool": "t", "args": args})
            assert (answer["effect"], answer["reason"]) == ("deny", "evaluation_error")
            assert "more than 1000000 steps" in str(admin.events(id=answer["decision_id"]))


def test_the_items_of_a_batch(admin, within):
    def batch(items, **defaults):
        return admin.post(BATCH, json={"tool": "t", "evaluations": [{}] * items, **defaults})

    with within(3):
        for items in (1001, 250_000):
            assert_refused(batch(items), 413, "PDP_MAX_BATCH_ITEMS")
        assert_refused(batch(1000, args={"a": "a" * 1_000_000}), 413, "PDP_MAX_BODY_BYTES")
        assert admin.decisions() == []
        assert len(batch(1000).json()["evaluations"]) == 1000


@pytest.fixture
def sharer(admin):
    """An admin, in a workspace where each action is permitted by the relation of its name."""
    rules = [{"id": "by-relation", "action": "ALLOW", "when": "related(action)"}]
    assert admin.post(IMPORT, json={"relationTypes": DRIVE, "rules": rules}).is_success
    return admin


def share(admin, texts):
    for start in range(0, len(texts), 1000):
        batch = {"write": [*map(link, texts[start : start + 1000])]}
        assert admin.post(RELATIONSHIPS, json=batch).json()["written"] == len(batch["write"])


def test_the_relationships_of_a_batch(sharer, within):
    links = [link(f"user/ann viewer document/{n}") for n in range(1001)]
    too_many = [
        {"write": links},
        {"delete": links},
        {"write": links[:500], "delete": links[500:]},
        {"write": [{}] * 250_000},
    ]
    with within(3):
        for batch in too_many:
            assert_refused(sharer.post(RELATIONSHIPS, json=batch), 413, "PDP_MAX_BATCH_ITEMS")
        assert sharer.get(RELATIONSHIPS).json() == []
        assert sharer.post(RELATIONSHIPS, json={"write": links[:1000]}).json()["written"] == 1000
        assert sharer.post(RELATIONSHIPS, json={"delete": links[:1000]}).json()["deleted"] == 1000


def test_the_ids_of_a_plan(sharer, database, within):
    def plan_with(first, last):
        # SQL is many times quicker than the API, which would also log each one.
        database.sql(f"""
            INSERT INTO relationships (workspace, resource_type, resource_id, relation,
                subject_type, subject_id, subject_relation)
            SELECT workspace, resource_type, 'd' || n, relation, subject_type, subject_id, ''
            FROM relationships, generate_series({first}, {last}) n WHERE resource_id = 'd1'
        """)
        with within(5):
            return sharer.post(PLAN, json=asking("user/ann", "viewer", "document"))

    share(sharer, ["user/ann viewer document/d1"])
    ids = re.findall(r'"d(\d+)"', json.dumps(plan_with(2, 10_000).json()["condition"]))
    assert sorted(map(int, ids)) == [*range(1, 10_001)]
    for response in (plan_with(10_001, 10_001), plan_with(10_002, 110_000)):
        assert_refused(response, 422, "PDP_MAX_PLAN_IDS")


def test_the_length_of_a_chain(sharer, within):
    """Past 50 relationships the answer is an error, which is not the same as "not related"."""
    parents = [f"folder/{n} parent folder/{n + 1}" for n in range(1, 999)]
    share(sharer, ["user/ann viewer folder/1", *parents, "folder/999 parent folder/1"])
    with within(3):
        answers = [
            sharer.decide(asking("user/ann", "viewer", f"folder/{n}")) for n in (50, 51, 999)
        ]
        assert [answer["reason"] for answer in answers] == [
            "by-relation",
            *["evaluation_error"] * 2,
        ]
        plan = sharer.post(PLAN, json=asking("user/ann", "viewer", "folder"))
        assert_refused(plan, 422, "more than 50 relationships")


def test_the_pending_approvals_of_an_actor(admin, within):
    admin.add_rule("asks", "REQUIRE_APPROVAL")
    calls = [{"tool": "t", "args": {"n": n}} for n in range(1000)]
    with within(10):
        answers = admin.post(BATCH, json={"evaluations": calls}).json()["evaluations"]
    reasons = ["approval_required"] * 100 + ["too_many_pending_approvals"] * 900
    assert [answer["reason"] for answer in answers] == reasons
    assert "PDP_MAX_PENDING_APPROVALS" in str(admin.events(id=answers[-1]["decision_id"]))
    assert len(admin.get("/api/approval-requests").json()) == 100


def test_the_decisions_that_wait_for_a_commit(admin, database, within):
    admin.decide({"tool": "first"})
    body = json.dumps({"tool": "t", "evaluations": [{}] * 1000})
    with within(20), ThreadPoolExecutor(40) as pool:
        with holding(database.superuser, "LOCK audit_log IN SHARE MODE"):
            calls = [pool.submit(admin.post, BATCH, content=body) for _ in range(40)]
            until(lambda: sum(call.done() for call in calls) == 30, 50)
        responses = [call.result() for call in calls]
    assert sum(response.status_code == 200 for response in responses) == 10
    for response in (response for response in responses if not response.is_success):
        assert_refused(response, 503, "PDP_MAX_WAITING_DECISIONS")
        assert response.headers["Retry-After"] and response.json()["effect"] == "deny"
    assert admin.get("/api/audit/summary").json()["total"] == 10_001
