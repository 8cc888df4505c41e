"""Bonds in a book: their values and DV01, their payments, and the yields that they need."""

import pytest
import QuantLib as ql
from pytest import approx

from tests.support.contracts import LAST_CLOSE, bond, closes_on, desk_with, on
from tests.support.records import value_at_risk

YIELDS = ("Y2", "Y10")


def in_quantlib(short=4.5, long=4.0, spread=0.0, days=0, maturity="2031-11-15", coupon=0.04):
    """The value of 1 of face."""
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(LAST_CLOSE) + days
    day_count = ql.ActualActual(ql.ActualActual.ISMA)

    def schedule(start, end):
        unadjusted = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
        return ql.Schedule(start, end, ql.Period(ql.Semiannual), *unadjusted, ql.DateGeneration.Backward, False)

    par = ql.QuoteHandle(ql.SimpleQuote(100))
    helpers = [
        ql.FixedRateBondHelper(
            par, 0, 100, schedule(today, today + ql.Period(years, ql.Years)), [rate / 100], day_count
        )
        for years, rate in ((2, short), (10, long))
    ]
    curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed()))
    curve = ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(ql.SimpleQuote(spread / 100)))
    end = ql.DateParser.parseISO(maturity)
    priced = ql.FixedRateBond(0, 100, schedule(end - ql.Period(20, ql.Years), end), [coupon], day_count)
    priced.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
    return priced.dirtyPrice() / 100


def test_value_and_dv01_are_quantlibs_in_the_portfolios_currency():
    instruments = {"NOTE": bond(currency="USD", spread="V")}
    desk = desk_with(instruments, {"NOTE": 1e6}, ["V", "USD", *YIELDS])
    desk.send(*closes_on(1, V=19.0, USD=0.9, Y2=4.4, Y10=4.1))
    close = desk.close_of()
    now = {"short": 4.4, "long": 4.1, "spread": 19.0, "days": 1}

    def dv01(name):
        return (
            0.9e6 * (in_quantlib(**now | {name: now[name] - 0.01}) - in_quantlib(**now | {name: now[name] + 0.01})) / 2
        )

    assert close["value"] == approx(0.9e6 * in_quantlib(**now), rel=1e-9)
    assert close["dv01"] == {"GOVT": approx({"2y": dv01("short"), "10y": dv01("long")}, rel=1e-6)}
    assert close["spread_dv01"] == {"V": approx(dv01("spread"), rel=1e-6)}
    assert (close["status"], close.get("notes")) == ("ok", None)


def test_coupon_and_principal_go_into_cash_and_are_no_loss():
    instruments = {"NOTE": bond("2030-03-07"), "LAST": bond(on(3), coupon=0.02)}
    desk = desk_with(instruments, {"NOTE": 1e6, "LAST": 1e4}, YIELDS)
    desk.send(*closes_on(1, Y2=4.5001, Y10=4.0001))
    close = desk.close_of()
    assert close["cash"] == {"EUR": approx(20_000)}
    assert 0 < close["pnl"] < 1.02e6 * 0.045 / 365  # a day's carry and roll-down
    desk.send(*closes_on(2, Y2=4.5, Y10=4.0), *closes_on(5, Y2=-0.5, Y10=0.0))
    close = desk.close_of()
    assert (close["positions"], close["cash"]) == ({"NOTE": 1e6}, {"EUR": approx(30_100)})
    assert close["value"] == approx(30_100 + 1e6 * in_quantlib(-0.5, 0.0, days=5, maturity="2030-03-07"))
    assert not desk.alerts(kind="exception", portfolio="book")


def test_a_weekends_coupon_is_the_sellers_who_sells_on_monday():
    desk = desk_with({"NOTE": bond("2030-03-09")}, {"NOTE": 1e6}, YIELDS)
    desk.send(*closes_on(1, Y2=4.51, Y10=4.01), *closes_on(2, Y2=4.5, Y10=4.0))
    sale = {"portfolio": "book", "symbol": "NOTE", "quantity": 0, "time": f"{on(5)}T10:00:00Z"}
    desk.send(sale, *closes_on(5, Y2=4.6, Y10=4.1))
    assert desk.close_of()["cash"] == {"EUR": approx(20_000)}
    assert 0 < desk.close_of()["pnl"] < 3 * 1e6 * 0.045 / 365


@pytest.mark.parametrize(("maturity", "status"), [("2025-06-30", "ok"), ("2028-06-30", "stale")])
def test_only_the_yields_that_a_bond_needs_bear_on_its_status(maturity, status):
    desk = desk_with({"NOTE": bond(maturity)}, {"NOTE": 1e6}, YIELDS)
    desk.send(*closes_on(1, Y2=4.4), ends=True)
    assert desk.close_of()["status"] == status


def test_a_bond_that_lacks_a_yield_is_unpriced_and_one_beyond_the_curve_says_so():
    instruments = {"NOTE": bond(), "LONG": bond("2050-01-15", curve="SHORT")}
    curves = {"GOVT": {"2y": "Y2", "5y": "Y10", "10y": "NONE"}, "SHORT": {"2y": "Y2"}}
    desk = desk_with({}, {}, YIELDS)
    desk.restart(symbols=[*YIELDS, "NONE"], curves=curves, instruments=instruments)
    desk.send({"portfolio": "book", "positions": {"NOTE": 100, "LONG": 100}}, *closes_on(1, Y2=4.4, Y10=4.1), ends=True)
    close = desk.close_of()
    assert (close["unpriced"], close["status"], close["dv01"]["GOVT"]["2y"]) == (["NOTE"], "warming", None)
    assert close["notes"] == ["LONG: it is longer than the 2y of SHORT, which is extrapolated"]
    assert value_at_risk(close) > 0


@pytest.mark.parametrize("later_closes", [[], closes_on(2, Y2=4.4, Y10=4.1)])
def test_a_purchase_on_the_coupon_date_that_is_booked_late_gets_the_coupon(later_closes):
    desk = desk_with({"NOTE": bond("2030-03-07")}, {}, YIELDS)
    desk.send(*closes_on(1, Y2=4.6, Y10=3.9), *later_closes)
    desk.send({"portfolio": "book", "symbol": "NOTE", "quantity": 1e6, "time": f"{on(1)}T15:00:00Z"})
    assert desk.close_of()["cash"] == {"EUR": approx(20_000)}


def test_yields_that_look_like_fractions_are_questioned():
    desk = desk_with({"NOTE": bond()}, {"NOTE": 1}, YIELDS)
    closes = closes_on(1, Y2=0.045, Y10=0.04)
    desk.send(*closes, *(each | {"correction": True} for each in closes))
    assert desk.close_of()["notes"] == ["GOVT: its largest yield is read as 0.045%; is it in percent?"]
