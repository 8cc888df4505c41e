"""The tails of a portfolio's parametric distribution.

A portfolio takes the joint distribution's, which are estimated on the whole universe. But one that is nearly all in
one asset must agree with that asset. So as one factor's share of the stand-alone risks goes from 0.8 to 1, the tails
move smoothly to those of that factor's own distribution.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..distributions import SHAPE_SKEW
from .outlook import unit_tails

_FIRST_SHARE = 0.8


class Dominance(NamedTuple):
    """How far one factor rules each of some portfolios. Every array is by portfolio."""

    factor: Integers  # the one with the largest stand-alone risk
    is_short: Flags  # whether the exposure to it is negative
    share: Floats  # of the sum of the stand-alone risks
    weight: Floats  # of its own tails
    weight_slope: Floats  # by the share

    @classmethod
    def of(cls, risks: Floats) -> "Dominance":
        """From exposure times volatility: portfolios by factors."""
        sizes = np.abs(risks)
        factor = sizes.argmax(axis=1)
        largest = risks[np.arange(len(risks)), factor]
        totals = sizes.sum(axis=1)
        share = np.abs(largest) / np.where(totals > 0, totals, np.inf)
        way = np.clip((share - _FIRST_SHARE) / (1 - _FIRST_SHARE), 0.0, 1.0)
        weight = way**2 * (3 - 2 * way)
        weight_slope = 6 * way * (1 - way) / (1 - _FIRST_SHARE)
        return cls(factor, largest < 0, share, weight, weight_slope)


class ParametricTails:
    """The risk at zero mean and unit variance of any exposures to some factors. It never changes."""

    def __init__(self, probabilities: tuple[float, ...], eta: float, volatility: Floats, shapes: Floats) -> None:
        """`eta` is the joint distribution's. The `volatility` and the rows of `shapes` are by factor."""
        self._probabilities = probabilities
        self._joint = unit_tails(probabilities, np.array([[eta, 0.0, 0.0]]))
        self._volatility = volatility
        self._shapes = shapes

    def dominance(self, exposures: Floats) -> Dominance:
        """Of each row of `exposures`, which is portfolios by factors."""
        return Dominance.of(exposures * self._volatility)

    def of_each(self, exposures: Floats) -> Floats:
        """Levels by (VaR, ES) by the rows of `exposures`."""
        tails = np.repeat(self._joint, len(exposures), axis=2)
        if exposures.size == 0:
            return tails
        dominance = self.dominance(exposures)
        ruled = np.flatnonzero(dominance.weight > 0)
        if len(ruled):
            tails[..., ruled] += dominance.weight[ruled] * self._own_less_joint(dominance, ruled)
        return tails

    def with_slopes(self, exposures: Floats) -> tuple[Floats, Floats | None]:
        """One portfolio's, levels by (VaR, ES) by 1; and their derivatives by each exposure, or None if all are 0."""
        risks = exposures * self._volatility
        sizes = np.abs(risks)
        total = sizes.sum()
        if not sizes.max(initial=0.0) > _FIRST_SHARE * total:
            return self._joint, None
        dominance = Dominance.of(risks[None])
        difference = self._own_less_joint(dominance, np.array([0]))
        is_largest = np.arange(len(risks)) == dominance.factor
        share_slopes = (is_largest - dominance.share) * np.sign(risks) * self._volatility / total
        return self._joint + dominance.weight * difference, difference * dominance.weight_slope * share_slopes

    def _own_less_joint(self, dominance: Dominance, portfolios: Integers) -> Floats:
        shapes = self._shapes[dominance.factor[portfolios]]
        shapes[dominance.is_short[portfolios], SHAPE_SKEW] *= -1  # a short holding loses in the upper tail
        return unit_tails(self._probabilities, shapes) - self._joint
