"""Bad days for a book that also holds options and bonds, and the plain way to keep that book."""

import math
from datetime import date, datetime
from functools import cache

import numpy as np
import QuantLib as ql

from tests.support.bad_days import CASH, POSITIONS, SETTINGS, TERMS, BadDays
from tests.support.plain_ledger import PlainBook
from volstream.models.pricing.bonds import BondTerms, bond_values

_OPTION = {"kind": "option", "implied_volatility": "V", "interest_rate": 0.03}
_BOND = {"kind": "bond", "curve": "GOVT"}
CONTRACTS = {
    "PUT": _OPTION | {"underlying": "A", "right": "put", "strike": 108, "expiry": "2021-08-20", "multiplier": 10},
    "CALL": _OPTION | {"underlying": "B", "right": "call", "strike": 38, "expiry": "2022-03-18", "multiplier": 3},
    "SATURDAY": _OPTION | {"underlying": "F", "right": "call", "strike": 60, "expiry": "2021-09-18"},
    "ON_RATE": _OPTION | {"underlying": "USD", "right": "put", "strike": 0.95, "expiry": "2021-12-17"},
    "NOTE": _BOND | {"currency": "USD", "coupon": 0.06, "frequency": 12, "maturity": "2025-01-10", "spread": 0.01},
    "BILL": _BOND | {"maturity": "2021-10-03"},
}
_HELD = {"PUT": 12.0, "CALL": -30.0, "SATURDAY": 40.0, "ON_RATE": 5000.0, "NOTE": 20_000.0, "BILL": 5000.0}
_CURRENCIES = {"CALL": "USD", "SATURDAY": "USD", "NOTE": "USD"}
_TERMS = TERMS | {name: (_CURRENCIES.get(name, "EUR"), 1, False) for name in (*CONTRACTS, "V", "Y1", "Y5")}


def day_of(text):
    """Whole at the end of its date."""
    time = datetime.fromisoformat(text if "T" in text else f"{text}T00:00:00Z")
    return time.timestamp() / 86400 - ("T" in text)


@cache
def ends(name):
    return day_of(CONTRACTS[name].get("expiry") or CONTRACTS[name]["maturity"])


@cache
def bond_value(name, day, short_yield, long_yield):
    terms = CONTRACTS[name]
    bond = BondTerms(*(np.array([each]) for each in (terms.get("coupon", 0.0), 12, int(ends(name)))))
    return bond_values(bond, day, [12, 60], [short_yield / 100, long_yield / 100], [terms.get("spread", 0.0)])[0]


class ContractBook(PlainBook):
    """Options are priced by QuantLib, on strikes that each split changes. A payment goes straight into cash."""

    def __init__(self):
        super().__init__(_TERMS, POSITIONS | _HELD, CASH)
        self.now = day_of("2021-06-01") - 1
        self.strikes = {name: terms["strike"] for name, terms in CONTRACTS.items() if "strike" in terms}
        self.gaps = dict.fromkeys(self.strikes, 0.0)  # from the future that each is on to the one that is quoted

    def worth(self, name, quantity):
        if name not in CONTRACTS:
            return super().worth(name, quantity)
        if not quantity or "Y5" not in self.prices:
            return 0.0
        return quantity * self.unit_value(name) * self.rate(self.terms[name][0])

    def unit_value(self, name):
        terms = CONTRACTS[name]
        if terms["kind"] == "bond":
            return bond_value(name, self.now, self.prices["Y1"], self.prices["Y5"])
        years = max(ends(name) - self.now, 0) / 365
        discount = math.exp(-terms["interest_rate"] * years)
        forward = (self.prices[terms["underlying"]] - self.gaps[name]) / (1 if terms["underlying"] == "F" else discount)
        right = ql.Option.Call if terms["right"] == "call" else ql.Option.Put
        deviation = self.prices["V"] / 100 * math.sqrt(years)
        return terms.get("multiplier", 1) * ql.blackFormula(right, self.strikes[name], forward, deviation, discount)

    def act(self, name, kind, size):
        super().act(name, kind, size)
        for option in (option for option in self.strikes if CONTRACTS[option]["underlying"] == name):
            if kind == "split":
                self.strikes[option] /= size
                self.positions[option] *= size
            elif kind == "roll":
                self.gaps[option] += size

    def pass_time(self, now):
        before, self.now = self.now, now
        for day in range(math.floor(before) + 1, math.floor(now) + 1):
            if date.fromtimestamp(day * 86400 + 43200).day == 10:
                self.cash["USD"] += self.positions["NOTE"] * 0.06 / 12
        for name, terms in CONTRACTS.items():
            if before < ends(name) <= now:
                payment = 1.0 if terms["kind"] == "bond" else self.unit_value(name)
                self.cash[self.terms[name][0]] += self.positions.pop(name, 0.0) * payment


class ContractDays(BadDays):
    """With a volatility index and two yields, which have their faults like any other symbol."""

    settings = SETTINGS | {
        "symbols": [*SETTINGS["symbols"], "V", "Y1", "Y5"],
        "instruments": SETTINGS["instruments"] | CONTRACTS,
        "curves": {"GOVT": {"1y": "Y1", "5y": "Y5"}},
        "portfolios": SETTINGS["portfolios"]
        | {"book": SETTINGS["portfolios"]["book"] | {"positions": POSITIONS | _HELD}},
        "horizons": [],
        "confidence": [0.99],
        "mark_every": "12h",
    }

    def __init__(self, seed):
        super().__init__(seed)
        self._prices |= {"V": 25.0, "Y1": 2.0, "Y5": 3.0}
        self._names = {name: name for name in _TERMS}
        for day, today in zip(self._known, self.dates, strict=True):
            day["today"] = day_of(today)

    def _tradable(self):
        return [*super()._tradable(), *(name for name in CONTRACTS if ends(name) >= day_of(self._date))]

    def _trade(self, time):
        self._today["events"].append(("time", day_of(time) + 1e-6 / 86400))
        super()._trade(time)

    def _plain_book(self):
        return ContractBook()
