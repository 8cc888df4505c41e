"""Writing a universe down: a small entry for each step, and a snapshot when entries have piled up."""

from typing import cast

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from .frames import frame
from .market import Market
from .messages import Message
from .refit import Parameters
from .stored import ClosedBar, Entry, Identity, Progress, Snapshot, StoredMarket, StoredParameters
from .universe import Universe

# Recovery replays at most about this much after a snapshot, however long the universe has run.
_MAX_BARS, _MAX_ENTRIES, _MIN_BYTES = 100, 1000, 1 << 20


class Journal:
    """It starts with a snapshot. `number` is that of the next change."""

    def __init__(self, universe: Universe, number: int) -> None:
        self._universe, self._number = universe, number
        self._bars_left = self._entries_left = self._bytes_left = 0
        universe.closings = []

    @property
    def snapshot_due(self) -> bool:
        """Whether the next write is one. Write again at once, and no result has to wait for it."""
        return min(self._bars_left, self._entries_left, self._bytes_left) <= 0

    def write(self, offsets: dict[str, int], messages: list[Message]) -> tuple[list[bytes], bool]:
        """The records for what has happened since the last call and gave `messages`; and whether it is a snapshot."""
        universe, news = self._universe, self._universe.remember(messages)
        closings, universe.closings = universe.closings or [], []
        if whole := self.snapshot_due:
            records = frame(self._number, snapshot(universe, offsets))
            self._bars_left, self._entries_left = _MAX_BARS, _MAX_ENTRIES
            self._bytes_left = max(_MIN_BYTES, sum(map(len, records)))
        else:
            closed = [
                ClosedBar(
                    bar.end_us,
                    raw(bar.prices),
                    cast(tuple, bar.adjustments),
                    pending,
                    parameters and _parameters(parameters),
                )
                for bar, pending, parameters in closings
            ]
            records = frame(self._number, Entry(closed, _progress(universe, offsets, False, bool(closed)), news))
            self._bars_left, self._entries_left = self._bars_left - len(closings), self._entries_left - 1
            self._bytes_left -= sum(map(len, records))
        for part in (*universe.bars.open.values(), *universe.desk.books.values()):
            part.changed = False
        self._number += 1
        return records, whole


def raw(array: Floats) -> bytes:
    return np.asarray(array, "<f8").tobytes()


def identity(settings: UniverseSettings) -> Identity:
    return Identity(
        symbols=settings.symbols,
        bar_us=settings.bar_us,
        window=settings.window,
        margins=[settings.margin(symbol) for symbol in settings.symbols],
        volatility=settings.volatility,
        distribution=settings.distribution,
        covariance=settings.covariance,
        likelihood=settings.likelihood,
        benchmark=settings.market,
        damped=settings.method == "robust",
        calendar=settings.calendar,
        timezone=settings.timezone,
        seasonality=settings.seasonality,
        differences=[symbol for symbol in settings.symbols if settings.instrument(symbol).differences],
    )


def snapshot(universe: Universe, offsets: dict[str, int]) -> Snapshot:
    progress = _progress(universe, offsets, True, True)
    return Snapshot(identity(universe.settings), _market(universe.market), progress, universe.recent)


def _market(market: Market) -> StoredMarket:
    tape = market.tape
    return StoredMarket(
        end_us=market.end_us if market.bars >= 0 else None,
        bars=market.bars,
        vectors=raw(np.array(market.vectors())),
        memories=[raw(memory) for memory in market.joint.margins.memories()],
        ends=raw(market.ends.rows),
        returns=raw(market.returns.rows),
        shocks=raw(market.shocks.rows),
        baseline_shocks=raw(market.baseline_shocks.rows),
        parameters=_parameters(market.parameters),
        covariance=[raw(array) for array in market.joint.arrays()],
        season_profile=raw(tape.season.profile),
        season_today=raw(tape.season.today) if tape.season.today.any() else None,
        episodes={day: raw(moves) for day, moves in tape.episodes.items()},
    )


def _parameters(parameters: Parameters) -> StoredParameters:
    version, members, fitted, verdicts, covariance, verdict = parameters
    return StoredParameters(
        version, [member.stored() for member in members], fitted.tolist(), verdicts, covariance, verdict
    )


def _progress(universe: Universe, offsets: dict[str, int], whole: bool, closed: bool) -> Progress:
    bars, desk = universe.bars, universe.desk
    return Progress(
        offsets=offsets,
        clocks={name: (each.clock_us, each.held) for name, each in bars.watermark.partitions.items()},
        sealed_us=bars.sealed_us,
        open_bars={end: bar.last for end, bar in bars.open.items() if whole or bar.changed},
        usual_prices=bars.prints.usual,
        suspects=bars.prints.suspects,
        actions=cast(dict, bars.actions.announced),
        pending=universe.market.pending,
        refit_due=universe.refit_due,
        silences=universe.silences,
        desk=desk.state,
        books={name: book.state for name, book in desk.books.items() if whole or book.changed},
        assets=universe.in_force if whole or closed else None,
    )
