"""From a bar's ranges to the measures that the models take in."""

from collections.abc import Collection
from copy import copy
from typing import NamedTuple

import numpy as np

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats
from ...models.volatility.measures import MEASURES, RANGE, REALISED, range_variance
from ..bars.timeline import Span, Timeline
from ..ranges import Ranges, slot_length_us
from ..saving import pack, unpack_rows
from ..symbols import Reindexing, SymbolTable
from .believed_ranges import Believed, GivenRanges, RangeBasis, TrackRecord, believed_of_ticks
from .entitlements import Adjustment

# A bar has been seen whole if its ticks miss no more of its trading time than so many slots and such a share.
_UNSEEN_SLOTS = 2
_UNSEEN_SHARE = 0.05
_MOST_UNSEEN_SHARE = 0.2  # in all
_WIDE_PART = 2.0  # times the usual variance of a whole bar
_BARS_TO_LEARN_HOURS = 5  # of a symbol that has no exchange's calendar
_FEWEST_BARS_TO_LEARN_HOURS = 2
_RECORD_ROWS = len(TrackRecord._fields)


class BarScale(NamedTuple):
    """What brings one bar's measures to the variance of one average bar."""

    variance: Floats | float  # in average bars; of the break before it too, if it has one
    has_break: bool  # whether it is a session's first, in which most of the variance is the night's
    follows_last_close: Flags  # by symbol. After a gap, the move to the open is not of this bar

    def measures(self, believed: Believed) -> Floats:
        measures = np.empty((MEASURES, len(believed.widths)))
        counts_open = self.follows_last_close & (not self.has_break)
        measures[RANGE] = range_variance(believed.widths, np.where(counts_open, believed.overnight, np.nan))
        measures[REALISED] = believed.realised_variances
        if self.has_break:
            measures += believed.overnight**2
        return measures / self.variance


class MeasuredBar(NamedTuple):
    """All that one bar's measures follow from."""

    end_us: int
    previous_end_us: int
    ranges: Ranges
    basis: RangeBasis  # in the shares that its end quotes
    scale: BarScale
    adjustments: Collection[Adjustment]  # that apply in it


class OpenBarState(NamedTuple):
    """How far an open bar has come."""

    end_us: int
    time_us: int  # of its latest tick
    ranges: Ranges
    prices: Floats  # by symbol: the latest, of the last close's shares; NaN for none
    has_closed: Flags  # by symbol: whether that is its explicit close


class Measurement(NamedTuple):
    """Of one bar."""

    measures: Floats  # MEASURES by symbols
    faults: dict[int, str]  # by symbol: why something that came with its close is left out


class Measurer:
    """Owns what each symbol's earlier bars say of the next one's ranges: its trading hours, and its track record.

    Its arrays are replaced and never altered.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._symbols = symbols
        self._timeline = timeline
        self._is_daily = settings.daily
        self._slot_us = slot_length_us(settings.bar_us)
        self._track_record = TrackRecord(*np.full((_RECORD_ROWS, len(symbols)), np.nan))
        self._seen_us = np.full((_BARS_TO_LEARN_HOURS, len(symbols)), np.nan)  # in its last bars of ticks, latest last

    def __deepcopy__(self, memo: dict) -> "Measurer":
        return copy(self)

    def close(self, bar: MeasuredBar) -> Measurement:
        """A given range that can be believed outranks the ticks'."""
        seen_us = self._seen_us_of(bar)
        is_whole = np.zeros(len(seen_us), dtype=bool)
        if bar.ranges.ticked is not None:
            is_whole = self._is_seen_whole(seen_us, self._trading_us(bar.end_us))
            moved_on = np.vstack([self._seen_us[1:], seen_us])
            self._seen_us = np.where(np.isnan(seen_us), self._seen_us, moved_on)
        believed, given = self._believed(bar, counts_ticks=is_whole)
        faults: dict[int, str] = {}
        if given is not None:
            self._track_record = given.track_record
            for cause, has_fault in given.faults.items():
                faults = dict.fromkeys(np.flatnonzero(has_fault).tolist(), cause) | faults
        return Measurement(bar.scale.measures(believed), faults)

    def so_far(self, bar: MeasuredBar, has_closed: Flags, time_us: int) -> tuple[Floats, Floats]:
        """The measures of an open bar at that time, and by symbol the share of it that is to come. It changes nothing.

        Any time that a symbol's range has missed counts as still to come, so that the two make a whole bar.
        """
        seen_us = self._seen_us_of(bar)
        trading_us = self._trading_us(bar.end_us)
        believed, _ = self._believed(bar, counts_ticks=~has_closed | self._is_seen_whole(seen_us, trading_us))
        has_range = ~np.isnan(believed.widths)
        unfinished = np.where(has_range, 1 - seen_us / trading_us, self._shares_after(time_us, bar.end_us))
        unfinished = np.where(has_closed, 0.0, np.clip(unfinished, 0.0, 1.0))
        if bar.scale.has_break:  # which is over, and leaves about one average bar
            unfinished = unfinished / np.maximum(bar.scale.variance, 1.0)
        return bar.scale.measures(believed), unfinished

    def _believed(self, bar: MeasuredBar, counts_ticks: Flags) -> tuple[Believed, GivenRanges | None]:
        ranges = bar.ranges
        straddling = self._straddling(bar)
        unknown = np.full(len(self._symbols), np.nan)
        believed = Believed(unknown, unknown, unknown)
        if ranges.ticked is not None:
            of_ticks = believed_of_ticks(np.where(straddling, np.nan, ranges.ticked), bar.basis)
            # A part of a bar has no more range than the whole. One that is wide already says more than the close.
            is_wide = range_variance(of_ticks.widths, unknown) > _WIDE_PART * bar.basis.volatilities**2
            believed = Believed._make(np.where(counts_ticks | is_wide, each, np.nan) for each in of_ticks)
        if ranges.given is None:
            return believed, None
        given = GivenRanges(np.where(straddling, np.nan, ranges.given), bar.basis, self._track_record)
        return given.believed.over(believed), given

    def _straddling(self, bar: MeasuredBar) -> Flags:
        """The symbols whose prices may be partly from before a corporate action, which would count as a move."""
        is_straddling = np.zeros(len(self._symbols), dtype=bool)
        for action in bar.adjustments:
            is_at_open = bar.previous_end_us <= action.time_us <= self._opens_us(bar.end_us, action.symbol)
            is_straddling[action.symbol] |= not is_at_open
        return is_straddling

    def _opens_us(self, end_us: int, symbol: int) -> int:
        if self._is_daily:
            return self._timeline.start_us(self._timeline.day(end_us) * DAY_US, True, self._symbols.calendars[symbol])
        span = self._timeline.bar_at(end_us - 1)
        return end_us if span is None else span.start_us

    # How much of a bar has been seen

    def _seen_us_of(self, bar: MeasuredBar) -> Floats:
        ticked = bar.ranges.ticked
        return np.full(len(self._symbols), np.nan) if ticked is None else ticked[-1].astype(np.float64)

    def _is_seen_whole(self, seen_us: Floats, trading_us: Floats) -> Flags:
        allowed_us = _UNSEEN_SLOTS * self._slot_us + _UNSEEN_SHARE * trading_us
        return seen_us >= trading_us - np.minimum(allowed_us, _MOST_UNSEEN_SHARE * trading_us)

    def _hours(self, end_us: int, calendar: str | None) -> list[Span]:
        """Those of that market in that bar."""
        if self._is_daily:
            sessions = self._timeline.market(calendar).sessions_on(self._timeline.day(end_us))
            if sessions:
                return [Span(each.opens_us, each.closes_us) for each in sessions]
        return [self._timeline.bar_at(end_us - 1) or Span(end_us - 1, end_us)]

    def _shares_after(self, time_us: int, end_us: int) -> Floats:
        """By symbol: how much of its market's hours in that bar is later."""
        shares = np.empty(len(self._symbols))
        for calendar, symbols in self._symbols.by_calendar.items():
            hours = self._hours(end_us, calendar)
            later_us = sum(max(each.end_us - max(each.start_us, time_us), 0) for each in hours)
            shares[symbols] = later_us / sum(each.end_us - each.start_us for each in hours)
        return shares

    def _trading_us(self, end_us: int) -> Floats:
        """By symbol: how long it trades in that bar."""
        trading_us = np.empty(len(self._symbols))
        for calendar, symbols in self._symbols.by_calendar.items():
            trading_us[symbols] = sum(each.end_us - each.start_us for each in self._hours(end_us, calendar))
            if self._is_daily and not self._timeline.market(calendar).is_exchange:
                trading_us[symbols] = np.fmin(trading_us[symbols], self._usual_us(symbols))
        return trading_us

    def _usual_us(self, symbols: np.ndarray) -> Floats:
        """The upper median of the time that their last bars had ticks for; NaN if those are too few."""
        in_order = np.sort(self._seen_us[:, symbols], axis=0)
        counts = np.isfinite(in_order).sum(axis=0)
        medians = in_order[counts // 2, np.arange(len(symbols))]
        return np.where((counts >= _FEWEST_BARS_TO_LEARN_HOURS) & (medians > 0), medians, np.nan)

    # Changed symbols, and saving

    def use(self, symbols: SymbolTable) -> None:
        """With the same columns."""
        self._symbols = symbols

    def reindex(self, reindexing: Reindexing, newcomers: "Measurer") -> None:
        self._symbols = reindexing.symbols
        self._track_record = TrackRecord._make(map(reindexing.columns, self._track_record, newcomers._track_record))
        self._seen_us = reindexing.columns(self._seen_us, newcomers._seen_us)

    def save(self) -> bytes:
        """The rows of the track record, then those of the times seen; nothing if it has learnt nothing."""
        table = np.vstack([*self._track_record, self._seen_us])
        return b"" if np.isnan(table).all() else pack(table)

    def restore(self, saved: bytes) -> None:
        if saved:
            table = unpack_rows(saved, len(self._symbols), rows=_RECORD_ROWS + _BARS_TO_LEARN_HOURS)
            self._track_record = TrackRecord(*table[:_RECORD_ROWS])
            self._seen_us = table[_RECORD_ROWS:]
