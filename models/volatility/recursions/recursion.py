"""What a recursion tells the driver and the search about itself."""

from collections.abc import Callable
from typing import NamedTuple

from ...arrays import Floats, Integers
from ..coefficients import ALPHA, BETA, GAMMA, MAX_PERSISTENCE, MIN_OMEGA, OMEGA, Constraint, Weights, columns

Run = Callable[[Floats, Integers, Floats, bool, Floats], None]  # `step_through`, compiled with the recursion's news
Params = dict[str, float]


class Recursion(NamedTuple):
    run: Run
    terms: list[tuple[int, int, int]]  # a coefficient's column, its first lag's column, and the lag
    free: dict[str, int]  # the columns that are estimated
    constraints: list[Constraint]
    fixed: Weights  # DELTA, and whatever else does not start at 0
    integrated: bool = False  # beta is 1 - alpha
    publish: Callable[[Params, Floats], Params] | None = None  # from the free columns' values, and the row


def lagged(run: Run, fixed: Weights, p: int, o: int, q: int) -> Recursion:
    """Omega and these lags of alpha, gamma and beta, all free and unconstrained."""
    terms, free = named_lags({"alpha": (ALPHA, p), "gamma": (GAMMA, o), "beta": (BETA, q)})
    return Recursion(run, terms, {"omega": OMEGA} | free, [], fixed)


def named_lags(
    counts: dict[str, tuple[int, int]], first: str = ""
) -> tuple[list[tuple[int, int, int]], dict[str, int]]:
    """Terms and names for each coefficient's column and count of lags. `first` ends the name of a first lag."""
    terms, free = [], {}
    for name, (kind, count) in counts.items():
        for lag, column in enumerate(columns(kind, count), 1):
            terms.append((column, kind, lag))
            free[name + (str(lag) if lag > 1 else first)] = column
    return terms, free


def positive(run: Run, fixed: Weights, p: int, o: int, q: int, news: float = 1.0) -> Recursion:
    """The same, constrained to a positive and stationary x. `news` is the expected u over x, and twice that of v."""
    alphas, gammas, betas = columns(ALPHA, p), columns(GAMMA, o), columns(BETA, q)
    persistence = dict.fromkeys(alphas, -news) | dict.fromkeys(gammas, -news / 2) | dict.fromkeys(betas, -1.0)
    constraints: list[Constraint] = [({OMEGA: 1}, MIN_OMEGA), *(({column: 1.0}, 0.0) for column in alphas + betas)]
    constraints += [(dict.fromkeys([gamma, *alphas[k : k + 1]], 1.0), 0.0) for k, gamma in enumerate(gammas)]
    return lagged(run, fixed, p, o, q)._replace(constraints=[*constraints, (persistence, -MAX_PERSISTENCE)])
