"""The messages that announce a refit's outcome."""

from ...config.universe import UniverseSettings
from ...models.covariance import stage
from ...models.covariance.parameters import Structure
from ..messages import Alert, Estimate, Message, Model, Stamp
from .parameters import Parameters, is_failure
from .refit import RefitResult


def announce_refit(
    stamp: Stamp, settings: UniverseSettings, old: Parameters, result: RefitResult, fitted_to: str
) -> list[Message]:
    """The model message, and an alert for each verdict that turned to a failure, to another, or back."""
    new = result.parameters
    return [model_message(stamp, settings, new, fitted_to), *verdict_alerts(stamp, settings, old, result)]


def verdict_alerts(stamp: Stamp, settings: UniverseSettings, old: Parameters, result: RefitResult) -> list[Message]:
    new = result.parameters
    messages: list[Message] = []
    for symbol, before, after in zip(settings.symbols, old.verdicts, new.verdicts, strict=True):
        if _needs_alert(before, after):
            messages.append(_alert(stamp, result, symbol, after))
    if _needs_alert(old.covariance_verdict, new.covariance_verdict):
        messages.append(_alert(stamp, result, None, new.covariance_verdict))
    return messages


def model_message(stamp: Stamp, settings: UniverseSettings, parameters: Parameters, fitted_to: str) -> Model:
    covariance = parameters.covariance
    assets = {}
    for index, symbol in enumerate(settings.symbols):
        if settings.is_quote(symbol):
            continue
        margin = parameters.margins[index]
        verdict = parameters.verdicts[index]
        if parameters.is_fitted[index] and isinstance(covariance, Structure):  # which gives its variance
            assets[symbol] = Estimate(covariance.name, stage.own_params(covariance, margin), verdict)
        else:
            assets[symbol] = Estimate(margin.model.volatility, margin.params, verdict)
    return Model(
        **stamp.header("model", parameters.version),
        model_version=parameters.version,
        fitted_to=fitted_to,
        assets=assets,
        covariance=Estimate(covariance.name, stage.params(covariance, settings.symbols), parameters.covariance_verdict),
    )


def _needs_alert(before: str, after: str) -> bool:
    return after != before and (is_failure(before) or is_failure(after))


def _alert(stamp: Stamp, result: RefitResult, symbol: str | None, verdict: str) -> Alert:
    """One without a symbol is about the covariance model, and so the whole universe."""
    subject = () if symbol is None else ("symbol", symbol)
    return Alert(
        **stamp.header("alert", "refit", result.parameters.version, *subject),
        kind="refit",
        state="failed" if is_failure(verdict) else "cleared",
        symbol=symbol,
        reason=result.error or verdict,
    )
