"""h = omega + alpha e'^2 + psi e' + beta h', held as omega* + alpha (e' - shift)^2 + beta h', which stays positive."""

from ...arrays import Floats
from ...names import VolatilityName
from ..coefficients import ALPHA, BETA, OMEGA, SCALE, SHIFT
from .garch import garch
from .recursion import Params, Recursion

_MAX_SHIFT = 10.0  # standard deviations


def qgarch(name: VolatilityName) -> Recursion:
    base = garch(name)
    return base._replace(
        free={"omega": OMEGA, "alpha": ALPHA, "psi": SHIFT, "beta": BETA},
        constraints=[*base.constraints, ({SHIFT: 1}, -_MAX_SHIFT), ({SHIFT: -1}, -_MAX_SHIFT)],
        publish=_publish,
    )


def _publish(params: Params, row: Floats) -> Params:
    shift = row[SHIFT] * row[SCALE]
    return params | {"omega": params["omega"] + row[ALPHA] * shift**2, "psi": -2 * row[ALPHA] * shift}
