import time
from dataclasses import replace
from datetime import date, timedelta

import pytest
from prometheus_client import CollectorRegistry, generate_latest

from tests.support.engine import play, universe
from tests.support.records import Desk
from tests.support.series import closes, pick, simulate, to_prices
from tests.support.stack import metric
from volstream.config.calendars import known_days
from volstream.connectors.http.metrics import StatusCollector
from volstream.connectors.runtime.published import PublishedTally
from volstream.connectors.runtime.status import StatusRegistry

ODD = 'a"b\\c\n<i>'


def test_metrics_keep_users_text_cap_assets_and_leave_out_the_unknown():
    books = {ODD: {"positions": {ODD: 1}}, "blind": {"positions": {"C": 1}}}
    engine, tally = universe([ODD, "B", "C"], portfolios=books), PublishedTally()
    messages = play(engine, closes(to_prices(simulate(20, 2)), [ODD, "B"]), ends=True)
    tally.add(messages)
    for _ in range(22):
        tally.add_bar_latency(0.02)
    statuses, registry = StatusRegistry(["u"]), CollectorRegistry()
    statuses.post("u", tally.status(engine.view(0), None))
    registry.register(StatusCollector(statuses, max_assets=1))
    text = generate_latest(registry).decode()
    published = pick(messages, "asset", symbol=ODD)[-1].risk[1].value_at_risk
    assert metric(text, "volstream_asset_value_at_risk", symbol=ODD, confidence="0.99") == published
    assert metric(text, "volstream_asset_volatility", symbol="B") is None
    assert metric(text, "volstream_portfolio_status", portfolio=ODD, status="warming") == 1
    assert metric(text, "volstream_portfolio_value_at_risk", portfolio="blind") is None
    assert metric(text, "volstream_assets", status="warming") == 3
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.01") == 0
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.025") == 22

    statuses.post("u", "waiting for Kafka")
    text = generate_latest(registry).decode()
    assert metric(text, "volstream_universe_up") == 0
    assert metric(text, "volstream_asset_value_at_risk") is None


PRICES = to_prices(simulate(80, 2))


def day_of(number, a, b):
    day = str(date(2024, 1, 1) + timedelta(number))
    return [{"symbol": "A", "date": day, "close": a}, {"symbol": "B", "date": day, "close": b}]


@pytest.fixture
def desk():
    history = [close for number, row in enumerate(PRICES.tolist()) for close in day_of(number, *row)]
    return Desk(history, symbols=["A", "B"], min_history=40, portfolios={"book": {"positions": {"A": 100}}})


def send_day(desk, days_on, change):
    """A's close is so many times its last in the history."""
    a, b = PRICES[-1].tolist()
    desk.send(*day_of(len(PRICES) - 1 + days_on, change * a, b * (1 + days_on / 1000)))


def live(desk):
    return PublishedTally().status(desk.universe.view(0), None)


def scrape(entry, name, **labels):
    statuses, registry = StatusRegistry(["u"]), CollectorRegistry()
    statuses.post("u", entry)
    registry.register(StatusCollector(statuses, max_assets=1))
    return metric(generate_latest(registry).decode(), f"volstream_{name}", **labels)


def test_the_time_of_the_last_exception_outlasts_a_restart_and_moves_only_with_a_new_one(desk):
    def last_exception():
        return scrape(live(desk), "last_alert_timestamp_seconds", kind="exception", portfolio="book", confidence="0.99")

    assert last_exception() is None
    before = time.time()
    send_day(desk, 1, 0.9)
    first = last_exception()
    assert before <= first <= time.time()
    started = scrape(live(desk), "counters_start_timestamp_seconds")

    desk.restart()
    send_day(desk, 2, 0.901)
    assert last_exception() == first
    assert scrape(live(desk), "counters_start_timestamp_seconds") > started
    send_day(desk, 3, 0.75)
    assert last_exception() > first

    desk.restart(portfolios={})
    assert last_exception() is None


def test_rejected_positions_show_across_a_restart_until_a_good_record_comes(desk):
    desk.send({"portfolio": "book", "symbol": "A", "quantity": "many"})
    desk.restart()
    assert scrape(live(desk), "portfolio_positions_rejected", portfolio="book") == 1
    desk.send({"portfolio": "book", "positions": {"A": 5}})
    assert scrape(live(desk), "portfolio_positions_rejected", portfolio="book") == 0


@pytest.mark.parametrize("record", [{"portfolio": "boook", "symbol": "A", "quantity": 1}, '{"portfolio": '])
def test_rejected_positions_of_no_known_portfolio_are_timed_and_mark_none(desk, record):
    send_day(desk, 1, 1.001)
    assert scrape(live(desk), "unowned_positions_timestamp_seconds") is None
    desk.send(record)
    desk.restart()
    assert scrape(live(desk), "unowned_positions_timestamp_seconds") > 0
    assert scrape(live(desk), "portfolio_positions_rejected", portfolio="book") == 0


def test_a_close_in_doubt_shows_across_a_restart_until_a_good_one_comes(desk):
    send_day(desk, 1, 100)
    desk.restart()
    assert scrape(live(desk), "doubtful_prices") == 1
    send_day(desk, 2, 1.001)
    assert scrape(live(desk), "doubtful_prices") == 0


def test_a_price_in_doubt_shows_before_its_bar_closes(desk):
    slipped, _ = day_of(len(PRICES), 100 * PRICES[-1, 0], None)
    desk.send(slipped)
    assert (desk.universe.view(0).open_bars, scrape(live(desk), "doubtful_prices")) == (1, 1)


def test_a_split_that_the_prices_do_not_show_is_in_doubt(desk):
    desk.send({"symbol": "A", "date": str(date(2024, 1, 1) + timedelta(len(PRICES))), "split": 4})
    send_day(desk, 1, 1.001)
    assert scrape(live(desk), "doubtful_prices") == 1


def test_a_refused_refit_shows_after_a_restart(desk):
    assert scrape(live(desk), "refit_refused_estimates") == 0
    history = [close for number, (a, _) in enumerate(PRICES.tolist()) for close in day_of(number, a, 50 + number // 30)]
    frozen = Desk(history, symbols=["A", "B"], min_history=40)
    frozen.restart()
    assert scrape(live(frozen), "refit_refused_estimates") >= 1


def test_a_universe_is_held_up_by_any_hold_and_by_a_stalled_loop(desk):
    running = live(desk)
    entries = [running, "starting", replace(running, holds=("an open transaction",)), replace(running, made_at=-1e9)]
    assert [scrape(entry, "universe_held_up") for entry in entries] == [0, 0, 1, 1]


def test_a_calendar_ends_with_its_last_known_day():
    desk = Desk(symbols=["A"], calendar="XSHG")
    end_seconds = (known_days("XSHG")[-1] + 1) * 86400
    assert scrape(live(desk), "calendar_end_timestamp_seconds", calendar="XSHG") == end_seconds
