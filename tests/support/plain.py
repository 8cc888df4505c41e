"""Every volatility model in plain Python, from its published parameters and the formulas in the manual."""

import math
import re

import numpy as np
from arch.univariate import SkewStudent
from scipy import integrate, stats

MEAN_SIZE = math.sqrt(2 / math.pi)


def lags(params, name):
    return [value for key, value in params.items() if re.fullmatch(name + r"\d*", key)]


def log_density(distribution, params, z):
    nu = params.get("nu")
    if distribution == "skew-t":
        return SkewStudent().loglikelihood([nu, params["skew"]], z, np.ones_like(z), individual=True)
    if distribution == "ged":
        return stats.gennorm.logpdf(z, nu, scale=1 / stats.gennorm.std(nu))
    return stats.t.logpdf(z, nu, scale=math.sqrt(1 - 2 / nu)) if nu else stats.norm.logpdf(z)


class Plain:
    """It stands before the first of `sample`, which sets the presample values and nothing else."""

    def __init__(self, volatility, params, sample):
        self.family, self.params = volatility.split("(")[0], params
        self.power = params.get("delta", {"tarch": 1, "egarch": 0}.get(self.family, 2))
        self.alpha, self.gamma, self.beta, self.ar, self.ma = (
            lags(params, n) for n in ("alpha", "gamma", "beta", "ar", "ma")
        )
        if self.family == "ewma":
            self.alpha, self.beta = [1 - params["lambda"]], [params["lambda"]]
        if self.family == "window":
            self.alpha = [1 / int(volatility[7:-1])] * int(volatility[7:-1])
        if self.family == "qgarch":
            self.gamma = [params["psi"]]
        if self.family == "aparch":
            self.gamma = []
            self.kappa = integrate.quad(lambda z: self.news(z, 1)[0] * stats.norm.pdf(z), -12, 12, points=[0])[0]
        self.deviations, self.residuals, first = [], [], []
        for value in sample:
            first.append(self.step_mean(value, np.nanstd(sample)))
        first = [e for e in first if not math.isnan(e)]
        variance, many = np.mean(np.square(first)), len(self.alpha + self.gamma + self.beta)
        u, v = np.mean([self.news(e, 1) for e in first], axis=0) * bool(self.power)
        self.deviations, self.residuals = [], []
        self.u, self.v = [u] * many, [v] * many
        self.x = [variance ** (self.power / 2) if self.power else math.log(variance)] * many

    def news(self, e, s):
        if self.family == "aparch":
            return (abs(e) - self.params["gamma"] * e) ** self.power, 0
        if self.family == "egarch":
            return abs(e / s) - MEAN_SIZE, e / s
        return abs(e) ** self.power, e if self.family == "qgarch" else abs(e) ** self.power * (e < 0)

    def expected_news(self, x):
        if self.family == "aparch":
            return self.kappa * x, 0
        size = {"egarch": 0, "tarch": MEAN_SIZE}.get(self.family, 1) * x
        return size, 0 if self.family == "qgarch" else size / 2

    @staticmethod
    def weigh(weights, past):
        return sum(weight * value for weight, value in zip(weights, reversed(past), strict=False))

    def mean(self, s):
        drift = self.weigh(self.ar, self.deviations) + self.weigh(self.ma, self.residuals)
        return self.params.get("mu", 0) + drift + self.params.get("in_mean", 0) * s

    def step_mean(self, value, s):
        mean = self.mean(s)
        self.deviations.append((mean if math.isnan(value) else value) - self.params.get("mu", 0))
        self.residuals.append(0 if math.isnan(value) else value - mean)
        return value - mean

    def level(self):
        terms = self.weigh(self.alpha, self.u) + self.weigh(self.gamma, self.v) + self.weigh(self.beta, self.x)
        x = self.params.get("omega", 0) + terms
        return x, x ** (1 / self.power) if self.power else math.exp(x / 2)

    def step(self, value):
        """The residual and the volatility that the bar was given."""
        x, s = self.level()
        e = self.step_mean(value, s)
        for past, new in zip(
            (self.u, self.v, self.x), (*(self.expected_news(x) if math.isnan(e) else self.news(e, s)), x), strict=True
        ):
            past.append(new)
        return e, s

    def simulate(self, shocks):
        returns = []
        for z in shocks:
            s = self.level()[1]
            returns.append(self.mean(s) + s * z)
            self.step(returns[-1])
        return np.array(returns)
