"""The transparency log. A worker builds it over the pulses that are there already."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "log_identity",
        sa.Column("origin", sa.Text(), primary_key=True),
        sa.Column("vkeys", sa.JSON(), nullable=False),
    )
    op.create_table(
        "log_tiles",
        sa.Column("level", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("number", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("hashes", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "log_checkpoints",
        sa.Column("size", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("quorum", sa.Boolean(), nullable=False),
        sa.Column("kept", sa.Boolean(), nullable=False),
    )
    op.create_index("log_checkpoints_by_kept", "log_checkpoints", ["kept", "size"])
    op.create_table(
        "log_anchored",
        sa.Column("result_index", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("plan_index", sa.BigInteger(), nullable=False),
        sa.Column("size", sa.BigInteger()),
    )
    op.create_index("log_anchored_by_plan", "log_anchored", ["plan_index"], unique=True)
    op.create_index("log_anchored_by_size", "log_anchored", ["size", "result_index"])
    op.create_table(
        "log_witnesses",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("vkey", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("problem", sa.Text()),
        sa.Column("conflict", sa.Boolean(), nullable=False),
    )
