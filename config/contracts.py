"""The terms of options and bonds, which are priced from symbols, and the curves that bonds are priced on."""

import datetime
import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .instruments import BOND, KINDS, OPTION, Date, InstrumentSettings
from .section import Section, one_of

FREQUENCIES = (1, 2, 3, 4, 6, 12)
_MAX_TENOR_MONTHS = 1200
_LONGEST_NAME = 200
_YEARS = range(1900, 2201)
# A number of this size or more was meant as a percentage.
_MAX_VOLATILITY = 5.0
_MAX_RATE = 1.0
_MAX_COUPON = 0.5


def _fraction_below(limit: float) -> Callable[[float], float]:
    def check(number: float) -> float:
        if abs(number) >= limit:
            raise ValueError(f"{number:g} would be {100 * number:g}% a year; write a fraction, as {number / 100:g}")
        return number

    return check


def _symbol_or_fraction(limit: float) -> BeforeValidator:
    def check(given: object) -> object:
        if given is None or (isinstance(given, str) and 0 < len(given) <= _LONGEST_NAME):
            return given
        if isinstance(given, bool) or not isinstance(given, int | float) or not abs(given) < 1e30:
            raise ValueError("should be a symbol that is quoted in percent, or a fixed fraction")
        return _fraction_below(limit)(float(given))

    return BeforeValidator(check)


def _above_zero(volatility: float | str | None) -> float | str | None:
    if isinstance(volatility, float) and volatility <= 0:
        raise ValueError("should be above 0; leave it out to imply it from the option's own quotes")
    return volatility


def _near_date(date: datetime.date) -> datetime.date:
    if date.year not in _YEARS:
        raise ValueError(f"{date} is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    return date


def _frequency(count: int) -> int:
    if count not in FREQUENCIES:
        raise ValueError(f"{count} is not a number of coupons in a year; write 1, 2, 3, 4, 6 or 12")
    return count


Name = Annotated[str, Field(min_length=1, max_length=_LONGEST_NAME)]
EndDate = Annotated[Date, AfterValidator(_near_date)]
Rate = Annotated[float, AfterValidator(_fraction_below(_MAX_RATE))]


class OptionSettings(Section):
    """An option's terms. Its rates are continuous, and fractions a year.

    `implied_volatility` is a symbol in percent, a fixed fraction, or None to imply it from the option's own quotes.
    """

    kind: Annotated[str, one_of("kind", (OPTION,))] = OPTION
    underlying: Name
    right: Annotated[str, one_of("right", ("call", "put"))]
    exercise: Annotated[str, one_of("exercise", ("european", "american"))] = "european"
    strike: float = Field(gt=0, le=1e30)
    expiry: EndDate
    multiplier: float = Field(default=1.0, gt=0, le=1e12)
    implied_volatility: Annotated[
        float | str | None, _symbol_or_fraction(_MAX_VOLATILITY), AfterValidator(_above_zero)
    ] = None
    interest_rate: Rate = 0.0
    dividend_yield: Rate = 0.0
    currency: Name | None = None  # if it is given, it is the underlying's

    @property
    def is_quoted(self) -> bool:
        """Whether it has prices under its own name, which imply its volatility."""
        return self.implied_volatility is None

    @property
    def volatility_symbol(self) -> str | None:
        return self.implied_volatility if isinstance(self.implied_volatility, str) else None

    @property
    def ends(self) -> datetime.date:
        return self.expiry

    @property
    def symbols(self) -> list[str]:
        """Those that it names."""
        return [self.underlying, *filter(None, [self.volatility_symbol])]

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        """With each symbol under its `new_name`."""
        volatility = new_name(self.volatility_symbol) if self.volatility_symbol else self.implied_volatility
        return self.model_copy(update={"underlying": new_name(self.underlying), "implied_volatility": volatility})

    @model_validator(mode="before")
    @classmethod
    def _own_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and "volatility" in table:
            raise ValueError("volatility names a symbol's model; an option takes implied_volatility")
        return _without_keys_of_others(table, OPTION)


class BondSettings(Section):
    """A bond's terms. `coupon` is a fraction of the face amount a year, paid in `frequency` parts.

    `spread` is over the curve: a symbol in percent, a fixed fraction, or None.
    """

    kind: Annotated[str, one_of("kind", (BOND,))] = BOND
    currency: Name | None = None
    coupon: Annotated[float, Field(ge=0), AfterValidator(_fraction_below(_MAX_COUPON))] = 0.0
    frequency: Annotated[int, AfterValidator(_frequency)] = 2
    maturity: EndDate
    curve: Name
    spread: Annotated[float | str | None, _symbol_or_fraction(_MAX_COUPON)] = None

    @property
    def spread_symbol(self) -> str | None:
        return self.spread if isinstance(self.spread, str) else None

    @property
    def ends(self) -> datetime.date:
        return self.maturity

    @property
    def symbols(self) -> list[str]:
        """Those that it names, which its curve's are not among."""
        return [self.spread_symbol] if self.spread_symbol else []

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        """With each symbol under its `new_name`."""
        return self.model_copy(update={"spread": new_name(self.spread_symbol)}) if self.spread_symbol else self

    @model_validator(mode="before")
    @classmethod
    def _own_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("frequency") == 0 and not table.get("coupon"):
            table = {key: value for key, value in table.items() if key != "frequency"}  # there are none to count
        return _without_keys_of_others(table, BOND)


Contract = OptionSettings | BondSettings
_SYMBOL = "share"
_TERMS: dict[str, type[Section]] = {_SYMBOL: InstrumentSettings, OPTION: OptionSettings, BOND: BondSettings}
_WORDS = {_SYMBOL: "a share or a future", OPTION: "an option", BOND: "a bond"}


def _without_keys_of_others(table: Any, kind: str) -> Any:
    """Raises ValueError for a setting that belongs to another kind of instrument."""
    for key in table if isinstance(table, dict) else ():
        owner = next((other for other, terms in _TERMS.items() if key in terms.model_fields), None)
        if owner is not None and key not in _TERMS[kind].model_fields:
            remedy = f'set kind = "{owner}"' if kind == _SYMBOL else "remove it"
            raise ValueError(f"{key} is a setting of {_WORDS[owner]}, and this is {_WORDS[kind]}; {remedy}")
    return table


def contract_of(table: Any) -> Contract | None:
    """None if the table is not that of an option or a bond. Raises ValidationError."""
    kind = _kind_of(table)
    if kind == OPTION:
        return OptionSettings.model_validate(table)
    return BondSettings.model_validate(table) if kind == BOND else None


def _kind_of(table: object) -> object:
    return table.get("kind") if isinstance(table, dict) else getattr(table, "kind", None)


def check_symbol_table(table: Any) -> Any:
    """Returns what to validate. Raises ValueError for a table that was meant to be a contract's."""
    kind = _kind_of(table)
    if isinstance(kind, str) and kind not in KINDS:
        return {"kind": kind}  # to be refused for that, and not for the keys of the kind that was meant
    return _without_keys_of_others(table, _SYMBOL)


def _only(kind: str) -> BeforeValidator:
    """Takes the tables of one kind from `instruments`."""

    def select(tables: Any) -> Any:
        if not isinstance(tables, dict):
            return {}
        return {name: table for name, table in tables.items() if _kind_of(table) == kind}

    return BeforeValidator(select)


def _without_contracts(tables: Any) -> Any:
    if not isinstance(tables, dict):
        return tables
    return {name: table for name, table in tables.items() if _kind_of(table) not in (OPTION, BOND)}


def tenor_months(tenor: str) -> int:
    """Of a tenor such as "3m" or "2y". Raises ValueError."""
    parts = re.fullmatch(r"([0-9]{1,4})([my])", tenor.lower())
    months = int(parts[1]) * (12 if parts[2] == "y" else 1) if parts else math.inf
    if not 0 < months <= _MAX_TENOR_MONTHS:
        raise ValueError(f"{tenor!r} is not a tenor; write whole months or years up to 100y, as in 3m and 2y")
    return int(months)


def _curve(symbols: dict[str, str]) -> dict[str, str]:
    if not symbols:
        raise ValueError('give the symbol of at least one par yield, as in { 2y = "Y02" }')
    tenor_of: dict[int | str, str] = {}  # by length, and by symbol
    for tenor, symbol in symbols.items():
        if (other := tenor_of.setdefault(tenor_months(tenor), tenor)) != tenor:
            raise ValueError(f"{other} and {tenor} are the same tenor; remove one")
        if (other := tenor_of.setdefault(symbol, tenor)) != tenor:
            raise ValueError(f"{symbol!r} is the yield of both {other} and {tenor}; give each a symbol of its own")
    return {tenor: symbols[tenor] for tenor in sorted(symbols, key=tenor_months)}


Curve = Annotated[dict[str, str], AfterValidator(_curve)]  # the symbols of par yields by tenor, shortest first
# Three views of the one table `instruments`.
SymbolTables = Annotated[
    dict[str, Annotated[InstrumentSettings, BeforeValidator(check_symbol_table)]], BeforeValidator(_without_contracts)
]
OptionTables = Annotated[dict[Name, OptionSettings], _only(OPTION)]
BondTables = Annotated[dict[Name, BondSettings], _only(BOND)]
