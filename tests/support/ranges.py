"""Ticks and closes whose ranges are known, and the measures that the engine makes of them."""

import numpy as np

from volstream.engine.events import Price

SECOND, MINUTE, DAY = 10**6, 60 * 10**6, 86_400 * 10**6
OPEN = 1_704_724_200 * SECOND  # 2024-01-08T14:30:00Z, a Monday's open in New York
SESSION = 390 * MINUTE


def session_ticks(seed, day=0, symbol="A", count=3000, level=100.0, volatility=0.015, spread=0.0):
    """A random walk through one of that week's sessions. Each tick is at the bid or at the ask."""
    random = np.random.default_rng(seed)
    times = OPEN + day * DAY + np.sort(random.choice(SESSION // 1000, count, replace=False)) * 1000
    path = random.normal(0, volatility / count**0.5, count).cumsum() + random.choice([-0.5, 0.5], count) * spread
    prices = level * np.exp(path)
    return [Price(symbol, time, price, False) for time, price in zip(times.tolist(), prices.tolist(), strict=True)]


def plain_range(ticks, close=None):
    """The open, the high, the low, and the sum of squared returns between the last prices of each five minutes."""
    prices = [tick.value for tick in ticks]
    samples = [prices[0], *{tick.time_us // (5 * MINUTE): tick.value for tick in ticks}.values()]
    closes = [] if close is None else [close]
    return prices[0], max(prices + closes), min(prices + closes), np.sum(np.diff(np.log(samples + closes)) ** 2)


def plain_measures(last_close, opening, high, low, realised_variance):
    parkinson = np.log(high / low) ** 2 / (4 * np.log(2))
    return [parkinson + 0.3 * np.log(opening / last_close) ** 2, realised_variance]


def ranged_closes(days, symbols="AB", seed=0):
    """Native records, by day and then by symbol, on the weekdays from 2023-01-02. Volatility comes and goes."""
    random, records = np.random.default_rng(seed), []
    closes = dict.fromkeys(symbols, 100.0)
    for day, date in enumerate(np.busday_offset("2023-01-02", np.arange(days))):
        for symbol in symbols:
            steps = random.normal(0, 0.0015 * np.exp(0.6 * np.sin(day / 7)), 79)
            path = closes[symbol] * np.exp(steps.cumsum())
            closes[symbol] = path.item(-1)
            fields = {"open": path.item(0), "high": float(path.max()), "low": float(path.min())}
            fields["realised_variance"] = float(np.sum(steps[1:] ** 2))
            records.append({"symbol": symbol, "date": str(date), "close": closes[symbol], **fields})
    return records


def measures_held(universe):
    """Measures by bars by symbols, as the models are given them."""
    return universe._market.models.covariates.of(slice(None)).measures
