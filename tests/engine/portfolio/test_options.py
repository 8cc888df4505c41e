"""Options in a book: their values and Greeks, their quotes, corporate actions and expiry."""

import pytest
import QuantLib as ql
from pytest import approx

from tests.support.contracts import LAST_CLOSE, black_scholes, bond, closes_on, desk_with, on, option, tick
from tests.support.records import select, value_at_risk


def in_quantlib(right, spot, strike, days, volatility, rate, dividend):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(LAST_CLOSE)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (dividend, rate)
    ]
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    priced = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    priced.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return priced


@pytest.mark.parametrize(
    ("underlying", "spot", "worth", "carry"),
    [({"currency": "USD"}, 100, 0.9, 0.01), ({"kind": "future", "multiplier": 50}, 100, 1, 0.04), (None, 0.9, 1, 0.01)],
    ids=["a foreign share", "a future", "a currency"],
)
def test_value_and_greeks_are_quantlibs(underlying, spot, worth, carry):
    name = "S" if underlying else "USD"
    rates = {"interest_rate": 0.04} | ({} if carry == 0.04 else {"dividend_yield": carry})
    instruments = {"S": underlying or {}, "P": option("put", 1.05 * spot, 90, underlying=name, multiplier=10, **rates)}
    close = desk_with(instruments, {"P": -7, "S": 3}, ["S", "V", "USD"]).close_of()
    put = in_quantlib("put", spot, 1.05 * spot, 90, 0.2, 0.04, carry)
    is_future = carry == 0.04
    assert close["value"] == approx(worth * (-70 * put.NPV() + 300 * (not is_future)), rel=1e-10)
    outright = 3 * (50 if is_future else 1) * (name == "S")
    expected = {"delta": -70 * put.delta(), "net_delta": outright - 70 * put.delta(), "gamma": -70 * put.gamma()}
    expected |= {"vega": -0.7 * worth * put.vega(), "theta": -70 * worth * put.thetaPerDay()}
    assert close["greeks"] == {name: approx(expected, rel=1e-8)}
    assert (close["status"], close.get("notes")) == ("ok", None)


def test_time_passes_between_closes_and_over_a_weekend():
    desk = desk_with({"C": option()}, {"C": 1})
    desk.send(tick("S", 100.0, seconds=18 * 3600))
    assert desk.last()["value"] == approx(black_scholes("call", 100, 100, 29.25, 0.2))
    desk.send(*closes_on(1, S=100.5, V=20.5), *closes_on(2, S=100.0, V=20.0), *closes_on(5, S=100.1, V=20.1))
    decayed = black_scholes("call", 100.1, 100, 25, 0.201) - black_scholes("call", 100, 100, 28, 0.2)
    assert desk.close_of()["pnl"] == desk.close_of()["hypothetical_pnl"] == approx(decayed)


def test_a_fixed_volatility_is_said_to_leave_its_risk_out():
    fixed = desk_with({"C": option(implied_volatility=0.2)}, {"C": -1}).close_of()
    moving = desk_with({"C": option()}, {"C": -1}).close_of()
    assert fixed["value"] == approx(moving["value"])
    assert value_at_risk(fixed) != approx(value_at_risk(moving), rel=0.05)
    assert fixed["notes"][0].startswith("volatility risk is left out for C")


def test_an_option_is_worth_its_quote_and_between_quotes_keeps_the_volatility_of_the_last():
    desk = desk_with({"C": option(implied_volatility=None, multiplier=100)}, {"C": 2}, ["S"])
    assert (desk.close_of()["unpriced"], desk.close_of()["value"], desk.close_of()["risk"]) == (["C"], None, None)
    quote = float(black_scholes("call", 101, 100, 29, 0.3))
    desk.send(*closes_on(1, C=quote, S=101.0))
    twin = desk_with({"C": option(implied_volatility=0.3, multiplier=100)}, {"C": 2}, ["S"])
    twin.send(*closes_on(1, S=101.0))
    close = desk.close_of()
    assert (close["status"], close["value"]) == ("ok", approx(200 * quote))
    assert value_at_risk(close) == approx(value_at_risk(twin.close_of()))
    assert close["greeks"]["S"] == approx(twin.close_of()["greeks"]["S"])
    assert "volatility risk is left out" in close["notes"][0]
    desk.send(tick("S", 103.0, 2))
    assert desk.last()["value"] == approx(200 * black_scholes("call", 103, 100, 28.5, 0.3))
    desk.send(tick("C", 5.0, 2, 50_000))
    assert desk.last()["value"] == approx(1000)


@pytest.mark.parametrize(("quote", "is_priced"), [(19.9, True), (12.0, False), (150.0, False), (-1.0, False)])
def test_a_quote_that_no_volatility_gives_is_unpriced_unless_it_is_only_wide(quote, is_priced):
    desk = desk_with({"C": option(strike=80, implied_volatility=None)}, {"C": 1, "S": 1}, ["S"])
    desk.send(*closes_on(1, C=quote, S=100.0))
    close = desk.close_of()
    assert (close["status"] == "ok", close["unpriced"]) == (is_priced, [] if is_priced else ["C"])
    assert close["greeks"]["S"]["delta"] == (approx(1) if is_priced else None)
    assert [each["reason"] for each in desk.alerts(kind="positions")] == (
        [] if is_priced else [f"its quote of {quote:g} cannot be its price, beside its underlying's"]
    )


@pytest.mark.parametrize("is_quoted", [False, True])
def test_a_split_and_a_dividend_change_nothing_but_the_units_and_the_fall_in_the_price(is_quoted):
    desk = desk_with({"C": option(implied_volatility=None if is_quoted else 0.2)}, {"C": 10}, ["S"])
    before, after = (float(black_scholes("call", spot, 100, days, 0.2)) for spot, days in ((100.5, 29), (99, 28)))
    desk.send(*closes_on(1, **{"C": before} if is_quoted else {}, S=100.5))
    desk.send({"symbol": "S", "date": on(2), "dividend": 2.0}, {"symbol": "S", "date": on(2), "split": 4})
    desk.send(*(tick("S", 99 / 4, 2, seconds) for seconds in (43_000, 43_100, 43_200)))
    assert desk.last()["value"] == approx(10 * black_scholes("call", 99, 100, 28.5, 0.2))
    delta = desk.last()["greeks"]["S"]["delta"]
    desk.send(*closes_on(2, **{"C": after / 4} if is_quoted else {}, S=99 / 4))
    close = desk.close_of()
    assert (close["positions"], close["cash"]) == ({"C": 40}, {})
    assert (close["value"], close["pnl"]) == approx((10 * after, 10 * (after - before)))
    assert close["greeks"]["S"]["delta"] == approx(delta, rel=0.01)


def test_expiry_pays_into_cash_and_a_corrected_close_corrects_the_payment():
    instruments = {"IN": option("put", 105, 1, multiplier=100), "OUT": option("call", 105, 1)}
    desk = desk_with(instruments, {"IN": -2, "OUT": 5})
    before = desk.close_of()["value"]
    desk.send(*closes_on(1, S=101.0, V=21.0))
    close = desk.close_of()
    assert (close["positions"], close["cash"], close["status"]) == ({}, {"EUR": approx(-800)}, "ok")
    assert (close["pnl"], value_at_risk(close), close.get("greeks")) == (approx(-800 - before), 0, None)
    desk.send(*closes_on(2, S=90.0, V=30.0), closes_on(1, S=102.0)[0] | {"correction": True})
    assert desk.close_of()["cash"] == {"EUR": approx(-600)}
    assert not desk.alerts(kind="positions")


@pytest.mark.parametrize(
    ("days", "records", "doubt"),
    [
        (3, [*closes_on(1, S=101.0, V=21.0), *closes_on(2, S=103.0, V=20.0), *closes_on(5, S=104.0, V=22.0)], None),
        (2, [*closes_on(1, S=103.0, V=21.0), *closes_on(2, V=20.0), *closes_on(5, S=104.0, V=22.0)], "no price"),
        (2, [*closes_on(1, S=103.0, V=21.0), *closes_on(5, S=104.0, V=22.0)], "its expiry date has no close"),
    ],
    ids=["on a Saturday", "in a gap", "in a hole"],
)
def test_an_expiry_without_a_close_settles_on_the_one_before_and_alerts_if_there_should_have_been_one(
    days, records, doubt
):
    desk = desk_with({"C": option(days=days)}, {"C": 1})
    desk.send(*records)
    assert desk.close_of()["cash"] == {"EUR": approx(3)}
    reasons = [each["reason"] for each in desk.alerts(kind="positions")]
    assert [doubt in reason for reason in reasons] == ([True] if doubt else [])
    assert desk.close_of()["status"] == ("stale" if doubt else "ok")


def settled_without_a_close():
    """Short puts at 100 expired on a day with no close of S. They were settled at 101, and the truth was 95."""
    portfolios = {"book": {"positions": {"P": -10}}, "firm": {"children": ["book"]}}
    desk = desk_with({"P": option("put", days=2)}, {}, portfolios=portfolios)
    desk.send(*closes_on(1, S=101.0, V=21.0), *closes_on(2, V=20.0), *closes_on(5, S=95.0, V=22.0))
    assert desk.restart() == []
    desk.send(*closes_on(6, S=96.0, V=22.5))
    for name in ("book", "firm"):
        close = desk.close_of(name)
        assert (close["status"], close["value"]) == ("stale", 0)
        assert f"correct the close of {on(2)}, or state the cash" in close["reasons"][0]
    return desk


def test_cash_that_was_settled_without_a_close_is_stale_until_that_close_is_corrected():
    desk = settled_without_a_close()
    desk.send(closes_on(5, S=95.5)[0] | {"correction": True})
    assert desk.close_of()["status"] == "stale"
    desk.send(closes_on(2, S=95.0)[0] | {"correction": True})
    for name in ("book", "firm"):
        assert (desk.close_of(name)["status"], desk.close_of(name)["value"]) == ("ok", approx(-50))


def test_cash_that_was_settled_without_a_close_is_stale_until_it_is_stated():
    desk = settled_without_a_close()
    desk.send({"portfolio": "book", "symbol": "S", "quantity": 1}, *closes_on(7, S=97.0, V=22.0))
    assert desk.close_of()["status"] == "stale"
    desk.send({"portfolio": "book", "currency": "EUR", "quantity": -50}, tick("S", 97.5, days=8))
    assert desk.last("portfolio", portfolio="firm")["status"] == "ok"
    desk.send(*closes_on(8, S=98.0, V=21.0), *closes_on(9, S=97.0, V=21.5))
    desk.send(closes_on(6, S=96.5)[0] | {"correction": True})
    assert (desk.close_of()["status"], desk.close_of()["value"]) == ("ok", approx(47))
    restated = [each for each in desk.alerts(kind="correction")[-1]["closes"] if each["portfolio"] == "book"]
    assert [each["status"] for each in restated] == ["stale", "stale", "ok"]


def test_a_balance_that_is_stated_after_the_expiry_close_is_not_paid_again():
    desk = desk_with({"C": option(days=1)}, {"C": 1})
    before = desk.close_of()["value"]
    desk.send(*closes_on(1, S=103.0), {"portfolio": "book", "positions": {}, "cash": {"EUR": 3}}, *closes_on(1, V=21.0))
    assert (desk.close_of()["cash"], desk.close_of()["pnl"]) == ({"EUR": approx(3)}, approx(3 - before))


def test_an_option_that_expired_earlier_or_whose_underlying_is_delisted_is_unpriced_and_alerted():
    desk = desk_with({"OLD": option(days=-5), "C": option()}, {"OLD": 1, "C": 1})
    close = desk.close_of()
    assert (close["unpriced"], close["status"]) == (["OLD"], "warming")
    assert close["reasons"] == [f"OLD: it ended on {on(-5)}; close the position"]
    desk.send({"symbol": "S", "date": on(1), "delisted": True, "payout": 120}, *closes_on(1, S=119.0, V=21.0))
    assert (desk.close_of()["unpriced"], desk.close_of()["risk"]) == (["OLD", "C"], None)
    assert [each["symbol"] for each in desk.alerts(kind="positions")] == ["OLD", "C"]


def test_a_stale_volatility_makes_the_book_stale():
    desk = desk_with({"C": option()}, {"C": 1})
    published = desk.send(*closes_on(1, S=101.0), *closes_on(2, S=100.0, V=21.0))
    assert [each["status"] for each in select(published, "portfolio", final=True)] == ["stale", "ok"]


@pytest.mark.parametrize(("strike", "is_priced"), [(100, False), (150, True)])
def test_a_quote_of_zero_is_a_price_only_of_an_option_that_is_all_but_worthless(strike, is_priced):
    desk = desk_with({"C": option(strike=strike, implied_volatility=None)}, {"C": -100}, ["S"])
    quote = 0.001 + float(black_scholes("call", 101, strike, 29, 0.2))
    desk.send(*closes_on(1, C=quote, S=101.0), *closes_on(2, C=0.0, S=101.1))
    close = desk.close_of()
    assert (close["status"] == "ok", close["value"]) == (is_priced, 0 if is_priced else None)
    assert abs(close["pnl"]) < 5


def test_a_lone_quote_goes_stale_while_the_underlying_trades_on_and_is_no_good_close():
    desk = desk_with({"C": option(implied_volatility=None)}, {"C": -100}, ["S"])
    desk.send(*closes_on(1, C=2.3, S=100.1), tick("C", 2.3, 2, 36_000))
    desk.send(*(tick("S", 100 + row / 100, 2, 36_000 + 60 * row) for row in range(9)))
    assert desk.last()["status"] == "ok"
    desk.send(*(tick("S", 100 + row / 100, 2, 36_000 + 60 * row) for row in range(9, 30)))
    assert desk.last()["status"] == "stale"
    desk.send(ends=True)
    assert (desk.close_of()["as_of"], desk.close_of()["status"]) == (on(2), "stale")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_quote_that_is_repeated_from_before_a_split_is_not_used(restarts):
    desk = desk_with({"C": option(implied_volatility=None)}, {"C": 10}, ["S"])
    if restarts:
        desk.restart()
    desk.send(*closes_on(1, C=2.3, S=100.1), {"symbol": "S", "date": on(2), "split": 2}, tick("C", 2.3, 2))
    assert (desk.last()["status"], desk.last()["value"]) == ("warming", approx(23, rel=0.02))
    desk.send(*closes_on(2, C=2.3, S=50.0))
    if restarts:
        desk.restart()
    assert (desk.close_of()["status"], desk.close_of()["value"]) == ("stale", approx(23))

    desk.send(tick("S", 50.0, 5), tick("C", 2.3, 5, 50_000))
    assert (desk.last()["status"], desk.last()["value"]) == ("stale", approx(23, rel=0.08))
    desk.send(*closes_on(5, C=2.3, S=50.1))
    assert (desk.close_of()["status"], desk.close_of()["value"]) == ("stale", approx(23))
    desk.send(*closes_on(6, C=1.1, S=50.0))
    assert (desk.close_of()["status"], desk.close_of()["value"]) == ("ok", approx(22))
    assert not desk.alerts(kind="exception", portfolio="book")


@pytest.mark.parametrize(("name", "quantity"), [("P", -10), ("NOTE", 1000), ("S", 10)])
def test_a_balance_that_comes_late_keeps_what_a_holding_that_is_gone_has_paid_since(name, quantity):
    instruments = {"P": option("put", days=2), "NOTE": bond(on(2))}
    balance = {"portfolio": "book", "currency": "EUR", "quantity": 500, "time": f"{on(1)}T15:00:00Z"}
    days = [
        closes_on(day, S=price, V=20 + day / 10, Y2=4.5 + day / 100, Y10=4 + day / 100)
        for day, price in [(1, 99.0), (2, 95.0), (5, 96.0), (6, 95.5)]
    ]
    days[1].insert(0, {"symbol": "S", "date": on(2), "dividend": 3.0})
    days[2].insert(0, {"portfolio": "book", "symbol": "S", "quantity": 0})
    desk = desk_with(instruments, {name: quantity}, ["S", "V", "Y2", "Y10"])
    desk.send(*days[0], *days[1], *days[2], balance, *days[3])
    paid = {"P": -50, "NOTE": 1020, "S": 30}[name]
    assert (desk.close_of()["cash"], desk.close_of()["status"]) == ({"EUR": approx(500 + paid)}, "ok")


def test_a_balance_from_before_a_settlement_without_a_close_leaves_it_in_doubt():
    desk = settled_without_a_close()
    desk.send({"portfolio": "book", "currency": "EUR", "quantity": 500, "time": f"{on(1)}T15:00:00Z"})
    desk.send(*closes_on(7, S=97.0, V=22.0))
    assert desk.close_of()["status"] == "stale"
    desk.send(closes_on(2, S=95.0)[0] | {"correction": True})
    assert (desk.close_of()["status"], desk.close_of()["cash"]) == ("ok", {"EUR": approx(450)})


def test_a_sale_before_the_expiry_that_is_booked_after_it_takes_the_payment_back():
    desk = desk_with({"C": option(days=1)}, {"C": 10})
    before = desk.close_of()["value"]
    desk.send(*closes_on(1, S=110.0, V=21.0))
    desk.send({"portfolio": "book", "symbol": "C", "quantity": 4, "time": f"{on(1)}T15:00:00Z"})
    assert (desk.close_of()["cash"], desk.close_of()["pnl"]) == ({"EUR": approx(40)}, approx(100 - before))


@pytest.mark.parametrize(("dated", "strike"), [({"date": on(1)}, 50), ({"date": on(0)}, 100), ({}, 50)])
def test_terms_that_come_on_the_morning_of_a_split_need_a_date_until_prices_show_that_it_has_begun(dated, strike):
    desk = desk_with({}, {})
    terms = {"symbol": "NEW", "terms": option("put", strike)}
    (reject,) = desk.send({"symbol": "S", "date": on(1), "split": 2}, terms)
    assert "send them again with the date" in reject["reason"]
    desk.send(*[] if dated else [tick("V", 20.1)], terms | dated)
    desk.send({"portfolio": "book", "symbol": "NEW", "quantity": 1, "time": f"{on(1)}T13:00:00Z"})
    desk.send(*closes_on(1, S=49.0, V=21.0))
    assert desk.close_of()["value"] == approx(black_scholes("put", 49, 50, 29, 0.21))


def test_a_date_puts_right_terms_that_were_taken_from_the_wrong_side_of_a_split():
    desk = desk_with({}, {})
    terms = {"symbol": "NEW", "terms": option("put", 50)}
    desk.send(terms, {"symbol": "S", "date": on(1), "split": 2}, *closes_on(1, S=49.0, V=21.0))
    desk.send({"portfolio": "book", "symbol": "NEW", "quantity": 1}, *closes_on(2, S=49.5, V=20.0))
    assert desk.close_of()["value"] == approx(0)
    desk.send(terms | {"date": on(1)})
    assert desk.close_of()["value"] == approx(black_scholes("put", 49.5, 50, 28, 0.2))


def test_among_several_markets_an_option_ends_with_its_underlyings():
    instruments = {"S": {"calendar": "XETR"}, "V": {"calendar": "XNYS"}, "P": option("put", days=1)}
    desk = desk_with(instruments, {"P": -100})
    desk.send(tick("S", 100.0, seconds=14 * 3600 + 1800))
    assert desk.last()["value"] == approx(-100 * black_scholes("put", 100, 100, 2 / 24, 0.2))
    desk.send(*closes_on(1, S=99.9), tick("V", 20.1, seconds=17 * 3600))
    assert (desk.last()["value"], value_at_risk(desk.last())) == (approx(-10), 0)


def test_a_loss_of_the_whole_premium_is_no_exception_when_that_was_the_value_at_risk():
    strikes = range(1003, 1015)
    instruments = {f"C{strike}": option(strike=strike / 10, days=1) for strike in strikes}
    desk = desk_with(instruments, {}, portfolios={name: {"positions": {name: 7}} for name in instruments})
    desk.send(*closes_on(1, S=99.9, V=20.1))
    assert [desk.close_of(name)["backtest"][0]["exceptions"] for name in instruments] == [0] * len(strikes)
    assert not desk.alerts(kind="exception")


def test_a_put_is_worth_its_strike_if_its_underlying_is_wiped_out():
    close = desk_with({"P": option("put")}, {"P": 1}, scenarios={"gone": {"shocks": {"S": -1}}}).close_of()
    assert close["scenarios"]["gone"]["pnl"] == approx(100 - close["value"])


def test_a_volatility_that_looks_like_a_fraction_is_questioned():
    desk = desk_with({"C": option()}, {"C": 1})
    desk.send(*closes_on(1, S=101.0, V=0.2), closes_on(1, V=0.2)[0] | {"correction": True})
    assert desk.close_of()["notes"] == ["V: it is read as a volatility of 0.2%; is it in percent?"]
