"""The feed in NIST's format."""

import sqlalchemy as sa
from alembic import op

from bellbeacon_app.store.dialects import append_only_triggers

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "nist_pulses",
        sa.Column("number", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("round", sa.BigInteger(), nullable=False),
        sa.Column("slot", sa.Integer(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
    )
    op.create_index("nist_pulses_by_time", "nist_pulses", ["time_ms"], unique=True)
    op.create_table(
        "nist_certificates",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("pem", sa.Text(), nullable=False),
    )
    op.create_table(
        "nist_sealed",
        sa.Column("round", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("part", sa.Text(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "nist_attendance",
        sa.Column("secret_id", sa.Text(), primary_key=True),
        sa.Column("period_ms", sa.BigInteger(), nullable=False),
        sa.Column("attended_ms", sa.BigInteger(), nullable=False),
    )
    dialect = op.get_bind().dialect.name
    for table, unique in {
        "nist_pulses": ("number", "time_ms"),
        "nist_certificates": ("id",),
    }.items():
        for statement in append_only_triggers(dialect, table, unique):
            op.execute(statement)
