"""The tables, as of the latest version. docs/archive.md describes them, and `migrations/` makes them.

Times that end in `_us` are microseconds since 1970.
"""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text

VERSION = 1
VERSION_TABLE = "volstream_schema"
CHANGE_PARTS = ("positions", "prices", "volatility", "correlation", "model")

metadata = MetaData()
_ROW_NUMBER = BigInteger().with_variant(Integer, "sqlite")  # which SQLite keeps without an index of its own


def _required(kind: type, *names: str) -> list[Column]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: type, *names: str) -> list[Column]:
    return [Column(name, kind) for name in names]


def _placing() -> list[Column]:
    """Where a result stands in time and among revisions. A message and its rows of risk agree in these."""
    return [*_required(BigInteger, "at_us", "bar_us"), *_required(Boolean, "late"), Column("superseded_by", BigInteger)]


messages = Table(
    "messages",
    metadata,
    Column("seq", _ROW_NUMBER, primary_key=True, autoincrement=False),
    *_required(Text, "id", "type", "universe", "subject", "as_of"),
    *_required(Boolean, "final"),
    *_required(BigInteger, "revision"),
    *_placing(),
    *_optional(BigInteger, "time_us", "published_us", "part_of"),
    *_required(Text, "body"),
    Index("messages_by_id", "id", unique=True),
    Index("messages_by_subject", "subject", "universe", "type", "final", "at_us", "revision", "seq"),
)

portfolio_risk = Table(
    "portfolio_risk",
    metadata,
    *_required(Text, "universe", "portfolio", "as_of"),
    *_optional(Text, "time"),
    *_required(Boolean, "final"),
    *_required(BigInteger, "revision"),
    *_required(Text, "status"),
    *_optional(Double, "value", "pnl", "confidence", "value_at_risk", "expected_shortfall"),
    *_optional(Text, "currency"),
    *_optional(Double, "hypothetical_pnl", "volatility", *(f"change_{part}" for part in CHANGE_PARTS)),
    *_optional(Double, "judged_against"),
    *_required(BigInteger, "seq"),
    *_placing(),
    Index("portfolio_risk_by_time", "portfolio", "universe", "at_us"),
    Index("portfolio_risk_by_bar", "portfolio", "as_of"),
)

asset_risk = Table(
    "asset_risk",
    metadata,
    *_required(Text, "universe", "symbol", "as_of"),
    *_required(Boolean, "final"),
    *_required(BigInteger, "revision"),
    *_required(Text, "status"),
    *_optional(Double, "price", "log_return", "volatility", "confidence", "value_at_risk", "expected_shortfall"),
    *_required(BigInteger, "seq"),
    *_placing(),
    Index("asset_risk_by_time", "symbol", "universe", "at_us"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("seq", _ROW_NUMBER, primary_key=True, autoincrement=False),
    *_required(Text, "id", "universe", "as_of"),
    *_optional(Text, "time"),
    *_required(BigInteger, "revision"),
    *_required(Text, "kind", "state"),
    *_optional(Text, "portfolio", "symbol", "reason", "incident", "withdraws", "condition"),
    *_optional(Double, "confidence", "value_at_risk", "loss", "utilisation"),
    *_required(BigInteger, "at_us"),
    *_optional(BigInteger, "published_us"),
    Index("alerts_by_time", "universe", "at_us"),
    Index("alerts_by_withdrawn", "withdraws"),
)

restatements = Table(
    "restatements",
    metadata,
    Column("universe", Text, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    *_required(Text, "kind", "restated_from", "as_of"),
    *_required(BigInteger, "from_us", "until_us"),
    *_optional(BigInteger, "published_us"),
)

late_trades = Table(
    "late_trades",
    metadata,
    *_required(Text, "universe", "portfolio"),
    *_required(BigInteger, "revision", "from_us", "until_us", "seq"),
    Index("late_trades_by_portfolio", "portfolio", "universe", "until_us"),
)

bars = Table(
    "bars",
    metadata,
    Column("universe", Text, primary_key=True),
    Column("as_of", Text, primary_key=True),
    *_required(BigInteger, "bar_us"),
)

subjects = Table(
    "subjects",
    metadata,
    Column("universe", Text, primary_key=True),
    Column("type", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    *_required(BigInteger, "first_us", "last_us", "last_revision", "newest_revision"),
    *_required(Boolean, "is_restated"),
    *_optional(BigInteger, "unthinned_us", "thinned_us"),
)

thinned = Table("thinned", metadata, Column("digest", LargeBinary, primary_key=True), sqlite_with_rowid=False)

set_aside = Table(
    "set_aside",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    *_required(Text, "origin", "reason"),
    *_required(BigInteger, "noticed_us"),
    *_required(LargeBinary, "record"),
)

offsets = Table(
    "offsets",
    metadata,
    Column("partition", Text, primary_key=True),
    *_required(BigInteger, "next_offset", "read_offset", "leader_epoch"),
    *_optional(Text, "topic_id"),
)

gaps = Table(
    "gaps",
    metadata,
    *_required(Text, "partition", "type", "cause"),
    *_required(BigInteger, "next_seq", "noticed_us"),
)

progress = Table(
    "progress",
    metadata,
    *_required(BigInteger, "last_seq"),
    *_optional(BigInteger, "alive_us", "caught_up_us", "behind"),
    *_optional(Text, "trouble"),
)

RISK_TABLES = {"portfolio": portfolio_risk, "asset": asset_risk}  # by the type of message
SUBJECT_COLUMNS = {"portfolio": portfolio_risk.c.portfolio, "asset": asset_risk.c.symbol}
