"""Anchored requests, trace distance, and each round's error."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_PLANS = sa.text(
    'SELECT number, envelope FROM rounds JOIN pulses ON plan_index = pulses."index" '
    "WHERE number > :after ORDER BY number LIMIT 1000"
)


def _fill_in_errors() -> None:
    connection, after = op.get_bind(), 0
    while plans := connection.execute(_PLANS, {"after": after}).all():
        rows = [
            {"number": number, "error": float(json.loads(envelope)["pulse"]["body"]["error"])}
            for number, envelope in plans
        ]
        connection.execute(sa.text("UPDATE rounds SET error = :error WHERE number = :number"), rows)
        after = plans[-1].number


def upgrade() -> None:
    op.add_column("rounds", sa.Column("error", sa.Double(), nullable=False, server_default="1"))
    _fill_in_errors()
    for column in (
        sa.Column("distance", sa.Text(), nullable=False, server_default="purified"),
        sa.Column("anchored", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("at_ms", sa.BigInteger()),
        sa.Column("anchor_due_ms", sa.BigInteger()),
        sa.Column("anchor_signature", sa.Text()),
    ):
        op.add_column("requests", column)
    op.create_index("requests_by_anchor", "requests", ["anchor_due_ms"])
    op.drop_column("api_keys", "delivery_key")
    op.create_table(
        "chain_format", sa.Column("version", sa.Integer(), primary_key=True, autoincrement=False)
    )
    # Verifiers of release 1 may be following a chain that exists already.
    op.execute('INSERT INTO chain_format SELECT 1 FROM pulses WHERE "index" = 0')
