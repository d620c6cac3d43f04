"""Sets up the database role that the service runs as.

Every migration does this again, because restoring a backup loses the grants.
"""

from dataclasses import dataclass, field

from sqlalchemy import text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.errors import SetupError
from pdp.db import grants
from pdp.db.tables import metadata

_OWNER = """
    SELECT pg_get_userbyid(relowner), pg_has_role(relowner, 'MEMBER'), relforcerowsecurity
    FROM pg_class WHERE oid = 'audit_log'::regclass
"""
_ADVICE = "which guards only against our own bugs; see PDP_MIGRATION_DATABASE_URL"


@dataclass(frozen=True)
class Confinement:
    """How row-level security is enforced on the serving login, and the warning for start-up."""

    role: str | None = None
    warning: str | None = None
    others: dict[str, str] = field(default_factory=dict)
    """The rights of each role that is neither the owner nor a serving role."""


def _serving_role(owner: str) -> str:
    # Roles are shared by the whole cluster, so the name includes the owner's.
    return f"pdp_serving_{owner}".encode()[:63].decode(errors="ignore")


async def can_act_as_owner(connection: AsyncConnection) -> bool:
    return bool((await connection.execute(text(_OWNER))).one()[1])


async def apply_grants(connection: AsyncConnection, serving_login: str) -> dict[str, str]:
    """Sets up the serving role and its rights. Run it as the tables' owner.

    `serving_login` is the login of DATABASE_URL. Returns the rights that other roles have lost.
    """
    quote = connection.dialect.identifier_preparer.quote_identifier
    owner = (await connection.execute(text(_OWNER))).one()[0]

    grantee: str | None = serving_login
    acts_as_owner = text("SELECT pg_has_role(:login, :owner, 'MEMBER')")
    if await connection.scalar(acts_as_owner, {"login": serving_login, "owner": owner}):
        role = quote(_serving_role(owner))
        await _attempt(connection, f"CREATE ROLE {role} NOLOGIN")
        await _attempt(connection, f"GRANT {role} TO {quote(serving_login)}")
        grantee = _serving_role(owner) if await _can_become(connection, role) else None
    await _force_row_security(connection, quote(owner), force=grantee is None)
    if grantee is not None:
        schema = await connection.scalar(text("SELECT current_schema()"))
        await _attempt(connection, f"GRANT USAGE ON SCHEMA {quote(schema)} TO {quote(grantee)}")
    return await grants.reconcile(connection, grantee)


async def confinement(connection: AsyncConnection) -> Confinement:
    """Finds out how row-level security confines the serving login. Run it as that login."""
    owner, is_owner, forced = (await connection.execute(text(_OWNER))).one()
    bypasses = await connection.scalar(
        text("SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user")
    )
    if not is_owner:
        if bypasses:
            raise SetupError("the login of DATABASE_URL has BYPASSRLS; give it NOBYPASSRLS")
        return Confinement()
    role = _serving_role(owner)
    if await _can_become(connection, connection.dialect.identifier_preparer.quote_identifier(role)):
        granted = text("SELECT has_table_privilege(:role, 'audit_log', 'INSERT')")
        if await connection.scalar(granted, {"role": role}):
            return Confinement(role, f"DATABASE_URL owns the tables: serving as {role}, {_ADVICE}")
    if forced and not bypasses:
        warning = f"DATABASE_URL owns the tables: serving under forced row security, {_ADVICE}"
        return Confinement(None, warning)
    raise SetupError("the database's roles are not set up for this login; run `pdp migrate`")


async def _force_row_security(connection: AsyncConnection, owner: str, *, force: bool) -> None:
    """Sets whether row-level security binds the owner too, with an exception for `pg_dump`."""
    run = connection.exec_driver_sql
    # ALTER TABLE takes a lock that blocks every decision, so alter only the tables that need it.
    wrong = text("""
        SELECT relname FROM pg_class
        WHERE relnamespace = to_regnamespace(quote_ident(current_schema()))
          AND relname = ANY (:tables) AND relforcerowsecurity <> :force
    """)
    for table in await connection.scalars(wrong, {"tables": list(metadata.tables), "force": force}):
        await run(f"ALTER TABLE {table} {'' if force else 'NO '}FORCE ROW LEVEL SECURITY")
        await run(f"DROP POLICY IF EXISTS maintenance ON {table}")
        if force:
            await run(
                f"CREATE POLICY maintenance ON {table} FOR SELECT TO {owner} "
                "USING (current_setting('pdp.maintenance', true) = 'on')"
            )


async def _can_become(connection: AsyncConnection, quoted_role: str) -> bool:
    return await _attempt(connection, f"SET LOCAL ROLE {quoted_role}", keep=False)


async def _attempt(connection: AsyncConnection, statement: str, *, keep: bool = True) -> bool:
    """Runs a statement in a savepoint. Returns whether it worked. `keep=False` rolls it back."""
    savepoint = await connection.begin_nested()
    try:
        await connection.exec_driver_sql(statement)
    except DBAPIError:
        await savepoint.rollback()
        return False
    await (savepoint.commit() if keep else savepoint.rollback())
    return True
