"""Which trade a cancel is of, and what is left of a trade after the cancels that are known."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ..config.durations import DAY_US, SECOND_US
from .events import Price, TradeCancel
from .symbols import Reindexing

LONGEST_DELAY_US = 4 * DAY_US  # from a trade to its cancel: over a long weekend. Exchanges use their ids again
_CLOCK_ERROR_US = 60 * SECOND_US


class Trade(NamedTuple):
    """A tick, with the id by which it could be cancelled."""

    price: Price
    trade_id: str | None


def is_cancel_of(cancel: TradeCancel, trade_id: str | None, time_us: int, value: float) -> bool:
    """Of a trade in the cancel's own symbol."""
    if trade_id != cancel.trade_id or value != cancel.value:
        return False
    return -_CLOCK_ERROR_US <= cancel.time_us - time_us <= LONGEST_DELAY_US


class CancelLog:
    """Owns the latest cancels, so that each holds for a trade that comes after it, or comes again."""

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._in_order: deque[TradeCancel] = deque()
        self.by_trade_id: dict[str, list[TradeCancel]] = {}  # for reading
        self._unsaved_count = 0

    def add(self, cancel: TradeCancel) -> None:
        self._in_order.append(cancel)
        self.by_trade_id.setdefault(cancel.trade_id, []).append(cancel)
        self._unsaved_count += 1
        if self._most is not None and len(self._in_order) > self._most:
            oldest = self._in_order.popleft()
            self.by_trade_id[oldest.trade_id].remove(oldest)
            if not self.by_trade_id[oldest.trade_id]:
                del self.by_trade_id[oldest.trade_id]

    def applied_to(self, price: Price, trade_id: str | None) -> Trade | None:
        """The trade as it has been corrected, however often; None if it is cancelled."""
        applied: set[TradeCancel] = set()  # a correction may keep the id and the price
        while trade_id in self.by_trade_id:
            candidates = [each for each in self.by_trade_id[trade_id] if each.symbol == price.symbol]
            own = [each for each in candidates if is_cancel_of(each, trade_id, price.time_us, price.value)]
            cancel = next((each for each in own if each not in applied), None)
            if cancel is None:
                break
            if cancel.corrected_value is None:
                return None
            applied.add(cancel)
            price = price._replace(value=cancel.corrected_value)
            trade_id = cancel.corrected_id
        return Trade(price, trade_id)

    def save(self, changes_only: bool) -> list[TradeCancel]:
        count = self._unsaved_count if changes_only else len(self._in_order)
        self._unsaved_count = 0
        return list(self._in_order)[-count:] if count else []

    def restore(self, saved: Iterable[TradeCancel]) -> None:
        self._in_order = deque()
        self.by_trade_id = {}
        for cancel in saved:
            self.add(cancel)

    def reindex(self, reindexing: Reindexing) -> None:
        self.restore([cancel._replace(symbol=reindexing.name(cancel.symbol)) for cancel in self._in_order])
