"""Target weights, and the trades that reach them."""

import math

import numpy as np
from msgspec.structs import replace

from ...config.durations import DAY_US
from ...config.portfolios import RebalanceSettings
from ...models.arrays import Floats, Integers
from ...models.rebalancing.book import Book, turnover
from ...models.rebalancing.lots import in_whole_lots
from ..messages import OK, STATUSES, Stamp, Weights, limited
from .tradable import Tradable
from .valuation import Valuation

_NEGLIGIBLE_WEIGHT = 1e-7
_NOTABLE_SHARE = 1e-3  # of the value that lots leave in cash, or by which a volatility misses its target


def weights_message(stamp: Stamp, name: str, rule: RebalanceSettings, candidates: list[str], now: Valuation) -> Weights:
    """If there is no answer, the weights are null and `reason` says why."""
    forecast = now.forecast
    tradable = Tradable(rule, candidates, now)
    is_chosen = np.zeros(len(now.catalogue), dtype=bool)
    is_chosen[tradable.chosen] = True
    depends_on = now.catalogue.symbols_behind(is_chosen, now.moment)
    worst_status = max(forecast.statuses.ranks[depends_on].max(initial=OK), STATUSES.index(now.status))
    message = Weights(
        **stamp.header("weights", name),
        portfolio=name,
        objective=rule.objective,
        status=STATUSES[worst_status],
        reasons=limited(now.reasons + forecast.reasons_among(depends_on & ~now.exposure.depends_on)),
        weights=None,
        trades=None,
        volatility=None,
        reason=None,
        model_version=forecast.model_version,
    )
    try:
        advice = _Advice(rule, tradable, now)
    except ValueError as error:
        return replace(message, reason=str(error))
    return replace(
        message,
        weights=advice.weights(),
        trades=advice.quantities(),
        volatility=advice.volatility,
        turnover=turnover(advice.trades),
        cost=rule.cost * float(np.abs(advice.trades).sum()),
        notes=limited(advice.notes()),
    )


def _unrounded_weights(book: Book, rule: RebalanceSettings, max_turnover: float, bar_us: int) -> Floats:
    # Imported here, as it loads a solver that most universes do not need.
    from ...models.rebalancing.objectives import Frictions, advised_weights

    if not (book.lower.any() or book.upper.any() or book.present.any()):  # nothing can be traded
        return book.present
    frictions = Frictions(max_turnover, least_gain=rule.hurdle * rule.cost * math.sqrt(bar_us / DAY_US))
    return advised_weights(book, rule.objective, rule.volatility, frictions)


class _Advice:
    """A rule's answer at one close. Arrays are by the free instruments. Raises ValueError if there is none."""

    def __init__(self, rule: RebalanceSettings, tradable: Tradable, now: Valuation) -> None:
        self._rule = rule
        self._tradable = tradable
        self._now = now
        self._book = book = tradable.book()
        self._unit_weights = now.exposure.unit_values[tradable.free] / tradable.value
        self._lots = np.array([rule.lot_of(name) for name in self._names(tradable.free)])

        max_turnover = math.inf if rule.max_turnover is None else rule.max_turnover
        self._unrounded = _unrounded_weights(book, rule, max_turnover, now.forecast.settings.bar_us)
        self.trades = self._unrounded - book.present  # as changes of weight
        self._is_at_turnover = turnover(self.trades) > max_turnover - _NEGLIGIBLE_WEIGHT
        if self._lots.any():
            self.trades = in_whole_lots(book, self.trades, self._lots * np.abs(self._unit_weights), max_turnover)
        self._weights = book.present + self.trades
        self._weights[np.abs(self._weights) < 1e-12 * np.abs(book.present)] = 0.0  # sold out, but for rounding
        self.volatility = book.volatility(self._weights)

    def _names(self, instruments: Integers) -> list[str]:
        return self._now.catalogue.names[instruments].tolist()

    def weights(self) -> dict[str, float]:
        """Of all that are chosen, and of any other share that is still held after the trades."""
        tradable = self._tradable
        weights = tradable.weights_of(tradable.covered)
        weights[np.isin(tradable.covered, tradable.free)] = self._weights
        is_shown = np.isin(tradable.covered, tradable.chosen) | (weights != 0)
        return dict(zip(self._names(tradable.covered[is_shown]), weights[is_shown].tolist(), strict=True))

    def quantities(self) -> dict[str, float]:
        """To trade."""
        tradable = self._tradable
        with np.errstate(invalid="ignore"):
            quantities = np.where(
                self._weights == 0, -self._now.quantities[tradable.free], self.trades / self._unit_weights
            )
        has_lot = self._lots > 0
        quantities[has_lot] = np.round(quantities[has_lot] / self._lots[has_lot]) * self._lots[has_lot]
        traded = dict(zip(self._names(tradable.free), (quantities + 0.0).tolist(), strict=True))  # never -0.0
        return dict.fromkeys(self._names(tradable.covered), 0.0) | traded

    def notes(self) -> list[str]:
        """Where the advice is not simply the objective's, and why."""
        frozen = self._tradable.frozen.items()
        notes = [*self._on_total(), *self._on_idleness(), *self._on_risk_counted()]
        notes += [f"{self._now.catalogue.names[index]}: it is not traded, as {reason}" for index, reason in frozen]
        return notes + self._on_bounds()

    def _on_total(self) -> list[str]:
        target = self._rule.volatility
        if target is not None:
            if math.isclose(self.volatility, target, rel_tol=_NOTABLE_SHARE):
                return []
            missed = f"the volatility is {self.volatility:.3g}, not {target:g}"
            return [f"{missed}, because of {self._what_keeps_from_volatility(target)}"]
        invested = 1 - self._tradable.weights_of(self._tradable.fixed).sum()
        if abs(self._unrounded.sum() - invested) > _NEGLIGIBLE_WEIGHT:
            cause = "max_turnover" if self._is_at_turnover else "the bounds of what can be traded"
        elif not -_NEGLIGIBLE_WEIGHT < invested - self._weights.sum() < _NOTABLE_SHARE:
            cause = "whole lots"
        else:
            return []
        return [
            f"cash is {100 * (invested - self._weights.sum()):.3g}% of the value after the trades, because of {cause}"
        ]

    def _what_keeps_from_volatility(self, target: float) -> str:
        if self._is_at_turnover:
            return "max_turnover"
        if math.isclose(self._book.volatility(self._unrounded), target, rel_tol=_NOTABLE_SHARE):
            return "whole lots"
        causes = ["the bounds"]
        if self._rule.cost:
            causes.insert(0, "the cost")
        if len(self._tradable.fixed):
            causes.append("what is not traded")
        return " or ".join(causes)

    def _on_idleness(self) -> list[str]:
        if self.trades.any() or not len(self.trades):
            return []
        if turnover(self._unrounded - self._book.present) > _NEGLIGIBLE_WEIGHT:
            return ["nothing is traded, as the trades that would help do not come to whole lots within the limits"]
        return ["no trade is worth its cost"] if self._rule.cost and not self._is_at_turnover else []

    def _on_risk_counted(self) -> list[str]:
        now = self._now
        tradable = self._tradable
        notes = []
        if others := self._names(np.setdiff1d(tradable.fixed, tradable.covered).astype(np.int64)):
            listed = ", ".join(others[:3]) + (f" and {len(others) - 3} more" if len(others) > 3 else "")
            notes.append(f"{listed}: left as held, with the risk counted to first order")
        still_held = np.union1d(tradable.fixed, tradable.free[self._weights != 0])
        for name in self._names(np.intersect1d(now.exposure.stood_in, still_held)):
            notes.append(f"{name}: it has too little history, so its risk is not counted")
        catalogue = now.catalogue
        is_foreign_cash = ~catalogue.is_position & catalogue.exchange.needs.any(axis=1)[catalogue.currency_of]
        for name in self._names(np.flatnonzero(is_foreign_cash & (now.quantities != 0))):
            notes.append(f"{name}: it is taken to pay for trades, so its currency's risk is not counted")
        return notes

    def _on_bounds(self) -> list[str]:
        book = self._book
        nearest = np.clip(self._weights, book.lower, book.upper)
        unrounded_gaps = np.abs(np.clip(self._unrounded, book.lower, book.upper) - self._unrounded)
        names = self._names(self._tradable.free)
        notes = []
        for index in np.flatnonzero(np.abs(nearest - self._weights) > _NEGLIGIBLE_WEIGHT).tolist():
            if unrounded_gaps[index] <= _NEGLIGIBLE_WEIGHT:
                cause = "whole lots"
            else:
                cause = "max_turnover" if self._is_at_turnover else "the scaling to a volatility"
            beyond = f"its weight of {self._weights[index]:.4g} is beyond its bound of {nearest[index]:g}"
            notes.append(f"{names[index]}: {beyond}, because of {cause}")
        return notes
