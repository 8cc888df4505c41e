"""The messages that announce a refit's outcome."""

from collections.abc import Iterator

from ..config.universe import UniverseSettings
from ..models.covariance import stage
from ..models.covariance.parameters import Structure
from .messages import Alert, Estimate, Model, Stamp
from .refit import ACCEPTED, WARMING, Parameters, RefitResult


def model_message(stamp: Stamp, settings: UniverseSettings, parameters: Parameters, fitted_to: str) -> Model:
    joint, assets = parameters.covariance, {}
    for symbol, member, fitted, verdict in zip(settings.symbols, *parameters[1:4], strict=True):
        estimate = Estimate(member.model.volatility, member.params, verdict)
        covered = fitted and isinstance(joint, Structure)
        assets[symbol] = Estimate(joint.name, stage.own_params(joint, member), verdict) if covered else estimate
    covariance = Estimate(joint.name, stage.params(joint, settings.symbols), parameters.covariance_verdict)
    return Model(*stamp.header("model", parameters.version), parameters.version, fitted_to, assets, covariance)


def refit_alerts(stamp: Stamp, settings: UniverseSettings, old: Parameters, result: RefitResult) -> Iterator[Alert]:
    """An alert for each verdict that turned to a failure or back. One without a symbol is about the whole universe."""
    new = result.parameters
    changes: list[tuple[str | None, str, str]] = list(zip(settings.symbols, old.verdicts, new.verdicts, strict=True))
    for symbol, before, after in [*changes, (None, old.covariance_verdict, new.covariance_verdict)]:
        failed = after not in (ACCEPTED, WARMING)
        if after != before and (failed or before not in (ACCEPTED, WARMING)):
            yield Alert(
                *stamp.header("alert", "refit", new.version, *([] if symbol is None else ["symbol", symbol])),
                kind="refit",
                state="failed" if failed else "cleared",
                symbol=symbol,
                reason=result.error or after,
            )
