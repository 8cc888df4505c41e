"""Judging backtests side by side, on the bars that all of them forecast. The first is the one to beat."""

from typing import Any

import numpy as np

from ...models import judging
from ...models.arrays import Flags, Floats, Integers
from ...models.judging.coverage import pinball, with_rounding
from ...models.judging.losses import qlike
from ...models.risk.outlook import EXPECTED_SHORTFALL, VALUE_AT_RISK
from ..portfolio.exceptions import RECORD_BARS
from .record import BacktestRecord, Series, SeriesKind

_SIGNIFICANCE = 0.05
_CHOSEN_PORTFOLIOS = ("minimum_variance", "equal_weights", "hedged", "unhedged")
Scores = dict[str, Any]  # as the report has them in JSON


def judged_by_all(records: list[BacktestRecord], kind: SeriesKind) -> Flags:
    """Closes by series."""
    return np.all([record.series[kind].judged for record in records], axis=0)


def score(records: list[BacktestRecord], proxy: Floats | None) -> list[Scores]:
    """For each record: `assets`, `portfolios` and `covariance`.

    `proxy` stands for the assets' true variances, and is shaped as their outcomes are. None is the squared outcome.
    """
    found: list[Scores] = [{"assets": None, "portfolios": None} for _ in records]
    confidence = records[0].settings.confidence
    for kind, baseline in records[0].series.items():
        judged = judged_by_all(records, kind)
        true_variance = proxy if proxy is not None and kind == "assets" else baseline.outcome**2
        for scores, record in zip(found, records, strict=True):
            by_name = {}
            for column, name in enumerate(baseline.names):
                bars = np.flatnonzero(judged[:, column])
                if len(bars):
                    by_name[name] = _score_series(
                        record.series[kind], baseline, column, bars, true_variance, confidence
                    )
                    if kind == "portfolios" and name in record.notes:
                        by_name[name]["notes"] = record.notes[name]
            if by_name:
                parents = record.settings.hierarchy().parents if kind == "portfolios" else []
                books = [each for name, each in by_name.items() if name not in parents]  # or they would count twice
                scores[kind] = {"summary": _summary(books or list(by_name.values())), "series": by_name}

    has_all_covariances = np.all([~np.isnan(record.covariance_score("frobenius")) for record in records], axis=0)
    for scores, record in zip(found, records, strict=True):
        scores["covariance"] = _score_covariance(record, has_all_covariances) if has_all_covariances.any() else None
    return found


def _score_series(
    series: Series, baseline: Series, column: int, bars: Integers, true_variance: Floats, confidence: list[float]
) -> Scores:
    outcome = series.outcome[bars, column]
    risk = [
        _score_level(outcome, series.risk[bars, column, level], baseline.risk[bars, column, level], each)
        for level, each in enumerate(confidence)
    ]
    bars_with_proxy = bars[~np.isnan(true_variance[bars, column])]
    variance = None
    if len(bars_with_proxy):
        cells = bars_with_proxy, column
        variance = _score_variance(true_variance[cells], series.variance[cells], baseline.variance[cells])
    return {"bars": len(outcome), "risk": risk, "variance": variance}


def _score_level(outcome: Floats, risk: Floats, baseline_risk: Floats, confidence: float) -> Scores:
    """`risk` is bars by (VaR, ES)."""
    value_at_risk = risk[:, VALUE_AT_RISK]
    expected_shortfall = risk[:, EXPECTED_SHORTFALL]
    is_exception = -outcome > with_rounding(value_at_risk)
    recent = is_exception[-RECORD_BARS:]
    losses = pinball(outcome, value_at_risk, confidence)
    baseline_losses = pinball(outcome, baseline_risk[:, VALUE_AT_RISK], confidence)
    independence, conditional_coverage = judging.christoffersen(outcome, value_at_risk, confidence)
    return {
        "confidence": confidence,
        "exceptions": int(is_exception.sum()),
        "rate": float(is_exception.mean()),
        "traffic_light": judging.traffic_light(int(recent.sum()), len(recent), confidence),
        **judging.risk_losses(outcome, value_at_risk, confidence),
        "pinball_ratio": _ratio(losses.sum(), baseline_losses.sum()),
        "shortfall_ratio": _ratio(expected_shortfall[is_exception].sum(), -outcome[is_exception].sum()),
        "kupiec": judging.kupiec(outcome, value_at_risk, confidence)._asdict(),
        "independence": independence._asdict(),
        "conditional_coverage": conditional_coverage._asdict(),
        "dynamic_quantile": judging.dynamic_quantile(outcome, value_at_risk, confidence)._asdict(),
        "shortfall": judging.shortfall_test(outcome, value_at_risk, expected_shortfall)._asdict(),
        "diebold_mariano": judging.diebold_mariano(losses, baseline_losses)._asdict(),
    }


def _score_variance(proxy: Floats, variance: Floats, baseline: Floats) -> Scores:
    regression = judging.mincer_zarnowitz(proxy, variance)
    _, adds_to_baseline = judging.encompassing(proxy, baseline, variance)
    return {
        **judging.variance_losses(proxy, variance),
        "mincer_zarnowitz": regression | {"test": regression["test"]._asdict()},
        "diebold_mariano": judging.diebold_mariano(qlike(proxy, variance), qlike(proxy, baseline))._asdict(),
        "encompassing": adds_to_baseline._asdict(),
    }


def _score_covariance(record: BacktestRecord, closes: Flags) -> Scores:
    """Mean losses, and the realised volatility of portfolios that each bar's matrix chose."""

    def mean_square(name: str) -> float:
        return _mean((record.covariance_score(name)[closes] ** 2).tolist())

    return {
        "bars": int(closes.sum()),
        "frobenius": _mean(record.covariance_score("frobenius")[closes].tolist()),
        "qlike": _mean(record.covariance_score("qlike")[closes].tolist()),
        "realised_volatility": {name: mean_square(name) ** 0.5 for name in _CHOSEN_PORTFOLIOS},
    }


def _summary(series: list[Scores]) -> Scores:
    """Ratios and losses are means over the series."""
    bars = sum(each["bars"] for each in series)
    risk = []
    for of_level in zip(*(each["risk"] for each in series), strict=True):
        summary = {
            "confidence": of_level[0]["confidence"],
            "rate": sum(each["exceptions"] for each in of_level) / bars,
            "passed": sum(each["kupiec"]["p_value"] >= _SIGNIFICANCE for each in of_level),
            "pinball_ratio": _mean([each["pinball_ratio"] for each in of_level]),
            "shortfall_ratio": _mean([each["shortfall_ratio"] for each in of_level]),
        }
        risk.append(summary)
    losses = [each["variance"]["qlike"] for each in series if each["variance"]]
    return {"count": len(series), "qlike": _mean(losses), "risk": risk}


def _ratio(numerator: float | np.floating, denominator: float | np.floating) -> float:
    return float(numerator / denominator) if denominator else np.nan


def _mean(values: list[float]) -> float:
    """Of those that are known."""
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else np.nan
