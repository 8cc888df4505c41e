"""The fields of one series, such as open, close and volume: which of them is its price."""

import re
from typing import NamedTuple

from ...models.names import suggest
from .problems import Problem
from .vocabulary import MAX_HEADER_CHARACTERS, PRICE_ROLES, RANGE_ROLES, Role, normalised, role_of

_ROLE_BY_INITIAL = {"o": Role.OPEN, "h": Role.HIGH, "l": Role.LOW, "c": Role.CLOSE}
_PYTHON_PAIR = re.compile(r"\('(.+)', '(.+)'\)")  # as pandas writes a header of two levels
_JOINT = re.compile(r"[._: ]+")
CRSP_PRICE = "prc"  # which is negative on a day with no trade, for the mid of the quotes
NO_PRICE_COLUMN = "no column is headed close or price; name one with --price-column"
_QUALIFIERS = (
    "adj",
    "adjusted",
    "prev",
    "previous",
    "avg",
    "average",
    "24h",
)  # in "Prev Close", the first word is no symbol


class RangeColumns(NamedTuple):
    """The indices of the columns that give a bar's range. All are unadjusted."""

    open: int | None
    high: int
    low: int
    close: int


class Series(NamedTuple):
    """The indices of the columns that hold one series of prices. It never has both an ask and a range."""

    price: int  # the bid, if there is an ask
    ask: int | None = None
    range: RangeColumns | None = None
    symbol: str | None = None  # None if a column of symbols, or the file, names it
    is_adjusted: bool = False  # whether the price is headed as adjusted for splits and dividends
    realised_variance: int | None = None

    @property
    def columns(self) -> list[int]:
        """Every column that is read, with the price first."""
        if self.ask is not None:
            return [self.price, self.ask]
        if self.range is not None:
            return [self.price, *(column for column in self.range if column is not None)]
        return [self.price]


class JoinedName(NamedTuple):
    """The two parts of a header such as AAPL.Close."""

    symbol: str
    field: str


def find_series(names: dict[int, str], price_name: str | None, surely_fields: bool) -> Series | None:
    """The series in some columns, whose `names` are given by index. None if none of them is its price.

    `price_name` is the header that the user chose, if any. Unless the names are `surely_fields`, words like LOW may be
    tickers, and only a clear word for a price is taken. Raises Problem.
    """
    column_by_role = _first_column_by_role(names)
    if price_name:
        price = column_named(names, price_name, "--price-column")
        return _series_of(price, names, column_by_role)

    price = next((column_by_role[role] for role in PRICE_ROLES if role in column_by_role), None)
    if not surely_fields and (price is None or _may_be_ticker(names[price]) or _is_settlement_alone(names, price)):
        return None
    if price is None:
        price = next((column for column, name in names.items() if normalised(name) == CRSP_PRICE), None)
    if price is None:
        is_quote = Role.BID in column_by_role and Role.ASK in column_by_role
        if is_quote:
            return Series(column_by_role[Role.BID], ask=column_by_role[Role.ASK])
        price = column_by_role.get(Role.VALUE)
    if price is None:
        return None

    namesakes = [name for name in names.values() if normalised(name) == normalised(names[price])]
    if len(set(namesakes)) > 1:
        raise Problem(f"either {namesakes[0]!r} or {namesakes[1]!r} may be the price; say which with --price-column")
    if len(namesakes) > 1:
        remedy = "head each with its symbol, or name the one price with --price-column"
        raise Problem(f"two columns are headed {names[price]!r}; {remedy}")
    return _series_of(price, names, column_by_role)


def _series_of(price: int, names: dict[int, str], column_by_role: dict[Role, int]) -> Series:
    is_adjusted = role_of(names[price]) is Role.ADJUSTED_CLOSE
    return Series(price, range=_range_columns(column_by_role, price), is_adjusted=is_adjusted)


def made_up_name(number: object) -> str:
    """Of a column that has no header, by its number from 1."""
    return f"column {number}"


def column_named(names: dict[int, str], wanted: str, option: str) -> int:
    """The index of the first column with the header that an option gives; an exact match comes before a loose one.

    Raises Problem.
    """
    for column, name in names.items():
        if name == wanted:
            return column
    for column, name in names.items():
        if normalised(name) in (normalised(wanted), normalised(made_up_name(wanted))):
            return column
    raise Problem(f"{option}: there is no column {wanted!r}; {suggest(wanted, names.values())}")


def split_joined_name(name: str) -> JoinedName | None:
    """The symbol and the field in a header such as AAPL.Close, Close_AAPL or ('Close', 'AAPL'). None for any other."""
    if role_of(name) is not None:
        return None
    for split in _possible_splits(name):
        is_field = role_of(split.field) in (*PRICE_ROLES, *RANGE_ROLES) or normalised(split.field) == "volume"
        if is_field:
            is_symbol = role_of(split.symbol) is None and normalised(split.symbol) not in _QUALIFIERS
            return split if is_symbol else None
    return None


def _possible_splits(name: str) -> list[JoinedName]:
    """Each way to cut a header in two: with the symbol first, then with the field first; the longer field earlier."""
    pair = _PYTHON_PAIR.fullmatch(name)
    if pair:
        halves = [(pair[1], pair[2])]
    else:
        joints = _JOINT.finditer(name[:MAX_HEADER_CHARACTERS])
        halves = [(name[: joint.start()], name[joint.end() :]) for joint in joints]
    symbol_first = [JoinedName(symbol=left, field=right) for left, right in halves]
    field_first = [JoinedName(symbol=right, field=left) for left, right in reversed(halves)]
    return symbol_first + field_first


def _first_column_by_role(names: dict[int, str]) -> dict[Role, int]:
    """The letters o, h, l and c count as fields only if all four are there."""
    uses_initials = _ROLE_BY_INITIAL.keys() <= set(names.values())
    column_by_role: dict[Role, int] = {}
    for column, name in names.items():
        is_initial = uses_initials and name in _ROLE_BY_INITIAL
        role = _ROLE_BY_INITIAL[name] if is_initial else role_of(name)
        if role is not None:
            column_by_role.setdefault(role, column)
    return column_by_role


def _may_be_ticker(price_name: str) -> bool:
    """Whether a word for a price, such as SLOT or PRIX, could as well be a ticker."""
    return price_name.isupper() and price_name.isalpha() and normalised(price_name) not in ("price", "close")


def _is_settlement_alone(names: dict[int, str], price: int) -> bool:
    """Whether the word stands among unknown ones, where it may be just one of several prices."""
    roles = [role_of(name) for name in names.values()]
    return role_of(names[price]) is Role.SETTLEMENT and Role.HIGH not in roles


def _range_columns(column_by_role: dict[Role, int], price: int) -> RangeColumns | None:
    if Role.HIGH not in column_by_role or Role.LOW not in column_by_role:
        return None
    return RangeColumns(
        open=column_by_role.get(Role.OPEN),
        high=column_by_role[Role.HIGH],
        low=column_by_role[Role.LOW],
        close=column_by_role.get(Role.CLOSE, price),
    )
