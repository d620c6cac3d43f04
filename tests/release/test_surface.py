"""All that a release offered is still there. What it offered is read from the release itself."""

import copy
import json
import re
from pathlib import Path

import pytest

from tests.release.comparing import losses
from tests.release.openapi import breaks, operations
from tests.support.needs import ROOT
from tests.support.release import TODAY, Code

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def old_server(release, cluster):
    with release.server(**cluster.new_database().hardened) as running:
        yield running


@pytest.fixture(scope="module")
def old_document(old_server):
    return old_server.anonymous.get("/openapi.json").json()


@pytest.fixture(scope="module")
def described(release):
    return [json.loads(code.script(HERE / "describe_code.py")) for code in (release, TODAY)]


def test_a_release_runs_its_own_code_whatever_pythonpath_says(release, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", TODAY.source)
    script = tmp_path / "where.py"
    script.write_text("import pdp.cli; print(pdp.cli.__file__)")
    assert release.script(script).startswith(release.source)
    assert not release.source.startswith(str(ROOT))


def test_a_server_that_would_run_other_code_does_not_start(tmp_path):
    with pytest.raises(AssertionError, match="pdp was imported from"), Code(tmp_path).server():
        pass


def test_no_released_migration_was_edited(release):
    released = sorted((release.root / "migrations/versions").glob("*.py"))
    assert len(released) >= 8
    for path in released:
        assert (ROOT / path.relative_to(release.root)).read_text() == path.read_text(), path.name


def test_every_route_parameter_and_field_is_still_there(old_document, server):
    assert len(operations(old_document)) > 100
    assert list(breaks(old_document, server.anonymous.get("/openapi.json").json())) == []


def test_the_comparison_of_routes_notices_each_kind_of_break(old_document):
    broken = copy.deepcopy(old_document)
    schemas = broken["components"]["schemas"]
    del broken["paths"]["/api/privacy/data"]
    broken["paths"]["/api/approval-requests"]["get"]["parameters"].pop()
    del schemas["Answer"]["properties"]["reason"]
    schemas["Erasure"]["properties"]["success"]["type"] = "string"
    schemas["ToolCall"]["required"].append("agent")
    schemas["Status"]["enum"].remove("used")
    assert set(breaks(old_document, broken)) >= {
        "DELETE /api/privacy/data is gone",
        "GET /api/approval-requests: query:offset is no longer taken",
        "GET /api/approval-requests: query:status has fewer choices",
        "POST /evaluate: 200 application/json.reason is no longer answered",
        "POST /evaluate: application/json.agent is now required",
        "POST /admin/dsar/erase: 200 application/json.success can now be ['string']",
    }


@pytest.mark.parametrize(
    ("part", "known", "argument"),
    [
        ("commands", "pdp audit export", "--proof"),
        ("settings", "environment", "PDP_POOL_SIZE"),
        ("client", "pdp.client.Client.evaluate", "idempotency_key"),
    ],
)
def test_every_name_and_argument_is_still_there(described, part, known, argument):
    old, new = (one[part] for one in described)
    assert argument in old[known]
    # An argument may become optional. None may become required, and a new one must be optional.
    for name, arguments in new.items():
        for spelling, facts in arguments.items():
            was = old.get(name, {}).get(spelling, {})
            was_required = was.pop("required", False)
            assert name not in old or was_required or not facts["required"], (name, spelling)
    assert list(losses(old, new)) == []


def test_every_metric_is_still_there(old_server, server):
    old, new = (
        set(re.findall(r"# TYPE (pdp_\w+ \w+)", one.client("reader").get("/metrics").text))
        for one in (old_server, server)
    )
    assert "pdp_decisions_total counter" in old
    assert old <= new


def test_the_releases_config_file_loads_and_its_decision_tables_pass(release):
    TODAY.pdp("policy", "lint", release.root / "config/example.yaml")
    TODAY.pdp("policy", "test", *release.root.glob("tests/cases/*.yaml"))
