"""Target weights, and the trades that reach them."""

import math

import numpy as np

from ...config.portfolios import RebalanceSettings
from ...models.arrays import Floats, Integers
from ..messages import OK, STATUSES, Stamp, Weights
from .valuation import Valuation


def weights_message(stamp: Stamp, name: str, rule: RebalanceSettings, symbols: list[str], now: Valuation) -> Weights:
    """If there is no answer, the weights are null and `reason` says why."""
    forecast, instruments = now.forecast, now.instruments
    held = np.flatnonzero(now.quantities[: instruments.assets])
    places = held if rule.objective == "volatility_target" else np.unique([instruments.places[s] for s in symbols])
    weights = trades = volatility = reason = None
    wanted = np.zeros(len(now.quantities))
    wanted[places] = 1.0
    exposure = instruments.exposure(wanted, now.prices, forecast.known)
    try:
        if lacking := [instruments.names[each] for each in exposure.left_out] + now.unpriced:
            raise ValueError(f"the risk of {lacking[0]!r} is not known")
        if not (value := now.value or 0.0) > 0 or not len(places) or instruments.linear[places].any():
            raise ValueError("weights need a positive value, and holdings that are not in differences")
        found, volatility = _solve(rule, places, now, value)
        wanted[places] = found * value / now.units[places]
        changed = np.union1d(places, held)
        weights = dict(zip((instruments.names[each] for each in places), found.tolist(), strict=True))
        trades = dict(
            zip((instruments.names[each] for each in changed), (wanted - now.quantities)[changed].tolist(), strict=True)
        )
    except ValueError as error:
        reason = str(error)
    status = STATUSES[max(forecast.statuses[exposure.factors].max(initial=OK), STATUSES.index(now.status))]
    return Weights(
        *stamp.header("weights", name),
        name,
        rule.objective,
        status,
        weights,
        trades,
        volatility,
        reason,
        forecast.version,
    )


def _solve(rule: RebalanceSettings, places: Integers, now: Valuation, value: float) -> tuple[Floats, float]:
    from ...models.allocation import target_weights

    forecast, legs = now.forecast, now.instruments.legs(places)
    matrix = legs.gather(legs.gather(forecast.covariance()[np.ix_(legs.factors, legs.factors)]).T)
    if rule.objective == "volatility_target":
        weights = (now.quantities * now.units)[places] / value
    else:
        modelled = legs.gather(forecast.outlook.mean[legs.factors])
        returns = [
            rule.expected_returns.get(now.instruments.names[each], float(mean))
            for each, mean in zip(places, modelled, strict=True)
        ]
        weights = target_weights(matrix, rule.objective, expected_returns=returns, bounds=rule.bounds)
    volatility = math.sqrt(max(weights @ matrix @ weights, 0.0))
    if rule.volatility is None:
        return weights, volatility
    lower, upper = rule.bounds
    if volatility == 0 or (weights.min() < 0 <= lower):
        raise ValueError("the holdings cannot be scaled: they have no volatility, or a short that the bounds forbid")
    room = [upper / weight if weight > 0 else lower / weight for weight in weights.tolist() if weight]
    scale = min(rule.volatility / volatility, *room)
    return scale * weights, scale * volatility
