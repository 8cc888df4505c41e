"""A published forecast study: GJR on the S&P 500, refitted daily, against the Yang-Zhang proxy."""

import numpy as np
from arch.data import sp500

from volstream.connectors import backtest
from volstream.models.judging import variance_losses

PUBLISHED = [0.225, np.nan, 0.328, 0.288, 0.397, 0.445, 0.383]  # the study left the flash crash out of the second


def blocks() -> list[float]:
    """Mean QLIKE in each of the last seven blocks of 252 days."""
    bars = sp500.load()[:"2015-11-27"][-(1260 + 7 * 252 + 2) :]
    design = {"window": 1260, "min_history": 1260, "refit": {"every_bars": 1}, "confidence": [0.99]}
    forecasts = backtest(bars, models=["gjr normal parametric"], proxy="yang-zhang", **design).forecasts
    return [
        variance_losses(each.proxy, each.variance)["qlike"] for _, each in forecasts.groupby(forecasts.index // 252)
    ]


if __name__ == "__main__":
    print("block  published  volstream")
    for block, (theirs, ours) in enumerate(zip(PUBLISHED, blocks(), strict=True), 1):
        print(f"{block:5}  {theirs:9.3f}  {ours:9.3f}".replace("nan", "  -"))
