"""The books of options and bonds on which VaR is scored, and the records of their prices and trades."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from volstream.config.contracts import BondSettings, Contract, OptionSettings
from volstream.engine.events import DecodedRecord, InstrumentTerms, PositionUpdate, Price
from volstream.engine.messages import Portfolio

from . import markets

CURVE = {f"{years}y": f"Y{years:02}" for years in (1, 2, 3, 5, 7, 10)}
LADDER_YEARS = (2, 3, 5, 7, 10)
FACE = 1e6


class Roll(NamedTuple):
    """The contracts that are new on one date, and what each book holds from its close on."""

    contracts: dict[str, Contract]
    holdings: dict[str, dict[str, float]]


class Strategy(NamedTuple):
    """Some books that are renewed at the first close of each period."""

    prices: Callable[[], pd.DataFrame]
    settings: dict
    books: tuple[str, ...]
    period: str
    roll: Callable[[pd.Series, pd.DatetimeIndex], Roll]  # from that close's prices, and the dates of the later rolls
    factor: str  # the one symbol that a first-order VaR would look at
    factor_units: Callable[[Portfolio], float]  # and how many of it a book is then taken to be


def _sell_straddles(prices: pd.Series, later_rolls: pd.DatetimeIndex) -> Roll:
    """At the money. One expires at the next roll. The other has a month left then, and is bought back."""
    roll = Roll({}, {})
    for book, expiry in zip(STRADDLES.books, later_rolls, strict=False):
        terms = {"underlying": "SPX", "strike": prices["SPX"], "expiry": expiry.date(), "implied_volatility": "VIX"}
        legs = {
            f"{right} {prices.name:%Y-%m} to {expiry:%Y-%m}": OptionSettings(right=right, **terms)
            for right in ("call", "put")
        }
        roll.contracts.update(legs)
        roll.holdings[book] = dict.fromkeys(legs, -FACE / prices["SPX"])
    return roll


def _buy_notes(prices: pd.Series, later_rolls: pd.DatetimeIndex) -> Roll:
    """At par. The ladder has as much of each. The steepener is long 2 years, and short as much DV01 of 10."""
    names = {years: f"{years}y of {prices.name:%Y-%m}" for years in LADDER_YEARS}
    contracts: dict[str, Contract] = {}
    durations = {}
    for years, name in names.items():
        coupon = prices[CURVE[f"{years}y"]] / 100
        contracts[name] = BondSettings(
            coupon=coupon, maturity=(prices.name + pd.DateOffset(years=years)).date(), curve="UST"
        )
        durations[years] = (1 - (1 + coupon / 2) ** (-2 * years)) / coupon
    steepener = {names[2]: FACE * durations[10] / durations[2], names[10]: -FACE}
    return Roll(contracts, {"ladder": dict.fromkeys(contracts, FACE), "steepener": steepener})


STRADDLES = Strategy(
    prices=markets.index_with_implied_volatility,
    settings={},
    books=("straddle to expiry", "straddle bought back"),
    period="M",
    roll=_sell_straddles,
    factor="SPX",
    factor_units=lambda book: book.greeks["SPX"].delta,
)
NOTES = Strategy(
    prices=lambda: markets.treasury_yields(list(CURVE.values())),
    settings={"curves": {"UST": CURVE}},
    books=("ladder", "steepener"),
    period="Q",
    roll=_buy_notes,
    factor="Y05",
    factor_units=lambda book: -100 * sum(book.dv01["UST"].values()),
)


def _close_us(date: pd.Timestamp) -> int:
    return (date + pd.Timedelta(days=1)).value // 1000 - 1


def closes(prices: pd.Series) -> list[Price]:
    """Of one date, which is the name of the series."""
    return [Price(symbol, _close_us(prices.name), price, True) for symbol, price in prices.dropna().items()]


def records(strategy: Strategy, prices: pd.DataFrame) -> Iterator[Price | DecodedRecord]:
    """A roll is dated at its close, so that the VaR of that close covers the new holdings."""
    roll_dates = prices.index[~prices.index.to_period(strategy.period).duplicated()]
    after_the_data = pd.date_range(prices.index[-1] + pd.Timedelta(days=1), periods=2, freq="BMS")
    for date, row in prices.iterrows():
        if date in roll_dates:
            roll = strategy.roll(row, roll_dates[roll_dates > date].append(after_the_data))
            yield DecodedRecord([InstrumentTerms(name, terms) for name, terms in roll.contracts.items()])
            for book, positions in roll.holdings.items():
                yield DecodedRecord([PositionUpdate(book, _close_us(date), True, positions, {}, {}, None)])
        yield from closes(row)
