"""Real databases for tests, in a cluster of the embedded Postgres."""

import asyncio
import secrets
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import asyncpg

from pdp.db.embedded import embedded_postgres
from pdp.db.url import connect_arguments


@contextmanager
def reachable_folder():
    """pytest's own folders are private, and as root Postgres runs as another user."""
    folder = Path(tempfile.mkdtemp(prefix="pdp-test-"))
    folder.chmod(0o755)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def sql(url, *statements, args=()):
    """Run statements on one connection, and return the last one's rows."""

    async def run():
        connection = await asyncpg.connect(**connect_arguments(url))
        try:
            for statement in statements[:-1]:
                await connection.execute(statement)
            return [dict(row) for row in await connection.fetch(statements[-1], *args)]
        finally:
            await connection.close()

    return asyncio.run(run())


@contextmanager
def holding(url, *statements):
    """Keep a transaction open, with whatever locks `statements` take. It is rolled back."""
    with asyncio.Runner() as runner:
        connection = runner.run(asyncpg.connect(**connect_arguments(url)))
        try:
            runner.run(connection.execute(";".join(("BEGIN", *statements))))
            yield lambda statement: runner.run(connection.execute(statement))
        finally:
            runner.run(connection.close())


@dataclass(frozen=True)
class Cluster:
    folder: Path
    socket_folder: str
    port: int
    superuser: str

    @property
    def socket(self):
        return f"{self.socket_folder}/.s.PGSQL.{self.port}"

    def url(self, login, database):
        return f"postgresql://{login}@/{database}?host={quote(self.socket_folder)}&port={self.port}"

    def run(self, *statements):
        return sql(self.url(self.superuser, "postgres"), *statements)

    def new_database(self, owner_options=""):
        name = f"t{secrets.token_hex(5)}"
        self.run(
            f"CREATE ROLE {name}_owner LOGIN {owner_options}",
            f"CREATE ROLE {name}_serving LOGIN",
            f"CREATE DATABASE {name} OWNER {name}_owner",
        )
        return Database(self, name)


@dataclass(frozen=True)
class Database:
    cluster: Cluster
    name: str

    @property
    def owner(self):
        return self.cluster.url(f"{self.name}_owner", self.name)

    @property
    def serving(self):
        return self.cluster.url(f"{self.name}_serving", self.name)

    @property
    def superuser(self):
        return self.cluster.url(self.cluster.superuser, self.name)

    @property
    def hardened(self):
        """The environment of a server that owns no table."""
        return {
            "DATABASE_URL": self.serving,
            "PDP_MIGRATION_DATABASE_URL": self.owner,
            "PDP_DATA_DIR": str(self.cluster.folder / self.name),
        }

    def through(self, port):
        """The same, with the serving login going through a proxy on loopback."""
        url = f"postgresql://{self.name}_serving@127.0.0.1:{port}/{self.name}?sslmode=disable"
        return self.hardened | {"DATABASE_URL": url}

    def sql(self, *statements, args=()):
        return sql(self.superuser, *statements, args=args)

    def value(self, statement, *args):
        return next(iter(self.sql(statement, args=args)[0].values()))


@contextmanager
def new_cluster():
    with reachable_folder() as folder, embedded_postgres(folder) as urls:
        (facts,) = sql(
            urls.superuser,
            "SELECT current_setting('unix_socket_directories') AS folder,"
            " current_setting('port')::int AS port, current_user::text AS login",
        )
        yield Cluster(folder, facts["folder"].strip('"'), facts["port"], facts["login"])
