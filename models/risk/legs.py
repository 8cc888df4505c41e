"""How holdings map onto risk factors, and the covariances that they are seen through."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers


class Covariances(NamedTuple):
    """A covariance matrix that need not be built."""

    times: Callable[[Floats], Floats]
    variances: Floats

    @classmethod
    def of_window(cls, window: Floats, weights: Floats, volatility: Floats) -> "Covariances":
        """D R D, where R is the weighted correlation of the window's columns about zero."""
        norms = np.sqrt(np.einsum("t,ti,ti->i", weights, window, window))
        scale = volatility / np.where(norms > 0, norms, np.inf)
        return cls(lambda x: scale * ((weights * (window @ (scale * x))) @ window), (scale * norms) ** 2)


class Legs:
    """Holdings, each of whose return is that of its `own` asset plus those of exchange `rates` times its `powers`.

    `own` and `rates` are places among the assets, in rising order; `own` is -1 for cash. A `linear` holding gains its
    amount times the return, which is a price difference; any other gains its amount times expm1 of it.
    """

    def __init__(self, own: Integers, rates: Integers, powers: Floats, linear: Flags) -> None:
        self.factors = np.union1d(own[own >= 0], rates)
        self.linear, self._powers, self._owns = linear, powers, own >= 0
        self._own, self._rates = np.searchsorted(self.factors, own), np.searchsorted(self.factors, rates)
        self._plain = not len(rates) and bool(self._owns.all())

    def spread(self, amounts: Floats) -> Floats:
        """The exposure to each factor."""
        if self._plain:
            return amounts
        exposures = np.zeros(len(self.factors))
        exposures[self._own[self._owns]] = amounts[self._owns]
        exposures[self._rates] += amounts @ self._powers
        return exposures

    def gather(self, by_factor: Floats) -> Floats:
        """Returns, or anything linear in them, from factors to holdings along the last axis."""
        if self._plain:
            return by_factor
        return by_factor[..., self._own] * self._owns + by_factor[..., self._rates] @ self._powers.T

    def times(self, covariances: Covariances, amounts: Floats) -> Floats:
        """The covariance of each holding's return with the portfolio."""
        return self.gather(covariances.times(self.spread(amounts)))

    def variances(self, covariances: Covariances) -> Floats:
        """The variance of each holding's return."""
        total = covariances.variances[self._own] * self._owns
        for rate, powers in zip(self._rates, self._powers.T, strict=True):
            column = covariances.times(1.0 * (np.arange(len(self.factors)) == rate))
            total = total + powers * (self.gather(column) + column[self._own] * self._owns)
        return total
