"""Holdings are valued through the instrument interface alone."""

import numpy as np
from pytest import approx

from tests.support.engine import play, warm_start
from tests.support.series import DAY, FIRST_DAY, closes, pick, simulate, to_prices
from volstream.engine.events import CorporateAction
from volstream.engine.instruments import catalogue
from volstream.engine.instruments.shares import Shares

PRICES = to_prices(simulate(120, 3))
NOON = (FIRST_DAY + len(PRICES)) * DAY + DAY // 2


class Picked(Shares):
    SYMBOLS = "AC"

    def __init__(self, settings, symbols):
        super().__init__(settings, symbols)
        picked = [symbols.index[name] for name in self.SYMBOLS]
        self.names, self.currencies = list(self.SYMBOLS), [self.currencies[index] for index in picked]
        self.risk_factors, self.is_linear = self.risk_factors[picked], self.is_linear[picked]
        self._multipliers = self._multipliers[picked]


class Receipts(Picked):
    """A made-up kind: each is for ten shares, and pays a fee of 1 out of any dividend."""

    SYMBOLS = "B"

    def values(self, prices, exchange):
        return 10 * super().values(prices, exchange)

    def point_values(self):
        return 10 * super().point_values()

    def cash_flows(self, entitlements):
        return np.maximum(10 * super().cash_flows(entitlements) - 1, 0)


def day_of(quantity):
    book = {"positions": {"A": 100, "B": quantity, "C": 5}}
    engine, _ = warm_start(closes(PRICES, "ABC"), currency="EUR", min_history=100, portfolios={"p": book})
    ticks = [("B", NOON + step, PRICES[-1, 1] * (1 - step / 200), False) for step in range(30)]
    dividend = CorporateAction("B", NOON, True, "dividend", 2.0)
    return play(engine, [dividend, *ticks, *closes(PRICES[-1:] * 0.97, "ABC", len(PRICES))])


def test_a_new_kind_needs_one_class_and_one_line(monkeypatch):
    of_shares = day_of(70)
    monkeypatch.setattr(catalogue, "KINDS", (Receipts, Picked))
    of_receipts = day_of(7)
    (shares,), (receipts,) = (pick(each, "portfolio", final=True) for each in (of_shares, of_receipts))
    assert (shares.cash, receipts.cash) == ({"EUR": 140}, {"EUR": 133})
    assert (receipts.value, receipts.pnl) == approx((shares.value - 7, shares.pnl))
    assert receipts.risk[1].components == approx(shares.risk[1].components)
    alerts = [
        [(alert.time, approx(alert.loss)) for alert in pick(each, "alert", portfolio="p")]
        for each in (of_shares, of_receipts)
    ]
    assert alerts[0] == alerts[1] != []
