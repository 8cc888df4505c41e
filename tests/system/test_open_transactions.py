"""Another producer's transaction stays open."""

import json
from contextlib import closing, contextmanager

from kafka import KafkaProducer

from tests.support.series import records, simulate, to_prices
from tests.support.stack import QUICK_GROUP, eventually, get

PRICES = to_prices(simulate(100, 2))
FUND = """
[universes.u]
topics = ["PRICES"]
symbols = ["A", "B"]
min_history = 50
portfolios.fund = { positions = { A = 100 } }
"""


@contextmanager
def left_open(site, topic, record):
    """It is aborted in the end."""
    with closing(KafkaProducer(bootstrap_servers=site.address, transactional_id=f"other-{topic}")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, json.dumps(record).encode()).get(60)
        yield
        producer.abort_transaction()


def running(deploy):
    site = deploy(FUND, kafka=f'{QUICK_GROUP}\nheld_up_after = "1s"')
    worker = site.start()
    close_of(site, 0, 60)
    eventually(worker.ready)
    return site, worker


def close_of(site, start, stop):
    """Send these days' closes. Returns the portfolio at the last."""
    sent = records(PRICES[start:stop], "AB", start)
    site.send(sent)
    closes = eventually(lambda: [m for m in site.read("portfolios") if m["final"] and m["as_of"] == sent[-1]["date"]])
    return closes[-1]


def why_not_ready(worker):
    status, text = get(f"{worker.url}/readyz")
    return text if status == 503 and "held up" in text else None


def test_prices_pass_an_open_transaction_of_positions_and_a_trade_behind_it_is_missed_aloud(deploy):
    site, worker = running(deploy)
    positions = f"{site.prefix}.positions"
    with left_open(site, positions, {"portfolio": "fund", "symbol": "A", "quantity": 1e9}):
        (warning,) = eventually(lambda: worker.events("a transaction stays open"))
        assert (warning["partition"], warning["offset"]) == (f"{positions}:0", 0)
        close = close_of(site, 60, 61)
        assert (close["status"], close["positions"]) == ("ok", {"A": 100})
        assert worker.ready()

        site.producer.send(positions, b'{"portfolio": "fund", "symbol": "B", "quantity": 7}').get(60)
        hold = f"an open transaction at offset 0 of {positions}:0 keeps later records from being read"
        assert eventually(lambda: why_not_ready(worker)) == f"u: held up: {hold}\n"
        close = close_of(site, 61, 62)
        assert (close["status"], close["reasons"], close["positions"]) == ("stale", [hold], {"A": 100})
        assert worker.metric("portfolio_status", status="stale") == 1
        assert worker.metric("universe_held_up") == 1
        assert worker.metric("input_lag_records") == 0

        worker.kill()
        site.kafka = QUICK_GROUP + '\nheld_up_after = "1h"'  # the next owner cannot know how old the transaction is
        worker = site.start()
        eventually(worker.holds)
        assert why_not_ready(worker) == f"u: held up: {hold}\n"

    eventually(worker.ready)
    close = close_of(site, 62, 63)
    assert (close["status"], close["positions"]) == ("ok", {"A": 100, "B": 7})
    assert len(worker.events("universe running")) == 1


def test_one_on_the_prices_or_on_an_output_is_named_and_nothing_is_lost(deploy):
    site, worker = running(deploy)
    with left_open(site, site.topic, {"symbol": "A", "date": "2020-03-01", "close": 1}):
        site.send(records(PRICES[60:62], "AB", 60))
        assert f"of {site.topic}:0 keeps later records" in eventually(lambda: why_not_ready(worker))
        assert worker.metric("portfolio_status", status="stale") == 1
    eventually(worker.ready)
    eventually(lambda: len(site.read("portfolios")) == 62)
    assert [each["status"] for each in site.read("portfolios")[-2:]] == ["ok", "ok"]

    with left_open(site, f"{site.prefix}.assets", {"id": "false"}):
        close_of(site, 62, 63)
        assert f"of {site.prefix}.assets:0 keeps later records" in eventually(lambda: why_not_ready(worker))
        assert worker.metric("portfolio_status", status="ok") == 1
    eventually(worker.ready)
    eventually(lambda: [each["price"] for each in site.read("assets")] == PRICES[:63].ravel().tolist())
