"""Holdings are valued through the instrument interface alone, and every kind keeps its contract."""

import numpy as np
import pytest
from pytest import approx

from tests.support.engine import play, settings_of, warm_start
from tests.support.series import DAY, FIRST_DAY, closes, pick, simulate, to_prices
from volstream.engine.events import CorporateAction, PositionUpdate
from volstream.engine.instruments import catalogue
from volstream.engine.instruments.instrument import Instruments
from volstream.engine.market.entitlements import Adjustment, Entitlements
from volstream.engine.market.moment import Moment
from volstream.engine.symbols import SymbolTable

PRICES = to_prices(simulate(120, 4)) * [1, 1, 1, 0.009]
WITH_FUTURES = np.hstack([PRICES, PRICES[:, :2] * [50, 0.7]])
NOON = (FIRST_DAY + len(PRICES)) * DAY + DAY // 2
INSTRUMENTS = {"B": {"currency": "USD"}, "C": {"differences": True, "multiplier": 3}, "D": {"rate": "USD/EUR"}}
OPTIONS = {"currency": "EUR", "instruments": INSTRUMENTS, "min_history": 100, "method": "parametric"}


class Receipts(Instruments):
    """A made-up kind that is not a symbol: each is for ten of B's shares."""

    def __init__(self, settings, symbols):
        self.names, self.currencies = ["RECEIPT"], ["USD"]
        self.risk_factors, self.exposure_is_value = np.array([symbols.index["B"]]), np.array([True])

    def values(self, moment, exchange):
        return 10 * exchange * moment.prices[self.risk_factors]

    exposures = values

    def point_values(self):
        return np.array([10.0])

    def units_after(self, entitlements):
        return entitlements.shares[self.risk_factors]

    def cash_flows(self, entitlements):
        return 10 * entitlements.dividends[self.risk_factors]


class Swaps(Receipts):
    """Another, with the gains of ten of B's shares and no principal."""

    def __init__(self, settings, symbols):
        super().__init__(settings, symbols)
        self.names, self.exposure_is_value = ["SWAP"], np.array([False])

    def values(self, moment, exchange):
        return 0 * exchange

    def gains(self, start, start_exchange, moment, exchange):
        return 10 * exchange * (moment.prices - start.prices)[self.risk_factors]


@pytest.fixture(autouse=True)
def more_kinds(monkeypatch):
    monkeypatch.setattr(catalogue, "KINDS", (Swaps, *catalogue.KINDS, Receipts))


@pytest.fixture
def instruments():
    """E is a future in dollars, and F one that is modelled in differences."""
    futures = {
        "E": {"kind": "future", "currency": "USD", "multiplier": 50},
        "F": {"kind": "future", "differences": True},
    }
    settings = settings_of("ABCDEF", **OPTIONS | {"instruments": INSTRUMENTS | futures})
    return catalogue.Catalogue(settings, SymbolTable(settings), None)


def test_every_kinds_exposure_and_point_value_give_its_gain_on_a_small_move(instruments):
    prices = WITH_FUTURES[-1]
    for name in "ABCEF":
        symbol = "ABCDEF".index(name)
        move = np.where(np.arange(6) == symbol, 1e-6, 0)
        follows = instruments.risk_factors == symbol
        gains = instruments.unit_gains(Moment(prices), Moment(prices + move))
        worth = instruments.exchange.worth(prices)[instruments.currency_of]
        size = 1e-6 if name in "CF" else 1e-6 / prices[symbol]
        assert gains == approx(follows * instruments.unit_exposures(Moment(prices)) * size, rel=1e-6)
        assert gains == approx(follows * instruments.point_values * worth * 1e-6, rel=1e-6)


def test_what_every_paid_for_kind_gains_across_corporate_actions_is_its_change_in_value_and_its_cash(instruments):
    actions = [Adjustment(symbol, kind, 2.0) for symbol in range(3) for kind in ("dividend", "split")]
    entitlements, before, after = (
        Entitlements.of(tuple(actions), 6),
        WITH_FUTURES[-2],
        WITH_FUTURES[-1] / [2, 2, 2, 1, 1, 1],
    )
    cash = instruments.cash_flows(entitlements) * instruments.exchange.worth(after)[instruments.currency_of]
    change = instruments.units_after(entitlements) * instruments.unit_values(Moment(after)) - instruments.unit_values(
        Moment(before)
    )
    paid_for = ~np.isin(instruments.names, ["SWAP", "E", "F"])
    assert instruments.unit_gains(Moment(before), Moment(entitlements.as_old_shares(after)))[paid_for] == approx(
        (change + cash)[paid_for]
    )


def test_a_future_is_worth_nothing_and_gains_only_its_variation_whatever_the_rate_and_the_roll(instruments):
    future = instruments.index_of("E")
    before = WITH_FUTURES[-1]
    entitlements = Entitlements.of((Adjustment(4, "roll", 25.0),), 6)
    after = entitlements.as_old_shares(before * [1, 1, 1, 0.98, 1, 1] + [0, 0, 0, 0, 25 + 3, 0])
    assert instruments.unit_values(Moment(before))[future] == instruments.unit_values(Moment(after))[future] == 0
    assert instruments.variation(Moment(before), Moment(after))[future] == approx(50 * 3)
    assert instruments.unit_gains(Moment(before), Moment(after))[future] == approx(50 * 3 * after[3])
    assert (instruments.cash_flows(entitlements)[future], instruments.units_after(entitlements)[future]) == (0, 1)


def day_of(positions, cash=None):
    """They are bought on the first day. On the second, B pays a dividend and falls."""
    engine, _ = warm_start(closes(PRICES[:-1], "ABCD"), "ABCD", portfolios={"p": {}}, **OPTIONS)
    bought = PositionUpdate("p", None, True, positions, cash or {}, {}, None)
    first = play(engine, [bought, *closes(PRICES[-1:], "ABCD", len(PRICES) - 1)])
    ticks = [("B", NOON + step, PRICES[-1, 1] * (1 - step / 200), False) for step in range(30)]
    dividend = CorporateAction("B", NOON, True, "dividend", 2.0)
    second = play(engine, [dividend, *ticks, *closes(PRICES[-1:] * [1, 0.86, 1, 1], "ABCD", len(PRICES))])
    return pick(first, "portfolio", final=True)[0], pick(second, "portfolio", final=True)[0], second


def exceptions_in(messages):
    return [(alert.time, alert.loss, alert.value_at_risk) for alert in pick(messages, "alert", portfolio="p")]


def test_a_new_kind_beside_the_shares_that_it_follows_needs_one_class_and_one_line():
    _, shares, of_shares = day_of({"A": 100, "B": 100})
    _, mixed, of_mixed = day_of({"A": 100, "B": 30, "RECEIPT": 7})
    assert mixed.cash == shares.cash == {"USD": 200}
    assert (mixed.value, mixed.pnl) == approx((shares.value, shares.pnl))
    assert mixed.risk[1].components["RECEIPT"] == approx(0.7 * shares.risk[1].components["B"])
    assert exceptions_in(of_mixed) == [approx(each) for each in exceptions_in(of_shares)] != []


def test_a_kind_without_principal_has_the_risk_of_shares_bought_with_borrowed_money():
    shares, _, of_shares = day_of({"B": 100}, cash={"USD": -100 * PRICES[-1, 1]})
    swap, _, of_swap = day_of({"SWAP": 10})
    assert (swap.value, swap.status) == (0, "ok")
    assert swap.risk[1].value_at_risk == approx(shares.risk[1].value_at_risk)
    assert exceptions_in(of_swap) == [approx(each) for each in exceptions_in(of_shares)] != []
