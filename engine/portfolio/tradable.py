"""Which of a portfolio's holdings a rebalancer may trade, and the book that the solver is given."""

import math

import numpy as np

from ...config.portfolios import RebalanceSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.rebalancing.book import ROUNDING, Book, FixedHoldings
from ..messages import STALE
from .valuation import Valuation


class Tradable:
    """A portfolio's instruments, sorted for one rule at one close. Each group is of indices in the catalogue.

    The rule gives a weight to those that are `chosen`, and sells any other share that is held. Both are `free`, unless
    their price is not to be trusted: then they are `frozen`. All that is held and not free, but for cash, is `fixed`.
    """

    def __init__(self, rule: RebalanceSettings, candidates: list[str], now: Valuation) -> None:
        self._rule = rule
        self._now = now
        catalogue = now.catalogue
        is_held = (now.quantities != 0) & catalogue.is_position
        is_share = catalogue.has_principal & ~catalogue.is_contract
        if rule.objective == "volatility_target":
            self.chosen = np.flatnonzero(is_held & is_share & catalogue.exposure_is_value)
            self.covered = self.chosen
        else:
            self.chosen = _still_candidates(candidates, now)
            self.covered = np.union1d(self.chosen, np.flatnonzero(is_held & is_share & (now.exposure.unit_values != 0)))
        self.frozen = _frozen(self.covered, now)  # each with the reason
        self.free = np.setdiff1d(self.covered, list(self.frozen)).astype(np.int64)
        self.fixed = np.setdiff1d(np.flatnonzero(is_held), self.free)

    def weights_of(self, instruments: Integers) -> Floats:
        """Their present shares of the value."""
        now = self._now
        quantities = now.quantities[instruments]
        return np.where(quantities != 0, quantities * now.exposure.unit_values[instruments], 0.0) / self.value

    @property
    def value(self) -> float:
        return self._now.value or 0.0

    def book(self) -> Book:
        """Of the `free` instruments. Raises ValueError if the value cannot be shared among them."""
        self._check()
        now = self._now
        factor_map = now.catalogue.factor_map(self.free)
        of_symbols = np.nan_to_num(now.forecast.covariance())
        # A share in differences has its returns in points, and its weight is in money.
        prices = now.forecast.prices[now.catalogue.risk_factors[self.free]]
        units = np.where(now.catalogue.exposure_is_value[self.free], 1.0, prices)

        def to_instruments(by_symbol: Floats) -> Floats:
            """Along the last axis, and in the reporting currency."""
            return factor_map.to_holdings(by_symbol[..., factor_map.factors]) / units

        held_fixed = np.zeros(len(now.catalogue))
        held_fixed[self.fixed] = now.quantities[self.fixed]
        exposures = now.with_quantities(held_fixed).symbol_exposures / self.value
        means = np.nan_to_num(now.forecast.next_bar.outlook.mean)
        fixed_return = float(exposures @ means)
        frozen = np.intersect1d(self.fixed, list(self.frozen)).astype(np.int64)
        if len(frozen):
            frozen_map = now.catalogue.factor_map(frozen)
            modelled = frozen_map.to_holdings(means[frozen_map.factors])
            fixed_return += float(self.weights_of(frozen) @ (self._expected_returns(frozen, modelled) - modelled))
        with_fixed = of_symbols @ exposures

        lower, upper = self.bounds_of(self.free)
        present = self.weights_of(self.free)
        budget = 1 - self.weights_of(self.fixed).sum()
        if self._rule.volatility is not None and len(frozen) and present.sum() > 0:
            budget = present.sum()  # the frozen weights are of a book that is scaled already
        return Book(
            present=present,
            lower=lower,
            upper=upper,
            budget=float(np.clip(budget, lower.sum(), upper.sum())),  # which the frozen may have put out of reach
            covariance=to_instruments(to_instruments(of_symbols).T),
            expected_returns=self._expected_returns(self.free, to_instruments(means)),
            fixed=FixedHoldings(to_instruments(with_fixed), max(float(exposures @ with_fixed), 0.0), fixed_return),
        )

    def bounds_of(self, instruments: Integers) -> tuple[Floats, Floats]:
        """The least and the most weights. Both are 0 for one that is not chosen."""
        names = self._now.catalogue.names[instruments].tolist()
        bounds = np.array([self._rule.bounds_of(name) for name in names]).reshape(-1, 2)
        bounds[~np.isin(instruments, self.chosen)] = 0.0
        return bounds[:, 0], bounds[:, 1]

    def _expected_returns(self, instruments: Integers, modelled: Floats) -> Floats:
        names = self._now.catalogue.names[instruments].tolist()
        stated = self._rule.expected_returns
        return np.array([stated.get(name, mean) for name, mean in zip(names, modelled.tolist(), strict=True)])

    def _check(self) -> None:
        now = self._now
        one_of_each = np.zeros(len(now.catalogue))
        one_of_each[np.intersect1d(self.chosen, self.free)] = 1.0
        exposure = now.with_quantities(one_of_each).exposure
        unknown = now.catalogue.names[[*exposure.left_out, *exposure.stood_in]].tolist() + now.unpriced
        if unknown:
            raise ValueError(f"the risk of {unknown[0]!r} is not known")
        if not self.value > 0 or not len(self.chosen) or not now.catalogue.exposure_is_value[self.chosen].all():
            raise ValueError("weights need a positive value, and holdings that are not in differences or futures")
        if self._rule.objective != "volatility_target":
            lower, upper = self.bounds_of(self.chosen)
            to_share = 1 - self.weights_of(np.setdiff1d(self.fixed, self.chosen)).sum()
            if not lower.sum() - ROUNDING <= to_share <= upper.sum() + ROUNDING:
                beside = "" if math.isclose(to_share, 1) else ", which is what the holdings that are not traded leave"
                raise ValueError(f"no weights within the bounds sum to {to_share:.4g}{beside}")


def _still_candidates(candidates: list[str], now: Valuation) -> Integers:
    """Not a symbol that is delisted, nor one that has joined without a history, unless it is held."""
    forecast = now.forecast
    chosen = []
    for name in candidates:
        symbol = forecast.symbols.index[name]
        index = now.catalogue.position_index[name]
        is_untried = forecast.symbols.has_joined[symbol] and not forecast.is_known[symbol] and not now.quantities[index]
        if forecast.is_listed[symbol] and not is_untried:
            chosen.append(index)
    return np.unique(np.array(chosen, dtype=np.int64))


def _frozen(shares: Integers, now: Valuation) -> dict[int, str]:
    """Those whose own price, or an exchange rate that values them, is not to be trusted, each with the reason."""
    catalogue = now.catalogue
    names = now.forecast.symbols.names
    is_untrusted = _untrusted_symbols(now)
    frozen = {}
    for position, rate in enumerate(catalogue.exchange.symbols.tolist()):
        if is_untrusted[rate]:
            needing = shares[catalogue.exchange.needs[catalogue.currency_of[shares], position]]
            frozen |= dict.fromkeys(needing.tolist(), f"the exchange rate {names[rate]} is stale or in doubt")
    for share in shares[is_untrusted[catalogue.risk_factors[shares]]].tolist():
        symbol = catalogue.risk_factors.item(share)
        frozen[share] = "its price is stale or in doubt" if now.forecast.is_listed[symbol] else "it is delisted"
    return dict(sorted(frozen.items()))


def _untrusted_symbols(now: Valuation) -> Flags:
    forecast = now.forecast
    is_untrusted = (forecast.statuses.ranks >= STALE) | ~forecast.is_listed
    is_untrusted[[*forecast.stale_closes, *forecast.doubtful_symbols, *now.caveats.symbols]] = True
    return is_untrusted
