"""Fits and daily refits against scivol and multigarch, by the public calls, on real returns."""

import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import multigarch
import numpy as np
import pandas as pd
import scivol
from arch import arch_model
from arch.data import nasdaq, sp500

from tests.support.plain import Plain, log_density
from tests.support.series import plain_correlations, simulate_dcc
from volstream.models import fit_covariance, fit_volatility, walk_forward

from .timing import Row, median_seconds

INDICES = [100 * np.diff(np.log(index.load()["Adj Close"].to_numpy())) for index in (sp500, nasdaq)]
WINDOWS = [series[start : start + 1000].copy() for series in INDICES for start in range(0, len(series) - 999, 250)]
DAYS = 250
SCIVOL = {
    "garch": lambda: scivol.GARCH(1, 1) + scivol.Normal(),
    "gjr": lambda: scivol.GJRGARCH(1, 1) + scivol.StudentT(),
    "egarch": lambda: scivol.EGARCH(1, 1) + scivol.StudentT(),
}
DISTRIBUTIONS = {"garch": "normal", "gjr": "t", "egarch": "t"}


def by_multigarch(model: str, returns: np.ndarray) -> multigarch.GARCH:
    return multigarch.GARCH(o=int(model == "gjr"), dist=DISTRIBUTIONS[model]).fit(returns)


def by_arch(returns: np.ndarray) -> object:
    return arch_model(returns, mean="Zero").fit(disp="off")


def estimates(fit: object) -> list[float]:
    if isinstance(fit, multigarch.GARCH):
        return [fit.omega, *fit.alpha, *fit.gamma, *fit.beta, *filter(None, [fit.nu])]
    return list(fit.params)


def plain_loglik(model: str, params: dict[str, float], returns: np.ndarray) -> float:
    """Each package starts its filter in its own way, so all estimates are scored by this one likelihood."""
    plain = Plain(model, params, returns)
    e, s = np.array([plain.step(value) for value in returns]).T
    return float(np.sum(log_density(DISTRIBUTIONS[model], params, e / s) - np.log(s)))


def single(job: str, model: str, name: str, peer: Callable[[np.ndarray], object], aim: float) -> Row:
    fits = {"ours": lambda returns: fit_volatility(returns, model, distribution=DISTRIBUTIONS[model]), name: peer}
    seconds = median_seconds({key: lambda fit=fit: [fit(each) for each in WINDOWS] for key, fit in fits.items()}, 5)
    leads = []
    for returns in WINDOWS:
        ours, found = fits["ours"](returns).params, estimates(peer(returns))
        theirs = dict(zip(ours, found, strict=True))
        leads.append(plain_loglik(model, ours, returns) - plain_loglik(model, theirs, returns))
    lower = sum(lead < -1e-4 for lead in leads)
    note = f"likelihood {min(leads):+.2f} to {max(leads):+.2f}; lower on {lower} of {len(leads)}"
    return Row(job, seconds["ours"] / len(WINDOWS), name, seconds[name] / len(WINDOWS), aim, note)


def daily(job: str, model: str) -> Row:
    """Each day's fit and its one-step forecast, through 2008. multigarch cannot be warm-started."""
    returns, found = INDICES[0][1262 : 1262 + 1001 + DAYS], {}
    windows = [returns[day : day + 1000] for day in range(DAYS)]

    def ours() -> None:
        found["ours"] = walk_forward(returns, model, distribution=DISTRIBUTIONS[model], every_bars=1).variance[1001:]

    def with_scivol() -> None:
        last = None
        for window in windows:
            fit = SCIVOL[model]().fit(window, initial_params=last)
            last, _ = fit.params, fit.forecast(1)

    def with_multigarch() -> None:
        found["theirs"] = [by_multigarch(model, window).forecast(1)[0] for window in windows]

    seconds = median_seconds({"ours": ours, "scivol": with_scivol, "multigarch": with_multigarch}, 5)
    peer = min(["scivol", "multigarch"], key=seconds.__getitem__)
    apart = np.median(np.abs(found["ours"][:-1] / found["theirs"][1:] - 1))
    return Row(job, seconds["ours"] / DAYS, peer, seconds[peer] / DAYS, 15, f"a day; forecasts {apart:.1%} apart")


def pair_loglik(z: np.ndarray, a: float, b: float) -> float:
    matrices = plain_correlations(z, a, b)[:-1]
    return -0.5 * float(
        np.linalg.slogdet(matrices)[1].sum() + np.sum(z * np.linalg.solve(matrices, z[..., None])[..., 0])
    )


def dcc(job: str, returns: np.ndarray, likelihood: str, aim: float) -> Row:
    """Both stages, and the next bar's matrix. The second stage's estimates are scored on our shocks."""
    found = {}

    def ours() -> None:
        found["ours"] = fit = fit_covariance(returns, volatility="garch", distribution="normal", likelihood=likelihood)
        fit.state().covariance()

    def theirs() -> None:
        model = multigarch.DCC(n_jobs=1, low_memory=True, method="full" if likelihood == "full" else "cl")
        found["theirs"] = model.fit(returns)
        model.forecast(1)

    seconds, fit, peer = median_seconds({"ours": ours, "theirs": theirs}, 3), found["ours"], found["theirs"]
    z = returns / np.sqrt(np.array([margin.conditional_variance for margin in fit.margins]).T)
    parts = [z] if likelihood == "full" else [z[:, i : i + 2] for i in range(z.shape[1] - 1)]
    lead = sum(pair_loglik(part, *fit.params.values()) - pair_loglik(part, peer.a, peer.b) for part in parts) / len(
        parts
    )
    return Row(job, seconds["ours"], "multigarch", seconds["theirs"], aim, f"likelihood {lead:+.3f}")


def clustered(shocks: np.ndarray) -> np.ndarray:
    """GARCH returns from those shocks."""
    returns, variance = np.empty(shocks.shape), np.ones(shocks.shape[1])
    for t, z in enumerate(shocks):
        returns[t] = np.sqrt(variance) * z
        variance = 0.02 + 0.07 * returns[t] ** 2 + 0.91 * variance
    return returns


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore")
    yield single("GARCH-normal fit, 1000 returns", "garch", "scivol", lambda each: SCIVOL["garch"]().fit(each), 8)
    yield single("GARCH-normal fit, 1000 returns", "garch", "arch", by_arch, 50)
    yield single("GJR-t fit, 1000 returns", "gjr", "multigarch", lambda each: by_multigarch("gjr", each), 5)
    yield single("EGARCH-t fit, 1000 returns", "egarch", "scivol", lambda each: SCIVOL["egarch"]().fit(each), 4)
    yield daily("Backtest refitted daily, GARCH", "garch")
    yield daily("Backtest refitted daily, GJR-t", "gjr")
    wide = clustered(100 * simulate_dcc(2000, 500, 0.02, 0.95, 8))
    yield dcc("DCC, both stages, 500 simulated assets, 2000 bars", wide, "composite", 15)
    if data := os.environ.get("VOLSTREAM_REFERENCE_DATA"):
        dow = pd.read_csv(Path(data, "daily", "dji30ret.csv.gz"), index_col=0).to_numpy()[-2000:, :20]
        yield dcc("DCC by full likelihood, 20 Dow stocks, 2000 bars", 100 * dow, "full", 3)
    else:
        yield dcc("DCC by full likelihood, 20 simulated assets, 2000 bars", wide[:, :20].copy(), "full", 3)
