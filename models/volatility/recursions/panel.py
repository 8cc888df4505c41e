"""h = omega + alpha q' + gamma q' I' + beta h' + lambda slow' + kappa m' + kappa_down d' + theta (x' - expected x').

This is only the form of a row. The terms take the whole market, so `panel.step` defines and steps them.
"""

from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, DELTA, GAMMA, HEAD, MAX_PERSISTENCE, MIN_OMEGA, OMEGA, Constraint, at_least
from .garch import run
from .recursion import Recursion, lagged

LAMBDA = HEAD
KAPPA = HEAD + 1
KAPPA_DOWN = HEAD + 2
THETA = HEAD + 3
FAMILY = HEAD + 4  # a label that the members of one family share, or 0: see `panel.families`
WIDTH = HEAD + 5

# What each coefficient adds to the persistence: falls are expected to bring half of the variance.
PERSISTENCE_WEIGHTS = {ALPHA: 1.0, GAMMA: 0.5, BETA: 1.0, LAMBDA: 1.0, KAPPA: 1.0, KAPPA_DOWN: 0.5}


def panel(name: VolatilityName) -> Recursion:
    """A GJR with four more coefficients, none of them negative."""
    gjr = lagged(run, {DELTA: 2.0}, p=1, o=1, q=1)
    free = gjr.free | {"lambda": LAMBDA, "kappa": KAPPA, "kappa_down": KAPPA_DOWN, "theta": THETA}
    constraints = [at_least(MIN_OMEGA, OMEGA), at_least(0.0, ALPHA, GAMMA)]
    constraints += [at_least(0.0, column) for column in (ALPHA, BETA, LAMBDA, KAPPA, KAPPA_DOWN, THETA)]
    constraints.append(Constraint({BETA: 1.0, THETA: -1.0}, 0.0))  # so that a small measure leaves h positive
    minus_persistence = {column: -weight for column, weight in PERSISTENCE_WEIGHTS.items()}
    constraints.append(Constraint(minus_persistence, -MAX_PERSISTENCE))
    return gjr._replace(free=free, constraints=constraints, is_pooled=True)
