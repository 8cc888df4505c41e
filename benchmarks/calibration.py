"""How well the default's VaR and ES are calibrated, on the 30 Dow stocks and the 8 ECB currencies."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from volstream.config import demo
from volstream.connectors import backtest

DESIGN = {"window": 1000, "min_history": 1000, "refit": {"every_bars": 125}}
MODELS = ["garch normal parametric ccc", "ewma normal parametric ccc", "parametric ccc", "blend ccc", "ccc"]


def dow_prices(data: Path) -> pd.DataFrame:
    return 100 * np.exp(pd.read_csv(data / "daily" / "dji30ret.csv.gz", index_col=0).cumsum())


def random_books(symbols: list[str], count: int) -> dict[str, dict]:
    """Long-only weights from a flat Dirichlet distribution, and long-short ones from a normal."""
    random = np.random.default_rng(0)
    kinds = {"long-only": random.dirichlet(np.ones(len(symbols)), count)}
    kinds["long-short"] = random.standard_normal((count, len(symbols))) / len(symbols)
    return {
        f"{kind} {i}": {"weights": dict(zip(symbols, weights.tolist(), strict=True)), "value": 1e6}
        for kind, books in kinds.items()
        for i, weights in enumerate(books)
    }


def show(name: str, series: list[dict]) -> None:
    tail, top = (pd.json_normalize([each["risk"][level] for each in series]) for level in (0, 1))
    print(
        f"  {name:28} rate {top.rate.mean():.2%}, {(top['kupiec.p_value'] >= 0.05).sum():2} of {len(top)} pass Kupiec, "
        f"{(top['independence.p_value'] >= 0.05).sum():2} independence, "
        f"{(top['dynamic_quantile.p_value'] >= 0.05).sum():2} DQ; pinball {top.pinball_ratio.mean():.4f}, "
        f"ES {tail.shortfall_ratio.mean():.3f}",
        flush=True,
    )


def main() -> None:
    dow = dow_prices(Path(os.environ["VOLSTREAM_REFERENCE_DATA"]))
    for name, prices in (("Dow 30", dow), ("ECB 8", Path(demo.__file__).with_name("ecb_euro_prices.csv"))):
        print(f"{name}: 99% VaR, and ES at 97.5% over the mean loss beyond VaR")
        for model in backtest(prices, models=MODELS, portfolios={}, **DESIGN).report["models"]:
            show(
                " ".join(model["settings"][part] for part in ("volatility", "distribution", "method")),
                [*model["assets"]["series"].values()],
            )
    books = backtest(dow, portfolios=random_books(list(dow), 50), **DESIGN).report["models"][0]["portfolios"]["series"]
    print("Dow portfolios, with the default")
    for kind in ("long-only", "long-short"):
        show(kind, [each for name, each in books.items() if name.startswith(kind)])


if __name__ == "__main__":
    main()
