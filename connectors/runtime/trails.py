"""What the page draws of the recent past, beyond what the engine saves. All of it is bounded, and none is stored."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...engine.messages import Alert, Asset, Message, Portfolio, RestatedClose, Risk, Status
from ...models.arrays import Floats

MAX_POINTS = 400  # of one portfolio's day
KEPT_CLOSES = 250
KEPT_EXCEPTIONS = 20  # of one portfolio
_STRETCHES = 100  # that a full path is cut into, each of which keeps its two extremes


class PathPoint(Struct, frozen=True, gc=False):
    """A portfolio's P&L at one time, and the VaR that it was judged against."""

    as_of: str
    time: str | None  # None at a close
    status: Status
    pnl: float | None
    hypothetical_pnl: float | None
    judged_against: tuple[Risk, ...]
    superseded: bool = False  # whether a restatement has come since


class DayPath(NamedTuple):
    """One portfolio's points of one date, oldest first."""

    date: str
    points: tuple[PathPoint, ...]


class VolatilityRow(NamedTuple):
    """The symbols' volatilities, as one close published them."""

    as_of: str
    symbols: tuple[str, ...]
    volatilities: Floats  # NaN where it was not known
    statuses: tuple[Status, ...]


class Trails:
    """Owns each portfolio's last close, day's path, latest statuses and exceptions, and the symbols' volatilities.

    The values of its tables are replaced and never altered.
    """

    def __init__(self) -> None:
        self.closes: dict[str, Portfolio] = {}
        self.close_statuses: dict[str, dict[str, Status]] = {}  # and then by bar
        self.paths: dict[str, DayPath] = {}
        self.exception_alerts: dict[str, tuple[Alert, ...]] = {}
        self.volatilities: tuple[VolatilityRow, ...] = ()
        self._thresholds: dict[str, tuple[Risk, ...]] = {}  # by portfolio: of its open bar

    def add(self, messages: Sequence[Message]) -> None:
        """All of one close's asset messages must come together."""
        assets = []
        for message in messages:
            if type(message) is Asset:
                assets.append(message)
            elif type(message) is Portfolio:
                self._add_result(message)
            elif type(message) is Alert and message.kind == "exception" and message.portfolio is not None:
                self._add_exception(message.portfolio, message)
            elif type(message) is Alert and message.closes:
                for close in message.closes:
                    self._note_status(close)
        for (as_of, _), of_close in groupby(assets, key=lambda asset: (asset.as_of, asset.revision)):
            self._add_volatilities(as_of, list(of_close))

    def _add_result(self, result: Portfolio) -> None:
        name = result.portfolio
        last_close = self.closes.get(name)
        is_restated = result.final and last_close is not None and result.as_of <= last_close.as_of
        if is_restated and name in self.paths:
            path = self.paths[name]
            self.paths[name] = path._replace(points=tuple(replace(each, superseded=True) for each in path.points))
        elif last_close is not None:
            self._add_point(result)
        if result.final:
            self.closes[name] = result
            self._thresholds[name] = thresholds_after(result)
            self._note_status(result)

    def _note_status(self, close: Portfolio | RestatedClose) -> None:
        statuses = self.close_statuses.get(close.portfolio, {}).copy()
        statuses[close.as_of] = close.status
        if len(statuses) > KEPT_CLOSES:
            del statuses[min(statuses)]
        self.close_statuses[close.portfolio] = statuses

    def _add_point(self, result: Portfolio) -> None:
        name = result.portfolio
        date = result.as_of[:10]
        path = self.paths.get(name)
        points = path.points if path is not None and path.date == date else ()
        if points and points[-1].time == result.time and points[-1].as_of == result.as_of:
            points = points[:-1]
        if len(points) >= MAX_POINTS:
            points = thinned(points)
        thresholds = self._thresholds[name]
        point = PathPoint(result.as_of, result.time, result.status, result.pnl, result.hypothetical_pnl, thresholds)
        self.paths[name] = DayPath(date, (*points, point))

    def _add_exception(self, portfolio: str, alert: Alert) -> None:
        standing = [each for each in self.exception_alerts.get(portfolio, ()) if each.id != alert.withdraws]
        if alert.state != "cleared":
            standing.append(alert)
        self.exception_alerts[portfolio] = tuple(standing[-KEPT_EXCEPTIONS:])

    def _add_volatilities(self, as_of: str, assets: list[Asset]) -> None:
        earlier = [row for row in self.volatilities if row.as_of < as_of]
        symbols = tuple(asset.symbol for asset in assets)
        if earlier and earlier[-1].symbols == symbols:
            symbols = earlier[-1].symbols  # so that the rows share one
        volatilities = np.array([asset.volatility for asset in assets], np.float64)
        row = VolatilityRow(as_of, symbols, volatilities, tuple(asset.status for asset in assets))
        self.volatilities = (*earlier, row)[-KEPT_CLOSES:]


def thresholds_after(close: Portfolio) -> tuple[Risk, ...]:
    """What the next bar's hypothetical P&L is judged against."""
    levels = (close.risk or []) if close.judged_against is None else close.judged_against
    return tuple(Risk(each.confidence, each.value_at_risk, each.expected_shortfall) for each in levels)


def thinned(points: Sequence[PathPoint]) -> tuple[PathPoint, ...]:
    """The first and the last, and the lowest and the highest of each equal stretch of time."""
    times = np.array([(point.time or point.as_of).removesuffix("Z") for point in points], "datetime64[us]")
    elapsed_us = (times - times.min()).astype(np.int64)
    stretches = elapsed_us // (elapsed_us.max() // _STRETCHES + 1)
    pnl = np.nan_to_num(np.array([point.hypothetical_pnl for point in points], np.float64))
    order = np.lexsort((pnl, stretches))
    lowest = np.flatnonzero(np.diff(stretches[order], prepend=-1))
    highest = lowest - 1  # of the stretch before; or for the first, of the last
    kept = {0, len(points) - 1, *order[lowest].tolist(), *order[highest].tolist()}
    return tuple(points[row] for row in sorted(kept))
