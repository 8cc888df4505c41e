"""Keeping track of what a running universe has published."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from ...engine.messages import STATUSES, Alert, Asset, Message, Model, Portfolio
from ...engine.view import UniverseView
from .status import Latencies, LiveUniverse
from .trails import Trails

log = logging.getLogger(__name__)
Result = TypeVar("Result", Asset, Portfolio)
SOUND_VERDICTS = frozenset({"accepted", "warming"})  # any other is a refusal


class PublishedTally:
    """Owns the latest result of each asset and portfolio, and the counts of alerts and refits.

    It is told of messages only once they are out, so nothing is shown that a crash could take back.
    """

    def __init__(self) -> None:
        self._assets: dict[str, Asset] = {}
        self._last_close = ("", 0)  # its bar and revision
        self._portfolios: dict[str, Portfolio] = {}
        self._alerts: Counter[str] = Counter()
        self._exceptions: Counter[tuple[str, float]] = Counter()
        self._refits: Counter[str] = Counter()
        self._latencies = Latencies()
        self._trails = Trails()

    def add(self, messages: Sequence[Message]) -> None:
        self._trails.add(messages)
        for message in messages:
            if isinstance(message, Asset):
                self._assets[message.symbol] = message
                self._last_close = (message.as_of, message.revision)
            elif isinstance(message, Portfolio):
                self._portfolios[message.portfolio] = message
            elif isinstance(message, Alert):
                self._add_alert(message)
            elif isinstance(message, Model):
                self._add_refit(message)

    def add_bar_latency(self, seconds: float) -> None:
        self._latencies = self._latencies.add(seconds)

    def _add_alert(self, alert: Alert) -> None:
        if alert.state == "cleared":
            return
        self._alerts[alert.kind] += 1
        if alert.kind == "exception" and alert.portfolio and alert.confidence:
            self._exceptions[alert.portfolio, alert.confidence] += 1

    def _add_refit(self, model: Model) -> None:
        verdicts = Counter(estimate.verdict for estimate in [*model.assets.values(), model.covariance])
        any_accepted = "accepted" in verdicts
        any_failed = bool(verdicts.keys() - SOUND_VERDICTS)
        if any_accepted:
            self._refits["partial" if any_failed else "accepted"] += 1
        elif any_failed:
            self._refits["failed"] += 1
        facts = {"universe": model.universe, "as_of": model.as_of, "version": model.model_version, "verdicts": verdicts}
        log.log(logging.WARNING if any_failed else logging.INFO, "refit", extra=facts)

    def _listed_assets(self) -> list[Asset]:
        """Without those that have been delisted or renamed, and so have no result of the latest close."""
        return [asset for asset in self._assets.values() if (asset.as_of, asset.revision) == self._last_close]

    def status(self, view: UniverseView, refit_seconds: float | None, lag_records: int | None = None) -> LiveUniverse:
        portfolios = [self._portfolios[name] for name in view.settings.portfolios if name in self._portfolios]
        return LiveUniverse(
            view=view,
            assets=_as_shown((_with_its_age(asset, view) for asset in self._listed_assets()), view),
            portfolios=_as_shown(portfolios, view),
            alerts=dict(self._alerts),
            exceptions=dict(self._exceptions),
            refits=dict(self._refits),
            refit_seconds=refit_seconds,
            latencies=self._latencies,
            lag_records=lag_records,
            closes=dict(self._trails.closes),
            close_statuses=dict(self._trails.close_statuses),
            paths=dict(self._trails.paths),
            exception_alerts=dict(self._trails.exception_alerts),
            volatilities=self._trails.volatilities,
        )


def _with_its_age(asset: Asset, view: UniverseView) -> Asset:
    """Its message is of the last close, and cannot tell of what has happened since."""
    reason = view.stale_prices.get(asset.symbol)
    if reason is None:
        return asset
    return replace(asset, status=max(asset.status, "stale", key=STATUSES.index), reasons=[reason, *asset.reasons])


def _as_shown(results: Iterable[Result], view: UniverseView) -> tuple[Result, ...]:
    """While the feed is silent, or a correction is being applied, every figure is stale."""
    reasons = ["the feed is silent"] * view.is_silent + ["the figures are being restated"] * view.is_restating
    if reasons:
        return tuple(replace(result, status="stale", reasons=reasons + result.reasons) for result in results)
    return tuple(results)
