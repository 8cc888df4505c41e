"""How holdings map onto risk factors, and the covariances that they are seen through."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..jit import kernel


class Covariances(NamedTuple):
    """A covariance matrix of risk factors that need not be built: its product with a vector, and its diagonal."""

    times: Callable[[Floats], Floats]
    variances: Floats
    build: Callable[[], Floats] | None = None  # a quicker way to the matrix than by its products

    @classmethod
    def of_window(cls, window: Floats, weights: Floats, volatility: Floats) -> "Covariances":
        """D R D, where D has the `volatility` on its diagonal and R is the correlation of the window's columns.

        `window` is bars by factors, without gaps. R is taken about zero, with `weights` by bar. A column of zeros has
        no variance and no covariance.
        """
        norms = np.sqrt(_weighted_squares(np.ascontiguousarray(window), np.ascontiguousarray(weights)))
        scale = volatility / np.where(norms > 0, norms, np.inf)

        def times(exposures: Floats) -> Floats:
            gain_by_bar = window @ (scale * exposures)
            return scale * ((weights * gain_by_bar) @ window)

        def build() -> Floats:
            scaled = window * scale
            return scaled.T @ (weights[:, None] * scaled)

        return cls(times, (scale * norms) ** 2, build)

    def matrix(self) -> Floats:
        if self.build is not None:
            return self.build()
        return np.array([self.times(unit) for unit in np.eye(len(self.variances))])


@kernel
def _weighted_squares(window: Floats, weights: Floats) -> Floats:
    """The sum down each column."""
    totals = np.zeros(window.shape[1])
    for t in range(window.shape[0]):
        for i in range(window.shape[1]):
            totals[i] += weights[t] * window[t, i] * window[t, i]
    return totals


class FactorMap:
    """The linear map between some holdings and the risk factors that move them. It never changes once it is made.

    A holding's return is that of its `own` asset, plus those of the exchange `rates` times its row of `powers`. Both
    `own` and `rates` are indexes among the assets, except that `own` is -1 for cash. Holdings may share an asset.

    A `linear` holding gains its amount times the return, which is a price difference. Any other gains its amount times
    expm1 of it.

    `factors` has the index of every asset that moves a holding, in rising order. An array by factor follows that order.
    """

    def __init__(self, own: Integers, rates: Integers, powers: Floats, linear: Flags) -> None:
        self._has_asset = own >= 0
        self.factors = np.union1d(own[self._has_asset], rates)
        self.linear = linear
        self._powers = powers  # holdings by rates
        self._own_factors = np.searchsorted(self.factors, own)  # for cash this means nothing, and is masked out
        self._rate_factors = np.searchsorted(self.factors, rates)
        self.holdings_are_factors = len(rates) == 0 and np.array_equal(own, self.factors)

    def factor_exposures(self, amounts: Floats) -> Floats:
        """The exposure to each factor, from the `amounts` by holding."""
        if self.holdings_are_factors:
            return amounts
        exposures = np.zeros(len(self.factors))
        np.add.at(exposures, self._own_factors[self._has_asset], amounts[self._has_asset])
        exposures[self._rate_factors] += amounts @ self._powers
        return exposures

    def exposures_without_each(self, amounts: Floats) -> Floats:
        """The exposures of the portfolio less each holding in turn: holdings by factors."""
        loadings = self.to_holdings(np.eye(len(self.factors))).T
        return self.factor_exposures(amounts) - amounts[:, None] * loadings

    def to_holdings(self, by_factor: Floats) -> Floats:
        """Returns, or anything linear in them, from factors to holdings along the last axis."""
        if self.holdings_are_factors:
            return by_factor
        from_rates = by_factor[..., self._rate_factors] @ self._powers.T
        return self._of_own_assets(by_factor) + from_rates

    def times(self, covariances: Covariances, amounts: Floats) -> Floats:
        """The covariance of each holding's return with the gain of the portfolio of these `amounts`."""
        by_factor = covariances.times(self.factor_exposures(amounts))
        return self.to_holdings(by_factor)

    def variances(self, covariances: Covariances) -> Floats:
        """The variance of each holding's return.

        That is its own asset's variance plus, for each rate, the power times the rate's covariances with the holding's
        whole return and with its own asset.
        """
        variances = self._of_own_assets(covariances.variances)
        for rate_factor, powers in zip(self._rate_factors, self._powers.T, strict=True):
            unit_exposure = np.zeros(len(self.factors))
            unit_exposure[rate_factor] = 1.0
            with_rate = covariances.times(unit_exposure)
            variances = variances + powers * (self.to_holdings(with_rate) + self._of_own_assets(with_rate))
        return variances

    def _of_own_assets(self, by_factor: Floats) -> Floats:
        """Each holding's own asset's entry, along the last axis; 0 for cash."""
        return by_factor[..., self._own_factors] * self._has_asset
