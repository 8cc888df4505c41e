"""What options and bonds have in common: they are priced from several symbols and the time, and they end."""

import datetime
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import NamedTuple, TypeVar

import numpy as np

from ...config.contracts import Contract
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from .instrument import NO_FACTOR, Instruments
from .moves import Moves

PERCENT = 0.01  # symbols of yields, spreads and volatilities are quoted in it
_FIRST_DATE = datetime.date(1970, 1, 1)

Kind = TypeVar("Kind")
Result = TypeVar("Result")


def once_for_each_moment(method: Callable[[Kind, Moment], Result]) -> Callable[[Kind, Moment], Result]:
    """The result is kept with the moment, so callers must not write to it."""

    @wraps(method)
    def remembering(kind: Kind, moment: Moment) -> Result:
        if (kind, method) not in moment.memo:
            moment.memo[kind, method] = method(kind, moment)
        return moment.memo[kind, method]

    return remembering


class Links(NamedTuple):
    """Pairs of a contract and a symbol whose price it needs."""

    contracts: Integers
    symbols: Integers


class Swings(NamedTuple):
    """By contract, the least and the most that one unit can gain, in its own currency."""

    least: Floats
    most: Floats


class Contracts(Instruments):
    """Instruments that follow no one price in a straight line, so that every scenario revalues them.

    What they pay is `variation`, which the close settles into cash. From its end to the end of that bar a contract is
    worth nothing besides. After that close it has no value at all, and nor has one that cannot be priced.

    Where a method takes `chosen`, those are indices among these contracts, and its result is by them.
    """

    def _take_terms(self, settings: UniverseSettings, terms: Mapping[str, Contract]) -> None:
        currency_of = settings.currencies().of
        self.names = list(terms)
        self.currencies = [currency_of[name] for name in terms]
        self.risk_factors = np.full(len(terms), NO_FACTOR)
        self.exposure_is_value = np.zeros(len(terms), dtype=bool)
        self.end_dates = [each.ends for each in terms.values()]
        self.end_days = np.array([(date - _FIRST_DATE).days for date in self.end_dates], dtype=np.int64)

    @abstractmethod
    def links(self, close: Moment | None) -> Links:
        """Those of the bar after that close; with None, all that there ever are."""

    @abstractmethod
    def running_values(self, moment: Moment, /) -> Floats:
        """In their own currencies. It does not matter what those that have ended are given."""

    @abstractmethod
    def payments(self, moment: Moment, /) -> Floats:
        """Since the last close, in their own currencies."""

    @abstractmethod
    def local_gains(self, moves: Moves, chosen: Integers) -> Floats:
        """Scenarios by `chosen`: the change in value and what is paid meanwhile, in their own currencies."""

    @abstractmethod
    def swings(self, moment: Moment, chosen: Integers, widths: Floats, days: float) -> Swings:
        """Within so many `days`, while each symbol's price stays within its width of where it is."""

    @abstractmethod
    def faults(self, moment: Moment, chosen: Integers) -> dict[int, str]:
        """Those that cannot be revalued although they have all their prices, each with the reason."""

    @abstractmethod
    def notes(self, moment: Moment, chosen: Integers) -> list[str]:
        """What a reader of their figures should know."""

    def days(self, moment: Moment, /) -> Floats | float:
        """The moment's day, as each counts it."""
        return moment.day

    def is_running(self, moment: Moment) -> Flags:
        return self.end_days > self.days(moment)

    def has_just_ended(self, moment: Moment) -> Flags:
        """Since the last close."""
        return self.is_running(moment.close) & ~self.is_running(moment)

    def values(self, moment: Moment, exchange: Floats) -> Floats:
        ended_values = np.where(self.has_just_ended(moment), 0.0, np.nan)
        return exchange * np.where(self.is_running(moment), self.running_values(moment), ended_values)

    def exposures(self, moment: Moment, exchange: Floats) -> Floats:
        return np.zeros(len(self.names))

    def point_values(self) -> Floats:
        return np.zeros(len(self.names))

    def variation(self, start: Moment, moment: Moment) -> Floats:
        return self.payments(moment) - self.payments(start)

    def gains(self, start: Moment, start_exchange: Floats, moment: Moment, exchange: Floats) -> Floats:
        return super().gains(start, start_exchange, moment, exchange) + self.variation(start, moment) * exchange

    def cash_flows(self, entitlements: Entitlements) -> Floats:
        return np.zeros(len(self.names))
