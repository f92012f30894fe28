"""Requests that the reserve may serve, the deletion of unpublished requests, and quota counters."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_TWO_DAYS_MS = 2 * 86_400_000
_IS_CERTIFIED = sa.text("source_kind = 'hardware'")
_HAS_DELETE_TIME = sa.text("delete_ms IS NOT NULL")


def upgrade() -> None:
    op.add_column(
        "requests", sa.Column("fresh", sa.Boolean(), nullable=False, server_default=sa.true())
    )
    op.add_column("requests", sa.Column("delete_ms", sa.BigInteger()))
    op.execute(
        f"UPDATE requests SET delete_ms = created_ms + {_TWO_DAYS_MS} "
        "WHERE round IS NULL AND status IN ('failed', 'cancelled')"
    )
    op.create_index(
        "requests_by_deletion",
        "requests",
        ["delete_ms"],
        sqlite_where=_HAS_DELETE_TIME,
        postgresql_where=_HAS_DELETE_TIME,
    )
    op.add_column(
        "rounds", sa.Column("used_bits", sa.Integer(), nullable=False, server_default="0")
    )
    op.create_index(
        "rounds_certified",
        "rounds",
        ["number"],
        sqlite_where=_IS_CERTIFIED,
        postgresql_where=_IS_CERTIFIED,
    )
    op.create_table(
        "quota_counters",
        sa.Column("requester", sa.Text(), primary_key=True),
        sa.Column("requests", sa.BigInteger(), nullable=False),
        sa.Column("bits", sa.BigInteger(), nullable=False),
    )
