"""The price of a table that holds one series, or one in each row: by its header, checked against its values."""

from ...config.files import FileOptions
from .bar_columns import INSIDE_SHARE, Bar, find_bar, share_inside
from .behaviour import (
    FEWEST_STEPS,
    is_adjusted_form_of,
    is_constant,
    is_price_like,
    is_volume,
    known,
    move_together,
    typical_size,
)
from .fields import NO_PRICE_COLUMN, Series, find_series
from .problems import Problem
from .sample import Sample
from .vocabulary import PRICE_ROLES, RANGE_ROLES, Role, looks_like_ticker, normalised

_LEAST_INSIDE = 0.5  # the share of closes that must lie between their bar's high and low
_ROWS_TO_TRUST_ORDER = 20  # of columns whose headers could be assets' names
_WIDEST_SPREAD = 0.01  # of a quote, as a share of the price
_LARGEST_USUAL_RETURN = 0.02
_SHORT_TICKERS = ("px", "mid", "ret", "prc", "son")  # that are words for a price too
_WORDS_FOR_RETURNS = ("return", "returns", "ret")
_ROLES_OF_NUMBERS = (*PRICE_ROLES, *RANGE_ROLES, Role.VALUE, Role.BID, Role.ASK, Role.OTHER)


class OneSeries:
    """The search for the one column of prices. It owns the `notes` on what it found, and serves once."""

    def __init__(self, sample: Sample, symbol_column: int | None, options: FileOptions, has_header: bool) -> None:
        self._sample = sample
        self._options = options
        self._has_header = has_header
        self._cannot_be_wide = symbol_column is not None or not has_header
        self._names = _without_copies(sample, symbol_column)
        self._numeric = [column for column, name in self._names.items() if name and not sample.holds_text(column)]
        self._unknown = [column for column in self._numeric if sample.roles[column] not in _ROLES_OF_NUMBERS]
        self._steps = sample.steps(symbol_column)
        self.notes: list[str] = []

    def find(self) -> Series | None:
        """None if the table is wide. Raises Problem where no reading fits, or two do."""
        most_are_known = len(self._unknown) <= len(self._numeric) / 2
        price_name = self._options.price_column or self._name_of_returns()
        series = find_series(self._names, price_name, self._cannot_be_wide or most_are_known)
        if series is None:
            return self._by_values(most_are_known)
        if self._options.price_column:
            return self._with_range(series)
        if not self._cannot_be_wide and self._is_one_asset_of_several(series):
            return None
        if not self._options.returns:
            self._check(series)
        return self._with_range(series)

    def _name(self, column: int) -> str:
        return repr(self._names[column])

    def _name_of_returns(self) -> str | None:
        """Of a column of returns beside the prices, if the user has asked for returns."""
        names = [name for name in self._names.values() if normalised(name) in _WORDS_FOR_RETURNS]
        is_long = self._options.returns and self._cannot_be_wide
        return names[0] if is_long and len(names) == 1 else None

    def _bar(self) -> Bar | None:
        return None if self._options.returns else find_bar(self._sample, self._numeric, self._steps)

    def _with_range(self, series: Series) -> Series:
        """Where only the price's header is known, the values may still show its open, high and low."""
        if series.range is not None or series.ask is not None:
            return series
        bar = self._bar()
        is_its_bar = bar is not None and (bar.range.close == series.price or series.is_adjusted)
        return series._replace(range=bar.range) if bar and is_its_bar and _is_settled(bar) else series

    # A price that a header proposes

    def _is_one_asset_of_several(self, series: Series) -> bool:
        """Whether its header is a ticker, such as PX, beside others. If they may not be, a note says so."""
        if series.range is not None or series.ask is not None or self._options.name:
            return False
        name = self._names[series.price]
        others = self._other_assets(series.price)
        is_vague = self._sample.roles[series.price] is Role.VALUE or (name.isupper() and len(name) < len("PRICE"))
        are_tickers = normalised(name) in _SHORT_TICKERS or all(looks_like_ticker(self._names[each]) for each in others)
        if others and is_vague and (are_tickers or len(others) > 1):
            return True
        if others and len(self._steps.later) >= FEWEST_STEPS:
            listed = ", ".join(map(self._name, others[:5]))
            self.notes.append(f"left out {listed}; if each column is an asset of its own, give --layout wide")
        return False

    def _other_assets(self, price: int) -> list[int]:
        """The columns that could be other assets' prices."""
        sample = self._sample
        if self._options.returns or len(self._steps.later) < FEWEST_STEPS:
            return [column for column in self._unknown if looks_like_ticker(self._names[column])]
        prices = sample.values(price)
        far_extremes = [
            column
            for column in self._numeric
            if sample.roles[column] in RANGE_ROLES
            and typical_size(sample.values(column) - prices) > typical_size(prices) / 10
        ]
        return [
            column
            for column in self._unknown + far_extremes
            if is_price_like(sample.values(column), self._steps)
            and not move_together(sample.values(column), prices, self._steps)
            and not is_adjusted_form_of(sample.values(column), prices, self._steps)
        ]

    def _check(self, series: Series) -> None:
        """Raise Problem if the values say that the column is not the price."""
        sample = self._sample
        prices = sample.values(series.price)
        name = self._name(series.price)
        remedy = "say which column is the price with --price-column"
        if is_volume(prices, self._steps):
            raise Problem(f"{name} jumps about as a volume does; {remedy}")
        if normalised(name) in _WORDS_FOR_RETURNS and abs(typical_size(prices) - 1) < _LARGEST_USUAL_RETURN:
            raise Problem(
                f"{name} stays near 1, as gross returns do; take 1 off and give --returns simple, or {remedy}"
            )
        for column in [] if series.is_adjusted or series.ask is not None else self._unknown:
            if is_adjusted_form_of(sample.values(column), prices, self._steps):
                advice = "if it is the adjusted close, take it with --price-column"
                self.notes.append(f"{self._name(column)} moves as {name} does; {advice}")
        if is_constant(prices, self._steps):
            for column in self._numeric:
                is_headed_as_price = sample.roles[column] in (*PRICE_ROLES, Role.VALUE)
                if is_headed_as_price and is_price_like(sample.values(column), self._steps):
                    raise Problem(f"{name} never changes, and {self._name(column)} does; {remedy}")
        if series.range is None or series.is_adjusted:
            return
        lows = sample.values(series.range.low)
        highs = sample.values(series.range.high)
        if share_inside(lows, lows, highs) < _LEAST_INSIDE:
            high, low = self._name(series.range.high), self._name(series.range.low)
            raise Problem(f"{high} is mostly below {low}, so the headers may be out of place; mend them, or {remedy}")
        if share_inside(prices, lows, highs) < _LEAST_INSIDE:
            self._ask_if_another_is_inside(series, remedy)
            self.notes.append(f"{name} is mostly outside the high and the low, as if it alone were adjusted")

    def _ask_if_another_is_inside(self, series: Series, remedy: str) -> None:
        assert series.range is not None
        lows = self._sample.values(series.range.low)
        highs = self._sample.values(series.range.high)
        for column in self._numeric:
            may_be_close = column in self._unknown or self._sample.roles[column] in (*PRICE_ROLES, Role.VALUE)
            if may_be_close and share_inside(self._sample.values(column), lows, highs) >= INSIDE_SHARE:
                name = self._name(series.price)
                raise Problem(
                    f"{name} is mostly outside the high and the low, and {self._name(column)} is not; {remedy}"
                )

    # A price that no header names

    def _by_values(self, most_are_known: bool) -> Series | None:
        bar = self._bar()
        if bar is not None and self._rules_out_wide(bar):
            return self._close_of(bar)
        if self._cannot_be_wide:
            return self._only_price()
        if most_are_known and self._has_headed_range():
            return self._only_one_inside()
        return None

    def _rules_out_wide(self, bar: Bar) -> bool:
        """Assets may obey a bar's inequalities by chance. Under tickers, it takes more than that."""
        if bar.is_proven or self._cannot_be_wide:
            return True
        are_tickers = all(looks_like_ticker(self._names[column]) for column in bar.range if column is not None)
        others = [column for column in self._unknown if column not in bar.range]
        is_alone = not any(is_price_like(self._sample.values(column), self._steps) for column in others)
        return not are_tickers or (is_alone and bar.is_in_usual_order and len(self._sample) >= _ROWS_TO_TRUST_ORDER)

    def _close_of(self, bar: Bar) -> Series:
        opening, high, low, close = bar.range
        assert opening is not None
        has_volume = any(is_volume(self._sample.values(column), self._steps) for column in self._numeric)
        is_surely_bar = bar.is_proven or self._cannot_be_wide or has_volume or len(self._sample) >= _ROWS_TO_TRUST_ORDER
        if is_surely_bar and _is_settled(bar) and not bar.rivals:
            self.notes.append(f"by their values, {self._name(high)} is the high and {self._name(low)} the low")
            if not bar.is_proven:
                doubt = f"if {self._name(opening)} is the close, give --price-column"
                self.notes.append(f"the open is assumed to come first; {doubt}")
            return Series(close, range=bar.range)
        choices = " or ".join(map(self._name, sorted([close, *(bar.rivals or [opening])])))
        wide = "" if self._cannot_be_wide else ", or if each column is an asset give --layout wide"
        raise Problem(
            f"{self._name(high)} and {self._name(low)} look like a high and a low, and {choices} may be the close; "
            f"say which with --price-column{wide}"
        )

    def _has_headed_range(self) -> bool:
        """Whether there are a high and a low that the values do not show to be tickers, such as MAX and LOW."""
        by_role = {self._sample.roles[column]: self._sample.values(column) for column in self._numeric}
        if Role.HIGH not in by_role or Role.LOW not in by_role:
            return False
        distance = typical_size(by_role[Role.HIGH] - by_role[Role.LOW])
        return not distance > typical_size(by_role[Role.LOW]) / 4

    def _only_one_inside(self) -> Series:
        by_role = {self._sample.roles[column]: self._sample.values(column) for column in self._numeric}
        inside = [
            column
            for column in self._unknown
            if share_inside(self._sample.values(column), by_role[Role.LOW], by_role[Role.HIGH]) >= INSIDE_SHARE
        ]
        if len(inside) != 1:
            raise Problem(NO_PRICE_COLUMN)
        series = find_series(self._names, self._names[inside[0]], surely_fields=True)
        assert series is not None
        return series

    def _only_price(self) -> Series:
        """The only column of numbers, or of numbers that move as prices do; or with no header, a bid and an ask."""
        sample = self._sample
        if len(self._numeric) == 1 and not is_volume(sample.values(self._numeric[0]), self._steps):
            return Series(self._numeric[0])
        price_like = [column for column in self._unknown if is_price_like(sample.values(column), self._steps)]
        if len(price_like) == 1:
            return Series(price_like[0])
        if self._has_header:
            raise Problem(NO_PRICE_COLUMN)
        if len(price_like) == 2 and self._is_quote(*price_like):
            return Series(price_like[0], ask=price_like[1])
        raise Problem("there is no header; add one, such as date,AAA,BBB, or number the prices, as in --price-column 2")

    def _is_quote(self, bid: int, ask: int) -> bool:
        bids = self._sample.values(bid)
        spreads = known(self._sample.values(ask) - bids)
        is_narrow = typical_size(spreads) < _WIDEST_SPREAD * typical_size(bids)
        return is_narrow and (spreads >= 0).mean() >= INSIDE_SHARE


def _without_copies(sample: Sample, symbol_column: int | None) -> dict[int, str]:
    """The headers by column, less the symbols', and any price that repeats an earlier one in name and values."""
    names = {}
    first_prices: dict[str, int] = {}
    for column, name in sample.names.items():
        first = first_prices.setdefault(normalised(name), column) if sample.roles[column] in PRICE_ROLES else column
        is_copy = first != column and sample.names[first] != name and sample.cells(first) == sample.cells(column)
        if column != symbol_column and not is_copy:
            names[column] = name
    return names


def _is_settled(bar: Bar) -> bool:
    return bar.is_proven or bar.is_in_usual_order
