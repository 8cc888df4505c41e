"""Prometheus metrics, built from the board at each scrape. An unknown figure is absent."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ..engine.bars import OUTCOMES
from ..engine.messages import ALERT_KINDS, STATUSES, Asset, Portfolio
from ..engine.watermark import NEVER
from .board import LATENCY_BOUNDS_SECONDS, Board, View

# Name, labels after `universe`, and help. A name that ends in _total is a counter.
_FAMILIES = {
    "portfolio_value_at_risk": ("portfolio confidence", "The next bar's VaR, in money."),
    "portfolio_expected_shortfall": ("portfolio confidence", "The next bar's ES, in money."),
    "portfolio_volatility": ("portfolio", "The next bar's volatility, in money."),
    "portfolio_value": ("portfolio", "The value of the priced holdings."),
    "portfolio_pnl": ("portfolio", "Profit or loss in the latest bar, so far."),
    "portfolio_limit_utilisation": ("portfolio measure confidence limit", "VaR or ES as a share of a limit."),
    "portfolio_limit_state": ("portfolio measure confidence limit", "0 within the limit, 1 warning, 2 breach."),
    "portfolio_exceptions": ("portfolio confidence", "Exceptions in the last 250 judged bars."),
    "portfolio_traffic_light": ("portfolio confidence", "0 green, 1 amber, 2 red."),
    "feed_silent": ("", "1 while the feed gives no prices."),
    "portfolio_unpriced_holdings": ("portfolio", "Holdings that VaR and ES leave out."),
    "portfolio_status": ("portfolio status", "1 for the portfolio's status, 0 for the others."),
    "asset_value_at_risk": ("symbol confidence", "The next bar's VaR, as a log return."),
    "asset_expected_shortfall": ("symbol confidence", "The next bar's ES, as a log return."),
    "asset_volatility": ("symbol", "The next bar's volatility, as a log return."),
    "asset_status": ("symbol status", "1 for the asset's status, 0 for the others."),
    "assets": ("status", "How many assets have each status."),
    "universe_configured": ("", "1 for each universe in the settings, whichever worker holds it."),
    "universe_up": ("", "1 while the universe is running here, 0 while it starts, waits or has failed."),
    "records_total": ("outcome", "Prices read, and records rejected, by outcome."),
    "rejects_suppressed_total": ("", "Rejected records that were counted and not published."),
    "input_lag_records": ("", "Input records that are not read yet."),
    "watermark_timestamp_seconds": ("", "The event time that the input has passed."),
    "last_bar_timestamp_seconds": ("", "The end of the last closed bar."),
    "open_bars": ("", "Bars that have prices and are not closed yet."),
    "alerts_total": ("kind", "Alerts raised."),
    "exception_alerts_total": ("portfolio confidence", "Alerts of a loss beyond VaR."),
    "refits_total": ("outcome", "Refits that the gate accepted in whole, in part or not at all."),
    "refit_duration_seconds": ("", "How long the last refit took."),
    "model_version": ("", "The version of the parameters in force."),
}
Sample = tuple[str, tuple[object, ...], float | None]


class BoardCollector(Collector):
    def __init__(self, board: Board, max_assets: int) -> None:
        self._board, self._max_assets = board, max_assets

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"volstream_{name}", text, labels=["universe", *labels.split()]
            )
            for name, (labels, text) in _FAMILIES.items()
        }
        latency = HistogramMetricFamily(
            "volstream_bar_latency_seconds", "From reading what closes a bar to its publication.", labels=["universe"]
        )
        for universe in self._board.configured:
            families["universe_configured"].add_metric([universe], 1)
        for universe, view in self._board.universes.items():
            families["universe_up"].add_metric([universe], isinstance(view, View))
            if isinstance(view, View):
                for name, labels, value in self._samples(view):
                    if value is not None:
                        families[name].add_metric([universe, *map(str, labels)], value)
                buckets = list(zip(map(floatToGoString, LATENCY_BOUNDS_SECONDS), view.latencies.counts, strict=True))
                latency.add_metric([universe], buckets, view.latencies.total_seconds)
        yield GaugeMetricFamily("volstream_ready", "1 while /readyz answers 200.", not self._board.problems())
        yield from families.values()
        yield latency

    def _samples(self, view: View) -> Iterator[Sample]:
        for portfolio in view.portfolios:
            name = portfolio.portfolio
            yield from _risk_samples("portfolio", name, portfolio, view.silent)
            yield "portfolio_value", (name,), portfolio.value
            yield "portfolio_pnl", (name,), portfolio.pnl
            yield "portfolio_unpriced_holdings", (name,), len(portfolio.unpriced)
            for use in portfolio.limits:
                labels = name, use.measure, use.confidence, f"{use.limit:.15g}"
                yield "portfolio_limit_utilisation", labels, use.utilisation
                yield "portfolio_limit_state", labels, ("ok", "warning", "breach").index(use.state)
            for record in portfolio.backtest:
                alerted = view.exceptions.get((name, record.confidence), 0)
                yield "exception_alerts_total", (name, record.confidence), alerted
                yield "portfolio_exceptions", (name, record.confidence), record.exceptions
                yield (
                    "portfolio_traffic_light",
                    (name, record.confidence),
                    ("green", "amber", "red").index(record.traffic_light),
                )
        yield "feed_silent", (), view.silent
        for asset in view.assets[: self._max_assets]:
            yield from _risk_samples("asset", asset.symbol, asset, view.silent)
        for status in STATUSES:
            yield (
                "assets",
                (status,),
                sum(("stale" if view.silent else asset.status) == status for asset in view.assets),
            )
        for name, counts, keys in (
            ("records_total", view.records, OUTCOMES),
            ("alerts_total", view.alerts, ALERT_KINDS),
            ("refits_total", view.refits, ("accepted", "partial", "failed")),
        ):
            yield from ((name, (key,), counts.get(key, 0)) for key in keys)
        yield "rejects_suppressed_total", (), view.records.get("suppressed", 0)
        yield "input_lag_records", (), view.lag_records
        yield "watermark_timestamp_seconds", (), None if view.watermark_us == NEVER else view.watermark_us / 1e6
        yield "last_bar_timestamp_seconds", (), None if view.last_bar_us == NEVER else view.last_bar_us / 1e6
        yield "open_bars", (), view.open_bars
        yield "refit_duration_seconds", (), view.refit_seconds
        yield "model_version", (), view.model_version


def _risk_samples(kind: str, name: str, result: Asset | Portfolio, silent: bool) -> Iterator[Sample]:
    yield f"{kind}_volatility", (name,), result.volatility
    for level in result.risk or []:
        yield f"{kind}_value_at_risk", (name, level.confidence), level.value_at_risk
        yield f"{kind}_expected_shortfall", (name, level.confidence), level.expected_shortfall
    for status in STATUSES:
        yield f"{kind}_status", (name, status), status == ("stale" if silent else result.status)
