"""A program written against a release works with today's server, with either client."""

import json
from pathlib import Path

import pytest

from tests.support.conditions import var_is
from tests.support.release import TODAY
from tests.support.server import token

pytestmark = pytest.mark.slow

PROGRAM = Path(__file__).with_name("client_program.py")


@pytest.fixture
def run_program(server, admin, workspace):
    admin.add_rule("read", "ALLOW", var_is("action", "read"))
    admin.add_rule("drop", "BLOCK", var_is("tool", "drop"))
    admin.add_rule("send", "ALLOW", var_is("tool", "send"), limit={"max": 1, "per": "1h"})
    admin.add_rule("pay", "REQUIRE_APPROVAL", var_is("tool", "pay"))
    admin.add_rule("mask", "REDACT", var_is("tool", "mask"))
    variables = {
        "PDP_URL": server.url,
        "PDP_TOKEN": token("evaluator", sub="hub", type="service", workspace=workspace),
        "REVIEWER_TOKEN": token("reviewer", sub="user:9", workspace=workspace),
    }
    return lambda code: json.loads(code.script(PROGRAM, **variables))


EXPECTED = {
    "read": "read",
    "reported": True,
    "denied": "drop",
    "batch": [False, True],
    "limited": ["send", "send", "rate_limited"],
    "redeemed": [True, {"sum": 20}],
    "masked": "[EMAIL_REDACTED], or [EMAIL_REDACTED]",
    "web": [200, 403, 200],
}


def test_with_the_releases_client(run_program, release):
    assert run_program(release) == EXPECTED


def test_with_todays_client(run_program):
    assert run_program(TODAY) == EXPECTED
