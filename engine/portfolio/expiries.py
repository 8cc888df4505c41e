"""Options that were settled on a price that may not be their expiry's."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...config.calendars import is_common_holiday
from ..instruments.catalogue import Catalogue
from ..instruments.options import Options
from ..market.closing import Closing
from ..messages import Alert, Stamp
from ..saving import Time
from .bar_account import BarAccount


class DoubtfulSettlement(Struct, frozen=True):
    """A payment into a book's cash that may be of the wrong amount."""

    option: str
    currency: str | None
    reason: str
    paid_us: Time  # the end of the bar that paid it
    replaced_us: Time | None = None  # and of the first later one in which that cash was stated


class DoubtfulSettlements:
    """Those of one book. Each is in doubt until its close is corrected or its cash is stated. It never changes."""

    def __init__(self, settlements: Iterable[DoubtfulSettlement] = ()) -> None:
        self.settlements = tuple(settlements)

    def after_close(self, catalogue: Catalogue, account: BarAccount, closing: Closing) -> "DoubtfulSettlements":
        """`account` is that of the bar that has closed."""
        end_us = closing.forecast.end_us
        earlier = [
            replace(each, replaced_us=end_us)
            if each.replaced_us is None and account.has_stated_cash(each.currency)
            else each
            for each in self.settlements
        ]
        return DoubtfulSettlements([*earlier, *_settled_in_doubt(catalogue, account, closing)])

    def as_they_were(self, end_us: int) -> "DoubtfulSettlements":
        """After that close."""
        return DoubtfulSettlements(
            replace(each, replaced_us=None) if each.replaced_us is not None and each.replaced_us > end_us else each
            for each in self.settlements
            if each.paid_us <= end_us
        )

    def without_those_replaced_by(self, end_us: int) -> "DoubtfulSettlements":
        return DoubtfulSettlements(
            each for each in self.settlements if each.replaced_us is None or each.replaced_us > end_us
        )

    def reasons(self, open_account: BarAccount | None) -> list[str]:
        """Why the cash is in doubt: after the fills of the `open_account`, or without one at the last close."""
        standing = [each for each in self.settlements if each.replaced_us is None]
        if open_account is not None:
            standing = [each for each in standing if not open_account.has_stated_cash(each.currency)]
        return [f"{each.option}: {each.reason}" for each in standing]

    def alerts(self, portfolio: str, stamp: Stamp, end_us: int) -> list[Alert]:
        """On those that the close at `end_us` paid."""
        return [
            Alert(
                **stamp.header("alert", "settlement", each.option, "portfolio", portfolio),
                kind="positions",
                state="warning",
                portfolio=portfolio,
                symbol=each.option,
                reason=each.reason,
            )
            for each in self.settlements
            if each.paid_us == end_us
        ]


def _settled_in_doubt(catalogue: Catalogue, account: BarAccount, closing: Closing) -> Iterator[DoubtfulSettlement]:
    if not catalogue.contracts or closing.ends_history:
        return
    settled = np.flatnonzero((account.quantities != 0) & catalogue.contracts.have_been_paid_out(closing.end))
    for kind, chosen, _ in catalogue.contracts.by_kind(settled):
        if not isinstance(kind, Options):
            continue
        for option in chosen.tolist():
            underlying = kind.underlyings.item(option)
            doubt = _doubt(closing, underlying, kind.end_days.item(option))
            if doubt is None:
                continue
            name = closing.forecast.symbols.names[underlying]
            reason = (
                f"it was settled on the last good price of {name}, as {doubt}; "
                f"correct the close of {kind.end_dates[option]}, or state the cash"
            )
            yield DoubtfulSettlement(kind.names[option], kind.currencies[option], reason, closing.forecast.end_us)


def _doubt(closing: Closing, underlying: int, expiry_day: int) -> str | None:
    forecast = closing.forecast
    if expiry_day == closing.end.day:
        return forecast.stale_closes.get(underlying)
    is_holiday = is_common_holiday(expiry_day) and not forecast.settings.has_calendar
    if forecast.rhythm.is_trading_day(expiry_day) and not is_holiday:
        return "its expiry date has no close"
    previous = closing.previous_forecast
    return None if previous is None else previous.stale_closes.get(underlying)
