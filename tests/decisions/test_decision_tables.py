"""The decision tables of tests/cases, over HTTP, each in a workspace that has its config."""

import pytest
import yaml

from tests.support.needs import ROOT
from tests.support.policy_files import workspace_from

TABLES = {
    path.stem: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("tests/cases/*.yaml"))
}


@pytest.fixture(scope="module")
def service(request, server, shared_database, tmp_path_factory):
    config = tmp_path_factory.mktemp("cases") / "config.yaml"
    config.write_text(yaml.safe_dump(TABLES[request.param]["config"]))
    workspace = workspace_from(config, shared_database.serving)
    return server.client("evaluator", "auditor", type="service", workspace=workspace)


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
