"""Proposals, and where a policy version came from."""

from alembic import op

revision = "0006"
down_revision = "0005"

STATEMENTS = (
    "ALTER TABLE policy_versions ADD provenance text NOT NULL DEFAULT '{}'",
    """CREATE TABLE proposals (
        workspace text COLLATE "C",
        id uuid,
        status text COLLATE "C" NOT NULL,
        body text NOT NULL,
        created_at timestamptz NOT NULL,
        PRIMARY KEY (workspace, id)
    )""",
    "ALTER TABLE proposals ENABLE ROW LEVEL SECURITY",
    "CREATE POLICY own_workspace ON proposals "
    "USING (workspace = current_setting('pdp.workspace', true))",
)


def upgrade() -> None:
    for statement in STATEMENTS:
        op.get_bind().exec_driver_sql(statement)
