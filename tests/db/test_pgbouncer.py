"""PgBouncer in transaction mode hands one session to many clients in turn."""

import asyncio
from contextlib import ExitStack

import asyncpg
import pytest

from pdp.db.connections import DatabaseAddress, cause_of
from tests.faults.pgbouncer import POOL_SIZE, PgBouncer
from tests.support.load import at_once
from tests.support.needs import program
from tests.support.postgres import sql
from tests.support.proxy import Proxy
from tests.support.server import Server

SESSION = """
    SELECT pg_backend_pid() AS pid, current_user = session_user AS is_login,
           coalesce(current_setting('pdp.workspace', true), '') AS workspace,
           (SELECT string_agg(name, ' ') FROM pg_settings
            WHERE source = 'session' AND setting <> reset_val
              -- PgBouncer sets these for each client.
              AND name NOT IN ('application_name', 'client_encoding')) AS changed
"""


@pytest.fixture
def pooled(cluster, database):
    """The owner's URL, through a pool that already has several sessions."""
    program("pgbouncer")
    login = f"{database.name}_owner"
    cluster.run(f"ALTER ROLE {login} CREATEROLE", f"ALTER ROLE {login} SET jit = on")
    pgbouncer = PgBouncer(cluster.folder / login, [login])
    with Proxy(cluster.socket) as behind, Proxy(str(pgbouncer.socket)) as before:
        pgbouncer.point_at(behind.port)
        try:
            pgbouncer.start()
            url = f"postgresql://{login}@127.0.0.1:{before.port}/{database.name}?sslmode=disable"
            at_once([lambda: sql(f"{url}&pgbouncer=true", "SELECT pg_sleep(0.5)")] * 3)
            yield url
        finally:
            pgbouncer.kill()


async def every_session(url):
    """An open transaction keeps its session, so that the next one must get another."""
    sessions = []
    with ExitStack() as stack:
        for _ in range(POOL_SIZE):
            connection = await DatabaseAddress(url).connect()
            stack.callback(connection.terminate)
            await connection.execute("BEGIN")
            sessions.append(dict(await connection.fetchrow(SESSION, timeout=30)))
    return sessions


@pytest.mark.slow
def test_nothing_of_ours_stays_in_a_session(pooled):
    url = f"{pooled}&pgbouncer=true"
    with Server(DATABASE_URL=url) as server:
        admin = server.client("admin", workspace="w")
        admin.add_rule("limited", limit={"max": 5, "per": "1h"}, condition={"var": "args.spend"})
        for spend in (False, True):
            admin.decide({"tool": "t", "args": {"spend": spend}})
    sessions = asyncio.run(every_session(url))
    assert len({session.pop("pid") for session in sessions}) == POOL_SIZE
    assert sessions == [{"is_login": True, "workspace": "", "changed": None}] * POOL_SIZE


def test_named_statements_fail_with_the_remedy(pooled):
    async def run():
        connection = await DatabaseAddress(pooled).connect()
        try:
            for _ in range(20):
                await connection.fetchval("SELECT 1")
        finally:
            connection.terminate()

    with pytest.raises(asyncpg.PostgresError) as failure:
        asyncio.run(run())
    assert "pgbouncer=true" in cause_of(failure.value)
