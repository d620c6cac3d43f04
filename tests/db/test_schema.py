"""What Postgres itself enforces, whatever our code does."""

import os
import subprocess
from itertools import permutations

import asyncpg
import pytest

from pdp.audit.tlog.leaf import DETAIL_IDS, detail_digest
from pdp.db.embedded import binaries
from pdp.db.tables import metadata
from tests.support.events import decision_event, write_events
from tests.support.postgres import sql
from tests.support.server import Server, run_pdp, until

CALL = {"tool": "search_emails"}


def inside(workspace):
    return f"SET pdp.workspace = '{workspace}'"


@pytest.mark.parametrize("table", ["audit_log", "audit_detail"])
@pytest.mark.parametrize(
    "statement", ["UPDATE {} SET workspace = 'x'", "DELETE FROM {}", "TRUNCATE {}"]
)
def test_not_even_a_superuser_changes_the_log_in_passing(server, shared_database, table, statement):
    for preamble in ("SELECT 1", "SET session_replication_role = replica"):
        with pytest.raises(asyncpg.InsufficientPrivilegeError, match="append-only"):
            shared_database.sql(preamble, statement.format(table))
    with pytest.raises(asyncpg.InsufficientPrivilegeError, match="permission denied"):
        sql(shared_database.serving, inside("default"), statement.format(table))


def test_erasure_is_the_one_way_out_and_it_leaves_an_event(admin, shared_database, workspace):
    erased, kept = (admin.decide(CALL)["decision_id"] for _ in range(2))

    def erase(event_id, within=workspace):
        call = f"SELECT pdp_erase_details('{{{event_id}}}') AS count"
        return sql(shared_database.serving, inside(within), call)[0]["count"]

    assert erase(erased, within="another") == 0
    assert erase(erased) == 1
    first, second, erasure = admin.events()
    assert (first["id"], first["decision"], first["actor_id"]) == (erased, "deny", None)
    assert (second["id"], second["actor_id"]) == (kept, "unknown")
    assert (erasure["event_type"], erasure["details"]) == ("details_erased", {"erased": [erased]})
    assert erase(erasure["id"]) == 0
    with pytest.raises(asyncpg.InsufficientPrivilegeError):
        shared_database.sql(
            f"SET pdp.erasure = '{erasure['id']}'", f"DELETE FROM audit_detail WHERE id = '{kept}'"
        )

    stored = "SELECT *, id::text FROM audit_log JOIN audit_detail USING (id) WHERE id = ANY ($1)"
    rows = shared_database.sql(stored, args=[[kept, erasure["id"]]])
    assert len(rows) == 2
    for row in rows:
        ids = [row[name] for name in DETAIL_IDS]
        texts = (row["args"], row["context"], row["details"])
        assert detail_digest(row["salt"], ids, *texts) == row["detail_digest"]


def test_row_level_security_covers_every_table_and_the_view(admin, shared_database, workspace):
    admin.add_rule("r")
    admin.decide(CALL)
    secured = shared_database.sql("SELECT relname::text FROM pg_class WHERE relrowsecurity")
    assert {row["relname"] for row in secured} == metadata.tables.keys()
    for table in (*metadata.tables, "security_audit"):
        query = f"SELECT DISTINCT workspace FROM {table}"
        assert sql(shared_database.serving, query) == []
        seen = sql(shared_database.serving, inside(workspace), query)
        assert seen in ([], [{"workspace": workspace}])
    assert sql(shared_database.serving, inside(workspace), "SELECT id FROM security_audit")
    with pytest.raises(asyncpg.InsufficientPrivilegeError, match="row-level security"):
        sql(
            shared_database.serving,
            inside(workspace),
            "INSERT INTO write_probes VALUES ('x', now())",
        )


def assert_held_to_row_security(server, database):
    """If the server's own statements obey this policy, they obey the workspace's too."""
    admin = server.client("admin")
    admin.decide(CALL)
    assert len(admin.decisions()) == 1
    schema = database.value("SELECT schemaname FROM pg_tables WHERE tablename = 'audit_log'")
    database.sql(f"CREATE POLICY shut ON {schema}.audit_log AS RESTRICTIVE USING (false)")
    assert admin.post("/evaluate", json=CALL).status_code == 503
    assert admin.get("/audit/export").status_code == 503
    database.sql(f"DROP POLICY shut ON {schema}.audit_log")


@pytest.mark.parametrize("login", ["owner", "superuser"])
@pytest.mark.slow
def test_given_only_an_owner_it_serves_as_a_lesser_role(cluster, login):
    database = cluster.new_database("CREATEROLE")
    name = f"{database.name}_owner"
    database.sql(f"CREATE SCHEMA {name} AUTHORIZATION {name}")
    with Server(DATABASE_URL=getattr(database, login), PDP_PREPARED_STATEMENTS="false") as server:
        assert "serving as pdp_serving_" in server.logged("database_not_hardened")[0]["cause"]
        assert_held_to_row_security(server, database)


@pytest.mark.slow
def test_where_no_role_can_be_made_it_is_forced_and_a_backup_is_still_whole(database):
    with Server(DATABASE_URL=database.owner) as server:
        assert "forced row security" in server.logged("database_not_hardened")[0]["cause"]
        assert_held_to_row_security(server, database)
        other = server.client("evaluator", workspace="other").decide(CALL)["decision_id"]
    assert sql(database.owner, "SELECT id FROM audit_log") == []
    dump = subprocess.check_output(
        [binaries() / "pg_dump", "--enable-row-security", database.owner],
        env=os.environ | {"PGOPTIONS": "-c pdp.maintenance=on"},
        text=True,
    )
    assert other in dump
    assert "pol-allow-search" in dump


@pytest.mark.slow
def test_migrating_again_restores_lost_grants(database):
    assert (
        "run `pdp migrate`"
        in run_pdp("serve", "--port", 0, "--no-migrate", **database.hardened).stderr
    )
    assert run_pdp("migrate", **database.hardened).returncode == 0
    database.sql(f"REVOKE ALL ON ALL TABLES IN SCHEMA public FROM {database.name}_serving")
    refused = run_pdp("migrate", DATABASE_URL=database.serving)
    assert f"{database.name}_serving has no rights" in refused.stderr
    granted = run_pdp("migrate", **database.hardened)
    assert granted.returncode == 0
    assert f"{database.name}_serving may serve" in granted.stdout
    assert "No grant was applied" in run_pdp("migrate", DATABASE_URL=database.serving).stdout
    with Server(DATABASE_URL=database.serving) as server:
        assert server.client("evaluator").decide(CALL)["effect"] == "permit"


def test_a_login_that_may_create_nothing_is_told_what_to_do(database):
    assert (
        "make it the database's owner" in run_pdp("migrate", DATABASE_URL=database.serving).stderr
    )


@pytest.mark.slow
def test_a_database_that_is_not_ours_to_use_is_refused_untouched(database):
    database.sql("CREATE TABLE security_audit (note text)")
    assert "already has security_audit" in run_pdp("migrate", **database.hardened).stderr
    assert database.value("SELECT to_regclass('audit_log')") is None

    database.sql(f"CREATE SCHEMA pdp AUTHORIZATION {database.name}_owner")
    apart = {
        name: f"{url}&options=-csearch_path=pdp"
        for name, url in database.hardened.items()
        if name.endswith("URL")
    }
    with Server(**apart) as server:
        assert server.client("evaluator").decide(CALL)["effect"] == "permit"
    database.sql("UPDATE pdp.pdp_migrations SET version_num = '9999'")
    assert "newer release" in run_pdp("migrate", **apart).stderr


@pytest.mark.slow
def test_events_are_joined_by_id_in_a_workspace_newer_than_the_statistics(database):
    with Server(**database.hardened):
        for batches in ({f"old{n}": 50 for n in range(30)}, {"new": 2000}):
            database.sql("ANALYZE")
            for name, count in batches.items():
                write_events(database, name, [decision_event() for _ in range(count)])
            until(lambda: database.value("SELECT count(*) = 0 FROM audit_queue"))
    keys = {"audit_log": "id", "audit_detail": "id", "audit_leaves": "event_id"}
    for outer, inner in permutations(keys, 2):
        query = (
            f"SELECT * FROM {outer} a LEFT JOIN {inner} b ON a.{keys[outer]} = b.{keys[inner]}"
            " WHERE a.workspace = 'new'"
        )
        plan = sql(database.serving, "SET pdp.workspace = 'new'", f"EXPLAIN ANALYZE {query}")
        assert "rows=2000" in str(plan[0])
        assert "Join Filter" not in str(plan), (outer, inner)
