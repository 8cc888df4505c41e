"""The forecast for the next bar, and the asset and covariance messages that state it."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from ..models.risk.assets import asset_risk
from ..models.risk.outlook import VALUE_AT_RISK, tail_probability
from .market import Market
from .messages import STATUSES, Alert, Asset, Covariance, Risk, Stamp
from .stored import AssetsInForce

_PART_VALUES = 20_000  # of a covariance matrix in one message: at most 500 kB of JSON


def nullable(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


class Forecast:
    """A view of the market as it stands, good until the next bar closes."""

    def __init__(self, settings: UniverseSettings, market: Market) -> None:
        self.settings, self.market = settings, market
        self.probabilities = tuple(map(tail_probability, settings.confidence))
        self.outlook = market.outlook()
        self.statuses = market.statuses()
        self.risk = asset_risk(self.outlook, settings.method, self.probabilities)
        self.known = np.isfinite(self.risk.sum(axis=(0, 1)))

    def assets(self, stamp: Stamp) -> Iterator[Asset]:
        market, confidence = self.market, self.settings.confidence
        forecasts = (self.outlook.mean, market.joint.margins.variance, self.outlook.volatility)
        columns = [market.prices, market.moves, *(np.where(self.known, column, np.nan) for column in forecasts)]
        rows = zip(*map(nullable, columns), strict=True)
        levels = self.risk.transpose(2, 0, 1).tolist()
        for i, (symbol, row) in enumerate(zip(self.settings.symbols, rows, strict=True)):
            risk = [Risk(c, *pair) for c, pair in zip(confidence, levels[i], strict=True)] if self.known[i] else None
            price, move, mean, variance, volatility = row
            yield Asset(
                *stamp.header("asset", symbol),
                symbol=symbol,
                status=STATUSES[self.statuses[i]],
                price=price,
                log_return=move,
                mean=mean,
                variance=variance,
                volatility=volatility,
                risk=risk,
                model_version=market.parameters.version,
            )

    def covariance(self, stamp: Stamp) -> Iterator[Covariance]:
        """H for the assets whose variance is known, in parts of whole rows."""
        places = np.flatnonzero(self.known)
        if not len(places):
            return
        matrix = self.market.joint.covariance()
        matrix = matrix if self.known.all() else matrix[np.ix_(places, places)]
        symbols = [self.settings.symbols[place] for place in places]
        status = STATUSES[max(self.market.covariance_status(), self.statuses[places].max())]
        starts = range(0, len(places), max(1, _PART_VALUES // len(places)))
        for part, start in enumerate(starts):
            yield Covariance(
                *stamp.header("covariance", part),
                status=status,
                symbols=symbols,
                matrix=matrix[start : start + starts.step].tolist(),
                part=part,
                parts=len(starts),
                first_row=start,
                model_version=self.market.parameters.version,
            )

    def in_force(self) -> AssetsInForce:
        value_at_risk = self.risk[:, VALUE_AT_RISK].astype("<f8").tobytes()
        return AssetsInForce(self.settings.confidence, value_at_risk, [STATUSES[each] for each in self.statuses])


def asset_exceptions(stamp: Stamp, symbols: list[str], in_force: AssetsInForce, moves: Floats) -> Iterator[Alert]:
    """An alert for each asset and level at which a bar's `moves` lost more than the VaR published for it."""
    value_at_risk = np.frombuffer(in_force.value_at_risk, "<f8").reshape(-1, len(symbols))
    for i, level in np.argwhere((-moves > value_at_risk).T).tolist():
        yield Alert(
            *stamp.header("alert", "exception", in_force.confidence[level], "symbol", symbols[i]),
            kind="exception",
            state="breach",
            symbol=symbols[i],
            status=in_force.statuses[i],
            confidence=in_force.confidence[level],
            value_at_risk=float(value_at_risk[level, i]),
            loss=-float(moves[i]),
        )
