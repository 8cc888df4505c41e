"""The returns of the past dates that stress scenarios repeat."""

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Floats
from ..bars.timeline import Timeline
from ..events import NEVER
from ..saving import pack, unpack_row
from ..symbols import Reindexing


class Episodes:
    """Owns each wanted date's total return for each symbol, NaN for one that had none. They outlive the window."""

    def __init__(self, settings: UniverseSettings, timeline: Timeline) -> None:
        self._timeline = timeline
        self._wanted_days: set[int] = set()
        self._moves: dict[int, Floats] = {}  # by date, in days since 1970
        self.want(settings)

    def want(self, settings: UniverseSettings) -> None:
        """Record the dates of these settings' scenarios from now on."""
        self._wanted_days = {scenario.day for scenario in settings.scenarios.values() if scenario.date}

    @property
    def lacks_any(self) -> bool:
        return not self._wanted_days <= self._moves.keys()

    def by_day(self) -> dict[int, Floats]:
        return dict(self._moves)

    def record(self, end_us: int, moves: Floats) -> None:
        """Add a bar's returns to its date's, if that is wanted."""
        if not self._wanted_days:
            return
        day = self._timeline.day(end_us)
        if day in self._wanted_days:
            so_far = self._moves.get(day, np.full(len(moves), np.nan))
            self._moves[day] = np.where(np.isnan(moves), so_far, np.nan_to_num(so_far) + moves)

    def fill_from(self, other: "Episodes") -> None:
        """Take the dates that are missing here."""
        self._moves = other._moves | self._moves

    def take_earlier(self, other: "Episodes", start_us: int) -> None:
        """Take the dates of which this has not seen every bar, as it has seen only those after `start_us`."""
        first_day = NEVER if start_us == NEVER else self._timeline.day(start_us) + 1
        earlier = {day: moves for day, moves in other._moves.items() if day < first_day}
        self._moves = other._moves | self._moves | earlier

    def save(self) -> dict[int, bytes]:
        return {day: pack(moves) for day, moves in self._moves.items()}

    def restore(self, saved: dict[int, bytes], symbol_count: int) -> None:
        self._moves = {day: unpack_row(moves, symbol_count) for day, moves in saved.items()}

    def reindex(self, reindexing: Reindexing, newcomers: "Episodes") -> None:
        moved = {
            day: reindexing.columns(moves, newcomers._moves.get(day, np.nan)) for day, moves in self._moves.items()
        }
        self._moves = newcomers._moves | moved
