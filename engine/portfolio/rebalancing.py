"""Target weights, and the trades that reach them."""

import math
from typing import NamedTuple

import numpy as np

from ...config.portfolios import RebalanceSettings
from ...models.arrays import Floats, Integers
from ..instruments.catalogue import Exposure
from ..messages import OK, STATUSES, Stamp, Weights, limited
from .valuation import Valuation


class _Target(NamedTuple):
    """Weights as shares of the portfolio's value, and their volatility as one too."""

    weights: Floats
    volatility: float


def weights_message(stamp: Stamp, name: str, rule: RebalanceSettings, candidates: list[str], now: Valuation) -> Weights:
    """If there is no answer, the weights are null and `reason` says why."""
    catalogue = now.catalogue
    forecast = now.forecast
    held = np.flatnonzero((now.quantities != 0) & catalogue.is_position)
    if rule.objective == "volatility_target":
        chosen = held
    else:
        held = held[catalogue.has_principal[held]]  # futures have no weight, and are left as they are
        chosen = _still_candidates(candidates, now)
    one_of_each = np.zeros(len(catalogue))
    one_of_each[chosen] = 1.0
    exposure = catalogue.exposure(one_of_each, now.moment, forecast.is_known, forecast.is_on_stand_in)
    worst_status = max(forecast.statuses.ranks[exposure.depends_on].max(initial=OK), STATUSES.index(now.status))
    reasons = now.reasons + forecast.reasons_among(exposure.depends_on & ~now.exposure.depends_on)

    def by_name(instruments: Integers, figures: Floats) -> dict[str, float]:
        return dict(zip(catalogue.names[instruments].tolist(), figures.tolist(), strict=True))

    weights = trades = volatility = reason = None
    try:
        value = _value_to_share(now, chosen, exposure)
        target = _solve(rule, chosen, now, value)
    except ValueError as error:
        reason = str(error)
    else:
        wanted = np.zeros(len(catalogue))
        wanted[chosen] = target.weights * value / now.exposure.unit_values[chosen]
        traded = np.union1d(chosen, held)
        weights = by_name(chosen, target.weights)
        trades = by_name(traded, (wanted - now.quantities)[traded])
        volatility = target.volatility
    return Weights(
        **stamp.header("weights", name),
        portfolio=name,
        objective=rule.objective,
        status=STATUSES[worst_status],
        reasons=limited(reasons),
        weights=weights,
        trades=trades,
        volatility=volatility,
        reason=reason,
        model_version=now.forecast.model_version,
    )


def _still_candidates(candidates: list[str], now: Valuation) -> Integers:
    """Not a symbol that is delisted, nor one that has joined without a history, unless it is held."""
    forecast = now.forecast
    chosen = []
    for name in candidates:
        symbol = forecast.symbols.index[name]
        index = now.catalogue.position_index[name]
        is_untried = forecast.symbols.has_joined[symbol] and not forecast.is_known[symbol] and not now.quantities[index]
        if forecast.is_listed[symbol] and not is_untried:
            chosen.append(index)
    return np.unique(np.array(chosen, dtype=np.int64))


def _value_to_share(now: Valuation, chosen: Integers, exposure: Exposure) -> float:
    """The portfolio's value. Raises ValueError if it cannot be shared among the `chosen`, whose `exposure` is given."""
    unknown = now.catalogue.names[[*exposure.left_out, *exposure.stood_in]].tolist() + now.unpriced
    if unknown:
        raise ValueError(f"the risk of {unknown[0]!r} is not known")
    value = now.value or 0.0
    if not value > 0 or not len(chosen) or not now.catalogue.exposure_is_value[chosen].all():
        raise ValueError("weights need a positive value, and holdings that are not in differences or futures")
    return value


def _solve(rule: RebalanceSettings, chosen: Integers, now: Valuation, value: float) -> _Target:
    """Raises ValueError if there is no answer."""
    from ...models.allocation import target_weights  # which loads a solver that most universes do not need

    factor_map = now.catalogue.factor_map(chosen)
    of_symbols = now.forecast.covariance()[np.ix_(factor_map.factors, factor_map.factors)]
    covariance = factor_map.to_holdings(
        factor_map.to_holdings(of_symbols).T
    )  # of the instruments, in the reporting currency
    if rule.objective == "volatility_target":
        weights = (now.quantities * now.exposure.unit_values)[chosen] / value
    else:
        modelled_means: list[float] = factor_map.to_holdings(
            now.forecast.next_bar.outlook.mean[factor_map.factors]
        ).tolist()
        names = now.catalogue.names[chosen].tolist()
        means = [rule.expected_returns.get(name, mean) for name, mean in zip(names, modelled_means, strict=True)]
        weights = target_weights(covariance, rule.objective, expected_returns=means, bounds=rule.bounds)
    target = _Target(weights, math.sqrt(max(weights @ covariance @ weights, 0.0)))
    return target if rule.volatility is None else _scaled(target, rule.volatility, rule.bounds)


def _scaled(target: _Target, volatility: float, bounds: tuple[float, float]) -> _Target:
    """To that volatility, or as near as the bounds allow. Raises ValueError."""
    lower, upper = bounds
    has_forbidden_short = target.weights.min() < 0 <= lower
    if target.volatility == 0 or has_forbidden_short:
        raise ValueError("the holdings cannot be scaled: they have no volatility, or a short that the bounds forbid")
    largest_scales = [upper / weight if weight > 0 else lower / weight for weight in target.weights.tolist() if weight]
    scale = min(volatility / target.volatility, *largest_scales)
    return _Target(scale * target.weights, scale * target.volatility)
