"""h = omega + sum(alpha u'), where u is a proxy of the bar's variance: its measure if it has one, and otherwise e^2."""

from ...names import VolatilityName
from ..coefficients import ALPHA, DELTA, MAX_PERSISTENCE, OMEGA, Constraint, at_least, lag_columns
from .garch import run
from .recursion import Recursion, Term

_MIN_OMEGA = 1e-3  # for returns of unit variance. Least squares, unlike a likelihood, does not shun a variance of 0


def proxy_ar(name: VolatilityName) -> Recursion:
    """A coefficient for each of p lags."""
    return on_means([range(lag, lag + 1) for lag in range(1, name.p + 1)])


def on_means(spans: list[range]) -> Recursion:
    """An alpha for each span of lags. The row holds the weight of one lag in it, and users see that of their mean."""
    columns = lag_columns(ALPHA, len(spans))
    names = ["alpha" if span[-1] == 1 else f"alpha{span[-1]}" for span in spans]
    terms = [Term(column, ALPHA, lag) for column, span in zip(columns, spans, strict=True) for lag in span]

    minus_persistence = {column: -float(len(span)) for column, span in zip(columns, spans, strict=True)}
    constraints = [at_least(_MIN_OMEGA, OMEGA), Constraint(minus_persistence, -MAX_PERSISTENCE)]
    constraints += [at_least(0.0, column) for column in columns]
    lengths = {name: len(span) for name, span in zip(names, spans, strict=True)}
    return Recursion(
        run,
        terms,
        free={"omega": OMEGA} | dict(zip(names, columns, strict=True)),
        constraints=constraints,
        fixed={DELTA: 2.0},
        publish=lambda params, row: {name: value * lengths.get(name, 1) for name, value in params.items()},
        is_measured=True,
    )
