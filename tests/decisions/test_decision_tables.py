"""The decision tables of tests/cases, over HTTP, each against a server started on its config."""

import pytest
import yaml

from tests.support.needs import ROOT
from tests.support.server import Server

TABLES = {
    path.stem: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("tests/cases/*.yaml"))
}


@pytest.fixture(scope="module")
def service(request, cluster, tmp_path_factory):
    config = tmp_path_factory.mktemp("cases") / "config.yaml"
    config.write_text(yaml.safe_dump(TABLES[request.param]["config"]))
    with Server("--config", config, **cluster.new_database().hardened) as server:
        yield server.client("evaluator", "auditor", type="service")


@pytest.mark.parametrize(
    ("service", "case"),
    [
        pytest.param(name, case, id=f"{name}: {case['name']}")
        for name, table in TABLES.items()
        for case in table["tests"]
    ],
    indirect=["service"],
    scope="module",
)
def test_case(service, case):
    answer = service.decide(case["request"])
    assert {key: answer[key] for key in case["expect"]} == case["expect"]
    (event,) = service.events(id=answer["decision_id"])
    assert (event["decision"], event["reason"]) == (answer["effect"], answer["reason"])
