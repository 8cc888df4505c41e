"""The names of models, distributions and methods, as settings, commands and Python all spell them."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

# What each takes in brackets: lags of the shock (p), the asymmetry (o) and the variance (q), or a setting of its own.
VOLATILITIES = {
    "constant": "",
    "window": "bars",
    "ewma": "decay",
    "arch": "p",
    "garch": "p,q",
    "igarch": "",
    "gjr": "p,o,q",
    "tarch": "p,o,q",
    "egarch": "p,o,q",
    "aparch": "",
    "qgarch": "",
}
DISTRIBUTIONS = ("normal", "t", "skew-t", "ged")
MEANS = {"zero": "", "constant": "", "ar": "p", "arma": "p,q", "in-mean": ""}
LIKELIHOODS = ("auto", "full", "composite")
OBJECTIVES = ("minimum_variance", "risk_parity", "maximum_sharpe", "volatility_target")
METHODS = ("robust", "blend", "parametric", "filtered", "historical")

AUTO = "auto"  # in place of a volatility model
RISKMETRICS_DECAY = 0.94
MAX_LAGS, MAX_WINDOW = 30, 2000


class VolatilityName(NamedTuple):
    """`text` is the shortest spelling. `decay` is `ewma`'s, None if estimated; `window` keeps its length in `p`."""

    text: str
    family: str
    p: int = 1
    o: int = 1
    q: int = 1
    decay: float | None = None


class MeanName(NamedTuple):
    text: str
    family: str
    p: int
    q: int


def suggest(word: str, choices: Iterable[str]) -> str:
    """Advice for a word that is not among `choices`: the nearest one, or else the list."""
    options = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), options, n=1):
        return f"did you mean {options[nearest[0]]!r}?"
    shown = list(options.values())
    return "choose from " + ", ".join(map(repr, shown[:20])) + (", ..." if len(shown) > 20 else "")


def choose(what: str, name: str, choices: Collection[str]) -> str:
    """Return `name`, or raise ValueError with advice if it is not one of `choices`."""
    if name not in choices:
        raise ValueError(f"unknown {what} {name!r}; {suggest(str(name), choices)}")
    return name


def _split(what: str, text: str, forms: dict[str, str]) -> tuple[str, str | None]:
    """The family, and what is in the brackets."""
    match = re.fullmatch(r"([^(]*)\((.*)\)", str(text).replace(" ", ""))
    return choose(what, match[1] if match else text, forms), match[2] if match else None


def _orders(text: str, family: str, form: str, given: str | None) -> tuple[str, dict[str, int]]:
    """The shortest spelling, and the lags by their letters in `form`: one of each unless `given`."""
    letters = form.split(",") if form else []
    if given is None or (not letters and given == "1,1" and family.endswith("arch")):
        return family, dict.fromkeys(letters, 1)
    if not letters:
        raise ValueError(f"{text!r} takes nothing in brackets; write {family!r}")
    lags = [int(each) for each in given.split(",")] if re.fullmatch(r"\d{1,3}(,\d{1,3})*", given, re.ASCII) else []
    fewest = 0 if family == "arma" else 1
    if len(lags) != len(letters) or max(lags) > MAX_LAGS or lags[0] < fewest:
        raise ValueError(f"write {text!r} as '{family}({form})', with up to {MAX_LAGS} lags and p at least {fewest}")
    spelling = family if set(lags) == {1} else f"{family}({','.join(map(str, lags))})"
    return spelling, dict(zip(letters, lags, strict=True))


@cache
def parse_volatility(text: str) -> VolatilityName:
    """Parse `garch`, `gjr(1,1,2)`, `window(20)` or `ewma(0.97)`. Raises ValueError with advice."""
    family, given = _split("volatility model", text, VOLATILITIES)
    if family == "window":
        if not (given and re.fullmatch(r"\d{1,6}", given, re.ASCII) and 1 <= int(given) <= MAX_WINDOW):
            raise ValueError(f"{text!r} needs a number of bars from 1 to {MAX_WINDOW}, as in 'window(20)'")
        return VolatilityName(f"window({int(given)})", family, p=int(given))
    if family == "ewma":
        if given == "estimated":
            return VolatilityName("ewma(estimated)", family)
        if given is not None and not (re.fullmatch(r"0?\.\d+", given) and 0 < float(given) < 1):
            raise ValueError(f"the decay in {text!r} must lie between 0 and 1, as in 'ewma(0.97)', or be 'estimated'")
        decay = float(given or RISKMETRICS_DECAY)
        return VolatilityName(family if decay == RISKMETRICS_DECAY else f"ewma({given})", family, decay=decay)
    spelling, lags = _orders(text, family, VOLATILITIES[family], given)
    return VolatilityName(spelling, family, lags.get("p", 1), lags.get("o", 1), lags.get("q", 1))


def spell_volatility(text: str) -> str:
    """The shortest spelling of a model, or `auto`. Raises ValueError with advice."""
    return text if text == AUTO else parse_volatility(text).text


@cache
def parse_mean(text: str) -> MeanName:
    family, given = _split("mean", text, MEANS)
    spelling, lags = _orders(text, family, MEANS[family], given)
    return MeanName(spelling, family, lags.get("p", 0), lags.get("q", 0))
