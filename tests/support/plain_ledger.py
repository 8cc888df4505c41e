"""A book kept the plain way, from the start each time: actual units, and P&L as the change in value less what came in.

It imports nothing of the engine's. Instruments go by the first name that they had.
"""

from collections import defaultdict
from typing import NamedTuple


class Close(NamedTuple):
    value: float
    pnl: float
    positions: dict
    cash: dict


class PlainBook:
    """`terms` has each instrument's currency, multiplier and whether it is a future. USD is the price of a dollar."""

    def __init__(self, terms, positions, cash):
        self.terms = terms
        self.positions = defaultdict(float, positions)
        self.cash = defaultdict(float, cash)
        self.owed = defaultdict(float)  # dividends and variation, until the close
        self.prices = {}
        self.paid_in = 0.0

    def rate(self, currency):
        return 1.0 if currency == "EUR" else self.prices.get("USD", 0.0)

    def worth(self, name, quantity):
        currency, multiplier, is_future = self.terms[name]
        return 0.0 if is_future else quantity * multiplier * self.prices.get(name, 0.0) * self.rate(currency)

    def value(self):
        money = sum(
            amount * self.rate(currency) for each in (self.cash, self.owed) for currency, amount in each.items()
        )
        return money + sum(self.worth(name, quantity) for name, quantity in self.positions.items())

    def mark(self, name, price):
        currency, multiplier, is_future = self.terms[name]
        if name not in self.prices:  # a holding that gets its first price comes into the value, and is no profit
            before = self.value()
            self.prices[name] = price
            self.paid_in += self.value() - before
        elif is_future:
            self.owed[currency] += self.positions[name] * multiplier * (price - self.prices[name])
        self.prices[name] = price

    def act(self, name, kind, size):
        currency, multiplier, is_future = self.terms[name]
        if kind == "split":
            self.positions[name] *= size
            self.prices[name] /= size
        elif kind == "dividend":
            self.owed[currency] += self.positions[name] * multiplier * size
            self.prices[name] -= size
        elif kind == "roll":
            assert is_future
            self.prices[name] += size

    def trade(self, positions, cash, whole):
        before = self.value()
        if whole:
            self.positions.clear()
            self.cash.clear()
        self.positions.update(positions)
        self.cash.update(cash)
        self.paid_in += self.value() - before

    def pay_out(self, name, payout):
        currency, multiplier, _ = self.terms[name]
        self.prices[name] = payout
        self.cash[currency] += self.positions.pop(name, 0.0) * multiplier * payout

    def pass_time(self, now):
        """Only options and bonds feel it."""

    def day(self, actions, events, closes, payouts, today=0):
        """`events` are ("tick", name, price), ("time", day) and ("trade", positions, cash, whole), in order of time."""
        opening = self.value()
        self.paid_in = 0.0
        self.pass_time(today - 1)
        for action in sorted(actions, key=lambda each: each[1]):  # a dividend is for each share before a split
            self.act(*action)
        for kind, *event in events:
            {"tick": self.mark, "time": self.pass_time, "trade": self.trade}[kind](*event)
        for name, price in closes.items():
            self.mark(name, price)
        self.pass_time(today)
        for name, payout in payouts.items():
            self.pay_out(name, payout)
        for currency, amount in self.owed.items():
            self.cash[currency] += amount
        self.owed.clear()
        positions = {name: quantity for name, quantity in self.positions.items() if quantity}
        return Close(self.value(), self.value() - opening - self.paid_in, positions, dict(self.cash))
