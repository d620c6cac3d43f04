"""Decisions by hour and outcome, which the sealer keeps up."""

from alembic import op

revision = "0007"
down_revision = "0006"

STATEMENTS = (
    """CREATE TABLE decision_counts (
        workspace text COLLATE "C",
        hour timestamptz,
        outcome text COLLATE "C",
        decisions bigint NOT NULL,
        PRIMARY KEY (workspace, hour, outcome)
    )""",
    "ALTER TABLE decision_counts ENABLE ROW LEVEL SECURITY",
    "CREATE POLICY own_workspace ON decision_counts "
    "USING (workspace = current_setting('pdp.workspace', true))",
)


def upgrade() -> None:
    for statement in STATEMENTS:
        op.get_bind().exec_driver_sql(statement)
