"""A portfolio at each close: its value, profit and risk, and the alerts on them."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.universe import PortfolioSettings
from ..models.arrays import Floats, Integers
from ..models.risk.outlook import VALUE_AT_RISK
from ..models.risk.portfolios import marginal_risk
from .forecast import Forecast
from .messages import OK, STATUSES, Alert, AttributedRisk, Message, Portfolio, Stamp
from .stored import BookInForce


class Book:
    def __init__(self, name: str, settings: PortfolioSettings, symbols: list[str]) -> None:
        self.name, self._limits, self._symbols = name, settings.limits, symbols
        self._places = {symbol: place for place, symbol in enumerate(symbols)}
        self._held, self._quantities = self._vectors(settings.positions)
        self.in_force: BookInForce | None = None
        self.breached: set[tuple[float, float]] = set()  # limits, as (confidence, amount)

    def _vectors(self, positions: dict[str, float]) -> tuple[Integers, Floats]:
        pairs = sorted((self._places[symbol], quantity) for symbol, quantity in positions.items() if quantity)
        return np.array([place for place, _ in pairs], np.int64), np.array([q for _, q in pairs], np.float64)

    def close(self, stamp: Stamp, forecast: Forecast) -> list[Message]:
        """The result and alerts of the bar that has just closed."""
        result = self.result(stamp, forecast)
        messages = [result, *self._exceptions(stamp, forecast.market.changes), *self._crossings(stamp, result)]
        covered = forecast.known[self._held]
        quantities = zip(self._held[covered].tolist(), self._quantities[covered].tolist(), strict=True)
        levels = [(level.confidence, level.value_at_risk) for level in result.risk or []]
        self.in_force = BookInForce(result.status, {self._symbols[place]: q for place, q in quantities}, levels)
        return messages

    def result(self, stamp: Stamp, forecast: Forecast) -> Portfolio:
        """Figures cover the holdings that they can; the others are listed as unpriced."""
        market, held = forecast.market, self._held
        exposures, covered = self._quantities * market.prices[held], forecast.known[held]
        volatility, risk = None, None
        if covered.any() or not len(held):
            volatility, risk = self._risk(forecast, held[covered], exposures[covered])
        status = max(forecast.statuses[held].max(initial=OK), market.covariance_status())
        uncovered = float(np.abs(exposures[~covered]).sum())
        return Portfolio(
            *stamp.header("portfolio", self.name),
            portfolio=self.name,
            final=True,
            status=STATUSES[status],
            value=_total(exposures),
            pnl=_total(self._quantities * market.changes[held]),
            volatility=volatility,
            risk=risk,
            unpriced=[self._symbols[place] for place in held[~covered]],
            unpriced_exposure=None if math.isnan(uncovered) else uncovered,
            model_version=market.parameters.version,
        )

    def _risk(self, forecast: Forecast, held: Integers, exposures: Floats) -> tuple[float, list[AttributedRisk]]:
        market, settings = forecast.market, forecast.settings
        if not len(held):
            return 0.0, [AttributedRisk(confidence, 0.0, 0.0, {}) for confidence in settings.confidence]
        weights = np.zeros(len(self._symbols))
        weights[held] = exposures
        covariances, eta = market.joint.times(weights)[held], market.parameters.dynamics.eta
        components = exposures * marginal_risk(
            forecast.outlook, settings.method, forecast.probabilities, held, exposures, covariances, eta
        )
        symbols = [self._symbols[place] for place in held]
        risk = []
        for confidence, level in zip(settings.confidence, components, strict=True):
            value_at_risk, shortfall = level.sum(axis=1).tolist()
            by_symbol = dict(zip(symbols, level[VALUE_AT_RISK].tolist(), strict=True))
            risk.append(AttributedRisk(confidence, value_at_risk, shortfall, by_symbol))
        return math.sqrt(max(exposures @ covariances, 0.0)), risk

    def _exceptions(self, stamp: Stamp, changes: Floats) -> Iterator[Alert]:
        if self.in_force is None:
            return
        held, quantities = self._vectors(self.in_force.quantities)
        loss = -float(quantities @ changes[held])
        for confidence, value_at_risk in self.in_force.value_at_risk:
            if loss > value_at_risk:
                yield Alert(
                    *stamp.header("alert", "exception", confidence, "portfolio", self.name),
                    kind="exception",
                    state="breach",
                    portfolio=self.name,
                    status=self.in_force.status,
                    confidence=confidence,
                    value_at_risk=value_at_risk,
                    loss=loss,
                )

    def _crossings(self, stamp: Stamp, result: Portfolio) -> Iterator[Alert]:
        """A VaR that leaves out holdings can breach a limit, but never clears one."""
        for confidence, amount in sorted(
            self.breached - {(each.confidence, each.value_at_risk) for each in self._limits}
        ):
            self.breached.remove((confidence, amount))
            header = stamp.header("alert", "limit", confidence, amount, "portfolio", self.name)
            reason = "the limit was removed"
            yield Alert(*header, "limit", "cleared", self.name, confidence=confidence, limit=amount, reason=reason)
        figures = {level.confidence: level.value_at_risk for level in result.risk or []}
        for limit in self._limits if figures else []:
            key, value_at_risk = (limit.confidence, limit.value_at_risk), figures[limit.confidence]
            over = value_at_risk > limit.value_at_risk
            if over != (key in self.breached) and (over or not result.unpriced):
                self.breached ^= {key}
                yield Alert(
                    *stamp.header("alert", "limit", *key, "portfolio", self.name),
                    kind="limit",
                    state="breach" if over else "cleared",
                    portfolio=self.name,
                    status=result.status,
                    confidence=limit.confidence,
                    value_at_risk=value_at_risk,
                    limit=limit.value_at_risk,
                )


def _total(amounts: Floats) -> float | None:
    """The sum of those that are known; None if there are some and none is."""
    return None if len(amounts) and np.isnan(amounts).all() else float(np.nansum(amounts))
