"""What is at risk in some holdings."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ...models.risk.factor_map import FactorMap


class Exposure(NamedTuple):
    """The part of some holdings that has a known risk, and the holdings that are left out of it.

    Holdings are given by their indices in a catalogue, and amounts are in its reporting currency.
    """

    instruments: Integers  # the linear ones that are at risk
    amounts: Floats  # the exposure of each, which for most is its value
    factor_map: FactorMap | None  # how they map onto the symbols; None if there are none
    contracts: Integers  # the options and bonds that are at risk, with each one's notional amount
    contract_amounts: Floats
    stood_in: Integers  # those whose risk a stand-in gives, with each one's notional amount
    stood_in_amounts: Floats
    left_out: Integers
    depends_on: Flags  # by symbol: whether any of the holdings does, left out or not
    unit_values: Floats  # of every instrument

    @property
    def at_risk(self) -> Integers:
        """All that have a component of the risk, in the order of those."""
        return np.concatenate([self.instruments, self.contracts, self.stood_in])

    @property
    def amounts_at_risk(self) -> Floats:
        return np.concatenate([self.amounts, self.contract_amounts, self.stood_in_amounts])
