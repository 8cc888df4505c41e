"""The real daily data on which forecasts are scored, as tables of prices that `backtest` takes."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from volstream.config import demo

_PEGGED = ["CHINA", "HONG_KONG", "MALAYSIA", "SRI_LANKA"]


def _daily(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["VOLSTREAM_REFERENCE_DATA"], "daily", f"{name}.csv.gz"), index_col=0)


def dow() -> pd.DataFrame:
    return 100 * np.exp(_daily("dji30ret").cumsum())


def industries() -> pd.DataFrame:
    return _daily("us_industries")


def stocks_with_ranges() -> pd.DataFrame:
    return _daily("dow31_ohlc_2006_2017")


def index_with_realised_variance() -> pd.DataFrame:
    table = _daily("sp500_realised_vix").loc["2000":]
    close = 100 * np.exp(table["return"].cumsum() / 100)
    return pd.DataFrame({"symbol": "SPX", "close": close, "realised_variance": table["rv"] / 1e4})


def index_with_implied_volatility() -> pd.DataFrame:
    """The S&P 500 from 1990, and the VIX in percent."""
    table = _daily("sp500_realised_vix")
    return pd.DataFrame({"SPX": 100 * np.exp(table["return"].cumsum() / 100), "VIX": table["vix"]})


def ecb_currencies() -> pd.DataFrame:
    return pd.read_csv(Path(demo.__file__).with_name("ecb_euro_prices.csv"), index_col=0)


def fed_currencies() -> pd.DataFrame:
    return _daily("fed_fx").drop(columns=_PEGGED)


def nikkei() -> pd.DataFrame:
    returns = pd.read_csv(Path(os.environ["VOLSTREAM_REFERENCE_DATA"], "reference", "nikkei.csv"), index_col=0)
    return 100 * np.exp(returns.cumsum() / 100).set_axis(["NIKKEI"], axis=1)


def treasury_yields(tenors: Sequence[str] = ("Y02", "Y03", "Y05", "Y07", "Y10", "Y30")) -> pd.DataFrame:
    """In percent. By default the shorter tenors are left out, as they stood at zero for years."""
    return _daily("us_treasury_yields").loc["1990":, list(tenors)].dropna(how="all")


def energy() -> pd.DataFrame:
    return _daily("energy")
