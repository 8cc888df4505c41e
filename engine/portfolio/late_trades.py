"""Trades that are booked after closes which should have had them. Those are not restated, so an alert names them."""

from msgspec import Struct

from ..messages import Alert, LeftOut, Stamp


class ToldLate(Struct, frozen=True, array_like=True):
    """The closes that a book's last such alert named."""

    first_close: str
    last_close: str

    def covers(self, left_out: LeftOut) -> bool:
        return self.first_close <= left_out.first_close and left_out.last_close <= self.last_close


def late_trade_alert(stamp: Stamp, time: str, left_out: LeftOut) -> Alert:
    """`time` is when the trade became known. The first of the portfolios is its book."""
    first = left_out.first_close
    last = left_out.last_close
    book = left_out.portfolios[0]
    closes = f"the close of {first} leaves" if first == last else f"the closes of {first} to {last} leave"
    return Alert(
        **stamp.header("alert", "late", time, first, last, "portfolio", book),
        kind="late",
        state="warning",
        portfolio=book,
        time=time,
        reason=f"{closes} out a trade that was booked later",
        left_out=left_out,
    )
