"""Every chain may now carry plans of both versions, so no table limits it to one."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.drop_table("chain_format")
