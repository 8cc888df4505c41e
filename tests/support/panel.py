"""The `panel` model as the manual defines it, one bar at a time in plain NumPy."""

import numpy as np

NAMES = ("omega", "alpha", "gamma", "beta", "lambda", "kappa", "kappa_down", "theta")


def scale_of(returns, mu=0.0):
    """Each column's first variance."""
    variances = []
    for series, mean in zip(returns.T, np.broadcast_to(mu, returns.shape[1]), strict=True):
        seen = series[~np.isnan(series)]
        limit = 4 * np.quantile(np.abs(seen), 0.99, method="lower")
        variances.append(np.mean((seen.clip(-limit, limit) - mean) ** 2))
    return np.array(variances)


class PlainPanel:
    """`params` has a dict for each asset. `h` is each one's next variance, without any regressor."""

    def __init__(self, params, first_variance, families=()):
        self.families = families
        self.c = {name: np.array([each.get(name, 0.0) for each in params]) for name in (*NAMES, "mu")}
        self.h, self.slow, self.long = (np.array(first_variance, dtype=float) for _ in range(3))
        self.squares, self.measures = (np.tile(0.2 * self.h, (2, 1)) for _ in range(2))
        self.idle = np.zeros(len(params))
        self.has_started = np.zeros(len(params), dtype=bool)

    def step(self, returns, ranges=np.nan, realised=np.nan, added=0.0):
        """Gives the variance that the bar had. `added` is the regressors' part of that."""
        c, h = self.c, self.h + added
        is_gap = np.isnan(returns) | ((returns == 0) & (self.idle >= 5))
        self.has_started |= ~is_gap
        if not np.isnan(returns).all():
            self.idle = np.where(is_gap | (returns == 0), self.idle + self.has_started, 0)

        e = returns - c["mu"]
        knee = 400 * np.maximum(h, self.long)
        q = np.where(is_gap, h, np.where(e**2 < knee, e**2, np.minimum(2 * np.abs(e) * knee**0.5 - knee, 10 * knee)))
        fall = np.where(is_gap, h / 2, q * (e < 0))
        most = 25 * np.maximum(self.slow, self.long)
        news, has_measure = q, np.zeros(len(h), dtype=bool)
        for kind, raw in enumerate((ranges, realised)):
            has_it = ~is_gap & (raw > 0)
            multiple = self.squares[kind] / self.measures[kind]
            x = np.minimum(multiple * raw, 10 * h)
            news, has_measure = np.where(has_it, x, news), has_measure | has_it
            self.squares[kind] += np.where(has_it, 0.004 * (np.minimum(q, most) - self.squares[kind]), 0)
            self.measures[kind] += np.where(has_it, 0.004 * (x / multiple - self.measures[kind]), 0)

        for family in map(np.array, self.families):
            seen, unseen, measured = family[~is_gap[family]], family[is_gap[family]], family[has_measure[family]]
            if len(seen):
                q[unseen], fall[unseen] = (h[unseen] * np.mean((each / h)[seen]) for each in (q, fall))
                news[unseen] = q[unseen]
            if len(measured):
                news[family], has_measure[family] = h[family] * np.mean((news / h)[measured]), True

        counts = self.has_started & (self.idle <= 5)
        if counts.any():
            cap = 25 * max(1, 1 / np.mean((self.long / h)[counts]))
            m, d = (self.long * np.minimum(each / self.long, cap)[counts].mean() for each in (news, fall))
        else:
            m, d = np.minimum(news, most), np.minimum(fall, most)
        slow = 0.98 * self.slow + 0.02 * np.minimum(news, most)
        share = np.minimum(0.3, (c["alpha"] + np.minimum(c["gamma"], 0)) / np.maximum(c["theta"], 1e-300))
        surprise = has_measure * (news - share * q - (1 - share) * h)
        terms = (1, q, fall, h, slow, m, d, surprise)
        following = sum(c[name] * term for name, term in zip(NAMES, terms, strict=True))

        moves = self.has_started
        self.h = np.where(moves, following, self.h)
        self.slow = np.where(moves, slow, self.slow)
        self.long = np.where(moves, 0.996 * self.long + 0.004 * np.minimum(news, 25 * self.long), self.long)
        return np.where(moves, h, np.nan)


def simulate_panel(params, bars, seed=0, nu=8.0, correlation=0.4):
    """Returns of about unit variance, and a realised variance for each that misses the night."""
    random = np.random.default_rng(seed)
    assets = len(params)
    plain = PlainPanel(params, np.ones(assets))
    returns, realised = np.empty((2, bars, assets))
    for t in range(bars):
        z = correlation**0.5 * random.standard_normal() + (1 - correlation) ** 0.5 * random.standard_normal(assets)
        variance = plain.h * (nu - 2) / random.chisquare(nu, assets)
        returns[t] = np.sqrt(variance) * z
        realised[t] = 0.7 * variance * random.chisquare(20, assets) / 20
        plain.step(returns[t], realised=realised[t])
    return returns, realised
