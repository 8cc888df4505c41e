"""Limits on VaR and ES, and the count of exceptions."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from ...config.portfolios import LimitSettings
from ...models.judging.coverage import traffic_light
from ..messages import Alert, ExceptionCount, LimitUse, Stamp
from ..stored import BookState
from .valuation import Valuation

RECORD_BARS = 250
_STATES = ("ok", "warning", "breach")


def _figure(limit: LimitSettings, valuation: Valuation) -> float | None:
    level = valuation.forecast.settings.confidence.index(limit.confidence)
    return float(valuation.totals[level, int(limit.value_at_risk is None)]) if valuation.known else None


def uses(limits: list[LimitSettings], state: BookState, valuation: Valuation) -> list[LimitUse]:
    found = []
    for limit in limits:
        figure, standing = _figure(limit, valuation), state.incidents.get(limit.key, ("ok", None))
        found.append(LimitUse(*limit.key, None if figure is None else figure / limit.key[2], *standing))
    return found


def judge(
    stamp: Stamp,
    moment: tuple[object, ...],
    time: str | None,
    name: str,
    limits: list[LimitSettings],
    state: BookState,
    valuation: Valuation,
) -> Iterator[Alert]:
    """Move each limit to the state that `valuation` calls for. `moment` tells this look from others in its bar.

    A state is left only when the figure is the share `hysteresis` below what entered it, and covers every holding.
    """

    def alert(key: tuple[str, float, float], new: Any, **figures: Any) -> Alert:
        header = stamp.header("alert", "limit", *moment, *key, "portfolio", name)
        incident = state.incidents.pop(key, (new, header[1]))[1]
        if new != "ok":
            state.incidents[key] = new, incident
        fields: Any = dict(zip(("measure", "confidence", "limit"), key, strict=True), incident=incident, **figures)
        return Alert(*header, "limit", "cleared" if new == "ok" else new, name, time=time, **fields)

    for key in sorted(state.incidents.keys() - {limit.key for limit in limits}):
        yield alert(key, "ok", reason="the limit was removed")
    for limit in limits:
        if (figure := _figure(limit, valuation)) is None:
            continue
        utilisation, old = figure / limit.key[2], _STATES.index(state.incidents.get(limit.key, ("ok",))[0])
        new = sum(
            utilisation > threshold * (1 - limit.hysteresis * (old >= rank))
            for rank, threshold in ((1, limit.warning), (2, 1.0))
        )
        if new > old or (new < old and not valuation.unpriced):
            figures = {limit.key[0]: figure, "utilisation": utilisation, "status": valuation.status}
            yield alert(limit.key, _STATES[new], **figures)


def records(state: BookState, confidence: list[float]) -> list[ExceptionCount]:
    return [_record(level, len(hits := state.hits.get(level, b"")), hits.count(1)) for level in confidence]


@cache
def _record(confidence: float, bars: int, exceptions: int) -> ExceptionCount:
    return ExceptionCount(confidence, bars, exceptions, traffic_light(exceptions, bars, confidence))
