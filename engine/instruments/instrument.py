"""The interface through which every holding is valued."""

from abc import ABC, abstractmethod

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable

NO_FACTOR = -1  # in place of a symbol's index, for an instrument whose value follows no price of its own


class Instruments(ABC):
    """A universe's instruments of one kind, side by side, so that they are valued in one step. They never change.

    Every array that is given or returned has an entry for each of them, and is for one unit held. `exchange` is the
    worth of each instrument's own currency in the reporting one.
    """

    names: list[str]  # as positions and messages call them
    currencies: list[str]
    risk_factors: Integers  # the symbol whose price each follows, or NO_FACTOR
    # Whether its exposure is its value, so that its factor and its currency move one amount, as they do a share. If
    # not, its exposure follows the factor alone, and its value carries the risk of its currency, as cash does.
    exposure_is_value: Flags
    has_principal = True  # or else its gain is `variation`, which each close settles into cash

    @abstractmethod
    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        """Pick this kind's instruments out of the settings."""

    @abstractmethod
    def values(self, moment: Moment, exchange: Floats) -> Floats:
        """In the reporting currency; NaN where a price or a rate is missing."""

    def notionals(self, moment: Moment, exchange: Floats) -> Floats:
        """The money that it stands for, in the reporting currency."""
        return self.values(moment, exchange)

    @abstractmethod
    def exposures(self, moment: Moment, exchange: Floats) -> Floats:
        """What a return of 1 in its factor gains, in the reporting currency. In differences, that is a point."""

    @abstractmethod
    def point_values(self) -> Floats:
        """What a rise of 1 in its factor's price gains, in its own currency.

        The watch for a loss beyond VaR takes it as constant between two revaluations.
        """

    def variation(self, start: Moment, moment: Moment) -> Floats:
        """What it has gained since the last close that is not in its value, in its own currency."""
        return np.zeros(len(self.names))

    def gains(self, start: Moment, start_exchange: Floats, moment: Moment, exchange: Floats) -> Floats:
        """The profit from one moment to another, in the reporting currency.

        Across a split or a dividend, the prices are the worth of all that one old share has become.
        """
        return self.values(moment, exchange) - self.values(start, start_exchange)

    @abstractmethod
    def units_after(self, entitlements: Entitlements) -> Floats:
        """How many units each has become through a bar's corporate actions."""

    @abstractmethod
    def cash_flows(self, entitlements: Entitlements) -> Floats:
        """What it pays in that bar, in its own currency. With the rest, this must make up what `gains` counted."""
