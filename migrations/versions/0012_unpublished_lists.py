"""Deletes the lists of draws that were cancelled or failed before any plan named them."""

from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.execute(
        """DELETE FROM draw_lists WHERE NOT withdrawn AND hash IN (
            SELECT list_hash FROM requests GROUP BY list_hash
            HAVING count(round) = 0 AND count(CASE WHEN status = 'queued' THEN 1 END) = 0
        )"""
    )
