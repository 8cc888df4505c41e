"""The names of models, distributions and methods, as settings, commands and Python all spell them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

VOLATILITIES = ("ewma", "garch", "gjr")
COVARIANCES = ("ewma", "ccc", "dcc")
DISTRIBUTIONS = ("normal", "t")
MEANS = ("zero", "constant")
LIKELIHOODS = ("auto", "full", "composite")
OBJECTIVES = ("minimum_variance", "risk_parity", "maximum_sharpe", "volatility_target")
METHODS = ("blend", "parametric", "filtered", "historical")

RISKMETRICS_DECAY = 0.94
_FIRST_ORDER = {"garch": "1,1", "gjr": "1,1,1"}


class ModelName(NamedTuple):
    """A parsed model name. `decay` matters to `ewma` alone."""

    family: str
    decay: float = RISKMETRICS_DECAY


def suggest(word: str, choices: Iterable[str]) -> str:
    """Advice for a word that is not among `choices`: the nearest one, or else the list."""
    options = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), options, n=1):
        return f"did you mean {options[nearest[0]]!r}?"
    shown = list(options.values())
    return "choose from " + ", ".join(map(repr, shown[:20])) + (", ..." if len(shown) > 20 else "")


def choose(what: str, name: str, choices: tuple[str, ...]) -> str:
    """Return `name`, or raise ValueError with advice if it is not one of `choices`."""
    if name not in choices:
        raise ValueError(f"unknown {what} {name!r}; {suggest(str(name), choices)}")
    return name


@cache
def parse_model(what: str, text: str, families: tuple[str, ...]) -> ModelName:
    """Parse `garch`, `garch(1,1)` or `ewma(0.97)`. Raises ValueError with advice."""
    match = re.fullmatch(r"([^(]*)\((.*)\)", text.replace(" ", ""))
    family = choose(what, match[1] if match else text, families)
    if not match or match[2] == _FIRST_ORDER.get(family):
        return ModelName(family)
    if family != "ewma":
        raise ValueError(f"{what} {text!r} is not available; write {family!r}, which has one lag of each term")
    if not re.fullmatch(r"0?\.\d*[1-9]\d*", match[2]):
        raise ValueError(f"the decay in {text!r} must lie between 0 and 1, as in 'ewma(0.97)'")
    return ModelName(family, float(match[2]))


def parse_volatility(text: str) -> ModelName:
    return parse_model("volatility model", text, VOLATILITIES)


def parse_covariance(text: str) -> ModelName:
    return parse_model("covariance model", text, COVARIANCES)


def margin_model(volatility: str, covariance: str) -> str:
    """The volatility model in force. `ewma` covariance has no margins of its own: its diagonal is the same EWMA."""
    parse_volatility(volatility)
    return covariance if parse_covariance(covariance).family == "ewma" else volatility
