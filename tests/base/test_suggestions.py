"""Hints for a misspelt field or environment variable."""

import pytest
from typer.main import get_command

from pdp.base.formats.documents import unknown_key
from pdp.cli import app
from pdp.settings import misspelt_variables


def variables_of(command):
    yield from (option.envvar for option in command.params if option.envvar)
    for subcommand in getattr(command, "commands", {}).values():
        yield from variables_of(subcommand)


def test_a_slip_is_named_and_no_variable_of_the_command_is(monkeypatch):
    own = set(variables_of(get_command(app)))
    assert "PDP_TOKEN" in own
    for name in (*own, "PDP_WORKER"):
        monkeypatch.setenv(name, "1")
    found = misspelt_variables()
    assert found["PDP_WORKER"] == "unknown setting; did you mean PDP_WORKERS?"
    assert not own & found.keys()


@pytest.mark.parametrize(("typed", "meant"), [("arguments", "args"), ("agnet", "agent")])
def test_the_likeliest_name_is_suggested(typed, meant):
    assert unknown_key(typed, ["agent", "args"]) == f"unknown field; did you mean {meant}?"
