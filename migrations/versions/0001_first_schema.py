"""The first schema."""

import sqlalchemy as sa
from alembic import op

from bellbeacon_app.store.dialects import append_only_triggers

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("delivery_key", sa.Text(), nullable=False),
        sa.Column("daily_bits", sa.BigInteger(), nullable=False),
        sa.Column("daily_requests", sa.Integer(), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("revoked_ms", sa.BigInteger()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("api_keys_by_token", "api_keys", ["token_hash"], unique=True)
    op.create_table(
        "draw_lists",
        sa.Column("hash", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("entries", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("hash"),
    )
    op.create_index("draw_lists_by_family", "draw_lists", ["family"])
    op.create_table(
        "pulses",
        sa.Column("index", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.Column("envelope", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("index"),
    )
    op.create_index("pulses_by_hash", "pulses", ["hash"], unique=True)
    op.create_index("pulses_by_kind", "pulses", ["kind", "index"])
    op.create_index("pulses_by_time", "pulses", ["time_ms", "index"])
    op.create_table(
        "record_chunks",
        sa.Column("round", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("part", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("round", "part", "position"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Compressing a record would triple the time for which its commit holds the chain.
        op.execute("ALTER TABLE record_chunks ALTER data SET STORAGE EXTERNAL")
    op.create_table(
        "replay_positions",
        sa.Column("recording", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("used", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("recording"),
    )
    op.create_table(
        "requests",
        sa.Column("id", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("lane", sa.Text(), nullable=False),
        sa.Column("requester", sa.Text()),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("bits", sa.Integer(), nullable=False),
        sa.Column("error", sa.Double(), nullable=False),
        sa.Column("visibility", sa.Text(), nullable=False),
        sa.Column("require_certified", sa.Boolean(), nullable=False),
        sa.Column("label", sa.Text()),
        sa.Column("draw", sa.JSON(none_as_null=True)),
        sa.Column("list_hash", sa.Text()),
        sa.Column("list_bytes", sa.Integer(), nullable=False),
        sa.Column("seal_to", sa.Text()),
        sa.Column("client_opens", sa.Boolean(), nullable=False),
        sa.Column("idempotency_key", sa.Text()),
        sa.Column("fingerprint", sa.Text()),
        sa.Column("round", sa.BigInteger()),
        sa.Column("bit_offset", sa.Integer()),
        sa.Column("reason", sa.Text()),
        sa.Column("sealed", sa.LargeBinary()),
        sa.Column("erase_ms", sa.BigInteger()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("requests_by_erasure", "requests", ["erase_ms"])
    drawn = sa.text("draw IS NOT NULL")
    op.create_index(
        "requests_with_draw", "requests", ["serial"], sqlite_where=drawn, postgresql_where=drawn
    )
    op.create_index(
        "requests_by_idempotency_key", "requests", ["requester", "idempotency_key"], unique=True
    )
    op.create_index("requests_by_list", "requests", ["list_hash"])
    op.create_index("requests_by_requester", "requests", ["requester", "created_ms"])
    op.create_index("requests_by_round", "requests", ["round"])
    op.create_index("requests_by_serial", "requests", ["serial"], unique=True)
    op.create_index("requests_by_status", "requests", ["status", "serial"])
    op.create_table(
        "rounds",
        sa.Column("number", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("visibility", sa.Text(), nullable=False),
        sa.Column("source_id", sa.Text(), nullable=False),
        sa.Column("source_kind", sa.Text(), nullable=False),
        sa.Column("bits", sa.Integer(), nullable=False),
        sa.Column("planned_ms", sa.BigInteger(), nullable=False),
        sa.Column("ended_ms", sa.BigInteger()),
        sa.Column("plan_index", sa.BigInteger(), nullable=False),
        sa.Column("commit_index", sa.BigInteger()),
        sa.Column("end_index", sa.BigInteger()),
        sa.Column("trials", sa.BigInteger()),
        sa.Column("record_bytes", sa.BigInteger(), nullable=False),
        sa.Column("evidence_curve", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
    )
    op.create_index("rounds_by_end", "rounds", ["visibility", "status", "end_index"])
    op.create_index("rounds_by_outcome", "rounds", ["visibility", "status", "number"])
    stored = sa.text("record_bytes > 0")
    op.create_index(
        "rounds_with_record", "rounds", ["number"], sqlite_where=stored, postgresql_where=stored
    )
    op.create_index("rounds_by_status", "rounds", ["status", "number"])
    op.create_index("rounds_by_time", "rounds", ["planned_ms", "number"])
    op.create_index("rounds_by_visibility", "rounds", ["visibility", "number"])
    op.create_table(
        "source_samples",
        sa.Column("source_id", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("time_ms", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("chsh", sa.Double()),
        sa.Column("chsh_error", sa.Double()),
        sa.Column("trial_rate", sa.Double()),
        sa.PrimaryKeyConstraint("source_id", "time_ms"),
    )
    op.create_table(
        "sources",
        sa.Column("id", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("heard_ms", sa.BigInteger(), nullable=False),
        sa.Column("alive_until_ms", sa.BigInteger(), nullable=False),
        sa.Column("report", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "used_trials",
        sa.Column("fingerprint", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("round", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("fingerprint"),
    )
    totals = op.create_table(
        "totals",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.bulk_insert(totals, [{"name": name, "value": 0} for name in ("aborts", "record_bytes")])
    for statement in append_only_triggers(op.get_bind().dialect.name, "pulses", ("index", "hash")):
        op.execute(statement)
