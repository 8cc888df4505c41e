"""A layout in words, so that the user can see which columns were taken."""

from .layout import Layout
from .vocabulary import role_of


def is_obvious(layout: Layout) -> bool:
    """Whether there was no choice of columns to make: the table is wide, or long with just three columns."""
    if layout.symbol_column is not None:
        return len(layout.names) == 3 and role_of(layout.names[layout.symbol_column]) is not None
    first = layout.series[0]
    return first.symbol == layout.names[first.price]


def describe_layout(layout: Layout, default_symbol: str, holds_returns: bool) -> str:
    """Such as "times from 'Date', prices from 'Adj Close'; the symbol is 'oil'"."""
    values = "returns" if holds_returns else "prices"
    return f"times from {_times(layout)}, {values} from {_prices(layout)}; {_symbols(layout, default_symbol)}"


def _times(layout: Layout) -> str:
    if not layout.time_columns:
        return "counting weekdays"
    labels = []
    for column in layout.time_columns:
        name = layout.names[column]
        labels.append(repr(name) if name else f"column {column + 1}")
    return " and ".join(labels)


def _prices(layout: Layout) -> str:
    first, *others = layout.series
    text = repr(layout.names[first.price])
    if first.ask is not None:
        text += f" and {layout.names[first.ask]!r} (the mid)"
    if others:
        text += f" and {len(others)} more"
    return text


def _symbols(layout: Layout, default_symbol: str) -> str:
    if layout.series[0].symbol is not None:
        return "symbols from the header"
    if layout.symbol_column is not None:
        return f"symbols from {layout.names[layout.symbol_column]!r}"
    return f"the symbol is {default_symbol!r}"
