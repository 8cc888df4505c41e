"""How good our optima are: against arch on the 30 Dow stocks, and on 452 stocks with unadjusted splits."""

import os
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import ConstantVariance, EWMAVariance

from tests.support.plain import Plain, log_density
from volstream.models import FitError, fit_volatility

PEERS = {
    "constant": {},
    "ewma(estimated)": {},
    "arch(3)": {"vol": "ARCH", "p": 3},
    "garch": {},
    "garch(2,2)": {"p": 2, "q": 2},
    "gjr": {"o": 1},
    "gjr(1,1,2)": {"o": 1, "q": 2},
    "tarch": {"o": 1, "power": 1.0},
    "egarch": {"vol": "EGARCH", "o": 1},
    "egarch(2,2,1)": {"vol": "EGARCH", "p": 2, "o": 2},
    "aparch": {"vol": "APARCH", "o": 1},
}
DISTRIBUTIONS = {"normal": "normal", "t": "t", "skew-t": "skewt", "ged": "ged"}


def against_arch(returns: np.ndarray, volatility: str, distribution: str) -> tuple[float, str]:
    """Our log-likelihood less that of arch's estimates under our start-up, and both sets of estimates."""
    ours = fit_volatility(returns, volatility, distribution=distribution, mean="constant")
    peer = arch_model(returns, dist=DISTRIBUTIONS[distribution], rescale=False, **PEERS[volatility])
    if volatility in ("constant", "ewma(estimated)"):
        peer.volatility = ConstantVariance() if volatility == "constant" else EWMAVariance(None)
    found = peer.fit(disp="off", show_warning=False, backcast=returns.var()).params
    theirs = dict(zip(ours.params, found, strict=True))
    plain = Plain(volatility, theirs, returns)
    e, s = np.array([plain.step(value) for value in returns]).T
    gain = ours.loglik - np.sum(log_density(distribution, theirs, e / s) - np.log(s))
    both = ", ".join(f"{name} {ours.params[name]:.4g}/{theirs[name]:.4g}" for name in theirs)
    return gain, f"{ours.outcome}; ours/arch: {both}"


def outcome(returns: np.ndarray, volatility: str, distribution: str) -> str:
    try:
        return fit_volatility(returns, volatility, distribution=distribution).outcome
    except FitError as error:
        return error.outcome


def main() -> None:
    warnings.simplefilter("ignore")
    daily = Path(os.environ["VOLSTREAM_REFERENCE_DATA"], "daily")
    stocks = np.log(pd.read_csv(daily / "sp500_452stocks_2003_2007.csv.gz", index_col=0).to_numpy())
    for names in [("gjr", "t"), ("garch", "normal"), ("egarch", "t"), ("tarch", "ged"), ("aparch", "skew-t")]:
        print(*names, dict(Counter(outcome(series, *names) for series in np.diff(stocks.T))), flush=True)
    dow = 100 * pd.read_csv(daily / "dji30ret.csv.gz", index_col=0)
    for volatility in PEERS:
        for distribution in DISTRIBUTIONS:
            results = {symbol: against_arch(dow[symbol].to_numpy(), volatility, distribution) for symbol in dow}
            better = sum(gain > 0.1 for gain, _ in results.values())
            print(f"{volatility}, {distribution}: better by over 0.1 on {better}", flush=True)
            for symbol, (gain, detail) in results.items():
                if gain < -0.01 or detail.startswith("not"):
                    print(f"  {symbol}: {gain:+.2f}, {detail}")


if __name__ == "__main__":
    main()
