"""Only our own logins have rights on what we create, whatever the schema gives by default."""

import asyncio

import asyncpg
import pytest

from pdp.db import migrate
from pdp.db.connections import DatabaseAddress
from tests.support.postgres import sql
from tests.support.server import Server, run_pdp

# Asked of Postgres itself, about everything in the schema.
REACHABLE = """
    SELECT relname::text AS name FROM pg_class WHERE relnamespace = 'public'::regnamespace AND CASE
        WHEN relkind = 'S' THEN has_sequence_privilege($1::name, oid, 'USAGE, SELECT, UPDATE')
        WHEN relkind IN ('r', 'v')
            THEN has_table_privilege($1::name, oid, 'DELETE, TRUNCATE, TRIGGER')
            OR has_any_column_privilege($1::name, oid, 'SELECT, INSERT, UPDATE, REFERENCES')
    END
    UNION SELECT proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace
        AND has_function_privilege($1::name, oid, 'EXECUTE')
"""
REPORTING = {"security_audit", "audit_log", "audit_detail"}


def reachable(database, role):
    return {row["name"] for row in database.sql(REACHABLE, args=[role])}


def new_login(database, suffix):
    role = f"{database.name}_{suffix}"
    database.sql(f'CREATE ROLE "{role}" LOGIN')
    return role


def grant_by_default(database, role, privileges="ALL"):
    defaults = f"ALTER DEFAULT PRIVILEGES FOR ROLE {database.name}_owner IN SCHEMA public"
    kinds = ("TABLES", "SEQUENCES", "FUNCTIONS") if privileges == "ALL" else ("TABLES",)
    database.sql(*(f'{defaults} GRANT {privileges} ON {kind} TO "{role}"' for kind in kinds))


def run_migration(database, serving=None):
    """The roles that lost rights, and those of which a start would then warn."""
    address = DatabaseAddress(serving or database.serving)
    done = asyncio.run(migrate.migrate(address, DatabaseAddress(database.owner)))
    return set(done.revoked), set(asyncio.run(migrate.check(address)).others)


@pytest.mark.parametrize("setup", ["two logins", "a role of its own", "forced row security"])
def test_default_privileges_give_a_stranger_nothing(cluster, setup):
    database = cluster.new_database("CREATEROLE" if setup == "a role of its own" else "")
    anon, reader = new_login(database, "An%on"), new_login(database, "reader")
    grant_by_default(database, anon)
    grant_by_default(database, reader, "SELECT")
    serving = database.serving if setup == "two logins" else database.owner
    assert run_migration(database, serving) == ({anon, reader}, set())
    assert reachable(database, anon) == reachable(database, reader) == set()
    assert run_migration(database, serving) == (set(), set())


def test_a_database_that_was_left_open_is_closed_by_the_next_migration(database):
    anon, friend = new_login(database, "anon"), new_login(database, "friend")
    run_migration(database)
    database.sql(
        "CREATE TABLE theirs (n int)", f"ALTER TABLE theirs OWNER TO {database.name}_owner"
    )
    sql(
        database.owner,
        "GRANT EXECUTE ON FUNCTION pdp_record, pdp_enter, pdp_queue_events TO PUBLIC",
        "GRANT SELECT ON vault TO PUBLIC",
        f"GRANT UPDATE (body) ON policy_objects TO {friend}",
        *(
            f"GRANT ALL ON ALL {kind} IN SCHEMA public TO {anon} WITH GRANT OPTION"
            for kind in ("TABLES", "SEQUENCES", "FUNCTIONS")
        ),
        f"GRANT ALL ON pdp_migrations TO {database.name}_serving",
    )
    sql(database.cluster.url(anon, database.name), f"GRANT INSERT ON audit_log TO {friend}")
    assert set(asyncio.run(migrate.check(DatabaseAddress(database.serving))).others) == {
        anon,
        friend,
        "PUBLIC",
    }
    assert run_migration(database) == ({anon, friend, "PUBLIC"}, set())
    assert (reachable(database, anon), reachable(database, friend)) == ({"theirs"}, set())
    with pytest.raises(asyncpg.InsufficientPrivilegeError):
        sql(database.serving, "UPDATE pdp_migrations SET version_num = '9999'")


@pytest.mark.parametrize("has_defaults", [False, True])
def test_a_reporting_login_and_a_second_serving_login_keep_working(database, has_defaults):
    reports, second = new_login(database, "reports"), new_login(database, "second")
    for role in (reports, second) if has_defaults else ():
        grant_by_default(database, role)
    run_migration(database, database.cluster.url(second, database.name))
    sql(database.owner, f"GRANT SELECT ON {', '.join(REPORTING)} TO {reports}")
    assert run_migration(database) == (set(), {reports})
    assert reachable(database, reports) == REPORTING
    assert sql(database.cluster.url(reports, database.name), "SELECT id FROM security_audit") == []
    assert reachable(database, second) == reachable(database, f"{database.name}_serving")


@pytest.mark.slow
def test_a_start_and_the_command_name_the_other_roles(database):
    anon, reports = new_login(database, "anon"), new_login(database, "reports")
    grant_by_default(database, anon)
    assert f"Revoked from {anon}: " in run_pdp("migrate", **database.hardened).stdout
    sql(
        database.owner,
        f"GRANT UPDATE ON pdp_migrations TO {anon}",
        f"GRANT SELECT ON security_audit TO {reports}",
    )
    with Server(**database.hardened) as server:
        assert server.client("evaluator").decide({"tool": "search_emails"})["effect"] == "permit"
        (revoked,), (left,) = map(
            server.logged, ("database_rights_revoked", "database_open_to_others")
        )
    assert revoked["roles"] == {anon: "UPDATE on pdp_migrations"}
    assert left["roles"] == {reports: "SELECT on security_audit"}


def test_a_member_of_a_role_for_all_data_is_warned_of(database):
    everywhere = new_login(database, "everywhere")
    database.sql(f"GRANT pg_write_all_data TO {everywhere}")
    try:
        assert run_migration(database) == (set(), {everywhere})
    finally:
        database.sql(f"DROP ROLE {everywhere}")
