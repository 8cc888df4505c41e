"""How old each symbol's last price is, and whether that is too old for a market that is open."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...config.durations import DAY_US, SECOND_US
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ..events import NEVER
from ..saving import FIRST_TIME_US, LAST_TIME_US, Count, Time, TimeOrExtreme, pack, require_size, unpack_rows
from ..symbols import Reindexing, SymbolTable
from .open_bars import CLOSE, OpenBar
from .timeline import Timeline

_MINUTE_US = 60 * SECOND_US
_NO_LOOK_US = 2**62
_STILL_TICKING_US = 5 * DAY_US  # a symbol that has had nothing but closes for longer is no longer marked by ticks
_LONGEST_HOLD_US = 20 * _MINUTE_US  # more than the usual grace, in which the next bar's ticks are not marked
_FIRST_LOOKS = 5  # of a symbol, for which the looks are closer together
_FIRST_LOOK_EVERY_US = 10 * SECOND_US
_LOOK_EVERY_US = _MINUTE_US

# Without `max_price_age`, a symbol may be silent for several times its longest recent silence; and for more while few
# have been seen. If ticks come at random, about one symbol in a hundred passes that in 3000 ticks.
LEAST_AGE_LIMIT_US = 10 * _MINUTE_US
_TIMES_THE_LONGEST = 4
_BENEFIT_OF_DOUBT = 100  # more times, divided by the square of the count of silences
_SHORTEST_SILENCE_US = 5 * SECOND_US  # that counts as one; trades that are closer together are one burst
_FEWEST_SILENCES = 2  # before a symbol is judged
_HALF_LIFE_US = DAY_US  # of the longest silence, in trading time; and in silences, at least:
_HALF_LIFE_SILENCES = 200


class _Paces(NamedTuple):
    """By symbol. Times are as floats, which hold them exactly; -inf for none."""

    price_us: Floats  # of its last price. A close counts as its session's last moment
    tick_us: Floats  # of its last tick
    longest_us: Floats  # of its recent silences, in trading time
    silences: Floats  # how many have been seen

    @classmethod
    def before_any_price(cls, symbol_count: int) -> "_Paces":
        return cls(*np.full((2, symbol_count), -np.inf), *np.zeros((2, symbol_count)))


class SavedFreshness(Struct, frozen=True):
    """The fields of Freshness. `paces` has a row for each field of _Paces."""

    paces: bytes
    stale: dict[Count, Time]
    time_us: TimeOrExtreme
    due_us: TimeOrExtreme
    resumed_us: TimeOrExtreme
    changes: Count
    held_back: list[Count] = []


class Freshness:
    """Owns the time of each symbol's last price, its usual pace, and which symbols are `stale` now.

    It costs a tick nothing: it looks at the open bars now and then, and at the moment at which a price could have
    become too old. A price ages only while its market trades. One that is too old stays so until another comes.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._symbols = symbols
        self._timeline = timeline
        self._stated_limit_us = settings.max_price_age_us
        # With short bars, `stale_bars` of them without a price tell the same sooner.
        has_long_bars = settings.stale_bars * settings.bar_us > LEAST_AGE_LIMIT_US
        self.is_on = self._stated_limit_us is not None or has_long_bars
        self._paces = _Paces.before_any_price(len(symbols))
        self.stale: dict[int, int] = {}  # by symbol: the time of its last price
        self.held_back: set[int] = set()  # whose newer ticks have long waited for an earlier bar to close
        self.time_us = NEVER  # of the last look
        self.due_us = NEVER if self.is_on else _NO_LOOK_US  # the event time of the next
        self._resumed_us = NEVER  # when ticks last came again after a night
        self.changes = 0  # of `stale`; the count keeps their alerts' ids apart
        self._is_saved = True

    @property
    def has_had_ticks(self) -> bool:
        return self.is_on and self.time_us != NEVER

    def price_times_us(self, open_bars: Iterable[OpenBar]) -> Floats:
        """By symbol, -inf for none. It changes nothing."""
        return np.maximum(self._paces.price_us, self._times_in(open_bars)[0])

    def times_in_bar_us(self, bar: OpenBar) -> Floats:
        """Likewise, of that bar's own prices."""
        return self._times_in([bar])[0]

    def look(self, time_us: int, open_bars: Sequence[OpenBar], delisted: Collection[int]) -> list[int]:
        """Judge every price at that event time, or at the last look's if that is later.

        Returns the symbols that have become stale, or are no longer.
        """
        self.time_us = max(self.time_us, time_us)
        self._take_in(*self._times_in(open_bars))
        spare_us = self._spare_us(self.time_us, delisted)
        price_us = self._paces.price_us
        unmoved = {symbol for symbol, last_us in self.stale.items() if price_us[symbol] == last_us}
        too_old = unmoved.difference(delisted).union(np.flatnonzero(spare_us < 0).tolist())
        stale = {symbol: int(price_us[symbol]) for symbol in sorted(too_old)}
        changed = sorted(stale.keys() ^ self.stale.keys())
        self.stale = stale
        self.changes += bool(changed)
        is_held_up = len(open_bars) > 1 and self.time_us - open_bars[0].end_us > _LONGEST_HOLD_US
        self.held_back = (
            set(np.flatnonzero(self._paces.tick_us >= open_bars[0].end_us).tolist()) if is_held_up else set()
        )

        is_new = np.isfinite(self._paces.tick_us) & (self._paces.silences < _FIRST_LOOKS)
        wait_us = _FIRST_LOOK_EVERY_US if is_new.any() else _LOOK_EVERY_US
        wait_us = min(wait_us, self._stated_limit_us or wait_us, spare_us[spare_us >= 0].min(initial=wait_us) + 1)
        self.due_us = self.time_us + int(wait_us)
        return changed

    def note_late_close(self, symbol: int, end_us: int) -> None:
        """It counts from the next look."""
        price_us, tick_us = self._times_in([])
        price_us[symbol] = self._timeline.close_time_us(end_us, self._symbols.calendars[symbol])
        self._take_in(price_us, tick_us)

    def old_at_close(self, bar: OpenBar, has_run_its_course: bool) -> dict[int, int]:
        """Take in a bar that is closing. Returns the times of its last ticks that were too old by then, by symbol.

        That follows from the bar alone. Without a calendar, or at the input's end, trading ended with its last tick.
        """
        self.held_back = set()
        price_us, tick_us = self._times_in([bar])
        self._take_in(price_us, tick_us)
        last_tick_us = tick_us.max()
        if not self.is_on or last_tick_us == -np.inf:
            return {}
        old_ticks = {}
        limits_us = self._limits_us()
        for symbol in np.flatnonzero((price_us == tick_us) & (bar.end_us - tick_us > limits_us)).tolist():
            market = self._timeline.market(self._symbols.calendars[symbol])
            end_us = bar.end_us if has_run_its_course and market.calendar is not None else int(last_tick_us)
            is_tick = symbol in bar.prices and bar.prices[symbol].time_us != CLOSE
            if is_tick and market.trading_us(int(tick_us[symbol]), end_us) > limits_us[symbol]:
                old_ticks[symbol] = int(tick_us[symbol])
        return old_ticks

    def is_too_old_to_close(self, symbol: int, tick_us: int, end_us: int, last_tick_us: int) -> bool:
        """`old_at_close`, for a tick that has become the close of a bar since. `last_tick_us` is the bar's last."""
        market = self._timeline.market(self._symbols.calendars[symbol])
        until_us = last_tick_us if market.calendar is None else end_us
        return self.is_on and market.trading_us(tick_us, until_us) > self._limits_us().item(symbol)

    def take_back(self, symbol: int, cancelled_us: int, earlier_us: int) -> None:
        """If the symbol's last tick was the one that is cancelled, its age counts from the earlier one."""
        paces = _Paces(*np.array(self._paces))
        for times_us in (paces.price_us, paces.tick_us):
            if times_us[symbol] == cancelled_us:
                times_us[symbol] = min(earlier_us, cancelled_us)
        self._paces = paces
        self._is_saved = False

    def _times_in(self, bars: Iterable[OpenBar]) -> tuple[Floats, Floats]:
        """By symbol: of the latest price in those bars, which are in order, and of the latest tick."""
        price_us = [-np.inf] * len(self._symbols)
        tick_us = price_us.copy()
        calendars = self._symbols.calendars
        for bar in bars:
            closes_us = {each: self._timeline.close_time_us(bar.end_us, each) for each in self._symbols.by_calendar}
            for symbol, price in bar.prices.items():
                if price.time_us != CLOSE:
                    price_us[symbol] = tick_us[symbol] = price.time_us
                    continue
                price_us[symbol] = closes_us[calendars[symbol]]
                if price.tick_after is not None:
                    price_us[symbol] = tick_us[symbol] = price.tick_after[0]
                elif price.last_tick is not None:
                    tick_us[symbol] = price.last_tick[0]
        return np.array(price_us, np.float64), np.array(tick_us, np.float64)

    def _take_in(self, price_us: Floats, tick_us: Floats) -> None:
        old = self._paces
        longest_us = old.longest_us
        silences = old.silences
        if self.is_on and (tick_us > old.tick_us).any():
            self._note_any_night(tick_us)
            has_ticked_again = (tick_us > old.price_us) & np.isfinite(old.tick_us)
            silence_us = self._trading_us(old.price_us, tick_us, np.flatnonzero(has_ticked_again))
            half_lives = np.minimum(silence_us / _HALF_LIFE_US, 1 / _HALF_LIFE_SILENCES)
            # An outage is no guide to the pace, so it can at most double the limit.
            was_stale = np.isin(np.arange(len(tick_us)), list(self.stale))
            counted_us = np.where(
                was_stale, np.minimum(silence_us, 2 * self._limits_us() / _TIMES_THE_LONGEST), silence_us
            )
            longest_us = np.maximum(longest_us * 0.5**half_lives, counted_us)
            silences = silences + (silence_us >= _SHORTEST_SILENCE_US)
        is_newer_tick = (tick_us > old.tick_us) & (price_us == tick_us) & self._trades_on_after_close
        price_us = np.where(is_newer_tick, price_us, np.maximum(old.price_us, price_us))
        self._paces = _Paces(price_us, np.maximum(old.tick_us, tick_us), longest_us, silences)
        self._is_saved = False

    def _note_any_night(self, tick_us: Floats) -> None:
        """Without a calendar, a silence of the whole feed that lasts into another day is taken for a closed market."""
        last_us = self._paces.tick_us.max()
        first_us = int(tick_us[tick_us > self._paces.tick_us].min())
        if last_us == -np.inf or first_us - last_us <= LEAST_AGE_LIMIT_US:
            return
        if self._timeline.trading_day(first_us) != self._timeline.trading_day(int(last_us)):
            self._resumed_us = first_us

    def _limits_us(self) -> Floats:
        paces = self._paces
        if self._stated_limit_us is not None:
            return np.full(len(self._symbols), float(self._stated_limit_us))
        times = _TIMES_THE_LONGEST + _BENEFIT_OF_DOUBT / np.maximum(paces.silences, 1) ** 2
        learnt_us = np.maximum(times * paces.longest_us, LEAST_AGE_LIMIT_US)
        limits_us = np.where(paces.silences >= _FEWEST_SILENCES, learnt_us, np.inf)
        # However seldom an option is quoted, its worth moves at its underlying's pace.
        return np.where(self._symbols.is_quote, LEAST_AGE_LIMIT_US, limits_us)

    def _spare_us(self, time_us: int, delisted: Collection[int]) -> Floats:
        """By symbol: at least how much longer its price will do. It is negative for one that is too old."""
        paces = self._paces
        is_ticking = np.isfinite(paces.tick_us) & (paces.tick_us + _STILL_TICKING_US > paces.price_us)
        is_ticking[list(delisted)] = False
        no_calendar = self._without_calendar
        is_ticking[no_calendar] &= (paces.price_us == paces.tick_us)[no_calendar]  # a close ends its day
        limits_us = np.where(is_ticking, self._limits_us(), np.inf)
        spare_us = limits_us - np.where(is_ticking, time_us - paces.price_us, 0.0)
        doubtful = np.flatnonzero(spare_us < _LOOK_EVERY_US)
        ages_us = self._trading_us(paces.price_us, np.full(len(spare_us), float(time_us)), doubtful)
        spare_us[doubtful] = (limits_us - ages_us)[doubtful]
        return spare_us

    def _trading_us(self, starts_us: Floats, ends_us: Floats, symbols: Integers) -> Floats:
        """By symbol: how long its market traded between its two times. It is 0 for all but those `symbols`."""
        trading_us = np.zeros(len(starts_us))
        trading_us[symbols] = ends_us[symbols] - starts_us[symbols]
        for symbol in np.flatnonzero(trading_us > min(2 * _LOOK_EVERY_US, self._stated_limit_us or np.inf)).tolist():
            market = self._timeline.market(self._symbols.calendars[symbol])
            start_us = int(starts_us[symbol])
            if market.calendar is None:
                start_us = max(start_us, self._resumed_us)
            trading_us[symbol] = market.trading_us(start_us, int(ends_us[symbol]))
        return trading_us

    @property
    def _trades_on_after_close(self) -> Flags:
        """Their close counts as the bar's last moment only until they tick again."""
        trades_on = np.zeros(len(self._symbols), dtype=bool)
        for calendar, indices in self._symbols.by_calendar.items():
            trades_on[indices] = self._timeline.trades_on_after_close(calendar)
        return trades_on

    @property
    def _without_calendar(self) -> Integers:
        markets = self._symbols.by_calendar.items()
        groups = [indices for calendar, indices in markets if self._timeline.market(calendar).calendar is None]
        return np.concatenate([np.zeros(0, np.int64), *groups])

    def save(self, changes_only: bool) -> SavedFreshness | None:
        """None for no change, and while no symbol has been judged."""
        if not self.has_had_ticks or (changes_only and self._is_saved):
            return None
        self._is_saved = True
        paces = pack(np.array(self._paces))
        return SavedFreshness(
            paces, self.stale, self.time_us, self.due_us, self._resumed_us, self.changes, sorted(self.held_back)
        )

    def restore(self, saved: SavedFreshness | None) -> None:
        """Raises ValueError for a form that does not fit the symbols."""
        if saved is None:
            return
        require_size(
            all(symbol < len(self._symbols) for symbol in (*saved.stale, *saved.held_back)), "the list of stale prices"
        )
        self._paces = _Paces(*unpack_rows(saved.paces, len(self._symbols), rows=len(_Paces._fields)))
        table = np.array(self._paces)
        is_in_range = (table == -np.inf) | ((table >= FIRST_TIME_US) & (table <= LAST_TIME_US))
        require_size(bool(is_in_range.all()), "the table of prices' times")
        self.changes = saved.changes
        if self.is_on:
            self.stale = saved.stale
            self.held_back = set(saved.held_back)
            self.time_us = saved.time_us
            self.due_us = saved.due_us
            self._resumed_us = saved.resumed_us

    def reindex(self, reindexing: Reindexing) -> None:
        self._symbols = reindexing.symbols
        newcomers = _Paces.before_any_price(len(reindexing.symbols))
        self._paces = _Paces(*reindexing.columns(np.array(self._paces), np.array(newcomers)))
        self.stale = reindexing.keys(self.stale)
        self.held_back = set(reindexing.keys(dict.fromkeys(self.held_back)))
        self._is_saved = False
