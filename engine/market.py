"""A universe's prices and models, advanced one closed bar at a time."""

import math

import numpy as np

from ..config.durations import DAY_US
from ..config.universe import UniverseSettings
from ..models.arrays import Flags, Floats, Integers
from ..models.covariance.process import Correlation
from ..models.covariance.state import Joint
from ..models.outcomes import STUCK_CHANCE, STUCK_RUN
from ..models.risk.outlook import Outlook
from ..models.volatility.baseline import Baseline
from ..models.volatility.recursion import ETA
from ..models.volatility.state import Margins
from .bars import Bar
from .messages import FALLBACK, OK, STALE, WARMING
from .refit import ACCEPTED, Filtered, Parameters, RefitJob, RefitResult
from .refit import WARMING as WARMING_VERDICT
from .stored import Pending
from .watermark import NEVER
from .window import Window

_LONGEST_CLOSURE_US = 14 * DAY_US


class Market:
    def __init__(self, settings: UniverseSettings) -> None:
        self.settings = settings
        assets = len(settings.symbols)
        self.end_us = NEVER  # of the last bar
        self.bars = -1  # bars of returns: the first bar has none
        self.prices = np.full(assets, np.nan)  # the last known
        self.changes = np.full(assets, np.nan)  # of those in the last bar
        self.moves = np.full(assets, np.nan)  # the last bar's log returns, whole across a gap
        self.missed = np.zeros(assets)  # bars since each last had a price
        self.unchanged = np.zeros(assets)  # the current run of prices equal to the one before
        self.zeros = np.zeros(assets)  # returns of zero that the models have taken in
        self.baseline = Baseline(assets)
        self.returns, self.shocks, self.baseline_shocks = (Window(np.empty((0, assets))) for _ in range(3))
        self.ends = Window(np.empty((0, 1)))  # of the bars in `returns`
        self.parameters = Parameters.unfitted(assets)
        _, a, b, _ = self.parameters.dynamics
        self.joint = Joint(
            Margins(self.parameters.coefficients, np.full(assets, np.nan)),
            Correlation(a, b, True, None, np.zeros(assets * (assets + 1) // 2)),
        )
        self.pending: Pending | None = None

    def vectors(self) -> tuple[Floats, ...]:
        """All the state that is one number for each asset."""
        own = self.prices, self.changes, self.moves, self.missed, self.unchanged, self.zeros
        return *own, self.baseline.average, self.baseline.count, self.joint.margins.variance

    def stuck(self) -> Flags:
        """The assets whose price has been unchanged for too long to believe. To the models they have no price."""
        share = (self.zeros + 1) / (self.baseline.count + 2)
        return (self.unchanged >= STUCK_RUN) & (self.unchanged * np.log(share) < math.log(STUCK_CHANCE))

    def _span(self, end_us: int) -> float:
        """How many bars the step to `end_us` stands for: one, unless it is longer than any market's holiday."""
        elapsed_us = end_us - self.end_us
        if self.bars < 0 or elapsed_us <= _LONGEST_CLOSURE_US:
            return 1.0
        return elapsed_us / self.settings.bar_us * 5 / 7

    def record(self, bar: Bar, keep: int | None = None) -> Floats | None:
        """Take in a bar's prices without stepping the fitted models. Returns its one-bar returns, if it has any."""
        traded = ~np.isnan(bar.prices)
        self.moves = np.log(bar.prices / self.prices)
        self.unchanged = np.where(np.isnan(self.moves), self.unchanged, (self.unchanged + 1) * (self.moves == 0))
        fresh = traded & ~self.stuck()
        spans = self.missed + self._span(bar.end_us)  # a return across k bars has k times the variance
        returns = np.where(fresh, self.moves / np.sqrt(spans), np.nan)
        self.missed = np.where(fresh, 0.0, spans)
        self.zeros += returns == 0
        before, self.prices = self.prices, np.where(traded, bar.prices, self.prices)
        self.changes = self.prices - before
        self.end_us, self.bars = bar.end_us, self.bars + 1
        if self.bars == 0:
            return None
        window = self.settings.window
        keep = keep or (window and window + self._since_refit())
        self.returns.append(returns, keep)
        self.ends.append(np.array([bar.end_us]), keep)
        self.baseline_shocks.append(self.baseline.update(returns), window)
        return returns

    def advance(self, bar: Bar, result: RefitResult | None = None) -> None:
        """Close `bar`. The pending refit's `result`, if given, is in force for the forecast that follows."""
        returns = self.record(bar)
        if returns is not None and not (result and result.filtered):
            self.shocks.append(self.joint.advance(returns[None])[0], self.settings.window)
        if result is not None:
            self.take_over(result)
        self._follow_baseline()

    def _follow_baseline(self) -> None:
        np.copyto(self.joint.margins.variance, self.baseline.variance, where=~self.parameters.fitted)

    def _since_refit(self) -> int:
        return self.bars - self.pending.bars if self.pending else 0

    def begin_refit(self, delay_bars: int | None) -> None:
        eligible = self.baseline.count >= self.settings.min_history
        takes_over = None if delay_bars is None else self.bars + delay_bars
        self.pending = Pending(self.bars, self.end_us, takes_over, eligible.tolist(), self.stuck().tolist())

    def refit_job(self) -> RefitJob:
        """The pending refit. Bars that closed since it began do not change it."""
        assert self.pending is not None
        rows = self.returns.rows
        window = rows[: len(rows) - self._since_refit()][-(self.settings.window or 0) :]
        return RefitJob(
            self.settings, window, np.array(self.pending.eligible), np.array(self.pending.stuck), self.parameters
        )

    def take_over(self, result: RefitResult) -> None:
        self.parameters = result.parameters
        if result.filtered is not None:
            self.adopt(result.filtered, self._since_refit())
        self.pending = None

    def adopt(self, filtered: Filtered, behind: int) -> None:
        """Run on from `filtered`, once it has caught up on the last `behind` bars."""
        rows = self.returns.rows
        shocks = np.vstack([filtered.shocks, filtered.joint.advance(rows[len(rows) - behind :])])
        self.joint, self.shocks = filtered.joint, Window(shocks[-(self.settings.window or 0) :])
        self._follow_baseline()

    def awaits_first_fit(self) -> bool:
        """Whether an asset has come to have enough history, and has not been judged yet."""
        unjudged = np.array(self.parameters.verdicts) == WARMING_VERDICT
        return bool((unjudged & (self.baseline.count >= self.settings.min_history)).any())

    def statuses(self) -> Integers:
        """Each asset's place in STATUSES."""
        verdicts = np.array(self.parameters.verdicts)
        known = self.joint.margins.variance > 0
        statuses = np.where((verdicts == ACCEPTED) & known, OK, FALLBACK)
        statuses[verdicts == WARMING_VERDICT] = WARMING
        refused_as_stuck = (statuses == FALLBACK) & (self.moves == 0)
        statuses[(self.missed > 0) & ~np.isnan(self.prices) & ~refused_as_stuck] = STALE
        return statuses

    def covariance_status(self) -> int:
        return {ACCEPTED: OK, WARMING_VERDICT: WARMING}.get(self.parameters.covariance_verdict, FALLBACK)

    def outlook(self) -> Outlook:
        margins, window = self.joint.margins, self.settings.window
        return Outlook(
            mean=margins.mean,
            volatility=np.sqrt(np.where(margins.variance > 0, margins.variance, np.nan)),
            eta=margins.coefficients[:, ETA],
            returns=self.returns.last(window),
            shocks=self.shocks.last(window),
            baseline_volatility=np.sqrt(self.baseline.variance),
            baseline_shocks=self.baseline_shocks.last(window),
        )
