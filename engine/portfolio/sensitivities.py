"""The Greeks of a portfolio's options by underlying, and the DV01 of its bonds by tenor."""

import math
from typing import NamedTuple, SupportsFloat

import numpy as np

from ...models.arrays import Floats, Integers
from ..instruments.bonds import Bonds
from ..instruments.instrument import NO_FACTOR
from ..instruments.options import Options
from ..messages import Greeks
from .valuation import Valuation


class Sensitivities(NamedTuple):
    """Each is None if nothing that it is about is held. A sum is None if any holding in it cannot be priced."""

    greeks: dict[str, Greeks] | None = None  # by underlying
    dv01: dict[str, dict[str, float | None]] | None = None  # by curve, and by tenor
    spread_dv01: dict[str, float | None] | None = None  # by symbol


def sensitivities(now: Valuation) -> Sensitivities:
    found = Sensitivities()
    table = now.catalogue.contracts
    if not table:
        return found
    held = table.running(now.quantities != 0, now.moment)
    exchange_rates = now.catalogue.exchange_rates(now.moment)
    for kind, chosen, places in table.by_kind(held):
        quantities = now.quantities[held[places]]
        worth = exchange_rates[held[places]]
        if isinstance(kind, Options):
            found = found._replace(greeks=_greeks(now, kind, chosen, quantities, worth))
        elif isinstance(kind, Bonds):
            dv01 = kind.dv01(now.moment, chosen) * (quantities * worth)
            found = found._replace(dv01=_by_tenor(kind, chosen, dv01), spread_dv01=_by_spread(now, kind, chosen, dv01))
    return found


def _greeks(now: Valuation, options: Options, chosen: Integers, quantities: Floats, worth: Floats) -> dict[str, Greeks]:
    """Delta and gamma are in units of the underlying, and vega and theta in the portfolio's currency."""
    catalogue = now.catalogue
    of_units = options.greeks(now.moment, chosen)
    underlyings = options.underlyings[chosen]
    greeks = {}
    for underlying in np.unique(underlyings).tolist():
        held = np.where(underlyings == underlying)
        delta = quantities[held] @ of_units.delta[held]
        outright = (now.quantities * catalogue.point_values)[catalogue.risk_factors == underlying].sum()
        greeks[now.forecast.symbols.names[underlying]] = Greeks(
            delta=_known(delta),
            net_delta=_known(delta + outright * now.moment.paid.shares[underlying]),
            gamma=_known(quantities[held] @ of_units.gamma[held]),
            vega=_known((quantities * worth)[held] @ of_units.vega[held]),
            theta=_known((quantities * worth)[held] @ of_units.theta[held]),
        )
    return greeks


def _by_tenor(bonds: Bonds, chosen: Integers, dv01: Floats) -> dict[str, dict[str, float | None]]:
    """`dv01` is symbols by the `chosen`."""
    by_curve = {}
    for curve, places in bonds.by_curve(chosen):
        totals = dv01[np.ix_(curve.symbols, places)].sum(axis=1)
        by_curve[curve.name] = dict(zip(curve.tenors, map(_known, totals), strict=True))
    return by_curve


def _by_spread(now: Valuation, bonds: Bonds, chosen: Integers, dv01: Floats) -> dict[str, float | None] | None:
    spreads = bonds.spread_symbols[chosen]
    names = now.forecast.symbols.names
    symbols: list[int] = np.unique(spreads[spreads != NO_FACTOR]).tolist()
    by_spread = {names[symbol]: _known(dv01[symbol, spreads == symbol].sum()) for symbol in symbols}
    return by_spread or None


def _known(figure: SupportsFloat) -> float | None:
    return float(figure) if math.isfinite(figure) else None
