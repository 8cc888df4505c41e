"""A universe's prices and models, advanced one closed bar at a time."""

from typing import NamedTuple

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Floats, Integers
from ..models.covariance.process import Correlation
from ..models.covariance.state import Joint
from ..models.risk.outlook import Outlook
from ..models.volatility.baseline import Baseline
from ..models.volatility.recursion import ETA
from ..models.volatility.state import Margins
from .bars import Bar
from .messages import FALLBACK, OK, STALE, WARMING
from .refit import ACCEPTED, Filtered, Parameters, RefitJob, RefitResult
from .refit import WARMING as WARMING_VERDICT
from .watermark import NEVER
from .window import Window


class Pending(NamedTuple):
    """A refit under way."""

    bars: int  # the count of bars at which its window ends
    end_us: int  # and that bar's end
    takes_over: int | None  # the count at which it must take over; None for as soon as it is done
    eligible: list[bool]


class Market:
    def __init__(self, settings: UniverseSettings) -> None:
        self._settings = settings
        assets = len(settings.symbols)
        self.end_us = NEVER  # of the last bar
        self.bars = -1  # bars of returns: the first bar has none
        self.prices = np.full(assets, np.nan)  # the last known
        self.moves = np.full(assets, np.nan)  # the last bar's log returns, whole across a gap
        self.missed = np.zeros(assets)  # bars since each last had a price
        self.baseline = Baseline(assets)
        self.returns, self.shocks, self.baseline_shocks = (Window(np.empty((0, assets))) for _ in range(3))
        self.parameters = Parameters.unfitted(assets)
        _, a, b, _ = self.parameters.dynamics
        self.joint = Joint(
            Margins(self.parameters.coefficients, np.full(assets, np.nan)),
            Correlation(a, b, True, None, np.zeros(assets * (assets + 1) // 2)),
        )
        self.pending: Pending | None = None

    def record(self, bar: Bar) -> Floats | None:
        """Take in a bar's prices without stepping the fitted models. Returns its one-bar returns, if it has any."""
        traded = ~np.isnan(bar.prices)
        self.moves = np.log(bar.prices / self.prices)
        returns = self.moves / np.sqrt(self.missed + 1)  # a return across k bars has k times the variance
        self.missed = np.where(traded, 0.0, self.missed + 1)
        self.prices = np.where(traded, bar.prices, self.prices)
        self.end_us, self.bars = bar.end_us, self.bars + 1
        if self.bars == 0:
            return None
        window = self._settings.window
        self.returns.append(returns, window and window + self._since_refit())
        self.baseline_shocks.append(self.baseline.update(returns), window)
        return returns

    def advance(self, bar: Bar, result: RefitResult | None = None) -> None:
        """Close `bar`. The pending refit's `result`, if given, is in force for the forecast that follows."""
        returns = self.record(bar)
        if returns is not None and not (result and result.filtered):
            self.shocks.append(self.joint.advance(returns[None])[0], self._settings.window)
        if result is not None:
            self.take_over(result)
        self._follow_baseline()

    def _follow_baseline(self) -> None:
        np.copyto(self.joint.margins.variance, self.baseline.variance, where=~self.parameters.fitted)

    def _since_refit(self) -> int:
        return self.bars - self.pending.bars if self.pending else 0

    def begin_refit(self, delay_bars: int | None) -> None:
        eligible = self.baseline.count >= self._settings.min_history
        takes_over = None if delay_bars is None else self.bars + delay_bars
        self.pending = Pending(self.bars, self.end_us, takes_over, eligible.tolist())

    def refit_job(self) -> RefitJob:
        """The pending refit. Bars that closed since it began do not change it."""
        assert self.pending is not None
        rows = self.returns.rows
        window = rows[: len(rows) - self._since_refit()][-(self._settings.window or 0) :]
        return RefitJob(self._settings, window, np.array(self.pending.eligible), self.parameters)

    def take_over(self, result: RefitResult) -> None:
        self.parameters = result.parameters
        if result.filtered is not None:
            self.adopt(result.filtered, self._since_refit())
        self.pending = None

    def adopt(self, filtered: Filtered, behind: int) -> None:
        """Run on from `filtered`, once it has caught up on the last `behind` bars."""
        rows = self.returns.rows
        shocks = np.vstack([filtered.shocks, filtered.joint.advance(rows[len(rows) - behind :])])
        self.joint, self.shocks = filtered.joint, Window(shocks[-(self._settings.window or 0) :])
        self._follow_baseline()

    def awaits_first_fit(self) -> bool:
        """Whether an asset has come to have enough history, and has not been judged yet."""
        unjudged = np.array(self.parameters.verdicts) == WARMING_VERDICT
        return bool((unjudged & (self.baseline.count >= self._settings.min_history)).any())

    def statuses(self) -> Integers:
        """Each asset's place in STATUSES."""
        verdicts = np.array(self.parameters.verdicts)
        known = self.joint.margins.variance > 0
        statuses = np.where((verdicts == ACCEPTED) & known, OK, FALLBACK)
        statuses[verdicts == WARMING_VERDICT] = WARMING
        statuses[(self.missed > 0) & ~np.isnan(self.prices)] = STALE
        return statuses

    def covariance_status(self) -> int:
        return {ACCEPTED: OK, WARMING_VERDICT: WARMING}.get(self.parameters.covariance_verdict, FALLBACK)

    def outlook(self) -> Outlook:
        margins, window = self.joint.margins, self._settings.window
        return Outlook(
            mean=margins.mean,
            volatility=np.sqrt(np.where(margins.variance > 0, margins.variance, np.nan)),
            eta=margins.coefficients[:, ETA],
            returns=self.returns.last(window),
            shocks=self.shocks.rows,
            baseline_volatility=np.sqrt(self.baseline.variance),
            baseline_shocks=self.baseline_shocks.rows,
        )
