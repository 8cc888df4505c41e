"""A mean, a variance recursion and a distribution composed into one model; and such a model with its numbers."""

from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ..arrays import Floats
from ..distributions import MAX_ETA, MIN_ETA, START_ETA, Shape
from ..names import DISTRIBUTIONS, MeanName, choose, parse_mean, parse_volatility
from .coefficients import (
    ALPHA,
    AR,
    BETA,
    DELTA,
    ETA,
    GED,
    HEAD,
    IN_MEAN,
    LAGGED,
    MA,
    MU,
    OMEGA,
    SCALE,
    SHIFT,
    SKEW,
    Constraint,
    Weights,
    columns,
    rescaled,
)
from .recursions import garch, recursion_of
from .recursions.recursion import Params, named_lags

_SHAPES = {"normal": {}, "t": {"nu": ETA}, "skew-t": {"nu": ETA, "skew": SKEW}, "ged": {"nu": GED}}
_SHAPE_RANGES = {ETA: (MIN_ETA, START_ETA, MAX_ETA), SKEW: (-0.99, 0.0, 0.99), GED: (1 / 50, 1 / 1.5, 2.0)}
_MAX_ROOT = 0.9999
_RIDGE = [(0.7, 0.7), (0.96, 0.96), (0.99, 0.998)]
# (alpha, beta). A cold fit tries the usual ones, and the rest if those disagree or find no clustering.
_USUAL_STARTS = [(0.06, 0.92), (0.1, 0.5), (0.01, 0.985)]
_OTHER_STARTS = [(0.002, 0.997), (0.3, 0.68), (0.05, 0.7), (0.1, 0.02), (0.8, 0.1), (0.04, 0.955), (0.001, 0.95)]


@cache
def compose(volatility: str, distribution: str, mean: str) -> "Model":
    """The model of these names, one object however they are spelt. Raises ValueError for an unknown one."""
    names = (
        parse_volatility(volatility).text,
        choose("distribution", distribution, DISTRIBUTIONS),
        parse_mean(mean).text,
    )
    return Model(*names) if names == (volatility, distribution, mean) else compose(*names)


class Model:
    """The estimated coefficients are x = row[free]; `directions` has the derivative of the row by each."""

    def __init__(self, volatility: str, distribution: str, mean: str) -> None:
        self.volatility, self.distribution, self.mean = volatility, distribution, mean
        self.label = f"{volatility}, {distribution} distribution, {mean} mean"
        name, mean_name = parse_volatility(volatility), parse_mean(mean)
        self.recursion = recursion = recursion_of(name)
        mean_terms, self._of_mean, constraints = _mean_parts(mean_name)
        self.names = self._of_mean | recursion.free | _SHAPES[distribution]
        self.free = np.array(list(self.names.values()), dtype=np.int64)
        self.in_the_mean = np.arange(len(self.free)) < len(self._of_mean)
        terms = [(column, LAGGED.index(kind), lag) for column, kind, lag in recursion.terms + mean_terms]
        self.terms = np.array(terms, dtype=np.int64).reshape(-1, 3)
        self.lags = int(self.terms[:, 2].max(initial=1))
        self.width = HEAD + len(LAGGED) * max([0, *(lag - 1 for column, _, lag in terms if column >= HEAD)])
        self.directions = np.ascontiguousarray(np.eye(self.width)[:, self.free])
        if recursion.integrated:
            self.directions[BETA] = -self.directions[ALPHA]
        self.fixed_news = not (self._of_mean or self.directions[[SHIFT, DELTA]].any())  # whatever is estimated
        for column, (low, _, high) in _SHAPE_RANGES.items():
            constraints += [({column: 1.0}, low), ({column: -1.0}, -high)]
        self.constraints = self._matrix(recursion.constraints + constraints)
        self.starts, self.usual = self._starts(mean_name)
        self.quadratic = recursion.run is garch.run
        # Stepped by the tuned kernel; and searched by it as well.
        self.first_order = self.quadratic and self.lags == 1 and set(self.free.tolist()) <= set(range(GED + 1))
        self.tuned = self.first_order and not recursion.integrated and distribution in ("normal", "t")

    def __reduce__(self) -> tuple:
        return compose, (self.volatility, self.distribution, self.mean)

    def _matrix(self, constraints: list[Constraint]) -> Floats:
        rows = [[*(weights.get(column, 0.0) for column in self.free.tolist()), bound] for weights, bound in constraints]
        return np.array([row for row in rows if any(row[:-1])], dtype=np.float64).reshape(-1, len(self.free) + 1)

    def _starts(self, mean: MeanName) -> tuple[Floats, int]:
        """Whole rows for returns of unit variance, and how many of them are always tried."""
        free = self.free.tolist()
        alphas, betas = ([each for each in columns(kind, self.lags) if each in free] for kind in (ALPHA, BETA))

        def start(alpha: float, beta: float, lags: slice = slice(1), extra: Weights | None = None) -> tuple[float, ...]:
            row = np.zeros(self.width)
            for weights in (
                {SCALE: 1.0},
                {key: ranges[1] for key, ranges in _SHAPE_RANGES.items() if key in free},
                self.recursion.fixed,
                extra or {},
            ):
                row[list(weights)] = list(weights.values())
            for total, kind in ((alpha, alphas), (beta, betas)):
                row[kind[lags]] = total / max(len(kind[lags]), 1)
            if OMEGA in free and row[DELTA]:
                row[OMEGA] = 1 - row[alphas + betas].sum()
            if self.recursion.integrated:
                row[BETA], row[OMEGA] = 1 - row[ALPHA], row[OMEGA] * 0.01
            return tuple(row.tolist())

        usual = [start(*pair) for pair in _USUAL_STARTS]
        usual += [start(*pair, lags) for pair in _USUAL_STARTS[:2] for lags in (slice(None), slice(-1, None))]
        if mean.p and mean.q:  # the likelihood is level where the roots cancel, with optima all along that ridge
            usual += [
                start(*_USUAL_STARTS[0], extra={AR: sign * ar, MA: -sign * ma}) for ar, ma in _RIDGE for sign in (1, -1)
            ]
        rows = list(dict.fromkeys(usual + [start(*pair) for pair in _OTHER_STARTS]))
        return np.array(rows), len(set(usual))

    def row_at(self, x: Floats, like: Floats) -> Floats:
        """The row `like`, with `x` for its estimated coefficients."""
        row = like.copy()
        row[self.free] = x
        if self.recursion.integrated:
            row[BETA] = 1 - row[ALPHA]
        return row

    def params(self, row: Floats) -> Params:
        """A row under the names that users see, in the units of the returns."""
        values, recursion = (row if row[SCALE] == 1 else rescaled(row, 1.0)).tolist(), self.recursion
        variance = {name: values[column] for name, column in recursion.free.items()}
        if recursion.publish:
            variance = {name: float(value) for name, value in recursion.publish(variance, row).items()}
        shape = {
            name: 1 / values[at] if name == "nu" else values[at] for name, at in _SHAPES[self.distribution].items()
        }
        return {name: values[column] for name, column in self._of_mean.items()} | variance | shape


def _mean_parts(mean: MeanName) -> tuple[list[tuple[int, int, int]], dict[str, int], list[Constraint]]:
    """The constraints keep the roots outside the unit circle; beyond two lags, they are necessary conditions only."""
    terms, lags = named_lags({"ar": (AR, mean.p), "ma": (MA, mean.q)}, "1")
    free = (
        ({} if mean.family == "zero" else {"mu": MU})
        | lags
        | ({"in_mean": IN_MEAN} if mean.family == "in-mean" else {})
    )
    constraints: list[Constraint] = []
    for places, sign in ((columns(AR, mean.p), -1.0), (columns(MA, mean.q), 1.0)):
        for root in (1, -1):
            constraints.append(({column: sign * root**lag for lag, column in enumerate(places, 1)}, -_MAX_ROOT))
        constraints += [({last: -sign}, -_MAX_ROOT) for last in places[1:][-1:]]
    return terms, free, constraints


class StoredMargin(Struct, frozen=True):
    volatility: str
    distribution: str
    mean: str
    row: list[float]


class Margin(NamedTuple):
    """One series' model and its coefficients. A `first_order` model's row has a SCALE of 1."""

    model: Model
    row: Floats

    @property
    def params(self) -> Params:
        return self.model.params(self.row)

    @property
    def shape(self) -> Shape:
        eta, skew, ged = self.row[ETA : GED + 1].tolist()
        return eta, skew, ged

    def stored(self) -> StoredMargin:
        return StoredMargin(self.model.volatility, self.model.distribution, self.model.mean, self.row.tolist())

    @classmethod
    def load(cls, stored: StoredMargin) -> "Margin":
        """Raises ValueError for a row that the model could not have given."""
        model, row = compose(stored.volatility, stored.distribution, stored.mean), np.array(stored.row)
        if len(row) != model.width or not np.isfinite(row).all() or not row[SCALE] > 0:
            raise ValueError(f"the coefficients do not fit the model ({model.label})")
        expected = model.row_at(row[model.free], model.starts[0])
        expected[SCALE] = 1.0 if model.first_order else row[SCALE]
        if not (np.allclose(row, expected, rtol=0, atol=1e-12) and cls(model, row).feasible()):
            raise ValueError(f"the coefficients break the model's constraints ({model.label})")
        return cls(model, row)

    def feasible(self) -> bool:
        constraints = self.model.constraints
        slacks = constraints[:, :-1] @ self.row[self.model.free] - constraints[:, -1]
        return all(slack >= -1e-9 for slack in slacks.tolist())


def riskmetrics() -> Margin:
    """What a series runs on until it has been fitted."""
    model = compose("ewma", "normal", "zero")
    return Margin(model, model.starts[0])
