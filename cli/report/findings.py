"""What a backtest's statistics allow one to say of each portfolio and asset. `verdict.py` puts it in words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from ...models import judging
from ...models.arrays import Flags, Floats
from ...models.judging.coverage import with_rounding
from ...models.risk.outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK

SIGNIFICANCE = 0.05
BUNCH_BARS = 5
RECENT_BARS = 250
FEWEST_EXPECTED = 5  # exceptions, for a series to pass
_RULED_OUT_RATE = 2  # a pass also needs this many times the promised rate to be ruled out
_LARGE_SHORTFALL_RATIO = 1.25  # one huge loss can give this without being significant, since it widens the error too
_MOST_LEFT_OUT = 1 / 3
_MOST_BARS_SINCE_JUDGED = 20
_LEAST_BOOTSTRAP_P = 0.0005  # the ES test's resamples can give no less

Fault = Literal["too often", "too seldom", "lately", "bunches", "when low", "when high", "shortfall"]
Hint = Literal["Kupiec's", "Christoffersen's", "the dynamic quantile"]


class Grade(IntEnum):
    """From the worst to the best."""

    FAILS = 0
    NOT_JUDGED = 1
    TOO_CAUTIOUS = 2
    WATCH = 3
    TOO_FEW = 4
    PASSES = 5


class Absent(NamedTuple):
    """The times at which no symbol had a price, and so there was no bar to judge."""

    missing_bars: Mapping[int, int] = {}  # by the close before them
    holidays: Sequence[str] = ()  # the dates that were taken for such, with no calendar to say so
    holiday_bars: int = 0  # that those would have had


class Forecasts(NamedTuple):
    """One model's forecasts for one series, at every close of the backtest, each beside what followed."""

    name: str
    bar_names: Sequence[str]  # of the bars that followed
    outcome: Floats  # a gain; NaN if there was none
    risk: Floats  # closes by levels by (VaR, ES)
    is_judged: Flags
    unpriced: dict[str, int] = {}  # by holding: the judged closes whose figures left it out
    absent: Absent = Absent()


@dataclass
class Check:
    """One test, with the count that it saw and the count that a right model would give."""

    fault: Fault
    confidence: float
    p_value: float
    seen: float
    expected: float
    is_beyond_chance: bool = False  # once all the tests that were made beside it are allowed for

    @property
    def is_sign(self) -> bool:
        """Whether it rejects on its own."""
        return self.p_value < SIGNIFICANCE


class Tally(NamedTuple):
    """A series' exceptions at one confidence level."""

    confidence: float
    exceptions: int
    expected: float
    highest_rate: float  # that the count leaves possible, with 95% confidence
    shortfall_ratio: float  # the losses beyond VaR over their ES; NaN if there were none

    @property
    def is_enough(self) -> bool:
        is_narrow = self.highest_rate < _RULED_OUT_RATE * (1 - self.confidence)
        return is_narrow and round(self.expected, 6) >= FEWEST_EXPECTED


class WorstLoss(NamedTuple):
    """The exception that went furthest beyond its VaR."""

    bar: str
    multiple: float  # of that VaR


@dataclass
class Finding:
    """All that is known of one model on one series. Its grade is final once `find` has seen the other series."""

    name: str
    bars: int
    left_out: list[str]  # the bars that were not judged
    unpriced: dict[str, int]
    absent: Absent
    tallies: list[Tally] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    # The rest are of the last level, as the report's tables are.
    exceptions_left_out: int = 0
    worst: WorstLoss | None = None
    hints: dict[Hint, float] = field(default_factory=dict)  # the tables' tests that reject, with their p-values
    traffic_light: str = "green"
    recent_exceptions: int = 0
    is_too_often_with_left_out: bool = False
    bars_since_judged: int = 0  # at the end

    @property
    def missing_bars(self) -> int:
        return sum(self.absent.missing_bars.values())

    @property
    def bars_not_judged(self) -> int:
        return len(self.left_out) + self.missing_bars + self.absent.holiday_bars

    @property
    def is_much_left_out(self) -> bool:
        return self.bars_not_judged > _MOST_LEFT_OUT * (self.bars + self.bars_not_judged)

    @property
    def is_out_of_date(self) -> bool:
        return self.bars_since_judged > _MOST_BARS_SINCE_JUDGED

    @property
    def has_large_shortfall(self) -> bool:
        return any(tally.shortfall_ratio > _LARGE_SHORTFALL_RATIO for tally in self.tallies)

    @property
    def has_enough_bars(self) -> bool:
        tested_levels = {check.confidence for check in self.checks if check.fault == "shortfall"}
        return all(tally.is_enough and tally.confidence in tested_levels for tally in self.tallies)

    @property
    def grade(self) -> Grade:
        if not self.bars:
            return Grade.NOT_JUDGED
        faults = {check.fault for check in self.checks if check.is_beyond_chance}
        if faults - {"too seldom"} or self.traffic_light == "red":
            return Grade.FAILS
        is_partial = self.is_much_left_out or self.is_out_of_date or self.unpriced or self.is_too_often_with_left_out
        if is_partial:
            return Grade.WATCH
        if faults:
            return Grade.TOO_CAUTIOUS
        has_signs = any(check.is_sign for check in self.checks) or self.hints or self.traffic_light != "green"
        if has_signs or self.has_large_shortfall:
            return Grade.WATCH
        return Grade.PASSES if self.has_enough_bars else Grade.TOO_FEW

    @property
    def least_p_value(self) -> float:
        return min((check.p_value for check in self.checks), default=1.0)


def find(all_forecasts: Sequence[Forecasts], confidence: Sequence[float]) -> list[Finding]:
    """Worst first. By Holm's rule, right forecasts have a chance of at most 5% that any check is beyond chance."""
    findings = [_finding(forecasts, confidence) for forecasts in all_forecasts]
    checks = sorted((check for finding in findings for check in finding.checks), key=lambda check: check.p_value)
    for rank, check in enumerate(checks):
        if check.p_value * (len(checks) - rank) >= SIGNIFICANCE:
            break
        check.is_beyond_chance = True
    return sorted(findings, key=lambda finding: (finding.grade, finding.least_p_value))


def _finding(forecasts: Forecasts, confidence: Sequence[float]) -> Finding:
    is_judged = forecasts.is_judged
    bars = int(is_judged.sum())
    left_out = [forecasts.bar_names[close] for close in np.flatnonzero(~is_judged).tolist()]
    finding = Finding(forecasts.name, bars, left_out, forecasts.unpriced, forecasts.absent)
    is_beyond = -forecasts.outcome[:, None] > with_rounding(forecasts.risk[:, :, VALUE_AT_RISK])
    finding.exceptions_left_out = int(is_beyond[~is_judged, -1].sum())
    if not bars:
        return finding

    last_judged = int(np.flatnonzero(is_judged)[-1])
    missing_since = sum(count for close, count in forecasts.absent.missing_bars.items() if close > last_judged)
    finding.bars_since_judged = len(is_judged) - 1 - last_judged + missing_since
    outcome = forecasts.outcome[is_judged]
    for level, each in enumerate(confidence):
        risk = forecasts.risk[is_judged, level]
        is_exception = is_beyond[is_judged, level]
        tally = _tally(outcome, risk, is_exception, each)
        finding.tallies.append(tally)
        finding.checks += _count_checks(is_exception, each)
        finding.checks += _timing_checks(is_exception, risk[:, VALUE_AT_RISK], each)
        finding.checks += _shortfall_checks(outcome, risk, tally)

    last = confidence[-1]
    finding.worst = _worst_loss(forecasts, is_beyond[:, -1])
    recent = is_beyond[is_judged, -1][-RECENT_BARS:]
    finding.recent_exceptions = int(recent.sum())
    finding.traffic_light = judging.traffic_light(finding.recent_exceptions, len(recent), last)
    finding.hints = _hints(outcome, forecasts.risk[is_judged, -1, VALUE_AT_RISK], last)
    if finding.exceptions_left_out:
        has_both = ~np.isnan(forecasts.outcome + forecasts.risk[:, -1, VALUE_AT_RISK])
        pooled = _chance_of_as_many(int(is_beyond[:, -1].sum()), int(has_both.sum()), 1 - last)
        finding.is_too_often_with_left_out = pooled < SIGNIFICANCE
    return finding


def _worst_loss(forecasts: Forecasts, is_exception: Flags) -> WorstLoss | None:
    """Whether or not its bar was judged."""
    value_at_risk = forecasts.risk[:, -1, VALUE_AT_RISK]
    closes = np.flatnonzero(is_exception & (value_at_risk > 0))
    if not len(closes):
        return None
    multiples = -forecasts.outcome[closes] / value_at_risk[closes]
    return WorstLoss(forecasts.bar_names[int(closes[multiples.argmax()])], float(multiples.max()))


def _tally(outcome: Floats, risk: Floats, is_exception: Flags, confidence: float) -> Tally:
    bars = len(outcome)
    count = int(is_exception.sum())
    highest_rate = 1.0 if count == bars else float(stats.beta.ppf(1 - SIGNIFICANCE, count + 1, bars - count))
    shortfall = float(risk[is_exception, EXPECTED_SHORTFALL].sum())
    ratio = -float(outcome[is_exception].sum()) / shortfall if shortfall > 0 else math.nan
    return Tally(confidence, count, bars * (1 - confidence), highest_rate, ratio)


def _chance_of_as_many(count: int, trials: int, chance: float) -> float:
    return float(stats.binom.sf(count - 1, trials, chance))


def _count_checks(is_exception: Flags, confidence: float) -> list[Check]:
    """Exact binomial tests: two-sided over all the bars, and of too many in the last of them."""
    bars = len(is_exception)
    count = int(is_exception.sum())
    rate = 1 - confidence
    too_often = _chance_of_as_many(count, bars, rate)
    too_seldom = float(stats.binom.cdf(count, bars, rate))
    fault = "too often" if count > bars * rate else "too seldom"
    checks = [Check(fault, confidence, min(2 * min(too_often, too_seldom), 1.0), count, bars * rate)]
    if bars > RECENT_BARS:
        recent = int(is_exception[-RECENT_BARS:].sum())
        p_value = _chance_of_as_many(recent, RECENT_BARS, rate)
        checks.append(Check("lately", confidence, p_value, recent, RECENT_BARS * rate))
    return checks


def _timing_checks(is_exception: Flags, value_at_risk: Floats, confidence: float) -> list[Check]:
    """Whether the exceptions, however many, fell on bars at random. Unlike the tables' tests, these hold for a few."""
    places = np.flatnonzero(is_exception).tolist()
    bars = len(is_exception)
    count = len(places)
    if count < 2:
        return []
    close_count = sum(later - earlier <= BUNCH_BARS for earlier, later in pairwise(places))
    chance_of_close = 1 - (1 - count / bars) ** BUNCH_BARS
    p_value = _chance_of_as_many(close_count, count - 1, chance_of_close)
    checks = [Check("bunches", confidence, p_value, close_count, (count - 1) * chance_of_close)]

    is_low = value_at_risk < np.median(value_at_risk)
    if is_low.any():
        when_low = int(is_exception[is_low].sum())
        draws = bars, int(is_low.sum()), count
        expected = count * float(is_low.mean())
        one_sided = min(stats.hypergeom.sf(when_low - 1, *draws), stats.hypergeom.cdf(when_low, *draws))
        p_value = min(2 * float(one_sided), 1.0)
        if when_low > expected:
            checks.append(Check("when low", confidence, p_value, when_low, expected))
        else:
            checks.append(Check("when high", confidence, p_value, count - when_low, count - expected))
    return checks


def _shortfall_checks(outcome: Floats, risk: Floats, tally: Tally) -> list[Check]:
    statistic = judging.shortfall_test(outcome, risk[:, VALUE_AT_RISK], risk[:, EXPECTED_SHORTFALL])
    p_value = statistic.p_value
    if math.isnan(p_value):
        return []
    if p_value <= _LEAST_BOOTSTRAP_P:  # or among a hundred tests it could never be beyond chance
        p_value = min(p_value, float(stats.t.sf(statistic.value, tally.exceptions - 1)))
    return [Check("shortfall", tally.confidence, p_value, tally.shortfall_ratio, 1.0)]


def _hints(outcome: Floats, value_at_risk: Floats, confidence: float) -> dict[Hint, float]:
    """These tests are asymptotic, so their smallest p-values cannot be trusted. They bar a pass, and fail nothing."""
    p_values: dict[Hint, float] = {
        "Kupiec's": judging.kupiec(outcome, value_at_risk, confidence).p_value,
        "Christoffersen's": judging.christoffersen(outcome, value_at_risk, confidence)[0].p_value,
        "the dynamic quantile": judging.dynamic_quantile(outcome, value_at_risk, confidence).p_value,
    }
    return {name: p_value for name, p_value in p_values.items() if p_value < SIGNIFICANCE}
