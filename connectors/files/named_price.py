"""Checking the column that a header proposes as the price, against its values and those of the others."""

from .behaviour import FEWEST_STEPS, is_adjusted_form_of, is_constant, move_together, typical_size
from .candidates import Candidates
from .fields import RangeColumns, Series
from .problems import Problem
from .vocabulary import PRICE_ROLES, RANGE_ROLES, WORDS_FOR_RETURNS, Role, looks_like_ticker, normalised

_LEAST_INSIDE = 0.5  # the share of closes that must lie between their bar's high and low
_LARGEST_USUAL_RETURN = 0.02
_FAR_FROM_PRICE = 0.1  # as a share of it: a high or a low is nearer
_SHORT_TICKERS = ("px", "mid", "ret", "prc", "son")  # that are words for a price too
_MOST_LISTED = 5
_REMEDY = "say which column is the price with --price-column"


def other_assets(columns: Candidates, price: int, holds_returns: bool) -> list[int]:
    """The columns that could be the prices of other assets than this one."""
    if holds_returns or len(columns.steps.later) < FEWEST_STEPS:
        return [column for column in columns.unknown if looks_like_ticker(columns.names[column])]
    prices = columns.values(price)

    def is_far(column: int) -> bool:
        return typical_size(columns.values(column) - prices) > _FAR_FROM_PRICE * typical_size(prices)

    def is_derived(column: int) -> bool:
        values = columns.values(column)
        return move_together(values, prices, columns.steps) or is_adjusted_form_of(values, prices, columns.steps)

    tickers_like_low = [column for column in columns.numeric if columns.roles[column] in RANGE_ROLES and is_far(column)]
    unexplained = columns.unknown + tickers_like_low
    return [column for column in unexplained if columns.is_price_like(column) and not is_derived(column)]


def is_one_of_them(columns: Candidates, price: int, others: list[int]) -> bool:
    """Whether the price's header is a ticker, such as PX, or a name, such as Value, among those of `others`."""
    name = columns.names[price]
    is_vague = columns.roles[price] is Role.VALUE or (name.isupper() and len(name) < len("PRICE"))
    if not others or not is_vague:
        return False
    are_tickers = normalised(name) in _SHORT_TICKERS or all(looks_like_ticker(columns.names[each]) for each in others)
    return are_tickers or len(others) > 1


def note_on_others(columns: Candidates, others: list[int]) -> str:
    listed = ", ".join(map(columns.quoted, others[:_MOST_LISTED]))
    return f"left out {listed}; if each column is an asset of its own, give --layout wide"


def settlement_for_untraded_days(columns: Candidates, price: int) -> int | None:
    """The column of settlements, if it has prices where the close is 0, as a futures exchange's files do."""
    if columns.roles[price] is not Role.CLOSE:
        return None
    is_untraded = columns.values(price) == 0
    settlements = [column for column in columns.numeric if columns.roles[column] is Role.SETTLEMENT]
    return next((column for column in settlements if (columns.values(column)[is_untraded] > 0).any()), None)


def check_price(columns: Candidates, series: Series) -> list[str]:
    """Raises Problem if the values say that the column is not the price. Returns notes on lesser doubts."""
    _check_behaviour(columns, series.price)
    if series.is_adjusted or series.ask is not None:
        return []
    notes = [] if series.range is None else _check_range(columns, series.price, series.range)
    for column in columns.unknown:
        if is_adjusted_form_of(columns.values(column), columns.values(series.price), columns.steps):
            advice = "if it is the adjusted close, take it with --price-column"
            notes.append(f"{columns.quoted(column)} moves as {columns.quoted(series.price)} does; {advice}")
    return notes


def _headed_as_prices(columns: Candidates) -> list[int]:
    return [column for column in columns.numeric if columns.roles[column] in (*PRICE_ROLES, Role.VALUE)]


def _check_behaviour(columns: Candidates, price: int) -> None:
    prices = columns.values(price)
    name = columns.quoted(price)
    if columns.is_volume(price):
        raise Problem(f"{name} jumps about as a volume does; {_REMEDY}")
    stays_near_one = abs(typical_size(prices) - 1) < _LARGEST_USUAL_RETURN
    if stays_near_one and normalised(name) in WORDS_FOR_RETURNS:
        raise Problem(f"{name} stays near 1, as gross returns do; take 1 off and give --returns simple, or {_REMEDY}")
    if is_constant(prices, columns.steps):
        for column in filter(columns.is_price_like, _headed_as_prices(columns)):
            raise Problem(f"{name} never changes, and {columns.quoted(column)} does; {_REMEDY}")


def _check_range(columns: Candidates, price: int, bar: RangeColumns) -> list[str]:
    if columns.share_between(bar.low, bar.low, bar.high) < _LEAST_INSIDE:
        cause = f"{columns.quoted(bar.high)} is mostly below {columns.quoted(bar.low)}"
        raise Problem(f"{cause}, so the headers may be out of place; mend them, or {_REMEDY}")
    is_outside = columns.share_between(price, bar.low, bar.high) < _LEAST_INSIDE
    if not is_outside:
        return []
    doubt = f"{columns.quoted(price)} is mostly outside the high and the low"
    for column in _headed_as_prices(columns) + columns.unknown:
        if columns.lies_between(column, bar.low, bar.high):
            raise Problem(f"{doubt}, and {columns.quoted(column)} is not; {_REMEDY}")
    return [f"{doubt}, as if it alone were adjusted"]
