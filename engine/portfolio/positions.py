"""What the portfolios hold at one moment, for a reader. The arithmetic waits until one asks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...config.hierarchy import Hierarchy
from ...models.arrays import Flags, Floats
from ..instruments.catalogue import Catalogue
from ..market.entitlements import Entitlements
from ..market.market_snapshot import Marked
from ..market.moment import Moment
from .bar_account import Earnings
from .consolidation import net
from .exceptions import StandingException
from .firm import Firm
from .joint_valuation import Stake


class Position(NamedTuple):
    """One holding. A figure that is not known is None."""

    holding: str
    quantity: float | None
    unit_value: float | None  # in its own currency
    currency: str | None  # that one
    value: float | None  # these two in the portfolio's
    pnl: float | None
    symbols: list[int]  # whose prices it depends on


@dataclass(frozen=True, repr=False)
class Positions:
    """Every portfolio's holdings at the latest prices. It shares nothing that the engine goes on to change.

    P&L is of the open bar once that has moved, and until then of the last closed one, as in the messages.
    """

    is_of_open_bar: bool
    exceptions: Mapping[str, Sequence[StandingException]]  # by portfolio, of those that have any
    _moment: Moment
    _entitlements: Entitlements  # since the last close
    _hierarchy: Hierarchy
    _stakes: Mapping[str, Stake]  # by book
    _catalogues: Mapping[str, Catalogue]  # by portfolio
    _earnings: Mapping[tuple[str, str | None], Earnings]  # by book and currency, where they are known

    @property
    def marks(self) -> Marked:
        assert self._moment.is_quoted is not None
        return Marked(self._entitlements.as_new_shares(self._moment.prices), self._moment.is_quoted)

    @property
    def doubts(self) -> dict[str, str]:
        """By book: why its holdings may not be the true ones."""
        return {name: stake.caveats.unreadable for name, stake in self._stakes.items() if stake.caveats.unreadable}

    @property
    def concerns(self) -> Mapping[int, str]:
        """By symbol: what has come to be wrong with it since the last close."""
        return next(iter(self._stakes.values())).caveats.symbols

    def doubt_of(self, portfolio: str) -> str | None:
        """The first among those of its books."""
        doubts = self.doubts
        return next((doubts[book] for book in self._hierarchy.books_of(portfolio) if book in doubts), None)

    @cached_property
    def symbols_behind(self) -> dict[str, Flags]:
        """By portfolio, and then by symbol: whether it depends on that price."""
        behind = {}
        for name, catalogue in self._catalogues.items():
            is_held = np.any([self._stakes[book].quantities != 0 for book in self._hierarchy.books_of(name)], axis=0)
            behind[name] = catalogue.symbols_behind(is_held, self._moment)
        return behind

    def of(self, portfolio: str) -> list[Position]:
        """With any that was closed out, and made a profit or a loss first. A parent's are net."""
        catalogue = self._catalogues[portfolio]
        stakes = [self._stakes[book] for book in self._hierarchy.books_of(portfolio)]
        old_quantities = net([stake.quantities for stake in stakes])
        units = catalogue.units_after(self._entitlements)
        unit_values = catalogue.local_unit_values(self._moment) / units
        values = old_quantities * catalogue.unit_values(self._moment)
        pnl = self._pnl(portfolio)
        positions = []
        for index in np.flatnonzero((old_quantities != 0) | (np.nan_to_num(pnl) != 0)).tolist():
            is_behind = catalogue.symbols_behind(np.arange(len(catalogue)) == index, self._moment)
            position = Position(
                holding=catalogue.names[index],
                quantity=_known(old_quantities.item(index) * units.item(index)),
                unit_value=_known(unit_values.item(index)),
                currency=catalogue.exchange.currencies[catalogue.currency_of[index]],
                value=_known(values.item(index)),
                pnl=_known(pnl.item(index)),
                symbols=np.flatnonzero(is_behind).tolist(),
            )
            positions.append(position)
        for name in dict.fromkeys(name for stake in stakes for name in stake.caveats.unknown):
            positions.append(Position(name, None, None, None, None, None, []))
        return positions

    def _pnl(self, portfolio: str) -> Floats:
        catalogue = self._catalogues[portfolio]
        total = np.zeros(len(catalogue))
        for book in self._hierarchy.books_of(portfolio):
            earnings = self._earnings.get((book, catalogue.reporting_currency))
            if earnings is None:
                return total * np.nan
            total += earnings.by_holding(earnings.end or self._moment)
        return total

    def holders(self, symbol: int, name: str) -> dict[str, float | None]:
        """The books that depend on that symbol, each with the quantity that it holds outright."""
        holders = {}
        for book, stake in self._stakes.items():
            if self.symbols_behind[book][symbol]:
                catalogue = self._catalogues[book]
                index = catalogue.index_of(name)
                quantities = stake.quantities * catalogue.units_after(self._entitlements)
                holders[book] = 0.0 if index is None else _known(quantities.item(index))
        return holders


def earnings_of(firm: Firm, closed_us: int | None) -> dict[tuple[str, str | None], Earnings]:
    """Of the open bar, or of the one that ended at `closed_us`: each book's, in each currency that it is read in."""
    earnings = {}
    for name, portfolio in firm.portfolios.items():
        currency = portfolio.catalogue.reporting_currency
        for book in firm.hierarchy.books_of(name):
            if (book, currency) in earnings:
                continue
            ledger = firm.books[book].ledger
            account = ledger.account if closed_us is None else ledger.closed_account
            is_known = closed_us is None or (account.terms.end is not None and account.terms.end_us == closed_us)
            if is_known:  # a restart forgets the closed bar's account
                earnings[book, currency] = account.translated(portfolio.catalogue).earnings()
    return earnings


def _known(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None
