"""A universe's prices and models, advanced one closed bar at a time."""

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Floats, Integers
from ..models.covariance.correlation.process import CorrelationProcess
from ..models.covariance.correlation.state import Correlated
from ..models.covariance.joint import Joint
from ..models.covariance.parameters import ewma_dynamics
from ..models.names import RISKMETRICS_DECAY
from ..models.volatility.baseline import Baseline
from ..models.volatility.state import Margins
from .bars import Bar
from .messages import FALLBACK, NONPOSITIVE, OK, STALE, WARMING
from .refit import ACCEPTED, Filtered, Parameters, RefitJob, RefitResult
from .refit import WARMING as WARMING_VERDICT
from .stored import Pending
from .tape import Tape
from .window import Window


def unfitted_joint(assets: int) -> Correlated:
    correlation = CorrelationProcess(ewma_dynamics(RISKMETRICS_DECAY), None, np.zeros(assets * (assets + 1) // 2))
    return Correlated(Margins(Parameters.unfitted(assets).members, np.full(assets, np.nan)), correlation)


class Market:
    def __init__(self, settings: UniverseSettings) -> None:
        self.settings = settings
        assets = len(settings.symbols)
        self.tape = Tape(settings)
        self.bars = -1  # bars of returns: the first bar has none
        self.baseline = Baseline(assets, settings.method == "robust")
        self.returns, self.shocks, self.baseline_shocks = (Window(np.empty((0, assets))) for _ in range(3))
        self.ends = Window(np.empty((0, 1)))  # of the bars in `returns`
        self.parameters = Parameters.unfitted(assets)
        self.joint: Joint = unfitted_joint(assets)
        self.pending: Pending | None = None

    def vectors(self) -> tuple[Floats, ...]:
        """All the state that is one number for each asset."""
        own = [getattr(self.tape, name) for name in Tape.VECTORS]
        return *own, *self.baseline.table, self.joint.margins.variance

    @property
    def end_us(self) -> int:
        return self.tape.end_us

    def record(self, bar: Bar, keep: int | None = None) -> Floats | None:
        """Take in a bar's prices without stepping the fitted models. Returns its one-bar returns, if it has any."""
        returns, self.bars = self.tape.record(bar), self.bars + 1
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
        self.pending = Pending(self.bars, self.end_us, takes_over, eligible.tolist(), self.tape.stuck().tolist())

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
        refused_as_stuck = (statuses == FALLBACK) & (self.tape.moves == 0)
        statuses[(self.tape.quiet > 0) & ~np.isnan(self.tape.prices) & ~refused_as_stuck] = STALE
        statuses[self.tape.nonpositive()] = NONPOSITIVE
        return statuses

    def covariance_status(self) -> int:
        return {ACCEPTED: OK, WARMING_VERDICT: WARMING}.get(self.parameters.covariance_verdict, FALLBACK)
