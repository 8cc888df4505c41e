"""Judging backtests' tracks side by side, on the bars that all of them forecast. The first is the one to beat."""

from typing import Any

import numpy as np

from ..models import judging
from ..models.arrays import Floats
from ..models.judging.coverage import pinball
from ..models.judging.losses import qlike
from .desk.limits import RECORD_BARS
from .track import Series, Track

LEVEL = 0.05
Scores = dict[str, Any]


def score(tracks: list[Track], proxy: Floats | None) -> list[Scores]:
    """For each track: `assets`, `portfolios` and `covariance`. `proxy` is shaped as the assets' outcomes are."""
    found: list[Scores] = [{"assets": None, "portfolios": None, "covariance": each} for each in _covariances(tracks)]
    for kind in ["assets"] + ["portfolios"] * bool(tracks[0].settings.portfolios):
        series = [track.series(kind) for track in tracks]
        judged = np.all([each.judged for each in series], axis=0)
        variance = series[0].outcome ** 2 if proxy is None or kind != "assets" else proxy
        for scores, own in zip(found, series, strict=True):
            each = {
                name: _series(own, series[0], i, np.flatnonzero(judged[:, i]), variance, tracks[0].settings.confidence)
                for i, name in enumerate(own.names)
                if judged[:, i].any()
            }
            scores[kind] = {"summary": _summary(list(each.values())), "series": each} if each else None
    return found


def _series(own: Series, first: Series, i: int, bars: np.ndarray, proxy: Floats, confidence: list[float]) -> Scores:
    outcome, risk = own.outcome[bars, i], []
    for level, (value_at_risk, shortfall) in enumerate(own.risk[bars, i].transpose(1, 2, 0)):
        given, hits = (outcome, value_at_risk, confidence[level]), -outcome > value_at_risk
        ours, theirs = pinball(*given), pinball(outcome, first.risk[bars, i, level, 0], confidence[level])
        independence, conditional = judging.christoffersen(*given)
        tests = {
            "kupiec": judging.kupiec(*given),
            "independence": independence,
            "conditional_coverage": conditional,
            "dynamic_quantile": judging.dynamic_quantile(*given),
            "shortfall": judging.shortfall_test(outcome, value_at_risk, shortfall),
            "diebold_mariano": judging.diebold_mariano(ours, theirs),
        }
        recent = hits[-RECORD_BARS:]
        risk.append(
            {"confidence": confidence[level], "exceptions": int(hits.sum()), "rate": float(hits.mean())}
            | {"traffic_light": judging.traffic_light(int(recent.sum()), len(recent), confidence[level])}
            | judging.risk_losses(*given)
            | {"pinball_ratio": _ratio(ours.sum(), theirs.sum())}
            | {"shortfall_ratio": _ratio(shortfall[hits].sum(), -outcome[hits].sum())}
            | {name: test._asdict() for name, test in tests.items()}
        )
    bars = bars[~np.isnan(proxy[bars, i])]
    variance = _variance(proxy[bars, i], own.variance[bars, i], first.variance[bars, i]) if len(bars) else None
    return {"bars": len(outcome), "risk": risk, "variance": variance}


def _variance(proxy: Floats, ours: Floats, theirs: Floats) -> Scores:
    regression = judging.mincer_zarnowitz(proxy, ours)
    return judging.variance_losses(proxy, ours) | {
        "mincer_zarnowitz": regression | {"test": regression["test"]._asdict()},
        "diebold_mariano": judging.diebold_mariano(qlike(proxy, ours), qlike(proxy, theirs))._asdict(),
        "encompassing": judging.encompassing(proxy, theirs, ours)[1]._asdict(),
    }


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else np.nan


def _mean(values: list[float]) -> float:
    known = [each for each in values if not np.isnan(each)]
    return float(np.mean(known)) if known else np.nan


def _summary(series: list[Scores]) -> Scores:
    """Ratios and losses are means over the series."""
    risk = [
        {
            "confidence": levels[0]["confidence"],
            "rate": sum(each["exceptions"] for each in levels) / sum(each["bars"] for each in series),
            "passed": sum(each["kupiec"]["p_value"] >= LEVEL for each in levels),
            **{name: _mean([each[name] for each in levels]) for name in ("pinball_ratio", "shortfall_ratio")},
        }
        for levels in zip(*(each["risk"] for each in series), strict=True)
    ]
    losses = [each["variance"]["qlike"] for each in series if each["variance"]]
    return {"count": len(series), "qlike": _mean(losses), "risk": risk}


def _covariances(tracks: list[Track]) -> list[Scores | None]:
    """Mean losses, and the realised volatility of portfolios that each bar's matrix chose."""
    common = np.all([~np.isnan(track.joint("frobenius")) for track in tracks], axis=0)

    def scores(track: Track) -> Scores:
        losses = {name: _mean(track.joint(name)[common].tolist()) for name in ("frobenius", "qlike")}
        books = ("minimum_variance", "equal_weights", "hedged", "unhedged")
        volatility = {name: _mean((track.joint(name)[common] ** 2).tolist()) ** 0.5 for name in books}
        return {"bars": int(common.sum()), **losses, "realised_volatility": volatility}

    return [scores(track) if common.any() else None for track in tracks]
