"""How well VaR and ES are calibrated out of sample: `panel` beside the default, on each market and on portfolios.

With no arguments it scores everything. An argument is the name of a market, `portfolios`, or `curved` for the
books of options and bonds.
"""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from volstream.connectors import backtest

from . import curved, markets

DESIGN = {"window": 1000, "min_history": 1000, "refit": {"every_bars": 125}, "horizons": []}
YARDSTICK = "garch normal parametric"
MODELS = {"default": "gjr", "panel": "panel"}
BOOKS = 50  # of each kind
SHORTS = 8  # in each market: a portfolio costs far more to follow than an asset
SIGNIFICANCE = 0.05


class Market(NamedTuple):
    """Some prices, and what part they had in the design of `panel`."""

    prices: Callable[[], pd.DataFrame]
    part: str  # `design`, `one choice` or `held out`
    in_differences: bool = False


MARKETS = {
    "dow": Market(markets.dow, "design"),
    "ranges": Market(markets.stocks_with_ranges, "design"),
    "realised": Market(markets.index_with_realised_variance, "design"),
    "ecb": Market(markets.ecb_currencies, "design"),
    "energy": Market(markets.energy, "design"),
    "industries": Market(markets.industries, "one choice"),
    "fed": Market(markets.fed_currencies, "one choice"),
    "nikkei": Market(markets.nikkei, "held out"),
    "yields": Market(markets.treasury_yields, "held out", in_differences=True),
}

Scores = dict[str, list[dict]]  # by model: the report's entry for each series


def symbols_of(prices: pd.DataFrame) -> list[str]:
    """Of a table with a column for each symbol, or with one that names it."""
    naming = [column for column in prices if column.lower() == "symbol"]
    return list(prices[naming[0]].unique() if naming else prices)


def random_books(symbols: list[str]) -> dict[str, dict]:
    """Long-only weights from a flat Dirichlet distribution, and long-short ones from a normal."""
    random = np.random.default_rng(0)
    kinds = {"long-only": random.dirichlet(np.ones(len(symbols)), BOOKS)}
    kinds["long-short"] = random.standard_normal((BOOKS, len(symbols))) / len(symbols)
    return {
        f"{kind} {i}": {"weights": dict(zip(symbols, weights.tolist(), strict=True)), "value": 1e6}
        for kind, books in kinds.items()
        for i, weights in enumerate(books)
    }


def short_of(symbol: str, market: Market) -> dict:
    """A steady exposure."""
    return {"positions": {symbol: -1e6}} if market.in_differences else {"weights": {symbol: -1.0}, "value": 1e6}


def run(
    prices: pd.DataFrame, covariance: str, portfolios: dict[str, dict], yardstick: str, **settings: object
) -> dict[str, dict]:
    """Each of MODELS' reports, with losses relative to the `yardstick` model's."""
    models = [f"{model} {covariance}" for model in dict.fromkeys([yardstick, *MODELS.values()])]
    reports = backtest(prices, models=models, portfolios=portfolios, **DESIGN, **settings).report["models"]
    return dict(zip(MODELS, reports[-len(MODELS) :], strict=True))


def scores_of(reports: dict[str, dict], kind: str, prefix: str = "") -> Scores:
    return {
        model: [scores for name, scores in report[kind]["series"].items() if name.startswith(prefix)]
        for model, report in reports.items()
    }


def show(title: str, scores: Scores) -> None:
    """A row for each model. Each figure is a mean over the series, or a count of them."""
    default_qlike = np.mean([each["variance"]["qlike"] for each in scores["default"]])
    for model, series in scores.items():
        levels = []
        for level in (1, 0):
            risk = pd.json_normalize([each["risk"][level] for each in series])
            passes = (risk["kupiec.p_value"] >= SIGNIFICANCE).sum()
            rejected = (risk["dynamic_quantile.p_value"] < SIGNIFICANCE).sum()
            figures = f"{risk.pinball_ratio.mean():7.4f} {risk.rate.mean():6.2%} {passes:6} {rejected:4}"
            levels.append(f"{figures} {risk.shortfall_ratio.mean():6.3f}")
        qlike = np.mean([each["variance"]["qlike"] for each in series]) - default_qlike
        print(f"{title:26} {len(series):4} {model:8} | {' | '.join(levels)} | {qlike:+.3f}", flush=True)


def score_markets(names: Sequence[str]) -> None:
    totals: dict[str, Scores] = {side: {model: [] for model in MODELS} for side in ("long", "short")}
    for name in names:
        prices = MARKETS[name].prices()
        shorts = {symbol: short_of(symbol, MARKETS[name]) for symbol in symbols_of(prices)[:SHORTS]}
        instruments = {symbol: {"differences": MARKETS[name].in_differences} for symbol in symbols_of(prices)}
        reports = run(prices, "ccc", shorts, YARDSTICK, instruments=instruments)  # correlations bear on neither
        title = f"{name}, {MARKETS[name].part}"
        for side, kind in (("long", "assets"), ("short", "portfolios")):
            scores = scores_of(reports, kind)
            show(title if side == "long" else "  short", scores)
            for model, series in scores.items():
                totals[side][model] += series
    if len(names) > 1:
        show("all series", totals["long"])
        show("  short", totals["short"])


def score_portfolios() -> None:
    prices = markets.dow()
    reports = run(prices, "dcc", random_books(symbols_of(prices)), MODELS["default"])
    for kind in ("long-only", "long-short"):
        show(f"Dow portfolios, {kind}", scores_of(reports, "portfolios", kind))


def main(names: Sequence[str]) -> None:
    parts = [*MARKETS, "portfolios", "curved"]
    unknown = set(names) - set(parts)
    if unknown:
        raise SystemExit(f"unknown {sorted(unknown)}; choose from {parts}")
    if "curved" in names or not names:
        curved.main([])
    if set(names) == {"curved"}:
        return
    print(f"Pinball loss is relative to {YARDSTICK}, or for the Dow portfolios to the default.")
    print("ES is relative to the mean loss beyond VaR, and QLIKE to the default.")
    print("Kupiec counts the series that pass, and DQ those that the dynamic quantile test rejects.")
    columns = "pinball   rate Kupiec   DQ     ES"
    print(f"{'':40} | {'99%':33} | 97.5%\n{'':40} | {columns} | {columns} | QLIKE")
    score_markets([name for name in MARKETS if name in names or not names])
    if "portfolios" in names or not names:
        score_portfolios()


if __name__ == "__main__":
    main(sys.argv[1:])
