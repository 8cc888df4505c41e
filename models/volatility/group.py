"""Stepping series that share any one model, through the general `driver`."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .coefficients import SCALE
from .driver import COLUMNS, MEAN, MEMORY, S
from .model import Model

_MAX_TAPE_LINES = 100_000  # over all the series; a longer run is made in pieces, to bound its memory


class Group(NamedTuple):
    """Series that share a model which is not first order, as they stand after some bar.

    It never changes: `run` gives a new group. So copies of `Margins` can share one.
    """

    model: Model
    indexes: Integers  # of the series among all the assets
    rows: Floats  # series by coefficients
    memory: Floats  # the last lines of each tape, oldest first: series by the model's lags by MEMORY

    def run(self, inputs: Floats, shocks: bool = False) -> tuple["Group", Floats, Floats]:
        """Step through `inputs` (bars by series): returns with NaN for a gap or, if `shocks`, values of z.

        Gives the group after them, and the mean and the variance of each of those bars and of the next. Those two are
        in the units of the returns, and have one more row than `inputs`.
        """
        series_count = len(self.rows)
        bars = len(inputs)
        lags = self.model.lags
        scales = self.rows[:, SCALE, None]
        by_series = inputs.T / (1.0 if shocks else scales)

        piece_bars = max(lags, _MAX_TAPE_LINES // series_count)
        memory = self.memory
        pieces = []
        for start in range(0, max(bars, 1), piece_bars):  # even with no bars, there is the next one to forecast
            piece = np.ascontiguousarray(by_series[:, start : start + piece_bars])
            tapes = np.empty((series_count, lags + piece.shape[1] + 1, COLUMNS))
            tapes[:, :lags, :MEMORY] = memory
            self.model.recursion.run(self.rows, self.model.terms, piece, shocks, tapes)
            memory = tapes[:, -1 - lags : -1, :MEMORY].copy()  # the last line is the forecast
            # A later piece's first bar is the forecast with which the piece before it ended.
            first_new_line = lags if start == 0 else lags + 1
            pieces.append(tapes[:, first_new_line:, [MEAN, S]])

        moments = np.concatenate(pieces, axis=1) * scales[..., None]  # series by bars by (mean, volatility)
        mean, volatility = moments.T
        return Group(self.model, self.indexes, self.rows, memory), mean, volatility**2
