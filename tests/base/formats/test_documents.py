"""Small input must not grow large. `pytest tests/fuzz` tries the same at full size."""

import json

import pytest
from pydantic import ValidationError

from pdp.audit.log.reported import Result
from pdp.base.errors import BadInput
from pdp.base.formats.documents import validate
from pdp.base.formats.json_size import is_heavier_than
from pdp.engine import parse_condition
from pdp.governance.changes import ChangeSet


@pytest.mark.parametrize(
    ("sent", "shown"),
    [
        ("20.00", "20.00"),
        ("1e3", "1000"),
        ("-0", "0"),
        ("0e999999999", "0"),
        ("0e-999999999", "0.000000000000"),
        ("1." + "0" * 20_000, "1.000000000000"),
    ],
    ids=lambda text: text[:15],
)
def test_an_amount_has_no_endless_zeros(sent, shown):
    result = validate(Result, {"status": "success", "cost": sent})
    assert result.model_dump(mode="json")["cost"] == shown


@pytest.mark.parametrize(
    "sent",
    [
        {"rules": [0, 0]},
        {"pluginGroups": [{"id": "g", "pluginIds": [0, 0]}]},
        {"pluginManifests": [{"id": "m", "permissions": [], "requires": {"a": "k", "b": "k"}}]},
    ],
)
def test_checking_stops_at_the_first_faulty_item(sent):
    with pytest.raises(ValidationError) as raised:
        ChangeSet.model_validate(sent)
    assert raised.value.error_count() == 1


@pytest.mark.parametrize(
    ("sent", "location"),
    [
        ({"remove": 0}, ("remove",)),
        ({"remove": ["a", 0]}, ("remove", 1)),
        ({"remove": {"rules": [{"id": 0}]}}, ("remove", "rules", 0, "id")),
        (
            {"pluginManifests": [{"id": "m", "permissions": [], "requires": {"a": "k"}}]},
            ("pluginManifests", 0, "requires", "a"),
        ),
    ],
)
def test_a_fault_is_placed_by_the_senders_own_keys(sent, location):
    with pytest.raises(BadInput) as raised:
        validate(ChangeSet, sent)
    assert raised.value.location == location


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_punctuation_outside_strings_has_weight(encoding):
    data = json.dumps(['\\",[{\u2200' * 200_000, "\\", {}], ensure_ascii=False).encode(encoding)
    assert (is_heavier_than(data, 9), is_heavier_than(data, 10)) == (True, False)


def test_a_large_regular_expression_counts_as_many_nodes():
    logic = {"matches": [{"var": "tool"}, r"\pL{10}"]}
    assert parse_condition(logic, max_nodes=200)
    with pytest.raises(BadInput, match="regular expression counts"):
        parse_condition(logic, max_nodes=100)
