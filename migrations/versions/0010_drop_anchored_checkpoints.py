"""Cosignatures are no evidence of time, so new anchored rounds keep no checkpoint of their own.

The checkpoints that earlier rounds kept stay, and are still served as their proofs.
"""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.execute("DELETE FROM log_anchored WHERE size IS NULL")
    op.drop_index("log_checkpoints_by_kept", "log_checkpoints")
    op.drop_column("log_checkpoints", "kept")
