"""Connections find the primary, and none is kept to anything else."""

import asyncio
import pickle
import socket
from contextlib import ExitStack

import pytest
from sqlalchemy import text

from pdp.base.errors import SetupError, Unavailable
from pdp.db import migrate
from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.db.embedded.account import Account
from pdp.db.embedded.programs import runnable_binaries
from pdp.db.primary import NotPrimary, Primary
from tests.faults.postgres import Postgres
from tests.support.postgres import reachable_folder
from tests.support.proxy import Proxy

WRITE = text("INSERT INTO write_probes VALUES ('w', now()) ON CONFLICT DO NOTHING")


@pytest.fixture(scope="module")
def pair():
    """A migrated database, and a standby of its cluster."""
    with reachable_folder() as folder, ExitStack() as stack:
        programs = runnable_binaries(Account.for_postgres(), folder / "programs")
        primary, standby = (Postgres(folder / name, programs) for name in "ab")
        stack.callback(primary.close)
        stack.callback(standby.close)
        primary.create()
        primary.start()
        database = primary.cluster.new_database()
        asyncio.run(
            migrate.migrate(DatabaseAddress(database.serving), DatabaseAddress(database.owner))
        )
        standby.copy_as_standby(stack.enter_context(Proxy(primary.cluster.socket)).port)
        standby.start()
        yield database, standby


@pytest.fixture
def links(pair):
    database, standby = pair
    with Proxy(database.cluster.socket) as first, Proxy(standby.cluster.socket) as second:
        yield first, second


def address_of(database, *links):
    hosts = ",".join(f"127.0.0.1:{link.port}" for link in links)
    return DatabaseAddress(
        f"postgresql://{database.name}_serving@{hosts}/{database.name}?sslmode=disable"
    )


async def reaches_a_standby(address):
    connection = await address.connect()
    try:
        return await connection.fetchval("SELECT pg_is_in_recovery()")
    finally:
        await connection.close()


def test_a_standby_is_passed_over_and_alone_is_refused(pair, links):
    assert asyncio.run(reaches_a_standby(address_of(pair[0], *reversed(links)))) is False
    with pytest.raises(SetupError, match="is a standby"):
        asyncio.run(migrate.check(address_of(pair[0], links[1])))


def test_a_silent_host_holds_up_only_one_attempt(pair, links):
    links[1].hang()
    address = address_of(pair[0], *reversed(links))

    async def run():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(address.connect(), 0.2)
        assert await asyncio.wait_for(reaches_a_standby(address), 8) is False

    asyncio.run(run())


def test_a_standby_behind_a_pooler_is_never_read(pair, links, monkeypatch):
    """A pooler can move an open connection, after it has been admitted."""

    async def admit(_self, connection):
        return connection

    monkeypatch.setattr(Primary, "_admit", admit)

    async def run():
        database = Database(address_of(pair[0], links[1]), None)
        with pytest.raises(Unavailable) as refusal:
            async with database.transaction("w"):
                pass
        assert isinstance(refusal.value.__cause__, NotPrimary)
        await database.close()

    asyncio.run(run())


@pytest.mark.parametrize("meanwhile", ["write", "read"])
def test_a_session_that_began_read_only_is_replaced(pair, meanwhile):
    stored = pair[0]
    setting = f"ALTER DATABASE {stored.name} SET default_transaction_read_only = "
    database = Database(DatabaseAddress(stored.serving), None)

    async def run(statement):
        async with database.transaction("w") as connection:
            await connection.execute(statement)

    with asyncio.Runner() as runner:
        stored.cluster.run(setting + "on")
        try:
            if meanwhile == "read":
                runner.run(run(text("SELECT FROM write_probes")))
            else:
                with pytest.raises(Unavailable):
                    runner.run(run(WRITE))
        finally:
            stored.cluster.run(setting + "off")
        runner.run(run(WRITE))
        runner.run(database.close())


def test_connections_are_kept_alive_and_stay_out_of_a_workers_copy(pair, links):
    address = address_of(pair[0], links[0])

    async def run():
        connection = await address.connect()
        link = connection._transport.get_extra_info("socket")
        assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert await reaches_a_standby(pickle.loads(pickle.dumps(address))) is False
        await connection.close()

    asyncio.run(run())


def test_reaching_a_new_primary_ends_the_connections_to_the_old(links, cluster):
    with Proxy(cluster.socket) as other:
        hosts = f"127.0.0.1:{links[0].port},127.0.0.1:{other.port}"
        address = DatabaseAddress(
            f"postgresql://{cluster.superuser}@{hosts}/postgres?sslmode=disable"
        )

        async def run():
            old, same = await address.connect(), await address.connect()
            links[0].hang()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(address.connect(), 0.2)
            assert not old.is_closed()
            new = await address.connect()
            assert old.is_closed() and same.is_closed()
            await new.close()

        asyncio.run(run())
