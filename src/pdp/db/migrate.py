"""Migrates a database to this release's schema, or checks that it has been migrated."""

from dataclasses import dataclass, field, replace

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.errors import SetupError
from pdp.db import grants, roles
from pdp.db.connections import DatabaseAddress, setup_transaction
from pdp.db.tables import metadata
from pdp.settings import bundled

# Not Alembic's usual name: the schema may be shared with another application that uses it.
VERSION_TABLE = "pdp_migrations"
LOCK = 0x7064705F6D696772
_NOT_THE_OWNER = "No grant was applied: that needs the owner's PDP_MIGRATION_DATABASE_URL."


@dataclass(frozen=True)
class Migrated:
    summary: str
    revoked: dict[str, str] = field(default_factory=dict)
    """The rights that other roles have lost, by role."""

    def __str__(self) -> str:
        lost = (f"Revoked from {role}: {what}." for role, what in self.revoked.items())
        return "\n".join((self.summary, *lost))


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(bundled.MIGRATIONS).replace("%", "%%"))
    return config


def _revisions() -> list[str]:
    """Returns the ids of this release's migrations, newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


async def migrate(serving: DatabaseAddress, owner: DatabaseAddress | None) -> Migrated:
    """Migrates in one transaction, as `owner` or else as `serving`. Returns what was done."""
    async with setup_transaction(serving) as connection:
        await _check_server(connection)
        login = (await connection.execute(text("SELECT current_user"))).scalar_one()
    newest = _revisions()[0]
    async with setup_transaction(owner or serving) as connection:
        await connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        # Replicas may start at the same moment.
        await connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": LOCK})
        current = await _current_revision(connection)
        if current is None:
            await _refuse_name_clashes(connection)
            await _require_right_to_create(connection)
        elif not await roles.can_act_as_owner(connection):
            if current == newest and owner is None:
                return Migrated(f"The database is at revision {newest}. {_NOT_THE_OWNER}")
            raise SetupError("migrating needs the tables' owner: set PDP_MIGRATION_DATABASE_URL")
        if current != newest:
            await connection.run_sync(_upgrade)
        revoked = await roles.apply_grants(connection, login)
    summary = f"The database is at revision {newest}, and the login {login} may serve from it."
    return Migrated(summary, revoked)


async def check(serving: DatabaseAddress) -> roles.Confinement:
    """Checks that this release can serve through `serving`, or raises `SetupError`."""
    async with setup_transaction(serving) as connection:
        await _check_server(connection)
        if await _current_revision(connection) != _revisions()[0]:
            raise SetupError(
                "the default schema of DATABASE_URL lacks this release's tables; run `pdp migrate`"
            )
        confinement = await roles.confinement(connection)
        return replace(confinement, others=await grants.rights_of_other_roles(connection))


def _upgrade(connection: Connection) -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")


async def _check_server(connection: AsyncConnection) -> None:
    facts = "SELECT current_setting('server_version_num')::int, current_setting('server_encoding')"
    version, encoding = (await connection.execute(text(facts))).one()
    if version < 150_000:
        raise SetupError(f"Postgres 15 or newer is needed, and this is {version // 10_000}")
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise SetupError(f"the database's encoding is {encoding}; create it with ENCODING 'UTF8'")


async def _existing_relations(connection: AsyncConnection, names: list[str]) -> list[str]:
    present = text("""
        SELECT relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = current_schema() AND relname = ANY (:names) ORDER BY 1
    """)
    return list(await connection.scalars(present, {"names": names}))


async def _current_revision(connection: AsyncConnection) -> str | None:
    if not await _existing_relations(connection, [VERSION_TABLE]):
        return None
    may_read = text("SELECT has_table_privilege(:name, 'SELECT'), current_user")
    allowed, login = (await connection.execute(may_read, {"name": VERSION_TABLE})).one()
    if not allowed:
        raise SetupError(
            f"the login {login} has no rights on pdp's tables; run `pdp migrate` with the serving "
            "login's DATABASE_URL and the owner's PDP_MIGRATION_DATABASE_URL"
        )
    revision: str | None = await connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision is not None and revision not in _revisions():
        raise SetupError(f"a newer release has migrated the database (to {revision}); upgrade pdp")
    return revision


async def _refuse_name_clashes(connection: AsyncConnection) -> None:
    if taken := await _existing_relations(connection, [*metadata.tables, "security_audit"]):
        raise SetupError(
            f"the schema already has {', '.join(taken)}, which pdp did not create. Rename it, or "
            "give pdp a schema of its own by adding ?options=-csearch_path=NAME to the URL"
        )


async def _require_right_to_create(connection: AsyncConnection) -> None:
    may_create = text("SELECT has_schema_privilege(current_schema(), 'CREATE'), current_user")
    allowed, login = (await connection.execute(may_create)).one()
    if not allowed:
        raise SetupError(
            f"the login {login} has no schema in which it may create tables; make it the "
            "database's owner, or give the owner's URL as PDP_MIGRATION_DATABASE_URL"
        )
