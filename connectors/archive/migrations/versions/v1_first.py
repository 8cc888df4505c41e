"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), autoincrement=False, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("time", sa.Text()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Text()),
        sa.Column("symbol", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("incident", sa.Text()),
        sa.Column("withdraws", sa.Text()),
        sa.Column("condition", sa.Text()),
        sa.Column("confidence", sa.Double()),
        sa.Column("value_at_risk", sa.Double()),
        sa.Column("loss", sa.Double()),
        sa.Column("utilisation", sa.Double()),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("published_us", sa.BigInteger()),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("alerts_by_time", "alerts", ["universe", "at_us"])
    op.create_index("alerts_by_withdrawn", "alerts", ["withdraws"])
    op.create_table(
        "asset_risk",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("price", sa.Double()),
        sa.Column("log_return", sa.Double()),
        sa.Column("volatility", sa.Double()),
        sa.Column("confidence", sa.Double()),
        sa.Column("value_at_risk", sa.Double()),
        sa.Column("expected_shortfall", sa.Double()),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("bar_us", sa.BigInteger(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("superseded_by", sa.BigInteger()),
    )
    op.create_index("asset_risk_by_time", "asset_risk", ["symbol", "universe", "at_us"])
    op.create_table(
        "bars",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("bar_us", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("universe", "as_of"),
    )
    op.create_table(
        "gaps",
        sa.Column("partition", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("next_seq", sa.BigInteger(), nullable=False),
        sa.Column("noticed_us", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "late_trades",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("from_us", sa.BigInteger(), nullable=False),
        sa.Column("until_us", sa.BigInteger(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
    )
    op.create_index("late_trades_by_portfolio", "late_trades", ["portfolio", "universe", "until_us"])
    op.create_table(
        "messages",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), autoincrement=False, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("bar_us", sa.BigInteger(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("superseded_by", sa.BigInteger()),
        sa.Column("time_us", sa.BigInteger()),
        sa.Column("published_us", sa.BigInteger()),
        sa.Column("part_of", sa.BigInteger()),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("seq"),
    )
    op.create_index("messages_by_id", "messages", ["id"], unique=True)
    op.create_index(
        "messages_by_subject", "messages", ["subject", "universe", "type", "final", "at_us", "revision", "seq"]
    )
    op.create_table(
        "offsets",
        sa.Column("partition", sa.Text(), nullable=False),
        sa.Column("next_offset", sa.BigInteger(), nullable=False),
        sa.Column("read_offset", sa.BigInteger(), nullable=False),
        sa.Column("leader_epoch", sa.BigInteger(), nullable=False),
        sa.Column("topic_id", sa.Text()),
        sa.PrimaryKeyConstraint("partition"),
    )
    op.create_table(
        "portfolio_risk",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("time", sa.Text()),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("pnl", sa.Double()),
        sa.Column("confidence", sa.Double()),
        sa.Column("value_at_risk", sa.Double()),
        sa.Column("expected_shortfall", sa.Double()),
        sa.Column("currency", sa.Text()),
        sa.Column("hypothetical_pnl", sa.Double()),
        sa.Column("volatility", sa.Double()),
        sa.Column("change_positions", sa.Double()),
        sa.Column("change_prices", sa.Double()),
        sa.Column("change_volatility", sa.Double()),
        sa.Column("change_correlation", sa.Double()),
        sa.Column("change_model", sa.Double()),
        sa.Column("judged_against", sa.Double()),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("at_us", sa.BigInteger(), nullable=False),
        sa.Column("bar_us", sa.BigInteger(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("superseded_by", sa.BigInteger()),
    )
    op.create_index("portfolio_risk_by_bar", "portfolio_risk", ["portfolio", "as_of"])
    op.create_index("portfolio_risk_by_time", "portfolio_risk", ["portfolio", "universe", "at_us"])
    op.create_table(
        "progress",
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.Column("alive_us", sa.BigInteger()),
        sa.Column("caught_up_us", sa.BigInteger()),
        sa.Column("behind", sa.BigInteger()),
        sa.Column("trouble", sa.Text()),
    )
    op.create_table(
        "restatements",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("restated_from", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Text(), nullable=False),
        sa.Column("from_us", sa.BigInteger(), nullable=False),
        sa.Column("until_us", sa.BigInteger(), nullable=False),
        sa.Column("published_us", sa.BigInteger()),
        sa.PrimaryKeyConstraint("universe", "revision"),
    )
    op.create_table(
        "set_aside",
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("noticed_us", sa.BigInteger(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_table(
        "subjects",
        sa.Column("universe", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("first_us", sa.BigInteger(), nullable=False),
        sa.Column("last_us", sa.BigInteger(), nullable=False),
        sa.Column("last_revision", sa.BigInteger(), nullable=False),
        sa.Column("newest_revision", sa.BigInteger(), nullable=False),
        sa.Column("is_restated", sa.Boolean(), nullable=False),
        sa.Column("unthinned_us", sa.BigInteger()),
        sa.Column("thinned_us", sa.BigInteger()),
        sa.PrimaryKeyConstraint("universe", "type", "name"),
    )
    op.create_table(
        "thinned",
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest"),
        sqlite_with_rowid=False,
    )
    op.execute("INSERT INTO progress (last_seq) VALUES (0)")
