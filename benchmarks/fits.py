"""A cold GARCH(1,1) fit of 1000 returns, against scivol and arch."""

import warnings

import numpy as np
from arch import arch_model
from arch.data import nasdaq, sp500
from scivol import GARCH, Normal

from tests.support.series import plain_loglik
from volstream.models import fit_volatility

from .timing import median_seconds

FITS = {
    "volstream": lambda returns: list(fit_volatility(returns, "garch", distribution="normal").params.values()),
    "scivol": lambda returns: list((GARCH(1, 1) + Normal()).fit(returns).params),
    "arch": lambda returns: list(arch_model(returns, mean="Zero").fit(disp="off").params),
}


def main() -> None:
    warnings.simplefilter("ignore")
    indices = [100 * np.diff(np.log(index.load()["Adj Close"].to_numpy())) for index in (sp500, nasdaq)]
    windows = [series[start : start + 1000].copy() for series in indices for start in range(0, len(series) - 999, 250)]
    seconds = median_seconds({name: lambda fit=fit: [fit(w) for w in windows] for name, fit in FITS.items()})
    # Each package starts its filter differently, so all the estimates are scored by one plain likelihood.
    logliks = {
        name: np.array([plain_loglik(w, dict(zip(("omega", "alpha", "beta"), fit(w), strict=True))) for w in windows])
        for name, fit in FITS.items()
    }
    print(f"GARCH-normal fit, mean of {len(windows)} windows of 1000 S&P 500 and Nasdaq returns")
    print(f"  volstream {seconds['volstream'] / len(windows) * 1e6:8.0f} us")
    for peer in ("scivol", "arch"):
        lead = logliks["volstream"] - logliks[peer]
        assert lead.min() > -1e-6, f"{peer} found a better likelihood, by {-lead.min()}"
        ratio = seconds[peer] / seconds["volstream"]
        print(
            f"  {peer:9} {seconds[peer] / len(windows) * 1e6:8.0f} us  {ratio:6.1f} times"
            f" ours; our log-likelihood leads by {lead.min():.4f} to {lead.max():.4f}"
        )


if __name__ == "__main__":
    main()
