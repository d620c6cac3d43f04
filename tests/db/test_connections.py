"""A watchdog may drop a connection at any moment, and that must look like a database failure."""

import asyncio
import time

import uvloop

from pdp.db.connections import DATABASE_ERRORS, DatabaseAddress


def test_a_connection_dropped_between_two_steps_of_a_query_fails_as_the_database_would(database):
    async def outcome(turns):
        loop, connection = (
            asyncio.get_running_loop(),
            await DatabaseAddress(database.owner).connect(),
        )

        def turn(left):
            # Long enough for Postgres to reply within each turn.
            time.sleep(0.003)
            loop.call_soon(*((turn, left - 1) if left else (connection.terminate,)))

        loop.call_soon(turn, turns)
        try:
            return await connection.fetchval("SELECT cardinality($1::boolean[])", [True])
        except DATABASE_ERRORS:
            return "failed"
        finally:
            connection.terminate()

    outcomes = {uvloop.run(outcome(turns)) for turns in range(16)}
    assert outcomes in ({"failed"}, {"failed", 1})
