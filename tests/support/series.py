"""Made-up returns and prices, and plain versions of the recursions to test against."""

import json

import numpy as np
from scipy import stats

from volstream.connectors.codecs.native_prices import encode_price
from volstream.engine.events import Price

DAY = 86_400_000_000
FIRST_DAY = 18_262  # 2020-01-01


def simulate(bars, assets=1, seed=0, correlation=0.5, nu=7.0, alpha=0.04, gamma=0.08, beta=0.9):
    """GJR returns of about 1% a bar, with jointly t shocks of one constant correlation."""
    random = np.random.default_rng(seed)
    matrix = np.full((assets, assets), correlation) + (1 - correlation) * np.eye(assets)
    shocks = random.standard_normal((bars, assets)) @ np.linalg.cholesky(matrix).T
    shocks *= np.sqrt((nu - 2) / random.chisquare(nu, (bars, 1)))
    returns, h = np.empty((bars, assets)), np.full(assets, 1e-4)
    for t in range(bars):
        returns[t] = e = np.sqrt(h) * shocks[t]
        h = 1e-4 * (1 - alpha - gamma / 2 - beta) + (alpha + gamma * (e < 0)) * e**2 + beta * h
    return returns


def simulate_dcc(bars, assets, a, b, nu):
    random, target = np.random.default_rng(2), np.full((assets, assets), 0.4) + 0.6 * np.eye(assets)
    q, rows = target, []
    for _ in range(bars):
        scale = np.sqrt(np.diag(q))
        z = np.linalg.cholesky(q) @ random.standard_normal(assets) / scale * np.sqrt((nu - 2) / random.chisquare(nu))
        q = (1 - a - b) * target + a * np.outer(z, z) + b * q
        rows.append(z)
    return 0.01 * np.array(rows)


def to_prices(returns):
    return 100 * np.exp(np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)]))


def closes(prices, symbols, first=0):
    return [
        Price(symbol, (FIRST_DAY + first + t + 1) * DAY - 1, float(price), True)
        for t, row in enumerate(prices)
        for symbol, price in zip(symbols, row, strict=False)
        if not np.isnan(price)
    ]


def records(prices, symbols, first=0):
    return [json.loads(encode_price(price)) for price in closes(prices, symbols, first)]


def pick(messages, kind, /, **fields):
    return [m for m in messages if m.type == kind and all(getattr(m, k) == v for k, v in fields.items())]


def plain_variances(returns, params):
    """h for each bar and the next."""
    decay = params.get("lambda")
    mu, omega, gamma = (params.get(name, 0.0) for name in ("mu", "omega", "gamma"))
    alpha, beta = (1 - decay, decay) if decay else (params["alpha"], params["beta"])
    e = np.asarray(returns) - mu
    h = [omega + (alpha + beta) * np.nanmean(e**2) + gamma * np.nanmean(e**2 * (e < 0))]
    for x in e:
        news = (alpha + gamma / 2) * h[-1] if np.isnan(x) else (alpha + gamma * (x < 0)) * x**2
        h.append(omega + news + beta * h[-1])
    return np.array(h)


def unit_distribution(params):
    nu = params.get("nu")
    return stats.t(nu, scale=np.sqrt((nu - 2) / nu)) if nu else stats.norm()


def plain_loglik(returns, params):
    s = np.sqrt(plain_variances(returns, params)[:-1])
    return np.nansum(unit_distribution(params).logpdf((returns - params.get("mu", 0.0)) / s) - np.log(s))


def plain_correlations(shocks, a, b):
    """DCC's R for each bar and the next."""
    q = target = shocks.T @ shocks / len(shocks)
    matrices = [q]
    for z in shocks:
        matrices.append(q := (1 - a - b) * target + a * np.outer(z, z) + b * q)
    return np.array([q / np.sqrt(np.outer(np.diag(q), np.diag(q))) for q in matrices])
