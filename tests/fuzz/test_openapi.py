"""Every operation in the OpenAPI document: no 5xx, and no answer outside its schema."""

import json
import random

import pytest
import schemathesis
from hypothesis import strategies as st
from schemathesis import GenerationMode

from tests.fuzz.caller import Caller
from tests.fuzz.damage import AWKWARD, NUMBERS, TEXTS, places, with_part
from tests.fuzz.document import OPERATIONS, PUBLISHED, closed, fields_of, says_something
from tests.fuzz.scale import SEED, fuzzed, scaled
from tests.support.routes import ANYONE, API, CONSOLE, SWEEPING
from tests.support.server import Server

GENERATED, DAMAGED = 6, 16
"""Cases for each operation: from schemathesis in each of its modes, and from `AWKWARD`."""

LISTS = [path for method, path in OPERATIONS if method == "GET" and "{" not in path]
PAGES = [
    entry.address
    for entry in CONSOLE
    if entry.method == "GET" and "{" not in entry.address and entry.who is not ANYONE
]


@pytest.fixture(scope="module")
def database(cluster):
    return cluster.new_database()


@pytest.fixture(scope="module")
def server(database):
    with Server(**database.hardened, PDP_COMMIT_TIMEOUT="20") as running:
        yield running


@pytest.fixture(scope="module")
def schema(server):
    served = server.anonymous.get("/openapi.json").json()
    assert served == PUBLISHED
    return schemathesis.openapi.from_dict(closed(served))


def test_every_json_answer_has_a_schema_that_says_something():
    for method, path in OPERATIONS:
        for status, response in PUBLISHED["paths"][path][method.lower()]["responses"].items():
            if (content := response["content"].get("application/json")) is not None:
                assert says_something(content["schema"]), (method, path, status)


def send_generated(caller, operation):
    for mode in GenerationMode:

        @fuzzed(
            GENERATED, operation.as_strategy(mode), st.randoms(use_true_random=True), shrink=False
        )
        def send(case, rng):
            made = {name: getattr(case, name) for name in ("path_parameters", "query", "body")}
            made["headers"] = {
                k: v for k, v in (case.headers or {}).items() if k != "Authorization"
            }
            # Most cases target a real object, and some only add their fields to a valid request.
            valid, share = caller.valid(), rng.random()
            if share < 0.8:
                made["path_parameters"] = valid["path_parameters"]
            if share < 0.4:
                made["headers"] = {}
                for part in ("query", "body"):
                    if isinstance(made[part], dict) and isinstance(valid[part], dict):
                        lent = rng.sample([*made[part].items()], min(2, len(made[part])))
                        made[part] = valid[part] | dict(lent)
            caller.send(made)

        send()


def send_damaged(caller, described, rng):
    """Sends valid requests that each have one awkward value in one parameter or field."""
    targets = [
        (p["in"], p["name"], v) for p in described.get("parameters", ()) for v in (*TEXTS, *NUMBERS)
    ]
    if content := described.get("requestBody", {}).get("content"):
        fields = (
            *fields_of(content["application/json"]["schema"]),
            *places(caller.valid()["body"]),
        )
        targets += [("body", at, value) for at in dict.fromkeys(fields) for value in AWKWARD]
    for place, at, value in rng.sample(targets, min(len(targets), scaled(DAMAGED))):
        if place == "body":
            valid = caller.valid()
            caller.send(valid | {"body": with_part(valid["body"], at, value)})
        else:
            caller.send_with(place, at, value)


@pytest.mark.parametrize(("method", "path"), OPERATIONS, ids=map(" ".join, OPERATIONS))
def test_operation(server, database, schema, tally, method, path):
    operation, described = schema[path][method], PUBLISHED["paths"][path][method.lower()]
    entry = next(entry for entry in (*API, *SWEEPING) if entry.is_for(method, path))
    caller = Caller(server, database, operation, entry)
    assert caller.send(caller.valid()).status_code == entry.status
    if "parameters" in described or "requestBody" in described:
        send_generated(caller, operation)
        send_damaged(caller, described, rng := random.Random(f"{SEED} {method} {path}"))
        if method != "GET" and "requestBody" in described:
            lists = [schema[p]["GET"] for p in rng.sample(LISTS, min(len(LISTS), scaled(1)))]
            lists += [schema[p]["GET"] for p in LISTS if path.startswith(p)]
            caller.read_back(lists, rng.sample(PAGES, min(len(PAGES), scaled(1))))
    caller.close()
    tally["operations"] += 1
    for status, count in caller.statuses.items():
        tally[f"answers with status {status}"] += count
    assert not caller.faults, "\n".join(map("\n    ".join, caller.faults.items()))


def test_nothing_failed_in_the_background(server):
    entries = [json.loads(line) for line in server.log_text.split("\n")[:-1]]
    errors = [entry for entry in entries if entry["level"] == "error"]
    assert errors == []
    assert server.anonymous.get("/ready").status_code == 200
