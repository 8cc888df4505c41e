"""h = omega + alpha e'^2 + psi e' + beta h'.

The row holds it as h = omega* + alpha (e' - shift)^2 + beta h', which stays positive under linear constraints. So
omega = omega* + alpha shift^2, and psi = -2 alpha shift.
"""

from ...arrays import Floats
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, OMEGA, SCALE, SHIFT, at_least, at_most
from .garch import garch
from .recursion import Params, Recursion

_MAX_SHIFT = 10.0  # standard deviations


def qgarch(name: VolatilityName) -> Recursion:
    """`garch`, with its shift free."""
    unshifted = garch(name)
    return unshifted._replace(
        free={"omega": OMEGA, "alpha": ALPHA, "psi": SHIFT, "beta": BETA},
        constraints=[*unshifted.constraints, at_least(-_MAX_SHIFT, SHIFT), at_most(_MAX_SHIFT, SHIFT)],
        publish=_publish,
    )


def _publish(params: Params, row: Floats) -> Params:
    """Omega and psi, in the units of the returns."""
    alpha = row[ALPHA]
    shift = row[SHIFT] * row[SCALE]
    omega = params["omega"] + alpha * shift**2
    psi = -2 * alpha * shift
    return params | {"omega": omega, "psi": psi}
