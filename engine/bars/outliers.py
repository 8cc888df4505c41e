"""Telling a bad print from a real move, by what its symbol does next."""

from collections.abc import Iterable

from msgspec import Struct

from ...config.durations import SECOND_US
from ...config.universe import UniverseSettings
from ...models.outliers import MEMORY_TICKS, capped_move, is_jump, next_typical_move
from ..saving import Count, Time, require_size
from ..symbols import Reindexing

_SHORTEST_WAIT_US = 10 * SECOND_US
_LONGEST_WAIT_US = 300 * SECOND_US
_BARS_TO_WAIT = 3


class TickNorm(Struct, array_like=True, gc=False):
    """What is usual for one symbol."""

    good_price: float  # the last that was accepted
    typical_move: float = 0.0  # from one tick to the next
    ticks: float = 0.0  # behind that, up to MEMORY_TICKS


class Suspect(Struct, frozen=True, array_like=True, gc=False):
    """A tick that jumped, held until its symbol's next tick confirms or refutes it."""

    time_us: Time
    price: float
    partition: str
    bar_end_us: Time
    trade_id: str | None = None


class SavedOutlierFilter(Struct, frozen=True):
    """Both tables are by symbol."""

    norms: dict[Count, TickNorm]
    suspects: dict[Count, Suspect]


class OutlierFilter:
    """Owns what is usual for each symbol, and at most one suspect tick for each.

    A symbol is judged on its own ticks alone, so neither the models nor other partitions can change the outcome.
    """

    def __init__(self, settings: UniverseSettings) -> None:
        self.max_jump = settings.max_jump
        # A suspect that no tick has followed for so long is accepted.
        self._wait_us = min(_LONGEST_WAIT_US, max(_SHORTEST_WAIT_US, _BARS_TO_WAIT * settings.bar_us))
        self._norms: dict[int, TickNorm] = {}
        self.suspects: dict[int, Suspect] = {}  # by symbol

    def accept(self, symbol: int, price: float) -> bool:
        """Take a tick as good, unless it is a jump."""
        norm = self._norms.get(symbol)
        if norm is None:
            self._norms[symbol] = TickNorm(price)
            return True
        if is_jump(price, norm.good_price, norm.typical_move, self.max_jump):
            return False
        _learn(norm, price, abs(price - norm.good_price))
        return True

    def accept_within(self, symbol: int, price: float, largest_move: float) -> bool:
        """Take a jump as good after all, unless it is larger than that."""
        norm = self._norms[symbol]
        move = abs(price - norm.good_price)
        if move <= largest_move:
            _learn(norm, price, move)
        return move <= largest_move

    def accept_close(self, symbol: int, price: float) -> None:
        """A close is a good price, but it is no tick, and says nothing of the typical move."""
        norm = self._norms.get(symbol)
        if norm is None:
            self._norms[symbol] = TickNorm(price)
        else:
            norm.good_price = price

    def accept_jump(self, symbol: int, price: float) -> None:
        """Take a suspect that proved real as good."""
        norm = self._norms[symbol]
        _learn(norm, price, capped_move(price, norm.good_price, norm.typical_move, self.max_jump))

    def take_back(self, symbol: int, cancelled_price: float, price: float) -> None:
        """The next tick is not to be judged against a trade that was cancelled, but against this price."""
        norm = self._norms.get(symbol)
        if norm is not None and norm.good_price == cancelled_price:
            norm.good_price = price

    def is_cleared(self, symbol: int) -> bool:
        """Whether the symbol has a suspect that is no jump from the good price as that now stands."""
        suspect = self.suspects.get(symbol)
        if suspect is None:
            return False
        norm = self._norms[symbol]
        return not is_jump(suspect.price, norm.good_price, norm.typical_move, self.max_jump)

    def hold(self, symbol: int, suspect: Suspect) -> None:
        self.suspects[symbol] = suspect

    def release(self, symbol: int) -> Suspect:
        return self.suspects.pop(symbol)

    def is_refuted(self, symbol: int, next_price: float, time_us: int, split: float = 1.0) -> bool:
        """Whether the next price has gone at least two thirds of the way back, before the wait was over.

        If the next price is the first to show a `split` into so many shares, the way back is to the new level.
        """
        suspect = self.suspects[symbol]
        if time_us >= suspect.time_us + self._wait_us:
            return False
        good_price = self._norms[symbol].good_price
        if abs(next_price * split - good_price) < abs(next_price - good_price):
            good_price /= split
            if not is_jump(suspect.price, good_price, self._norms[symbol].typical_move / split, self.max_jump):
                return False
        share_kept = (next_price - good_price) / (suspect.price - good_price)
        return share_kept < 1 / 3

    def overdue(self, time_us: int) -> list[int]:
        """The symbols whose suspects have waited their time by `time_us`."""
        return [symbol for symbol, suspect in self.suspects.items() if suspect.time_us + self._wait_us <= time_us]

    def deadlines_us(self) -> list[int]:
        """When each suspect will have waited its time."""
        return [suspect.time_us + self._wait_us for suspect in self.suspects.values()]

    def held_bar_ends_us(self) -> list[int]:
        """The bars that the suspects keep open."""
        return [suspect.bar_end_us for suspect in self.suspects.values()]

    def settled_norms(self, symbols: Iterable[int]) -> dict[int, TickNorm]:
        """The norms of those `symbols` that have one, and no suspect. They are for reading."""
        norms = self._norms
        return {symbol: norms[symbol] for symbol in symbols if symbol in norms and symbol not in self.suspects}

    def replace_norms(self, norms: Iterable[tuple[int, TickNorm]]) -> None:
        """After a run of ordinary ticks."""
        self._norms.update(norms)

    def save(self) -> SavedOutlierFilter:
        return SavedOutlierFilter(self._norms, self.suspects)

    def restore(self, saved: SavedOutlierFilter, symbol_count: int) -> None:
        are_known = all(symbol < symbol_count for symbol in saved.norms)
        require_size(are_known and saved.suspects.keys() <= saved.norms.keys(), "the table of usual prices")
        self._norms = dict(saved.norms)
        self.suspects = dict(saved.suspects)

    def reindex(self, reindexing: Reindexing) -> None:
        self._norms = reindexing.keys(self._norms)
        self.suspects = reindexing.keys(self.suspects)


def _learn(norm: TickNorm, price: float, move: float) -> None:
    if norm.ticks < MEMORY_TICKS:
        norm.ticks += 1
    norm.typical_move = next_typical_move(move, norm.typical_move, norm.ticks)
    norm.good_price = price
