"""A 500-asset GJR-DCC bar update with portfolio variance, against NumPy that allocates no matrix."""

from collections.abc import Iterator

import numpy as np

from tests.support.series import simulate_dcc
from volstream.models import CovarianceFit, fit_covariance
from volstream.models.arrays import Floats

from .timing import Row, median_seconds

ASSETS, BARS = 500, 200


class InPlace:
    def __init__(self, joint: CovarianceFit) -> None:
        self.omega, self.alpha, self.gamma, self.beta = np.array([list(m.params.values()) for m in joint.margins]).T
        self.h = np.array([margin.state().variance for margin in joint.margins])
        self.a, self.b = joint.params["a"], joint.params["b"]
        self.q = joint.state().correlation()
        self.intercept = (1 - self.a - self.b) * joint._first.residuals.target.matrix
        self.outer = np.empty_like(self.q)

    def update(self, e: Floats) -> None:
        z = e / np.sqrt(self.h)
        self.h = self.omega + (self.alpha + self.gamma * (e < 0)) * e * e + self.beta * self.h
        np.outer(self.a * z, z, out=self.outer)
        self.q *= self.b
        self.q += self.intercept
        self.q += self.outer

    def portfolio_variance(self, weights: Floats) -> float:
        scaled = weights * np.sqrt(self.h / np.diag(self.q))
        return float(scaled @ self.q @ scaled)


def rows() -> Iterator[Row]:
    returns, weights = simulate_dcc(1000 + BARS, ASSETS, 0.02, 0.95, 8), np.full(ASSETS, 1 / ASSETS)
    joint = fit_covariance(returns[:1000], distribution="normal")
    assert joint.params["a"] > 0, "with a = 0 there would be nothing to update"
    states, last = {"volstream": joint.state(), "NumPy": InPlace(joint)}, {}

    def run(name: str) -> None:
        for row in returns[1000:]:
            states[name].update(row)
            last[name] = states[name].portfolio_variance(weights)

    seconds = median_seconds({name: lambda name=name: run(name) for name in states}, rounds=15)
    assert abs(last["volstream"] / last["NumPy"] - 1) < 1e-6, last
    job = f"Bar update and portfolio variance, {ASSETS} assets"
    yield Row(job, seconds["volstream"] / BARS, "in-place NumPy", seconds["NumPy"] / BARS, 4)
