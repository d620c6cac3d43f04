"""Dates and timestamps are ordered as instants."""

from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdp.engine.conditions.operators.timestamps import read_instant
from tests.engine.helpers import verdict_of
from tests.support.conditions import var

X, Y = var("args.x"), var("args.y")


def orders(x, y):
    return {
        name for name in ("<", "<=", ">", ">=") if verdict_of({name: [X, y]}, {"x": x}) == "true"
    }


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2025-01-01T12:00:00Z", "2025-01-01T10:00:00-05:00"),
        ("2025-01-02T01:00:00+14:00", "2025-01-01T12:00:00Z"),
        ("2025-01-01T12:00:00Z", "2025-01-01T12:00:00.5Z"),
        ("2025-01-01T12:00:00.09Z", "2025-01-01T12:00:00.1Z"),
        ("2025-01-01T12:00:00.000000001Z", "2025-01-01T12:00:00.000000002Z"),
        ("2025-01-01t11:00:00z", "2025-01-01T12:00:00Z"),
        ("2025-01-01T11:00:00Z", "2025-01-01 12:00:00+00:00"),
        ("2016-12-31T23:59:59.9Z", "2016-12-31T23:59:60Z"),
        ("2016-12-31T23:59:60.9Z", "2017-01-01T00:00:00Z"),
        ("0000-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59"),
        ("2025-01-31", "2025-02-01"),
        ("2025-01-31", "2025-01-30T23:00:00-05:00"),
        ("2025-01-31T01:00:00+02:00", "2025-01-31"),
        ("2025-01-01T12:00:00+00", "2025-01-01 13:00:00+00"),
        ("2025-01-01T12:00:00Z", "2025-01-01 10:00:00.25-05"),
        ("20250101T120000Z", "20250101T100000-0500"),
        ("20250101T120000Z", "2025-01-01T12:01Z"),
        ("2025-01-01T12:00:00+0000", "2025-01-01T10:00:00-0500"),
        ("2025-01-01 12:00:00 UTC", "2025/01/01 10:00:00 -0500"),
        ("2025-01-01T12:00:00.1Z", "2025-01-01T12:00:00,2Z"),
        # These have no offset, but they share a zone.
        ("2025-01-01T10:00:00", "2025-01-01T12:00:00"),
        ("2025-01-01T12:00:00", "2025-01-01 13:00:00"),
        ("2025-01-01T12:00", "20250101T130000"),
        ("2025-01-01T12:00:00 EST", "2025-01-01 13:00:00 EST"),
        # These are ordered as text.
        ("2025/01/31", "2025/02/01"),
        ("2025-01", "2025-02"),
        ("20250131", "20250201"),
        ("1.10.0", "1.9.0"),
        ("some-text", "some-words"),
    ],
)
def test_the_earlier_is_less(earlier, later):
    assert (orders(earlier, later), orders(later, earlier)) == ({"<", "<="}, {">", ">="})


@pytest.mark.parametrize(
    "same",
    ["2025-01-01T02:00:00+02:00", "2025-01-01T00:00:00.000-00:00", "2025-01-01", "20250101T0000Z"],
)
def test_one_instant_in_two_spellings_is_in_neither_order_but_is_not_equal(same):
    assert orders(same, "2025-01-01T00:00:00Z") == {"<=", ">="}
    assert verdict_of({"==": [X, "2025-01-01T00:00:00Z"]}, {"x": same}) == "false"


def test_between():
    window = {"<=": ["2025-01-01T09:00:00Z", X, "2025-01-01T17:00:00Z"]}
    assert verdict_of(window, {"x": "2025-01-01T08:00:00-05:00"}) == "true"
    assert verdict_of(window, {"x": "2025-01-01T16:00:00-05:00"}) == "false"
    assert verdict_of(window, {"x": "2025-01-01T12"}) == "error"


@pytest.mark.parametrize("moment", [var("now.date"), "2025-01-01T12:00:00Z"])
@pytest.mark.parametrize(
    "other",
    [
        *("31/01/2025", "never", "", "2025", "20250131", "2025-1-31", "2025-02-30", "2025-01-31\n"),
        *("2025-01-31T12:00:00", "2025-01-31T24:00:00Z", "2025-01-31T12:00:00+24:00", 20250131),
        "\u0662\u0660\u0662\u0665-01-31",
    ],
)
def test_a_date_against_anything_else_is_an_error(moment, other):
    assert verdict_of({"<=": [moment, X]}, {"x": other}) == "error"
    assert verdict_of({">": [other, moment]}) == "error"


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("2025-01-01T10:00:00 EST", "2025-01-01T12:00:00 CET"),
        ("20250101T100000", "20250101T120000Z"),
        ("2025-01-01T10:00:00", "never"),
        ("2025-01-01 9:00:00", "2025-01-01 10:00:00"),
        ("2025-01-01 9:00:00", "2025-01-01 8:00:00"),
        ("2025-01-01 12:30 PM", "2025-01-01 01:00 PM"),
        ("2025-01-01T10:5", "2025-01-01T11:5"),
        ("2025-9-1", "2025-10-1"),
        ("31/01/2025", "01/02/2025"),
        ("Wed, 01 Jan 2025 12:00:00 GMT", "Thu, 02 Jan 2025 12:00:00 GMT"),
    ],
)
def test_times_whose_order_is_not_certain_are_an_error(x, y):
    assert verdict_of({"<": [X, Y]}, {"x": x, "y": y}) == "error"
    assert verdict_of({"<": [Y, X]}, {"x": x, "y": y}) == "error"


def test_min_and_max_do_not_order_timestamps_as_text():
    assert verdict_of({"max": ["2025-01-01T10:00:00-05:00", "2025-01-01T12:00:00Z"]}) == "error"


ZONES = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
MOMENTS = st.datetimes(timezones=ZONES) | st.datetimes(
    datetime.fromisoformat("1999-12-31"), datetime.fromisoformat("2000-01-02"), timezones=ZONES
)


@given(MOMENTS, MOMENTS)
def test_the_order_is_that_of_datetime(one, other):
    assert (read_instant(one.isoformat()) < read_instant(other.isoformat())) == (one < other)
