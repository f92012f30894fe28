"""Cosignatures are no evidence of time, so anchored rounds keep no checkpoint of their own.

Every pulse is proved against the newest checkpoint that met the quorum, which covers these too.
"""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.drop_table("log_anchored")
    op.drop_index("log_checkpoints_by_kept", "log_checkpoints")
    op.drop_column("log_checkpoints", "kept")
