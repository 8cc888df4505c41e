"""Which of some models gave the best VaR, and whether its lead is beyond chance."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models import judging
from ...models.arrays import Floats
from ...models.judging.coverage import pinball
from ...models.risk.outlook import VALUE_AT_RISK
from .findings import SIGNIFICANCE, Forecasts


class Lead(NamedTuple):
    """The best model's, over one rival."""

    rival: str
    share: float  # by which its pinball loss is below the rival's
    p_value: float  # Diebold and Mariano's, times the number of pairs of models; NaN if there can be no test

    @property
    def is_beyond_chance(self) -> bool:
        return self.p_value < SIGNIFICANCE


class Ranking(NamedTuple):
    """The model with the least loss, and its lead over each other one, the nearest first."""

    best: str
    leads: list[Lead]


def rank(by_model: Mapping[str, Sequence[Forecasts]], confidence: Sequence[float]) -> Ranking | None:
    """Every model has the same series, judged on the same closes. None for one model, or if nothing was judged.

    Each series and level counts alike. The test is of each close's total, since series have their bad days together.
    """
    if len(by_model) < 2:
        return None
    totals = np.zeros((len(by_model), len(next(iter(by_model.values()))[0].outcome)))
    is_counted = np.zeros(totals.shape[1], dtype=bool)
    for of_series in zip(*by_model.values(), strict=True):
        is_judged = of_series[0].is_judged
        for level, each in enumerate(confidence):
            losses = np.array([_losses(forecasts, level, each) for forecasts in of_series])
            if losses.sum() > 0:
                totals[:, is_judged] += losses / losses.sum()
                is_counted |= is_judged
    if not is_counted.any():
        return None

    names = list(by_model)
    totals = totals[:, is_counted]
    sums = totals.sum(axis=1)
    best, *rivals = np.argsort(sums, kind="stable").tolist()
    pair_count = len(names) * (len(names) - 1) // 2  # the best was chosen after the event
    leads = []
    for rival in rivals:
        p_value = judging.diebold_mariano(totals[best], totals[rival]).p_value
        leads.append(Lead(names[rival], float(1 - sums[best] / sums[rival]), min(pair_count * p_value, 1.0)))
    return Ranking(names[best], leads)


def _losses(forecasts: Forecasts, level: int, confidence: float) -> Floats:
    is_judged = forecasts.is_judged
    return pinball(forecasts.outcome[is_judged], forecasts.risk[is_judged, level, VALUE_AT_RISK], confidence)
