"""Row-level security that the planner cannot mistake for a way to find an event.

A workspace that is newer than the statistics is taken to have a row or two. Given a plain
`workspace = …`, a join by event id then reads the whole workspace again for each row. Inside
`nullif`, the test fits no index, so the id is the only way in, and `IS NOT NULL` leaves the
estimates as they are. A query that lists these tables must name its workspace itself.
"""

from alembic import op

revision = "0008"
down_revision = "0007"

IS_OWN = "workspace = (SELECT current_setting('pdp.workspace', true))"


def upgrade() -> None:
    for table in ("audit_log", "audit_detail", "audit_leaves"):
        op.get_bind().exec_driver_sql(
            f"ALTER POLICY own_workspace ON {table} USING (nullif({IS_OWN}, false) IS NOT NULL)"
        )
