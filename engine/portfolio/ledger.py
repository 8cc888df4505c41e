"""One portfolio's holdings, and the profit that they make."""

import hashlib
import math

import numpy as np
from msgspec import Struct

from ...config.portfolios import PortfolioSettings
from ...models.arrays import Floats
from ..events import PositionUpdate
from ..instruments.catalogue import Catalogue
from ..market.actions import Entitlements


def known_total(quantities: Floats, unit_amounts: Floats) -> float | None:
    """The sum over the holdings for which it is known; None if there are some and it is known for none."""
    total = float(quantities @ unit_amounts)
    if not math.isnan(total):
        return total
    amounts = (quantities * unit_amounts)[quantities != 0]
    known = amounts[~np.isnan(amounts)]
    if len(amounts) and not len(known):
        return None
    return float(known.sum())


class SavedLedger(Struct, frozen=True):
    """The fields of Ledger."""

    declared: str
    positions: dict[str, float]
    cash: dict[str, float]
    weights: dict[str, float]
    target_value: float | None
    missed_pnl: float


class Ledger:
    """Owns a portfolio's positions and cash, through trades and corporate actions.

    Between closes, quantities are of shares as they were at the last close, before any split in the open bar. While
    there are `weights`, they set the positions again at every close. A quantity that cannot be known is NaN.
    """

    def __init__(self, settings: PortfolioSettings, catalogue: Catalogue) -> None:
        stated = settings.model_dump_json(include={"positions", "cash", "weights", "value"})
        self._catalogue = catalogue
        self._declared = hashlib.sha256(stated.encode()).hexdigest()  # tells whether the settings' holdings changed
        self.positions = dict(settings.positions)
        self.cash = dict(settings.cash)
        self.weights = dict(settings.weights)
        self._target_value = settings.value  # which the weights are shares of
        self._missed_pnl = 0.0  # what this bar's trades had already moved by when they were made
        self.quantities = catalogue.quantities(self.positions, self.cash)  # replaced at each change, never altered

    def pnl(self, unit_gains: Floats) -> float | None:
        """Since the last close, with each trade counted from when it was made."""
        as_if_held_throughout = known_total(self.quantities, unit_gains)
        return None if as_if_held_throughout is None else as_if_held_throughout - self._missed_pnl

    def trade(self, update: PositionUpdate, start_prices: Floats, prices: Floats, entitlements: Entitlements) -> None:
        """Take new holdings, traded at `prices`, in a bar that began at `start_prices`."""
        catalogue = self._catalogue
        quantities_before = self.quantities
        if update.whole:
            self.positions = {}
            self.cash = {}
        self.weights = dict(update.weights)  # so a change of quantity ends fixed weights
        self._target_value = update.value
        units_now = catalogue.units_after(entitlements)
        for name, quantity in update.positions.items():
            self.positions[name] = float(quantity / units_now[catalogue.position_index[name]])
        self.cash |= update.cash
        self._recount(prices)
        traded = self.quantities - quantities_before
        self._missed_pnl += float(np.nansum(traded * catalogue.unit_gains(start_prices, prices)))

    def close(self, prices: Floats, entitlements: Entitlements, entitled: Floats | None) -> None:
        """End a bar at `prices`. Cash flows are paid on the `entitled` quantities; with None, on the present ones."""
        if entitlements.are_any:
            self._apply_actions(entitlements, self.quantities if entitled is None else entitled)
        self._missed_pnl = 0.0
        self._recount(prices)

    def _apply_actions(self, entitlements: Entitlements, entitled: Floats) -> None:
        catalogue = self._catalogue
        units_now = catalogue.units_after(entitlements)
        cash_flows = catalogue.cash_flows(entitlements)
        is_affected = ((units_now != 1) | (cash_flows != 0)) & (self.quantities != 0)
        for index in np.flatnonzero(is_affected).tolist():
            self.positions[catalogue.names[index]] *= float(units_now[index])
            if cash_flows[index] and not self.weights:
                currency = catalogue.exchange.currencies[catalogue.currency_of[index]]
                self.cash[currency] = self.cash.get(currency, 0.0) + float(entitled[index] * cash_flows[index])

    def _recount(self, prices: Floats) -> None:
        """Bring `quantities` up to date, after turning any weights into positions at `prices`."""
        if self.weights:
            unit_values = self._catalogue.unit_values(prices)
            for name, weight in self.weights.items():
                unit_value = unit_values[self._catalogue.position_index[name]]
                amount = weight * (self._target_value or 0)
                self.positions[name] = float(amount / unit_value) if unit_value > 0 else math.nan
        self.quantities = self._catalogue.quantities(self.positions, self.cash)

    def save(self) -> SavedLedger:
        return SavedLedger(
            self._declared, self.positions, self.cash, self.weights, self._target_value, self._missed_pnl
        )

    def is_declared_as(self, saved: SavedLedger) -> bool:
        """Whether the settings state the same holdings as when it was saved."""
        return saved.declared == self._declared

    def restore(self, saved: SavedLedger, prices: Floats) -> str | None:
        """Holdings go by name, so they need no re-indexing. Returns why they cannot be valued, if so."""
        positions = {name: quantity for name, quantity in saved.positions.items() if quantity}
        objection = self._catalogue.objection(positions, saved.cash, saved.weights)
        if objection is not None:
            return objection
        self.positions = positions
        self.cash = dict(saved.cash)
        self.weights = dict(saved.weights)
        self._target_value = saved.target_value
        self._missed_pnl = saved.missed_pnl
        if positions:
            self.quantities = self._catalogue.quantities(self.positions, self.cash)
        else:  # any weights have not been turned into positions yet
            self._recount(prices)
        return None
