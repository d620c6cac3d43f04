"""Lets an erased event keep who else acted, and a budget outlast an erasure and a retry."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    run = op.get_bind().exec_driver_sql
    for table in ("ai_settings", "ai_spending"):
        run(f"ALTER TABLE {table} ADD COLUMN expires_at timestamptz")
        run(f"CREATE INDEX {table}_by_expiry ON {table} (expires_at) WHERE expires_at IS NOT NULL")
        run(
            f"CREATE POLICY chores ON {table} FOR SELECT "
            "USING (expires_at IS NOT NULL AND current_setting('pdp.workspace', true) = '*')"
        )
    run("ALTER TABLE ai_spending ADD COLUMN settled_by uuid")
    # This rewrites no row, and comes last, so decisions wait only for the commit.
    run("""
        ALTER TABLE audit_detail ADD COLUMN remnant_salt bytea,
        ALTER salt DROP NOT NULL, ALTER args DROP NOT NULL,
        ALTER context DROP NOT NULL, ALTER details DROP NOT NULL
    """)
