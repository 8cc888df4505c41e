"""The names of covariance models, and what each can be combined with."""

import re
from functools import cache
from typing import NamedTuple

from ..names import RISKMETRICS_DECAY, choose, parse_volatility, spell_volatility

CORRELATED = ("ewma", "ccc", "dcc", "adcc")  # margins, and a correlation process
FACTORS = ("sample", "ogarch", "ogarch-correlation", "cholesky", "single-index")
MATRICES = ("dvech", "bekk", "bekk-diagonal", "bekk-scalar", "bekk-asymmetric")
COVARIANCES = (*CORRELATED, *FACTORS, *MATRICES)
ORDERINGS = ("given", "variance", "correlation")
MAX_PARAMETERS, MAX_MATRIX_ASSETS = 260, 50


class CovarianceName(NamedTuple):
    """A parsed name. Each option matters only to the families that take it."""

    family: str
    decay: float = RISKMETRICS_DECAY
    targeted: bool = False
    components: int | None = None
    ordering: str = "given"
    inner: str | None = None


@cache
def parse_covariance(text: str) -> CovarianceName:
    """Parse `dcc`, `ewma(0.97)`, `ogarch(3)` or `single-index(bekk(targeted))`. Raises ValueError with advice."""
    match = re.fullmatch(r"([^(]*)\((.*)\)", str(text).replace(" ", ""))
    family = choose("covariance model", match[1] if match else text, COVARIANCES)
    if not match:
        return CovarianceName(family)
    option = match[2]
    if family == "ewma":
        if not re.fullmatch(r"0?\.\d*[1-9]\d*", option):
            raise ValueError(f"the decay in {text!r} must lie between 0 and 1, as in 'ewma(0.97)'")
        return CovarianceName(family, decay=float(option))
    if family.startswith("bekk"):
        return CovarianceName(family, targeted=bool(choose(f"option of {family}", option, ("targeted",))))
    if family.startswith("ogarch"):
        if not re.fullmatch(r"[1-9][0-9]{0,5}", option):
            raise ValueError(f"{text!r} must give a number of components, as in '{family}(3)'")
        return CovarianceName(family, components=int(option))
    if family == "cholesky":
        return CovarianceName(family, ordering=choose("ordering of cholesky", option, ORDERINGS))
    if family == "single-index":
        if option.startswith(family):
            raise ValueError(f"{text!r} has two markets; name another model for the residuals")
        parse_covariance(option)
        return CovarianceName(family, inner=option)
    raise ValueError(f"covariance model {text!r} is not available; write {family!r}, which takes no options")


def has_margins(covariance: str) -> bool:
    """Whether each asset's variance follows a univariate model. If not, it is the diagonal of H."""
    return parse_covariance(covariance).family in CORRELATED


def margin_model(volatility: str, covariance: str) -> str:
    """The univariate model that describes one asset alone: `ewma` covariance has the same EWMA on its diagonal."""
    volatility = spell_volatility(volatility)
    return parse_volatility(covariance).text if parse_covariance(covariance).family == "ewma" else volatility


def margin_names(covariance: str, volatility: str, distribution: str, mean: str) -> tuple[str, str, str]:
    """The margins that a covariance model stands on. Where H has a diagonal of its own, they give just the mean."""
    volatility = margin_model(volatility, covariance)
    return (volatility, distribution, mean) if has_margins(covariance) else ("constant", "normal", mean)


def count_parameters(name: CovarianceName, assets: int) -> int:
    """How many the search for a `dvech` or BEKK model moves, apart from nu."""
    triangle, square = assets * (assets + 1) // 2, assets * assets
    moving = {"bekk-scalar": 2, "bekk-diagonal": 2 * assets, "bekk": 2 * square, "bekk-asymmetric": 3 * square}
    return moving.get(name.family, 2 * triangle) + triangle * (not name.targeted)


def returns_needed(name: CovarianceName, assets: int) -> int:
    """By a `dvech` or BEKK model, of all the assets together: five for each parameter, and two bars for each asset."""
    return max(5 * count_parameters(name, assets), 2 * assets * assets)


def check_covariance(covariance: str, assets: int, mean: str, window: int | None = None) -> None:
    """Raises ValueError, with advice, if the model cannot serve so many assets, this mean or so short a window."""
    name = parse_covariance(covariance)
    if mean == "in-mean" and not has_margins(covariance):
        raise ValueError(f"{covariance} has no univariate margins for in-mean to use; choose another mean, or dcc")
    if name.components and name.components > assets:
        raise ValueError(f"{covariance} asks for more components than its {assets} assets have; ask for fewer")
    if name.family == "single-index":
        if assets < 2:
            raise ValueError(f"{covariance} needs the market and at least one other asset")
        if name.inner:
            check_covariance(name.inner, assets - 1, "zero", window)
    if name.family in MATRICES:
        most = max(n for n in range(MAX_MATRIX_ASSETS + 1) if count_parameters(name, n) <= MAX_PARAMETERS)
        if assets > most:
            smaller = f"bekk-diagonal(targeted), which takes {MAX_MATRIX_ASSETS}, or " * (assets <= MAX_MATRIX_ASSETS)
            raise ValueError(f"{covariance} can fit at most {most} assets, not {assets}; choose {smaller}dcc or ogarch")
        if window and window < (bars := -(-returns_needed(name, assets) // assets)):
            raise ValueError(f"{covariance} of {assets} assets needs a window of at least {bars}; or choose dcc")
