"""One portfolio's holdings over time, and the judgement of its forecasts."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...config.portfolios import PortfolioSettings
from ...models.arrays import Floats
from ...models.risk.outlook import VALUE_AT_RISK
from ..assets import nullable
from ..events import Update
from ..forecast import Forecast
from ..messages import Alert, Message, Portfolio, Stamp
from ..stored import BookInForce, BookState
from . import limits
from .instruments import Instruments
from .rebalance import weights_message
from .valuation import Valuation, total


class Book:
    """Between closes, prices and quantities are those of shares as they were at the last close, before any split."""

    def __init__(self, name: str, settings: PortfolioSettings, instruments: Instruments) -> None:
        self.name, self.settings, self.instruments = name, settings, instruments
        stated = settings.model_dump_json(include={"positions", "cash", "weights", "value"})
        holdings = dict(settings.positions), dict(settings.cash), dict(settings.weights), settings.value
        self.adopt(BookState(hashlib.sha256(stated.encode()).hexdigest(), instruments.reporting, *holdings))

    def adopt(self, state: BookState) -> None:
        self.state, self.changed = state, True  # since it was last journalled
        self.quantities = self.instruments.vector(state.positions, state.cash)
        forecast = state.in_force
        self.judged = self.instruments.vector(forecast.positions, forecast.cash) if forecast else None

    def restore(self, state: BookState, closes: Floats) -> None:
        self.state = state
        if state.weights and not state.positions:  # they are new in the settings
            self._weigh(closes)
        self.adopt(state)

    def _weigh(self, prices: Floats) -> None:
        """Turn weights into quantities; NaN for one that has no positive price."""
        state, units = self.state, self.instruments.units(prices)
        for symbol, weight in state.weights.items():
            unit = units[self.instruments.places[symbol]]
            state.positions[symbol] = float(weight * (state.value or 0) / unit) if unit > 0 else np.nan

    def update(self, update: Update, closes: Floats, marks: Floats, shares: Floats) -> None:
        """Take new holdings, traded at `marks`. `shares` is how many each share of the last close has become."""
        state, before = self.state, self.quantities
        if update.whole:
            state.positions, state.cash = {}, {}
        state.weights, state.value = dict(update.weights), update.value  # a change of quantity ends fixed weights
        state.positions |= {s: float(q / shares[self.instruments.places[s]]) for s, q in update.positions.items()}
        state.cash |= update.cash
        self._weigh(marks)
        self.adopt(state)
        moved = self.instruments.units(marks) - self.instruments.units(closes)
        state.missed_pnl += float(np.nansum((self.quantities - before) * moved))

    def profits(self, closes: Floats, marks: Floats) -> tuple[float | None, float | None]:
        """Since the last close: the actual P&L, and that of the holdings that its forecast covered."""
        moved = self.instruments.units(marks) - self.instruments.units(closes)
        actual = total(self.quantities, moved)
        hypothetical = None if self.judged is None else total(self.judged, moved)
        return None if actual is None else actual - self.state.missed_pnl, hypothetical

    def exceeded(self, hypothetical: float | None) -> list[tuple[float, float]]:
        """The levels, with their VaR, that this P&L is beyond and that this bar has not raised yet."""
        state = self.state
        if state.in_force is None or hypothetical is None:
            return []
        return [
            pair for pair in state.in_force.value_at_risk if -hypothetical > pair[1] and pair[0] not in state.alerted
        ]

    def exceptions(
        self, stamp: Stamp, time: str | None, pnl: float | None, hypothetical: float | None
    ) -> Iterator[Alert]:
        forecast = self.state.in_force
        if forecast is not None and hypothetical is not None:
            for confidence, value_at_risk in self.exceeded(hypothetical):
                self.state.alerted.append(confidence)
                yield Alert(
                    *stamp.header("alert", "exception", confidence, "portfolio", self.name),
                    kind="exception",
                    state="breach",
                    portfolio=self.name,
                    time=time,
                    status=forecast.status,
                    confidence=confidence,
                    value_at_risk=value_at_risk,
                    loss=-hypothetical,
                    pnl=pnl,
                )

    def close(self, stamp: Stamp, forecast: Forecast, closes: Floats, shares: Floats, paid: Floats) -> list[Message]:
        """End a bar that began at the prices `closes`. Each share became `shares`, and was `paid` a dividend."""
        state, profits = self.state, self.profits(closes, forecast.prices * shares + paid)
        alerts = list(self.exceptions(stamp, None, *profits))
        valuation = self.settle(forecast, profits, shares, paid)
        alerts += limits.judge(stamp, (), None, self.name, self.settings.limits, state, valuation)
        messages: list[Message] = [self.final(stamp, valuation), *alerts]
        if (rule := self.settings.rebalance) and (state.bars - 1) % rule.every_bars == 0:
            candidates = forecast.settings.candidates(self.settings)
            messages.append(weights_message(stamp, self.name, rule, candidates, valuation))
        return messages

    def settle(
        self, forecast: Forecast, profits: tuple[float | None, float | None], shares: Floats, paid: Floats
    ) -> Valuation:
        """All that a close changes in the holdings and their record. Returns their risk in the next bar."""
        state, instruments, hypothetical = self.state, self.instruments, profits[1]
        state.profits = profits
        for confidence, value_at_risk in state.in_force.value_at_risk if state.in_force else []:
            if hypothetical is not None:
                hit = bytes([-hypothetical > value_at_risk])
                state.hits[confidence] = (state.hits.get(confidence, b"") + hit)[-limits.RECORD_BARS :]
        for place in np.flatnonzero(((shares != 1) | (paid != 0)) & (self.quantities[: len(paid)] != 0)).tolist():
            state.positions[instruments.names[place]] *= float(shares[place])
            if paid[place] and not state.weights:
                currency, entitled = instruments.currencies[instruments.currency_of[place]], self.judged
                quantity = (self.quantities if entitled is None else entitled)[place]
                state.cash[currency] = state.cash.get(currency, 0.0) + float(
                    quantity * instruments.sizes[place] * paid[place]
                )
        self._weigh(forecast.prices)
        state.missed_pnl, state.alerted, state.bars = 0.0, [], state.bars + 1
        valuation = Valuation(forecast, instruments, instruments.vector(state.positions, state.cash), forecast.prices)
        state.in_force = self._in_force(valuation)
        self.adopt(state)
        return valuation

    def _in_force(self, valuation: Valuation) -> BookInForce | None:
        if not valuation.known:
            return None
        state, left_out = self.state, set(valuation.unpriced)
        positions = {symbol: quantity for symbol, quantity in state.positions.items() if symbol not in left_out}
        cash = {name: amount for name, amount in state.cash.items() if f"cash:{name}" not in left_out}
        figures = zip(valuation.forecast.settings.confidence, valuation.totals[:, VALUE_AT_RISK].tolist(), strict=True)
        return BookInForce(valuation.status, positions, cash, list(figures))

    def final(self, stamp: Stamp, valuation: Valuation) -> Portfolio:
        state, scenarios = self.state, valuation.forecast.settings.scenarios
        return self.result(
            stamp.header("portfolio", "close", self.name),
            valuation,
            state.profits,
            final=True,
            positions=dict(zip(state.positions, nullable(np.array(list(state.positions.values()))), strict=True)),
            cash=dict(state.cash),
            horizons=valuation.horizons(),
            hedge=valuation.hedge(),
            scenarios={name: valuation.under(scenario) for name, scenario in scenarios.items()} or None,
        )

    def result(
        self,
        header: tuple[int, str, str, str],
        valuation: Valuation,
        profits: tuple[float | None, float | None],
        final: bool,
        **more: Any,
    ) -> Portfolio:
        return Portfolio(
            *header,
            portfolio=self.name,
            final=final,
            status=valuation.status,
            currency=self.instruments.reporting,
            value=valuation.value,
            pnl=profits[0],
            hypothetical_pnl=profits[1],
            volatility=valuation.volatility if valuation.known else None,
            risk=valuation.risk(attributed=final),
            unpriced=valuation.unpriced,
            unpriced_exposure=valuation.unpriced_exposure,
            limits=limits.uses(self.settings.limits, self.state, valuation),
            backtest=limits.records(self.state, valuation.forecast.settings.confidence),
            model_version=valuation.forecast.version,
            **more,
        )
