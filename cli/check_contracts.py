"""What `volstream check` says of options and bonds."""

import datetime
from collections.abc import Iterator

from ..config.contracts import tenor_months
from ..config.universe import UniverseSettings

_MOST_NAMES = 10
_DAYS_IN_MONTH = 365.25 / 12
_SLACK_DAYS = 31  # a new 30-year bond matures some days more than 30 years on


def contract_lines(universe: UniverseSettings) -> Iterator[str]:
    """What there is, and the risks that its figures leave out."""
    for kind, names in (("options", universe.options), ("bonds", universe.bonds)):
        if names:
            yield f"  {kind}: {_listed(list(names))}"
    for name, curve in universe.curves.items():
        yield f"  curve {name}: {', '.join(curve)}"
    options = universe.options.items()
    if fixed := [name for name, option in options if isinstance(option.implied_volatility, float)]:
        yield f"  volatility risk is left out of {_listed(fixed)}: the implied volatility is a fixed number"
    if quoted := [name for name, option in options if option.is_quoted]:
        yield (
            f"  volatility risk is left out of {_listed(quoted)}: the volatility is implied from quotes under the "
            "option's own name, and is held as it is in every scenario"
        )
    if fixed_spread := [
        name for name, bond in universe.bonds.items() if isinstance(bond.spread, float) and bond.spread
    ]:
        yield f"  spread risk is left out of {_listed(fixed_spread)}: the spread is a fixed number"


def contract_warnings(universe: UniverseSettings, today: datetime.date) -> Iterator[str]:
    if expired := [name for name, option in universe.options.items() if option.expiry < today]:
        yield f"the expiry of {_listed(expired)} has passed; that is right only for a replay of earlier prices"
    if matured := [name for name, bond in universe.bonds.items() if bond.maturity < today]:
        yield f"the maturity of {_listed(matured)} has passed; that is right only for a replay of earlier prices"
    for name, curve in universe.curves.items():
        longest = max(curve, key=tenor_months)
        last_date = today + datetime.timedelta(tenor_months(longest) * _DAYS_IN_MONTH + _SLACK_DAYS)
        if beyond := [
            each for each, bond in universe.bonds.items() if bond.curve == name and bond.maturity > last_date
        ]:
            yield (
                f"the maturity of {_listed(beyond)} is beyond {longest}, the longest tenor of {name}, so the curve is "
                "extrapolated and the risk of longer yields is left out; add a longer tenor"
            )


def _listed(names: list[str]) -> str:
    others = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + others
