"""A firm of books within books, beside a flat twin of each parent that is sent the same trades."""

import math
import zlib

import numpy as np
import pytest

from tests.support import bad_days
from tests.support.records import select
from volstream.engine.messages import STATUSES

# The figures that a parent and its twin must share.
FIGURES = (
    *("as_of", "revision", "time", "final", "currency", "value", "pnl", "hypothetical_pnl", "volatility", "risk"),
    *("unpriced_exposure", "backtest", "provisional", "horizons", "hedge", "scenarios", "judged_against"),
    *("greeks", "dv01", "spread_dv01", "notes"),
)
BOOKS = {
    "one": {"positions": {"A": 100.0, "B": -20.0, "F": 2.0}, "cash": {"EUR": 1000.0}},
    "two": {"positions": {"B": 20.0, "C": 30.0}, "cash": {"USD": 500.0}, "currency": "USD"},
    "three": {"positions": {"A": -40.0, "F": 1.0}, "currency": "JPY"},
}
LIMITS = [{"confidence": 0.99, "value_at_risk": 900}, {"confidence": 0.9, "expected_shortfall": 500}]
PARENTS = {
    "firm": {"children": ["desk", "three"], "limits": LIMITS},
    "desk": {"children": ["one", "two"], "currency": "JPY"},
    "region": {"children": ["three", "two"], "currency": "USD", "limits": [LIMITS[0] | {"basis": "provisional"}]},
}
MEMBERS = {"firm": ["one", "two", "three"], "desk": ["one", "two"], "region": ["two", "three"]}
_OPTION = {"kind": "option", "multiplier": 10, "right": "put", "expiry": "2022-01-21", "implied_volatility": 0.3}
_BOND = {"kind": "bond", "currency": "USD", "coupon": 0.05, "curve": "UST"}
CONTRACTS = {
    "PUT": _OPTION | {"underlying": "A", "strike": 100, "implied_volatility": "VOL"},
    "CALL": _OPTION
    | {"underlying": "B", "strike": 35, "right": "call", "exercise": "american", "expiry": "2021-07-23"},
    "NOTE": _BOND | {"maturity": "2026-01-20"},
    "BILL": _BOND | {"maturity": "2021-07-28", "coupon": 0.0},
}
_HELD_CONTRACTS = {"one": {"PUT": -30.0, "NOTE": 1e5}, "two": {"PUT": 30.0, "CALL": 8.0}, "three": {"BILL": 5e4}}
_LEVELS = {"JPY": 1 / 120, "VOL": 30, "Y01": 2, "Y10": 3}  # of the symbols that BadDays lacks, over the dollar's price


def twin(name):
    return f"flat {name}"


def added_up(tables):
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: sum(table.get(name, 0.0) for table in tables) for name in names}


def flat(books, parent):
    """The settings of one book with the holdings of all those, and the parent's currency and limits."""
    holdings = {key: added_up([book.get(key, {}) for book in books]) for key in ("positions", "cash")}
    return holdings | {key: value for key, value in parent.items() if key != "children"}


def settings(has_contracts, **changes):
    books = BOOKS
    if has_contracts:
        books = {name: each | {"positions": each["positions"] | _HELD_CONTRACTS[name]} for name, each in books.items()}
        changes["curves"] = {"UST": {"1y": "Y01", "10y": "Y10"}}
    twins = {twin(name): flat([books[each] for each in MEMBERS[name]], PARENTS[name]) for name in PARENTS}
    return bad_days.SETTINGS | {
        "symbols": [*bad_days.SETTINGS["symbols"], *(_LEVELS if has_contracts else ["JPY"])],
        "instruments": bad_days.SETTINGS["instruments"]
        | {"JPY": {"rate": "JPY/USD"}}
        | (CONTRACTS if has_contracts else {}),
        "portfolios": PARENTS | books | twins,
        "benchmark": "B",
        "scenarios": {"fall": {"shocks": {"B": -0.1, "USD": 0.05}}},
        "horizons": [],
        "volatility": "ewma",
        **changes,
    }


class FirmDays:
    """Iterate for each day's records: those of BadDays, with more symbols, and its trades among the books.

    A record states a quantity and not a change. So a name that several books hold is stated for all of them at once,
    which is how the twins can be told the total; one that a single book holds is traded by that book alone.
    """

    def __init__(self, seed, days, has_contracts):
        self._days = bad_days.BadDays(seed, days)
        self._random = np.random.default_rng(seed)
        self._contracts = CONTRACTS if has_contracts else {}
        self._also_traded = []
        self._sole_holders = {"C": "two", "N": "three", "G": "one"}

    def __iter__(self):
        for day, (sent, _) in enumerate(self._days):
            records = []
            ends = {name: each.get("expiry") or each["maturity"] for name, each in self._contracts.items()}
            self._also_traded = [name for name, end in ends.items() if end >= self._days.dates[day]]
            for record in sent:
                records += self._trades(record) if "portfolio" in record else [record, *_more_prices(record)]
            if day > 10 and self._random.random() < 0.08:
                late = f"{self._days.dates[day - self._random.integers(1, 5)]}T20:00:00Z"
                records += self._trades({"symbol": str(self._random.choice(["F", "B"])), "time": late})
            yield records

    def _amounts(self, name):
        """By book. They often cancel, as after a trade between two of them."""
        amounts = dict(zip(BOOKS, self._random.integers(-50, 150, len(BOOKS)).astype(float).tolist(), strict=True))
        if name in self._sole_holders:
            return {self._sole_holders[name]: amounts["one"]}
        if self._random.random() < 0.3:
            amounts["two"] = -amounts["one"] - amounts["three"] * self._random.integers(2)
        return amounts

    def _trades(self, record):
        """As one record of several items."""
        when = {"time": record["time"]}
        if "positions" in record:
            names = {"positions": [*record["positions"], *self._also_traded], "cash": record["cash"]}
            amounts = {key: {name: self._amounts(name) for name in each} for key, each in names.items()}
            items = []
            for portfolio, books in _holders().items():
                whole = {
                    key: {name: sum(each.get(book, 0.0) for book in books) for name, each in table.items()}
                    for key, table in amounts.items()
                }
                items.append({"portfolio": portfolio, **when, **whole})
            return [items]
        key = "symbol" if "symbol" in record else "currency"
        extra = [("symbol", name) for name in self._also_traded if self._random.random() < 0.3]
        return [self._stated(when | {each_key: name}, name) for each_key, name in [(key, record[key]), *extra]]

    def _stated(self, item, name):
        amounts = self._amounts(name)
        return [
            item | {"portfolio": portfolio, "quantity": sum(amounts.get(book, 0.0) for book in books)}
            for portfolio, books in _holders().items()
            if amounts.keys() & set(books)
        ]


def _holders():
    return {name: [name] for name in BOOKS} | {twin(name): books for name, books in MEMBERS.items()}


def _more_prices(record):
    """One of each further symbol for each of the dollar, with moves of its own."""
    if record.get("symbol") != "USD":
        return
    key = "close" if "close" in record else "price"
    for symbol, level in _LEVELS.items():
        own_move = 1 + zlib.crc32(f"{record.get('date') or record['time']}{symbol}".encode() * len(symbol)) % 997 / 5e4
        yield record | {"symbol": symbol, key: record[key] and record[key] * own_move * level}


def assert_close(ours, theirs, place, tolerance):
    """Through lists and tables. A name that one table lacks must be nil in the other."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        is_by_unit = place[-1] == "marginal"  # which a mere trace of a holding has in full
        for key in ours.keys() & theirs.keys() if is_by_unit else ours.keys() | theirs.keys():
            assert_close(ours.get(key, 0.0), theirs.get(key, 0.0), (*place, key), tolerance)
    elif isinstance(ours, list) and isinstance(theirs, list):
        for row, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_close(*pair, (*place, row), tolerance)
    elif isinstance(ours, float) and isinstance(theirs, float):
        assert math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=tolerance), (place, ours, theirs)
    else:
        assert ours == theirs, (place, ours, theirs)


def assert_same_figures(parent, flat_book):
    for key in (*FIGURES, "positions", "cash"):
        assert_close(parent.get(key), flat_book.get(key), (parent["id"], key), tolerance=1e-5)
    uses = [[use | {"incident": None} for use in each["limits"]] for each in (parent, flat_book)]
    assert_close(*uses, (parent["id"], "limits"), tolerance=1e-9)
    assert sorted(parent["unpriced"]) == sorted(flat_book["unpriced"]), parent["id"]
    assert STATUSES.index(parent["status"]) >= STATUSES.index(flat_book["status"]), parent["id"]


def assert_split_adds_up(parent):
    for risk, level in zip(parent["risk"] or [], parent.get("split", []), strict=True):
        for measure in ("value_at_risk", "expected_shortfall"):
            split = level[measure]
            assert list(split["components"]) == parent["children"]
            assert sum(filter(None, split["components"].values())) == pytest.approx(risk[measure], rel=1e-9, abs=1e-6)
            if split["diversification"] is not None:
                alone = sum(split["standalone"].values())
                assert alone - split["diversification"] == pytest.approx(risk[measure], rel=1e-9, abs=1e-6)


def assert_as_its_twin(messages, name):
    """Every result, and every alert of an exception or a limit. Returns how many results there were."""
    results = [select(messages, "portfolio", portfolio=each) for each in (name, twin(name))]
    for parent, flat_book in zip(*results, strict=True):
        assert_same_figures(parent, flat_book)
        assert_split_adds_up(parent)

    def claims(portfolio):
        of_books_only = ("positions", "late")
        alerts = [each for each in select(messages, "alert", portfolio=portfolio) if each["kind"] not in of_books_only]
        keys = ("kind", "state", "as_of", "time", "confidence", "loss", "pnl", "value_at_risk", "utilisation")
        return [{key: alert.get(key) for key in keys} for alert in alerts]

    assert_close(claims(name), claims(twin(name)), (name, "alerts"), tolerance=1e-5)
    return len(results[0])
