"""Dates and RFC 3339 timestamps are ordered as instants."""

from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdp.engine.timestamps import read_instant
from tests.engine.asking import reading, var

X, Y = var("args.x"), var("args.y")


def orders(x, y):
    return {name for name in ("<", "<=", ">", ">=") if reading({name: [X, y]}, {"x": x}) == "true"}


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
        # These are not RFC 3339, but they share a zone, so their text order is right.
        ("2025-01-01T10:00:00", "2025-01-01T12:00:00"),
        ("2025-01-01T10:00:00+0200", "2025-01-01T12:00:00+0200"),
        ("some-text", "some-words"),
    ],
)
def test_the_earlier_is_less(earlier, later):
    assert (orders(earlier, later), orders(later, earlier)) == ({"<", "<="}, {">", ">="})


@pytest.mark.parametrize(
    "same", ["2025-01-01T02:00:00+02:00", "2025-01-01T00:00:00.000-00:00", "2025-01-01"]
)
def test_one_instant_in_two_spellings_is_in_neither_order_but_is_not_equal(same):
    assert orders(same, "2025-01-01T00:00:00Z") == {"<=", ">="}
    assert reading({"==": [X, "2025-01-01T00:00:00Z"]}, {"x": same}) == "false"


def test_between():
    window = {"<=": ["2025-01-01T09:00:00Z", X, "2025-01-01T17:00:00Z"]}
    assert reading(window, {"x": "2025-01-01T08:00:00-05:00"}) == "true"
    assert reading(window, {"x": "2025-01-01T16:00:00-05:00"}) == "false"
    assert reading(window, {"x": "2025-01-01T12"}) == "error"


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
    assert reading({"<=": [moment, X]}, {"x": other}) == "error"
    assert reading({">": [other, moment]}) == "error"


def test_other_timestamps_of_different_zones_are_an_error():
    args = {"x": "2025-01-01T10:00:00-0500", "y": "2025-01-01T12:00:00+0000"}
    assert reading({"<": [X, Y]}, args) == "error"


def test_min_and_max_do_not_order_timestamps_as_text():
    assert reading({"max": ["2025-01-01T10:00:00-05:00", "2025-01-01T12:00:00Z"]}) == "error"


ZONES = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
MOMENTS = st.datetimes(timezones=ZONES) | st.datetimes(
    datetime.fromisoformat("1999-12-31"), datetime.fromisoformat("2000-01-02"), timezones=ZONES
)


@given(MOMENTS, MOMENTS)
def test_the_order_is_that_of_datetime(one, other):
    assert (read_instant(one.isoformat()) < read_instant(other.isoformat())) == (one < other)
