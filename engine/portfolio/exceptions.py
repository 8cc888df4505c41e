"""Exceptions: bars in which a portfolio lost more than the VaR that was published for them."""

import math
from functools import cache
from typing import NamedTuple

from msgspec import Struct

from ...models.arrays import Floats
from ...models.judging.coverage import traffic_light
from ...models.risk.outlook import VALUE_AT_RISK
from ..instruments.cash import cash_name
from ..instruments.catalogue import Catalogue
from ..messages import Alert, ExceptionCount, Status
from .ledger import Ledger, known_total
from .occasion import Occasion
from .valuation import Valuation

RECORD_BARS = 250  # exceptions are counted over so many judged bars


class Pnl(NamedTuple):
    """Since the last close. None where it is not known."""

    actual: float | None
    hypothetical: float | None  # of the holdings that the last close's forecast covered


class Threshold(NamedTuple):
    """The VaR that was published at one level."""

    confidence: float
    value_at_risk: float


class ForecastInForce(Struct, frozen=True):
    """What a close published for a portfolio, with the holdings that it covered."""

    status: Status
    positions: dict[str, float]
    cash: dict[str, float]
    thresholds: list[Threshold]


class SavedExceptions(Struct, frozen=True):
    """The fields of ExceptionMonitor."""

    in_force: ForecastInForce | None
    alerted: list[float]
    hits: dict[float, bytes]


class ExceptionMonitor:
    """Owns the forecast that one portfolio's open bar is judged against, and the record of its recent bars.

    A bar is judged on the holdings that its forecast covered, whatever has been traded since. It raises at most one
    alert at each level.
    """

    def __init__(self, portfolio: str, catalogue: Catalogue) -> None:
        self._portfolio = portfolio
        self._catalogue = catalogue
        self._in_force: ForecastInForce | None = None
        self.covered: Floats | None = None  # the quantities of that forecast
        self._alerted: list[float] = []  # the levels that have had an exception in this bar
        self._hits: dict[float, bytes] = {}  # by level: 1 for each recent bar with an exception, else 0

    def hypothetical_pnl(self, unit_gains: Floats) -> float | None:
        return None if self.covered is None else known_total(self.covered, unit_gains)

    def loss_to_alert(self) -> float:
        """The loss beyond which the next alert is due; infinite if none can be."""
        return min((each.value_at_risk for each in self._open_thresholds()), default=math.inf)

    def is_alert_due(self, pnl: Pnl) -> bool:
        return pnl.hypothetical is not None and -pnl.hypothetical > self.loss_to_alert()

    def judge(self, occasion: Occasion, pnl: Pnl) -> list[Alert]:
        """An alert for each level that the loss is beyond, and that has had none in this bar."""
        if self._in_force is None or pnl.hypothetical is None:
            return []
        loss = -pnl.hypothetical
        alerts = []
        for confidence, value_at_risk in self._open_thresholds():
            if loss > value_at_risk:
                self._alerted.append(confidence)
                alert = Alert(
                    *occasion.stamp.header("alert", "exception", confidence, "portfolio", self._portfolio),
                    kind="exception",
                    state="breach",
                    portfolio=self._portfolio,
                    time=occasion.time,
                    status=self._in_force.status,
                    confidence=confidence,
                    value_at_risk=value_at_risk,
                    loss=loss,
                    pnl=pnl.actual,
                )
                alerts.append(alert)
        return alerts

    def _open_thresholds(self) -> list[Threshold]:
        if self._in_force is None:
            return []
        return [each for each in self._in_force.thresholds if each.confidence not in self._alerted]

    def end_bar(self, pnl: Pnl, ledger: Ledger, valuation: Valuation) -> None:
        """Record the bar that ended with `pnl`, and judge the next against `valuation`, which is of `ledger`."""
        if self._in_force is not None and pnl.hypothetical is not None:
            for confidence, value_at_risk in self._in_force.thresholds:
                hit = bytes([-pnl.hypothetical > value_at_risk])
                self._hits[confidence] = (self._hits.get(confidence, b"") + hit)[-RECORD_BARS:]
        self._alerted = []
        self._put_in_force(_forecast_in_force(ledger, valuation) if valuation.is_known else None)

    def counts(self, confidence: list[float]) -> list[ExceptionCount]:
        records = [(level, self._hits.get(level, b"")) for level in confidence]
        return [_count(level, len(hits), hits.count(1)) for level, hits in records]

    def _put_in_force(self, forecast: ForecastInForce | None) -> None:
        self._in_force = forecast
        self.covered = None if forecast is None else self._catalogue.quantities(forecast.positions, forecast.cash)

    def save(self) -> SavedExceptions:
        return SavedExceptions(self._in_force, self._alerted, self._hits)

    def restore(self, saved: SavedExceptions, has_same_currency: bool) -> bool:
        """Returns False if the forecast in force had to be dropped, as the settings can no longer judge it."""
        self._alerted = list(saved.alerted)
        self._hits = dict(saved.hits)
        forecast = saved.in_force
        if forecast is not None:
            can_be_valued = self._catalogue.objection(forecast.positions, forecast.cash) is None
            if not (can_be_valued and has_same_currency):
                return False
        self._put_in_force(forecast)
        return True


def _forecast_in_force(ledger: Ledger, valuation: Valuation) -> ForecastInForce:
    left_out = set(valuation.unpriced)
    value_at_risk = valuation.figures.totals[:, VALUE_AT_RISK].tolist()
    return ForecastInForce(
        status=valuation.status,
        positions={name: quantity for name, quantity in ledger.positions.items() if name not in left_out},
        cash={currency: amount for currency, amount in ledger.cash.items() if cash_name(currency) not in left_out},
        thresholds=list(map(Threshold, valuation.forecast.settings.confidence, value_at_risk)),
    )


@cache
def _count(confidence: float, bars: int, exceptions: int) -> ExceptionCount:
    return ExceptionCount(confidence, bars, exceptions, traffic_light(exceptions, bars, confidence))
