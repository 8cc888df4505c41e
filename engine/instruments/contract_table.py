"""A catalogue's options and bonds together, by their indices in it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.arrays import Flags, Floats, Integers
from ..market.moment import Moment
from .contracts import Contracts, Links, once_for_each_moment
from .exchange import ExchangeRates
from .moves import Moves

_MARGIN = 1.05  # on a swing, for what its corners leave out


class Selection(NamedTuple):
    """Those of some instruments that are of one kind."""

    kind: Contracts
    chosen: Integers  # their indices within the kind
    places: Integers  # and among those instruments


class ContractTable:
    """Hands each question on some contracts to their kinds. It never changes.

    Flags and quantities are by instrument of the catalogue, and `contracts` are indices there.
    """

    def __init__(self, kinds: list[tuple[Contracts, Integers]], currency_of: Integers, exchange: ExchangeRates) -> None:
        """Each kind comes with the indices of its contracts, which rise."""
        self._kinds = kinds
        self._currency_of = currency_of
        self._exchange = exchange
        self.is_contract = np.zeros(len(currency_of), dtype=bool)
        self.end_days = np.full(len(currency_of), np.inf)
        for kind, indices in kinds:
            self.is_contract[indices] = True
            self.end_days[indices] = kind.end_days
        self.all_links = self._links(None)

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def by_kind(self, contracts: Integers) -> Iterator[Selection]:
        for kind, indices in self._kinds:
            places = np.flatnonzero(np.isin(contracts, indices))
            if len(places):
                yield Selection(kind, np.searchsorted(indices, contracts[places]), places)

    def _links(self, close: Moment | None) -> Links:
        contracts = symbols = np.zeros(0, dtype=np.int64)
        for kind, indices in self._kinds:
            links = kind.links(close)
            contracts = np.append(contracts, indices[links.contracts])
            symbols = np.append(symbols, links.symbols)
        return Links(contracts, symbols)

    @once_for_each_moment
    def _links_after(self, close: Moment) -> Links:
        return self._links(close)

    def symbols_behind(self, is_held: Flags, moment: Moment) -> Integers:
        """Those whose prices the contracts among these instruments need. It may have repeats."""
        links = self._links_after(moment.close)
        return links.symbols[is_held[links.contracts]]

    def needing(self, symbols: Flags, moment: Moment) -> Flags:
        """The contracts that need the price of any of these symbols."""
        links = self._links_after(moment.close)
        needs_one = np.zeros(len(self.is_contract), dtype=bool)
        needs_one[links.contracts[symbols[links.symbols]]] = True
        return needs_one

    def have_been_paid_out(self, moment: Moment) -> Flags:
        """Those that have ended since the last close, with a known payment."""
        paid_out = np.zeros(len(self.is_contract), dtype=bool)
        for kind, indices in self._kinds:
            paid_out[indices] = kind.has_just_ended(moment) & ~np.isnan(kind.payments(moment))
        return paid_out

    def running(self, is_held: Flags, moment: Moment) -> Integers:
        is_running = np.zeros(len(self.is_contract), dtype=bool)
        for kind, indices in self._kinds:
            is_running[indices] = kind.is_running(moment)
        return np.flatnonzero(is_held & is_running)

    def faults(self, is_held: Flags, moment: Moment) -> dict[int, str]:
        """Those that cannot be revalued for another cause than a missing price, each with the reason."""
        faults = {}
        ended = np.flatnonzero(is_held & (self.end_days <= moment.close.day))
        for kind, chosen, places in self.by_kind(ended):
            for contract, index in zip(chosen.tolist(), ended[places].tolist(), strict=True):
                faults[index] = f"it ended on {kind.end_dates[contract]}; close the position"
        running = self.running(is_held, moment)
        for kind, chosen, places in self.by_kind(running):
            index_of = dict(zip(chosen.tolist(), running[places].tolist(), strict=True))
            faults |= {index_of[contract]: reason for contract, reason in kind.faults(moment, chosen).items()}
        return faults

    def notes(self, is_held: Flags, moment: Moment) -> list[str]:
        selections = self.by_kind(self.running(is_held, moment))
        return [note for kind, chosen, _ in selections for note in kind.notes(moment, chosen)]

    def unit_gains(self, moves: Moves, contracts: Integers) -> Floats:
        """Scenarios by `contracts`, in the reporting currency."""
        exchange = self._exchange
        worth = exchange.worth(moves.moment.prices)
        gains = np.empty((len(moves.returns), len(contracts)), order="F")
        for kind, chosen, places in self.by_kind(contracts):
            currencies = self._currency_of[contracts[places]]
            local_gains = kind.local_gains(moves, chosen)
            is_used = exchange.needs[currencies].any(axis=0)
            if is_used.any():
                growth = moves.growth(exchange.symbols[is_used], exchange.powers[:, is_used])[:, currencies]
                local_gains = local_gains * growth + kind.running_values(moves.moment)[chosen] * (growth - 1)
            gains[:, places] = local_gains
        gains *= worth[self._currency_of[contracts]]
        return gains

    def worst_losses(self, quantities: Floats, moment: Moment, widths: Floats, days: float) -> Floats:
        """By currency: a bound on what the contracts among `quantities` can lose in it. See `Contracts.swings`."""
        held = np.flatnonzero((quantities != 0) & self.is_contract)
        losses = np.zeros(len(held))
        for kind, chosen, places in self.by_kind(held):
            swings = np.array(kind.swings(moment, chosen, widths, days))
            losses[places] = -_MARGIN * (quantities[held[places]] * swings).min(axis=0)
        return np.asarray(np.bincount(self._currency_of[held], losses, len(self._exchange.currencies)), np.float64)
