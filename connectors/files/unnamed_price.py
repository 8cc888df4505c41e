"""Finding the price of one series by its values, where no header names it."""

from .bar_columns import INSIDE_SHARE, Bar
from .behaviour import known, typical_size
from .candidates import Candidates
from .fields import NO_PRICE_COLUMN, Series, find_series
from .problems import Problem
from .vocabulary import Role, looks_like_ticker

_ROWS_TO_TRUST_ORDER = 20  # of columns whose headers could be assets' names
_SURE_LEAD = 4.5  # which chance does not give, even among the many fours of a wide table
_WIDEST_SPREAD = 0.01  # of a quote, as a share of the price
_WIDEST_RANGE = 0.25  # likewise


def find_unnamed_price(columns: Candidates, holds_returns: bool) -> tuple[Series, list[str]] | None:
    """With notes for the user. None if the table is wide. Raises Problem where no reading fits, or two do."""
    bar = None if holds_returns else columns.bar
    if bar is not None and _rules_out_wide(columns, bar):
        return _close_of(columns, bar)
    if not columns.may_be_wide:
        return _only_price(columns), []
    by_role = {columns.roles[column]: column for column in columns.numeric}
    if not columns.most_are_known or Role.HIGH not in by_role or Role.LOW not in by_role:
        return None
    lows = columns.values(by_role[Role.LOW])
    are_tickers = typical_size(columns.values(by_role[Role.HIGH]) - lows) > _WIDEST_RANGE * typical_size(lows)
    return None if are_tickers else (_only_one_between(columns, by_role[Role.LOW], by_role[Role.HIGH]), [])


def _rules_out_wide(columns: Candidates, bar: Bar) -> bool:
    """Assets may obey a bar's inequalities by chance. Under tickers, it takes more than that."""
    are_tickers = all(looks_like_ticker(columns.names[column]) for column in bar.range if column is not None)
    if not columns.may_be_wide or not are_tickers or bar.lead >= _SURE_LEAD:
        return True
    is_alone = not any(columns.is_price_like(column) for column in columns.unknown if column not in bar.range)
    has_usual_form = bar.is_in_usual_order and columns.row_count >= _ROWS_TO_TRUST_ORDER
    return is_alone and (bar.is_proven or has_usual_form)


def _close_of(columns: Candidates, bar: Bar) -> tuple[Series, list[str]]:
    opening, high, low, close = bar.range
    assert opening is not None
    has_volume = any(map(columns.is_volume, columns.numeric))
    is_long = columns.row_count >= _ROWS_TO_TRUST_ORDER
    is_surely_bar = bar.is_proven or not columns.may_be_wide or has_volume or is_long
    if not is_surely_bar or not bar.is_settled or bar.rivals:
        choices = " or ".join(map(columns.quoted, sorted([close, *(bar.rivals or [opening])])))
        wide = ", or if each column is an asset give --layout wide" if columns.may_be_wide else ""
        raise Problem(
            f"{columns.quoted(high)} and {columns.quoted(low)} look like a high and a low, and {choices} may be the "
            f"close; say which with --price-column{wide}"
        )
    notes = [f"by their values, {columns.quoted(high)} is the high and {columns.quoted(low)} the low"]
    if not bar.is_proven:
        notes.append(
            f"the open is assumed to come first; if {columns.quoted(opening)} is the close, give --price-column"
        )
    return Series(close, range=bar.range), notes


def _only_one_between(columns: Candidates, low: int, high: int) -> Series:
    inside = [column for column in columns.unknown if columns.lies_between(column, low, high)]
    series = find_series(columns.names, columns.names[inside[0]], surely_fields=True) if len(inside) == 1 else None
    if series is None:
        raise Problem(NO_PRICE_COLUMN)
    return series


def _only_price(columns: Candidates) -> Series:
    """The only column of numbers, or of numbers that move as prices do; or with no header, a bid and an ask."""
    if len(columns.numeric) == 1 and not columns.is_volume(columns.numeric[0]):
        return Series(columns.numeric[0])
    price_like = list(filter(columns.is_price_like, columns.unknown))
    if len(price_like) == 1:
        return Series(price_like[0])
    if columns.has_header:
        raise Problem(NO_PRICE_COLUMN)
    if len(price_like) == 2 and _is_quote(columns, *price_like):
        return Series(price_like[0], ask=price_like[1])
    raise Problem("there is no header; add one, such as date,AAA,BBB, or number the prices, as in --price-column 2")


def _is_quote(columns: Candidates, bid: int, ask: int) -> bool:
    bids = columns.values(bid)
    spreads = known(columns.values(ask) - bids)
    is_narrow = typical_size(spreads) < _WIDEST_SPREAD * typical_size(bids)
    return is_narrow and float((spreads >= 0).mean()) >= INSIDE_SHARE
