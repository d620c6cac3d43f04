"""Whatever a text holds, Postgres reads it back from an array literal as that one text."""

import asyncio

import asyncpg
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pdp.db.arrays import array_literal
from pdp.db.connections import DatabaseAddress, is_bad_data

AWKWARD = st.sampled_from(['"', "\\", ",", "{", "}", "[", "]", " ", "\n", "\x01", "NULL", "null"])
ANY = st.characters(codec="utf-8", exclude_characters="\0")
TEXTS = st.lists(st.none() | st.lists(AWKWARD | ANY, max_size=6).map("".join), max_size=6)


@pytest.fixture(scope="module")
def read_back(cluster):
    with asyncio.Runner() as runner:
        connection = runner.run(
            DatabaseAddress(cluster.url(cluster.superuser, "postgres")).connect()
        )
        yield lambda values, kind="text": runner.run(
            connection.fetchval(f"SELECT $1::text::{kind}[]", array_literal(values))
        )
        runner.run(connection.close())


@settings(max_examples=500, deadline=None)
@given(texts=TEXTS)
@example(texts=["null", None, "NULL", "", " a ", "{b,c}"])
@example(texts=["null", None, "NULL", "", 'a","b', "\\", "\t"])
@pytest.mark.slow
def test_texts_come_back_as_they_were(read_back, texts):
    assert read_back(tuple(texts)) == texts


def test_numbers_come_back_exactly(read_back):
    assert read_back((2**63 - 1, None, -1), "bigint") == [2**63 - 1, None, -1]


@pytest.mark.parametrize("text", ["a\0b", "\ud800"])
def test_what_cannot_be_stored_is_bad_data_and_no_outage(read_back, text):
    with pytest.raises(asyncpg.PostgresError) as failure:
        read_back(("fine", text))
    assert is_bad_data(failure.value)
