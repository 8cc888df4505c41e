"""The documents behind the page, against the messages and plain arithmetic."""

import json

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from tests.support.calm import DATES, PRICES, START, at, close, closes, tick
from tests.support.served import document
from tests.support.stack import get
from volstream.config.endpoints import HttpSettings
from volstream.connectors.runtime.replay import play
from volstream.connectors.runtime.trails import MAX_POINTS, PathPoint, thinned

A, B, C = (PRICES[symbol][START - 1] for symbol in "ABC")
BOOK = {"book": {"positions": {"A": 1000, "B": -500}}}


def whole_close(day, **factors):
    return [*closes(day, "ABC", **factors), close("Y", day, 4 + day % 3 / 100)]


def positions(desk, portfolio="book"):
    return {each["holding"]: each for each in document(desk.url, "book", portfolio=portfolio)["positions"]}


def open_incidents(desk):
    found = document(desk.url, "watch")["incidents"]
    return [(each["kind"], each["severity"], each.get("portfolio") or each.get("symbols")) for each in found]


def test_a_position_has_its_live_price_and_the_pnl_of_its_trades(serve):
    desk = serve(portfolios=BOOK)
    desk.send(tick("A", START, 10, A + 0.1), tick("B", START, 10, B + 0.2))
    desk.send({"portfolio": "book", "positions": {"A": 400}}, tick("A", START, 11, A + 0.3))
    held = positions(desk)
    assert (held["A"]["quantity"], held["A"]["price"], held["A"]["value"]) == (400, A + 0.3, approx(400 * (A + 0.3)))
    assert (held["A"]["pnl"], held["B"]["pnl"], held["B"]["quantity"]) == (approx(100 + 80), approx(-100), 0)
    assert held["A"]["oldest_price"] == {"symbol": "A", "time": at(START, 11)}


def test_a_split_shows_new_shares_at_their_new_price(serve):
    desk = serve(portfolios=BOOK)
    desk.send({"symbol": "A", "date": DATES[START], "split": 2}, tick("B", START, 9, B))
    assert (positions(desk)["A"]["quantity"], positions(desk)["A"]["price"]) == (2000, A / 2)
    desk.send(tick("A", START, 10, A / 2 + 0.1), tick("A", START, 10.1, A / 2 + 0.1))
    held = positions(desk)["A"]
    assert (held["quantity"], held["price"], held["pnl"]) == (2000, approx(A / 2 + 0.1), approx(200))


@pytest.mark.parametrize("seed", range(3))
def test_the_positions_add_up_to_each_message_through_random_trades_in_two_currencies(serve, seed):
    random = np.random.default_rng(seed)
    instruments = {"C": {"rate": "USD/EUR"}, "B": {"kind": "future", "currency": "USD", "multiplier": 5}}
    portfolios = BOOK | {"other": {"positions": {"B": 70}, "cash": {"USD": 900}}}
    desk = serve(
        instruments=instruments, portfolios=portfolios | {"all": {"children": [*portfolios], "currency": "USD"}}
    )

    def check():
        for name in (*portfolios, "all"):
            result, held = desk.last(portfolio=name), positions(desk, name).values()
            for field in ("value", "pnl"):
                assert sum(each[field] for each in held) == approx(result[field], rel=1e-9, abs=1e-7)

    check()
    for hour in range(2, 8):
        trade = {"portfolio": random.choice([*portfolios]), "symbol": random.choice(["A", "B"])}
        desk.send(trade | {"quantity": float(random.integers(-900, 900))})
        for step, (symbol, price) in enumerate({"A": A, "B": B, "C": C}.items()):
            desk.send(tick(symbol, START, hour + step / 10, price * random.uniform(0.99, 1.01)))
        check()
    desk.send(*whole_close(START))
    check()
    desk.send(close("A", START, factor=1.01, correction=True))
    assert desk.close_of()["revision"] == 1
    check()


def test_a_price_in_doubt_lends_no_freshness(serve):
    desk = serve(portfolios=BOOK)
    desk.send(tick("B", START, 10, B), *(tick("A", START, hour, 100 * A) for hour in (10, 10.02, 10.04, 10.06)))
    (row,) = document(desk.url, "firm")
    assert row["oldest_price"] == {"symbol": "A", "time": f"{DATES[START - 1]}T23:59:59.999999Z"}
    assert (positions(desk)["A"]["price"], positions(desk)["A"]["status"]) == (A, "stale")
    assert open_incidents(desk) == [("doubt", "warning", ["A"])]


def test_incidents_outlast_their_alerts_and_a_restart_and_end_with_their_causes(serve):
    limited = BOOK["book"] | {"limits": [{"confidence": 0.99, "value_at_risk": 1}]}
    desk = serve(portfolios={"book": limited, "noisy": {"positions": {"C": 1}}}, horizons=[10])
    last_close = desk.close_of()
    desk.send(tick("A", START, 10, 0.9 * A), tick("A", START, 10.1, 0.9 * A))
    for number in range(61):
        desk.send({"portfolio": "noisy", "symbol": "C", "quantity": 1 if number % 2 else "many"})
    assert {each["portfolio"] for each in document(desk.url, "alerts")["portfolios"]} == {"noisy"}
    standing = [("limit", "breach", "book"), ("exception", "breach", "book"), ("positions", "breach", "noisy")]
    assert open_incidents(desk) == standing
    desk.restart()
    assert open_incidents(desk) == standing
    assert (positions(desk, "noisy")["C"]["status"], positions(desk)["A"]["status"]) == ("stale", "ok")
    assert document(desk.url, "book_close", portfolio="book")["close"]["horizons"] == last_close["horizons"]

    desk.send(
        {"portfolio": "noisy", "positions": {}}, {"portfolio": "book", "positions": {}}, *whole_close(START, A=0.9)
    )
    assert open_incidents(desk) == [("closing_exception", "breach", "book")]
    desk.send(tick("B", START + 1, 10, PRICES["B"][START]))
    assert open_incidents(desk) == [("closing_exception", "warning", "book")]
    desk.send(*whole_close(START + 1, A=0.9))
    assert open_incidents(desk) == []


def test_a_refused_refit_is_open_after_a_restart(serve):
    desk = serve(portfolios=BOOK, volatility="garch", covariance="ccc", window=50, refit={"every_bars": 20})
    for day in range(START, START + 62):
        desk.send(close("A", day, A), *whole_close(day)[1:])
    verdict = desk.last("model")["assets"]["A"]["verdict"]
    assert verdict != "accepted"
    desk.restart()
    refits = [each for each in document(desk.url, "watch")["incidents"] if each["kind"] == "refit"]
    assert [(each["severity"], verdict in each["reason"]) for each in refits if each.get("symbols") == ["A"]] == [
        ("warning", True)
    ]


def test_a_restatement_is_open_until_it_is_in_the_figures(serve):
    desk = serve(portfolios=BOOK)
    desk.send(*whole_close(START))
    correction = desk._decode(close("A", START, factor=1.001, correction=True))
    seen = []
    for step in play(desk.universe, [correction], is_whole_input=False):
        desk._publish(step.messages)
        seen.append(("restatement", "warning", None) in open_incidents(desk))
    assert (any(seen), seen[-1]) == (True, False)


def test_a_full_path_keeps_its_ends_and_its_extremes():
    pnl = np.random.default_rng(0).normal(size=1400).cumsum().tolist()
    whole = [PathPoint(DATES[0], at(0, minute / 60), "ok", each, each, ()) for minute, each in enumerate(pnl)]
    points = ()
    for point in whole:
        points = (*(thinned(points) if len(points) >= MAX_POINTS else points), point)
        assert len(points) <= MAX_POINTS
    kept = [point.pnl for point in points]
    assert (kept[0], kept[-1], min(kept), max(kept)) == (pnl[0], pnl[-1], min(pnl), max(pnl))
    assert max(np.diff([whole.index(point) for point in points])) < 45


def test_the_firms_document_does_not_grow_with_the_holdings(serve):
    desk = serve(portfolios=BOOK)
    assert '"A":' not in json.dumps(document(desk.url, "firm"))


def test_what_is_not_there_is_named(serve):
    desk = serve(portfolios=BOOK)
    status, text = get(f"{desk.url}/api/universes/u/book?portfolio=nobody")
    assert (status, "portfolio 'nobody'" in text) == (404, True)
    assert get(f"{desk.url}/api/universes/u/asset")[0] == 404
    assert get(f"{desk.url}/api/events?parts=firm,nothing")[0] == 400


@pytest.mark.parametrize("url", ["javascript:alert(1)", "//example.com", "data:text/html,x", "https://me:pw@a.example"])
def test_a_workers_link_must_be_a_plain_web_address(url):
    with pytest.raises(ValidationError, match="write an http or https URL"):
        HttpSettings(workers=[url])
