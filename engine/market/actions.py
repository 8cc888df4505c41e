"""The table of corporate actions: those to come, and those of the bars that can still be put right."""

from bisect import bisect_left
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

from msgspec import Struct

from ...config.durations import DAY_US, HOUR_US, epoch_day
from ...config.universe import UniverseSettings
from ..bars.timeline import Timeline
from ..events import NEVER, NOT_DELISTED, ActionKind, CorporateAction
from ..saving import Time
from ..symbols import Reindexing, SymbolTable
from .entitlements import Adjustment, BarActions

MAX_WAITING = 10_000
_SAME_ACTION_US = 20 * HOUR_US  # under any day, and more than a time zone can make of one date
_NO_EFFECT: dict[ActionKind, float] = {"split": 1.0, "dividend": 0.0, "roll": 0.0, "delisting": NOT_DELISTED}


class ActionKey(NamedTuple):
    """Actions apply in this order, so a dividend comes before a split of the same time."""

    time_us: Time
    kind: ActionKind
    symbol: str


class ActionChange(NamedTuple):
    """What an announcement changed in the table. A size is None for an action that was not there, or no longer is."""

    key: ActionKey  # with the earlier of its times, if it moved
    was: float | None
    now: float | None


class SavedActions(Struct, frozen=True):
    """The fields of CorporateActions."""

    table: list[tuple[ActionKey, float | None]]
    declared: list[tuple[ActionKey, float]] | None = None  # None if it is not known what the settings declared
    adjusted_until_us: dict[str, Time] = {}


class CorporateActions:
    """Owns every action that is known, each once, whether the settings declare it or records announce it.

    Its tables are replaced and never altered, so a shallow copy stays as it was.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable, timeline: Timeline) -> None:
        self._symbols = symbols
        self._timeline = timeline
        self._bar_us = settings.bar_us
        self._table: dict[ActionKey, float | None] = {}
        self._declared: dict[ActionKey, float] | None = {}  # by the settings, as they were last seen
        self._adjusted_until_us: dict[str, int] = {}  # by symbol: its prices before then reflect all its actions
        self._in_order: list[ActionKey] = []
        self._by_symbol: dict[str, list[ActionKey]] = {}
        self._splits: tuple[Adjustment, ...] = ()
        self._is_saved = False
        self.declare(settings, NEVER)

    def __len__(self) -> int:
        return len(self._table)

    def copy(self) -> "CorporateActions":
        """For reading on another thread."""
        return copy(self)

    # Learning of actions

    def declare(self, settings: UniverseSettings, closed_us: int) -> list[ActionChange]:
        """Take the settings' actions. One that they no longer have is dropped only if it is not before `closed_us`."""
        declared = dict(self._in_settings(settings))
        table = dict(self._table)
        for key in (self._declared or {}).keys() - declared.keys():
            if key.time_us >= closed_us:
                table.pop(key, None)
        changes = []
        for key, size in declared.items():
            if self._declared is None:  # those of closed bars have been applied, or were too late
                if key.time_us >= closed_us:
                    table.setdefault(key, size)
            elif self._declared.get(key) != size:
                changes.append(self._put(table, key, size))
        self._declared = declared
        self._replace_table(table)
        return [change for change in changes if change is not None]

    def _in_settings(self, settings: UniverseSettings) -> Iterator[tuple[ActionKey, float]]:
        for symbol, instrument in settings.instruments.items():
            for action in instrument.actions:
                start_us = self._start_us(symbol, epoch_day(action.date) * DAY_US)
                if action.dividend is not None:
                    yield ActionKey(start_us, "dividend", symbol), action.dividend
                if action.split is not None:
                    yield ActionKey(start_us, "split", symbol), action.split

    def key_of(self, action: CorporateAction) -> ActionKey:
        time_us = self._start_us(action.symbol, action.time_us) if action.is_dated else action.time_us
        return ActionKey(time_us, action.kind, action.symbol)

    def _start_us(self, symbol: str, date_us: int) -> int:
        return self._timeline.start_us(date_us, is_dated=True, calendar=self._symbols.calendar_of(symbol))

    def is_full(self, closed_us: int) -> bool:
        waiting = self._in_order[bisect_left(self._in_order, (closed_us,)) :]
        return len(waiting) >= MAX_WAITING and sum(key.symbol in self._symbols for key in waiting) >= MAX_WAITING

    def announce(self, key: ActionKey, size: float | None) -> ActionChange | None:
        """None if it is known already."""
        table = dict(self._table)
        change = self._put(table, key, size)
        if change is None:
            return None
        if len(table) <= len(self._table):
            self._replace_table(table)
            return change
        # A new action is the usual case, and thousands can come together, so the rest is not sorted again.
        self._table = table
        row = bisect_left(self._in_order, key)
        self._in_order = [*self._in_order[:row], key, *self._in_order[row:]]
        self._by_symbol = self._by_symbol | {key.symbol: [*self._by_symbol.get(key.symbol, ()), key]}
        if key.kind == "split":
            self._splits += self._adjustments([key])
        self._is_saved = False
        return change

    def _put(self, table: dict[ActionKey, float | None], key: ActionKey, size: float | None) -> ActionChange | None:
        """An action replaces an earlier announcement of itself. Of two times, the more exact one is kept."""
        known = self._earlier_announcement(table, key, size)
        cancels = key.kind in _NO_EFFECT and size == _NO_EFFECT[key.kind]
        if known is None:
            if cancels:
                return None
            table[key] = size
            return ActionChange(key, None, size)
        was = table[known]
        if key.kind != "delisting" and self._is_dated(key):
            key = known
        if key == known and size == was:
            return None
        del table[known]
        if not cancels:
            table[key] = size
        return ActionChange(min(key, known), was, None if cancels else size)

    def _earlier_announcement(
        self, table: dict[ActionKey, float | None], key: ActionKey, size: float | None
    ) -> ActionKey | None:
        if key in table:
            return key
        for known in self._by_symbol.get(key.symbol, ()):
            if known.kind != key.kind or known not in table:
                continue
            known_size = table[known]
            if key.kind == "delisting":
                return known
            apart_us = abs(known.time_us - key.time_us)
            if size == known_size and apart_us < _SAME_ACTION_US:
                return known
            is_same_day = self._timeline.trading_day(known.time_us) == self._timeline.trading_day(key.time_us)
            if is_same_day and (size == known_size or self._is_dated(known) or self._is_dated(key)):
                return known
        return None

    def _is_dated(self, key: ActionKey) -> bool:
        """Whether its time is the start of a date. That date may begin on the day before, in UTC."""
        starts_us = [self._start_us(key.symbol, key.time_us + days * DAY_US) for days in (0, 1)]
        return key.time_us in starts_us

    def note_adjusted(self, symbols: list[str], until_us: int) -> None:
        """Those symbols' prices up to then have been adjusted by their vendor, so no action applies to them."""
        self._adjusted_until_us = self._adjusted_until_us | dict.fromkeys(symbols, until_us)
        self._is_saved = False

    def forget_before(self, time_us: int) -> None:
        if self._in_order and self._in_order[0].time_us < time_us:
            self._replace_table({key: size for key, size in self._table.items() if key.time_us >= time_us})

    def _replace_table(self, table: dict[ActionKey, float | None]) -> None:
        self._table = table
        self._in_order = sorted(table)
        self._by_symbol = {}
        for key in self._in_order:
            self._by_symbol.setdefault(key.symbol, []).append(key)
        self._splits = self._adjustments([key for key in self._in_order if key.kind == "split"])
        self._is_saved = False

    # Reading

    def between(self, start_us: int, end_us: int) -> tuple[Adjustment, ...]:
        """Those that apply to the prices of the bar that runs from the close at `start_us` to `end_us`."""
        if start_us == NEVER:  # holdings are stated as they are at the first bar
            start_us = end_us - self._bar_us
        keys = self._in_order[bisect_left(self._in_order, (start_us,)) : bisect_left(self._in_order, (end_us,))]
        return self._adjustments([key for key in keys if not self._is_reflected(key)])

    def splits_from(self, time_us: int) -> dict[int, list[tuple[int, float]]]:
        """By symbol: the time and size of each."""
        splits: dict[int, list[tuple[int, float]]] = {}
        for split in self._splits:
            if split.time_us >= time_us:
                splits.setdefault(split.symbol, []).append((split.time_us, split.size or 1.0))
        return splits

    def _is_reflected(self, key: ActionKey) -> bool:
        return key.kind != "delisting" and key.time_us < self._adjusted_until_us.get(key.symbol, NEVER)

    def of_bar(self, start_us: int, end_us: int, adjustments: tuple[Adjustment, ...]) -> BarActions:
        """That bar's `adjustments`, with the splits around it."""
        earlier = tuple(split for split in self._splits if split.time_us < start_us and split not in adjustments)
        later = tuple(split for split in self._splits if split.time_us >= end_us)
        return BarActions(len(self._symbols), adjustments, earlier, later)

    def _adjustments(self, keys: list[ActionKey]) -> tuple[Adjustment, ...]:
        """Those of other symbols wait in case they join."""
        index = self._symbols.index
        known = [key for key in keys if key.symbol in index]
        return tuple(Adjustment(index[key.symbol], key.kind, self._table[key], key.time_us) for key in known)

    # Saving

    def save(self, changes_only: bool) -> SavedActions | None:
        """None for no change."""
        if changes_only and self._is_saved:
            return None
        self._is_saved = True
        declared = None if self._declared is None else list(self._declared.items())
        return SavedActions(list(self._table.items()), declared, self._adjusted_until_us)

    def restore(self, saved: SavedActions) -> None:
        self._declared = None if saved.declared is None else dict(saved.declared)
        self._adjusted_until_us = saved.adjusted_until_us
        self._replace_table(dict(saved.table))

    def restore_applied(self, adjustments: tuple[Adjustment, ...], start_us: int, end_us: int) -> None:
        """A closed bar's, from a format that kept them with the bar and without their times."""
        time_us = max(start_us, self._timeline.start_us(self._timeline.day(end_us) * DAY_US, is_dated=True))
        keys = [ActionKey(time_us, each.kind, self._symbols.names[each.symbol]) for each in adjustments]
        self._replace_table(self._table | {key: each.size for key, each in zip(keys, adjustments, strict=True)})

    def reindex(self, reindexing: Reindexing) -> None:
        def moved(key: ActionKey) -> ActionKey:
            return key._replace(symbol=reindexing.name(key.symbol))

        self._symbols = reindexing.symbols
        self._adjusted_until_us = {reindexing.name(name): until for name, until in self._adjusted_until_us.items()}
        if self._declared is not None:
            self._declared = {moved(key): size for key, size in self._declared.items()}
        table = {key: size for key, size in self._table.items() if key == moved(key)}
        for key, size in self._table.items():
            if key != moved(key):  # it may have been announced under both names
                self._put(table, moved(key), size)
        self._replace_table(table)
