"""The archive: reading one book's day out of ten million rows, the rate of keeping, and the size.

`python -m benchmarks.archive DAYS` takes fewer rows: each day has 936,000, and with 0 nothing is read.
"""

import json
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from kafka import KafkaAdminClient, KafkaProducer
from sqlalchemy import Connection, text

from tests.support.archive import RISK_COLUMNS, UNIVERSE, Store, result
from tests.support.broker import Broker
from tests.support.postgresql import real_postgresql
from tests.support.records import Desk
from tests.support.series import records, simulate, to_prices
from volstream.config.durations import DAY_US, SECOND_US
from volstream.connectors import history
from volstream.connectors.archive import schema
from volstream.connectors.archive.writer import ArchiveWriter
from volstream.connectors.kafka.archiver import archive_topics
from volstream.connectors.kafka.topics import output_topics

from .timing import Row, duration, median_seconds

BOOKS = 100
MARKS = 4680  # in a trading day, five seconds apart; each has a result for every book, at two levels
FIRST_DAY = pd.Timestamp("2024-01-01")
_OPEN_SECONDS = 14 * 3600 + 1800


def fill(connection: Connection, days: int) -> None:
    """By SQL, in the order in which an archiver would: so one book's rows lie scattered among the others'."""
    tables = (schema.messages, schema.portfolio_risk)
    indexes = [index for table in tables for index in table.indexes]
    for index in indexes:
        index.drop(connection)
    connection.execute(text("CREATE TEMPORARY TABLE moments (n bigint, clock text, book text, tick bigint)"))
    clocks = pd.date_range("14:30", periods=MARKS, freq="5s").strftime("T%H:%M:%SZ")
    moments = [{"tick": tick, "clock": clock} for tick, clock in enumerate(clocks)]
    connection.execute(text("CREATE TEMPORARY TABLE ticks (tick bigint, clock text)"))
    connection.execute(text("INSERT INTO ticks VALUES (:tick, :clock)"), moments)
    books = " UNION ALL ".join(f"SELECT {number} AS number" for number in range(BOOKS))
    connection.exec_driver_sql(
        f"INSERT INTO moments SELECT tick * {BOOKS} + number, clock, 'book' || number, tick FROM ticks, ({books}) b "
        "ORDER BY 1"
    )
    for day in range(days):
        as_of = f"'{FIRST_DAY + pd.Timedelta(days=day):%Y-%m-%d}'"
        midnight_us = FIRST_DAY.value // 1000 + day * DAY_US
        placing = f"{midnight_us} + (5 * tick + {_OPEN_SECONDS}) * {SECOND_US}, {midnight_us + DAY_US - 1}, false"
        seq = f"n + {day * BOOKS * MARKS + 1}"
        connection.exec_driver_sql(
            f"INSERT INTO portfolio_risk ({RISK_COLUMNS}, currency, hypothetical_pnl, volatility, change_positions, "
            "change_prices, change_volatility, change_correlation, change_model, seq, at_us, bar_us, late) "
            f"SELECT 'u', book, {as_of}, {as_of} || clock, false, 0, 'ok', n * 1.1, (n * 7919 & 8191) * 1.1, level, "
            f"level * (n * 31 & 4095), level * n, 'EUR', n * 0.7, n * 0.3, 0, n * 0.1, 0, 0, 0, {seq}, {placing} "
            "FROM moments CROSS JOIN (SELECT 0.975 AS level UNION ALL SELECT 0.99) levels ORDER BY n"
        )
        connection.exec_driver_sql(
            "INSERT INTO messages "
            "(seq, id, type, universe, subject, as_of, final, revision, body, at_us, bar_us, late) "
            f"SELECT {seq}, {as_of} || n, 'portfolio', 'u', book, {as_of}, false, 0, '{{}}', {placing} FROM moments"
        )
    connection.exec_driver_sql(
        "INSERT INTO subjects SELECT 'u', 'portfolio', subject, min(at_us), max(bar_us), 0, 0, false, NULL, NULL "
        "FROM messages GROUP BY subject"
    )
    for index in indexes:
        index.create(connection)


def reading(store: Store, name: str, days: int) -> None:
    day = f"{FIRST_DAY + pd.Timedelta(days=days // 2):%Y-%m-%d}"
    fifth_day = (FIRST_DAY + pd.Timedelta(days=min(days, 5) - 1)).date()
    with closing(ArchiveWriter(store.settings)) as writer, store.reader() as reader:
        with writer.database.writing() as connection:
            fill(connection, days)
        if store.server is not None:
            store.sql("VACUUM ANALYZE")  # as it does by itself in time
        ((row_count,),) = store.sql("SELECT count(*) FROM portfolio_risk")
        query = f"SELECT * FROM portfolio_risk WHERE portfolio = 'book7' AND as_of = '{day}'"

        def by_pandas() -> pd.DataFrame:
            with reader.visit("u") as visit:
                return pd.read_sql_query(text(query), visit.connection)

        rivals = {
            "history": lambda: history(store.config, "book7", start=day, end=day, view="restated"),
            "five days": lambda: history(store.config, "book7", start=FIRST_DAY.date(), end=fifth_day),
            "pandas": by_pandas,
            "sql": lambda: store.sql(query),
            "chart": lambda: reader.points("u", "portfolio", "book7", (day, day), "restated", False),
            "at": lambda: reader.at("u", f"{day}T17:00Z", "known"),
        }
        assert sorted(rivals["history"]().pnl) == sorted(by_pandas().pnl)
        assert len(by_pandas()) == 2 * MARKS
        seconds = median_seconds(rivals, rounds=5)
    others = ", ".join(f"{job} {duration(seconds[job])}" for job in ("sql", "five days", "chart", "at"))
    job = f"{name}: a book's day, {2 * MARKS:,} of {row_count:,} rows"
    print(Row(job, seconds["history"], "pandas.read_sql_query", seconds["pandas"], 0.5, others), flush=True)


def published() -> dict[str, list[bytes]]:
    """Real messages, of books of 20 holdings at two levels."""
    symbols = [f"S{number:02}" for number in range(20)]
    prices = to_prices(simulate(400, len(symbols)))
    books = {f"book{number}": {"positions": dict.fromkeys(symbols, 100 + number)} for number in range(20)}
    desk = Desk(records(prices[:100], symbols), symbols=symbols, min_history=100, portfolios=books)
    desk.send(*records(prices[100:], symbols, first=100))
    start = pd.Timestamp(desk.close_of("book0")["as_of"], tz="UTC") + pd.Timedelta("34h")
    moves = np.exp(np.random.default_rng(0).normal(0, 1e-4, 300))
    for second, move in enumerate(moves):
        desk.send({"symbol": "S00", "time": start.value // 10**9 + 5 * second, "price": prices[-1, 0] * move})
    kinds = {"between closes": ("portfolio", False), "closes": ("portfolio", True), "assets": ("asset", None)}
    return {
        kind: [
            json.dumps(each, separators=(",", ":")).encode()
            for each in desk.messages
            if (each["type"], each.get("final")) == wanted
        ]
        for kind, wanted in kinds.items()
    }


def size_bytes(store: Store) -> int:
    if store.server is None:
        return store.file.stat().st_size
    return store.sql("SELECT pg_database_size(current_database())")[0][0]


def send(address: str, messages: list[bytes]) -> str:
    """To new output topics. Returns their settings."""
    prefix = f"b{time.monotonic_ns()}"
    with closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
        admin.create_topics({name: {"num_partitions": 1} for name in output_topics(prefix)}, wait_for_metadata=True)
    with closing(KafkaProducer(bootstrap_servers=address, linger_ms=20, batch_size=1 << 18)) as producer:
        for message in messages:
            producer.send(f"{prefix}.portfolios", message)
    return f'[kafka]\nbootstrap_servers = "{address}"\nprefix = "{prefix}"\n'


def keeping(store: Store, messages: list[bytes], kafka: str) -> list[str]:
    """The archiver's rate from Kafka, beside that of inserting the bare JSON from memory; and the sizes."""
    store.configure(kafka + UNIVERSE)
    store.keep([])
    empty_bytes = size_bytes(store)
    start = time.perf_counter()
    archive_topics(store.settings, threading.Event(), until_caught_up=True)
    seconds = time.perf_counter() - start
    assert store.sql("SELECT count(*) FROM messages") == [(len(messages),)]
    kept_bytes = size_bytes(store) - empty_bytes

    store.configure(archive='thin_after = "1d"')
    store.keep([result("2025-01-01")])
    store.thin()
    store.sql("VACUUM" if store.server is None else "VACUUM FULL " + ", ".join(schema.metadata.tables))
    thinned_bytes = size_bytes(store) - empty_bytes

    frame = pd.DataFrame({"body": [message.decode() for message in messages]})
    with closing(ArchiveWriter(store.settings)) as writer:
        start = time.perf_counter()
        with writer.database.writing() as connection:
            frame.to_sql("bare", connection, index=False)
        peer_seconds = time.perf_counter() - start
    sizes = [f"{size / len(messages):,.0f}" for size in (sum(map(len, messages)), kept_bytes, thinned_bytes)]
    return [f"{len(messages) / seconds:,.0f}", f"{peer_seconds / seconds:.2f}", *sizes]


def main(days: int = 11) -> None:
    by_kind = published()
    with real_postgresql(durable=True) as postgresql:
        servers = {"SQLite": None, "PostgreSQL": postgresql}
        print(
            "| Database | Results | A second | Times to_sql's | Bytes of JSON | Kept | Thinned |"
            + "\n"
            + "|---" * 7
            + "|"
        )
        with tempfile.TemporaryDirectory() as log_folder, Broker(Path(log_folder)) as broker:
            for kind, messages in by_kind.items():
                kafka = send(broker.address, messages)
                for name, server in servers.items():
                    with tempfile.TemporaryDirectory() as folder:
                        cells = keeping(Store(Path(folder), server), messages, kafka)
                    print(f"| {' | '.join([name, kind, *cells])} |", flush=True)
        print("\n| Job | volstream | Peer | Times as fast | Aim | Note |\n|---|---|---|---|---|---|")
        for name, server in servers.items() if days else ():
            with tempfile.TemporaryDirectory() as folder:
                reading(Store(Path(folder), server), name, days)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
