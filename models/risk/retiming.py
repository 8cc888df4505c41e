"""A portfolio's risk over other stretches of time than one bar's returns as they are quoted."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from .factor_map import Covariances
from .methods import Rescaling
from .portfolios import PortfolioModel, PortfolioRisk


def over_spans(times: Callable[[Floats], Floats], spans: Floats) -> Callable[[Floats], Floats]:
    """From the product with one bar's covariance, that for returns over each asset's `spans` of bars.

    Two returns covary in the bars that they share, which are the fewer of their spans.
    """
    steps = list(pairwise(np.union1d([0.0], spans).tolist()))

    def times_over_spans(exposures: Floats) -> Floats:
        product = np.zeros(len(exposures))
        for shorter, span in steps:
            is_running = spans >= span
            product += (span - shorter) * is_running * times(is_running * exposures)
        return product

    return times_over_spans


class RetimedModel:
    """A PortfolioModel's risk about its mean, times the portfolio's volatility under `wanted` over that under its own.

    So the tails keep their shape under every method, and components still sum to the total. It never changes.
    """

    def __init__(self, quoted: PortfolioModel, wanted: Covariances) -> None:
        self._quoted = quoted
        self._rescaling = Rescaling(implied=quoted.covariances, wanted=wanted)

    def marginals(self, amounts: Floats) -> PortfolioRisk:
        """As PortfolioModel's."""
        quoted = self._quoted
        risk = quoted.marginals(amounts)
        variance = float(amounts @ quoted.factor_map.times(self._rescaling.wanted, amounts))
        if variance <= 0:
            return PortfolioRisk(0.0, np.zeros(risk.marginals.shape))
        rescaled = quoted.rescaled(risk.marginals + quoted.mean, self._rescaling, amounts)
        return risk if rescaled is None else PortfolioRisk(math.sqrt(variance), rescaled - quoted.mean)

    def without_each(self, amounts: Floats) -> Floats:
        """As PortfolioModel's."""
        quoted = self._quoted
        implied = quoted.variances_without_each(self._rescaling.implied, amounts)
        wanted = quoted.variances_without_each(self._rescaling.wanted, amounts)
        expected_gains = amounts @ quoted.mean - amounts * quoted.mean
        ratios = np.sqrt(wanted / np.where(implied > 0, implied, np.inf))
        return (quoted.without_each(amounts) + expected_gains) * ratios - expected_gains
