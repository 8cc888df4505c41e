"""Prometheus metrics, built from the registry at each scrape. An unknown figure is absent."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import asdict
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ...config.calendars import known_days
from ...config.durations import DAY_US
from ...engine.messages import ALERT_KINDS, STATUSES, Asset, Portfolio
from ...engine.view import OUTCOMES, Recent
from ..runtime.published import SOUND_VERDICTS
from ..runtime.status import LATENCY_BOUNDS_SECONDS, LiveUniverse, StatusRegistry, is_paused_for_schemas

_OF_CHILD = "portfolio child confidence"
# Name, labels after `universe`, and help. A name that ends in _total is a counter.
FAMILIES = {
    "portfolio_value_at_risk": ("portfolio confidence", "The next bar's VaR, in money."),
    "portfolio_expected_shortfall": ("portfolio confidence", "The next bar's ES, in money."),
    "portfolio_provisional_value_at_risk": ("portfolio confidence", "The VaR if the bar closed now."),
    "portfolio_provisional_expected_shortfall": ("portfolio confidence", "The ES if the bar closed now."),
    "portfolio_volatility": ("portfolio", "The next bar's volatility, in money."),
    "portfolio_value": ("portfolio", "The value of the priced holdings."),
    "portfolio_pnl": ("portfolio", "Profit or loss in the latest bar, so far."),
    "portfolio_limit_utilisation": ("portfolio measure confidence limit", "VaR or ES as a share of a limit."),
    "portfolio_limit_provisional_utilisation": (
        "portfolio measure confidence limit",
        "The same if the bar closed now.",
    ),
    "portfolio_limit_state": ("portfolio measure confidence limit", "0 within the limit, 1 warning, 2 breach."),
    "portfolio_exceptions": ("portfolio confidence", "Exceptions in the last 250 judged bars."),
    "portfolio_traffic_light": ("portfolio confidence", "0 green, 1 amber, 2 red."),
    "feed_silent": ("", "1 while the feed gives no prices."),
    "portfolio_unpriced_holdings": ("portfolio", "Holdings that VaR and ES leave out."),
    "portfolio_positions_rejected": ("portfolio", "1 while its last record of positions is a rejected one."),
    "portfolio_status": ("portfolio status", "1 for the portfolio's status, 0 for the others."),
    "portfolio_note": ("portfolio note", "1 for each thing that its figures assume or leave out."),
    "portfolio_delta": ("portfolio underlying", "Of its options, in units of the underlying."),
    "portfolio_net_delta": ("portfolio underlying", "The same with the shares or futures that it holds."),
    "portfolio_gamma": ("portfolio underlying", "The change in delta for a rise of 1 in the price."),
    "portfolio_vega": ("portfolio underlying", "Its options' gain for a point of volatility, in money."),
    "portfolio_theta": ("portfolio underlying", "Its options' gain in a calendar day, in money."),
    "portfolio_dv01": ("portfolio curve tenor", "Its bonds' DV01 at a tenor, in money."),
    "portfolio_spread_dv01": ("portfolio symbol", "Its bonds' DV01 in a spread, in money."),
    "portfolio_children": ("portfolio", "How many children it has. Sum only the portfolios with none."),
    "child_component_value_at_risk": (_OF_CHILD, "A child's part of its parent's VaR."),
    "child_component_expected_shortfall": (_OF_CHILD, "A child's part of its parent's ES."),
    "child_standalone_value_at_risk": (_OF_CHILD, "A child's own VaR, in its parent's currency."),
    "child_standalone_expected_shortfall": (_OF_CHILD, "A child's own ES, in its parent's currency."),
    "portfolio_diversification_value_at_risk": ("portfolio confidence", "Its children's own VaRs, less its VaR."),
    "portfolio_diversification_expected_shortfall": ("portfolio confidence", "The same for ES."),
    "asset_value_at_risk": ("symbol confidence", "The next bar's VaR, as a log return."),
    "asset_expected_shortfall": ("symbol confidence", "The next bar's ES, as a log return."),
    "asset_volatility": ("symbol", "The next bar's volatility, as a log return."),
    "asset_status": ("symbol status", "1 for the asset's status, 0 for the others."),
    "asset_price_timestamp_seconds": ("symbol", "The time of its last price."),
    "stale_prices": ("", "Symbols whose last price is too old for a market that has been open."),
    "doubtful_prices": ("", "Symbols with a price that is held in doubt."),
    "assets": ("status", "How many assets have each status."),
    "universe_configured": ("", "1 for each universe in the settings, whichever worker holds it."),
    "universe_up": ("", "1 while the universe is running here, 0 while it starts, waits or has failed."),
    "universe_held_up": ("", "1 while its results are held up, or its loop has stalled."),
    "schema_registry_paused": ("", "1 while the universe is paused for a schema that it cannot get."),
    "counters_start_timestamp_seconds": ("", "When the counters last started from zero."),
    "records_total": ("outcome", "Prices read, and records rejected, by outcome."),
    "rejects_suppressed_total": ("", "Rejected records that were counted and not published."),
    "unowned_positions_timestamp_seconds": ("", "When positions of no known portfolio were last rejected."),
    "input_lag_records": ("", "Input records that are not read yet."),
    "watermark_timestamp_seconds": ("", "The event time that the input has passed."),
    "last_bar_timestamp_seconds": ("", "The end of the last closed bar."),
    "calendar_end_timestamp_seconds": ("calendar", "The end of the last date whose holidays are known."),
    "open_bars": ("", "Bars that have prices and are not closed yet."),
    "alerts_total": ("kind", "Alerts raised."),
    "exception_alerts_total": ("portfolio confidence", "Alerts of a loss beyond VaR."),
    "last_alert_timestamp_seconds": ("kind state portfolio confidence", "When any worker last raised such an alert."),
    "refits_total": ("outcome", "Refits that the gate accepted in whole, in part or not at all."),
    "refit_refused_estimates": ("", "Estimates that the gate refused at the last refit."),
    "refit_duration_seconds": ("", "How long the last refit took."),
    "model_version": ("", "The version of the parameters in force."),
}
_LIMIT_STATES = ("ok", "warning", "breach")  # these two are exported as their index
_TRAFFIC_LIGHTS = ("green", "amber", "red")
_REFIT_OUTCOMES = ("accepted", "partial", "failed")


class _Sample(NamedTuple):
    """One figure of a universe."""

    family: str
    value: float | None
    labels: tuple[object, ...] = ()


class StatusCollector(Collector):
    """Reads a StatusRegistry as metrics. Only a universe's first `max_assets` symbols get series of their own."""

    def __init__(self, registry: StatusRegistry, max_assets: int) -> None:
        self._registry = registry
        self._max_assets = max_assets

    def collect(self) -> Iterator[Metric]:
        families = {name: _empty_family(name) for name in FAMILIES}
        latency = HistogramMetricFamily(
            "volstream_bar_latency_seconds", "From reading what closes a bar to its publication.", labels=["universe"]
        )
        for universe in self._registry.configured:
            families["universe_configured"].add_metric([universe], 1)
        for universe, entry in self._registry.universes.items():
            families["universe_up"].add_metric([universe], isinstance(entry, LiveUniverse))
            families["universe_held_up"].add_metric([universe], _is_held_up(entry))
            families["schema_registry_paused"].add_metric([universe], is_paused_for_schemas(entry))
            if isinstance(entry, LiveUniverse):
                for family, value, labels in self._samples(entry):
                    if value is not None:
                        families[family].add_metric([universe, *map(str, labels)], value)
                buckets = list(zip(map(floatToGoString, LATENCY_BOUNDS_SECONDS), entry.latencies.counts, strict=True))
                latency.add_metric([universe], buckets, entry.latencies.total_seconds)
        yield GaugeMetricFamily("volstream_ready", "1 while /readyz answers 200.", not self._registry.problems())
        yield from families.values()
        yield latency

    def _samples(self, live: LiveUniverse) -> Iterator[_Sample]:
        for portfolio in live.portfolios:
            yield from _risk_samples("portfolio", portfolio.portfolio, portfolio)
            yield from _portfolio_samples(portfolio, live)
            yield from _split_samples(portfolio)
            yield from _contract_samples(portfolio)
        for asset in live.assets[: self._max_assets]:
            yield from _risk_samples("asset", asset.symbol, asset)
        price_times = zip(live.view.settings.symbols[: self._max_assets], live.view.price_times_us, strict=False)
        for symbol, time_us in price_times:
            yield _Sample("asset_price_timestamp_seconds", time_us / 1e6 if time_us > 0 else None, (symbol,))
        for name, stated in live.view.settings.portfolios.items():  # also before there are any figures
            yield _Sample("portfolio_children", len(stated.children), (name,))
            yield _Sample("portfolio_positions_rejected", name in live.view.rejected_positions, (name,))
        yield from _universe_samples(live)
        yield from _last_event_samples(live.view.recent)


def _empty_family(name: str) -> CounterMetricFamily | GaugeMetricFamily:
    labels, text = FAMILIES[name]
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"volstream_{name}", text, labels=["universe", *labels.split()])


def _is_held_up(entry: LiveUniverse | str) -> bool:
    return bool(entry.holds) if isinstance(entry, LiveUniverse) else entry == "stalled"


def _risk_samples(kind: str, name: str, result: Asset | Portfolio) -> Iterator[_Sample]:
    yield _Sample(f"{kind}_volatility", result.volatility, (name,))
    for level in result.risk or []:
        yield _Sample(f"{kind}_value_at_risk", level.value_at_risk, (name, level.confidence))
        yield _Sample(f"{kind}_expected_shortfall", level.expected_shortfall, (name, level.confidence))
    for status in STATUSES:
        yield _Sample(f"{kind}_status", status == result.status, (name, status))


def _portfolio_samples(portfolio: Portfolio, live: LiveUniverse) -> Iterator[_Sample]:
    name = portfolio.portfolio
    yield _Sample("portfolio_value", portfolio.value, (name,))
    yield _Sample("portfolio_pnl", portfolio.pnl, (name,))
    yield _Sample("portfolio_unpriced_holdings", len(portfolio.unpriced), (name,))
    for level in (portfolio.provisional or portfolio).risk or []:  # at a close the two are one
        yield _Sample("portfolio_provisional_value_at_risk", level.value_at_risk, (name, level.confidence))
        yield _Sample("portfolio_provisional_expected_shortfall", level.expected_shortfall, (name, level.confidence))
    for use in portfolio.limits:
        labels = (name, use.measure, use.confidence, f"{use.limit:.15g}")
        yield _Sample("portfolio_limit_utilisation", use.utilisation, labels)
        provisional = use.utilisation if portfolio.final else use.provisional_utilisation
        yield _Sample("portfolio_limit_provisional_utilisation", provisional, labels)
        yield _Sample("portfolio_limit_state", _LIMIT_STATES.index(use.state), labels)
    for record in portfolio.backtest:
        labels = (name, record.confidence)
        yield _Sample("exception_alerts_total", live.exceptions.get(labels, 0), labels)
        yield _Sample("portfolio_exceptions", record.exceptions, labels)
        yield _Sample("portfolio_traffic_light", _TRAFFIC_LIGHTS.index(record.traffic_light), labels)


def _contract_samples(portfolio: Portfolio) -> Iterator[_Sample]:
    name = portfolio.portfolio
    for note in dict.fromkeys(portfolio.notes):
        yield _Sample("portfolio_note", 1, (name, note))
    for underlying, greeks in (portfolio.greeks or {}).items():
        for greek, figure in asdict(greeks).items():
            yield _Sample(f"portfolio_{greek}", figure, (name, underlying))
    for curve, by_tenor in (portfolio.dv01 or {}).items():
        for tenor, figure in by_tenor.items():
            yield _Sample("portfolio_dv01", figure, (name, curve, tenor))
    for symbol, figure in (portfolio.spread_dv01 or {}).items():
        yield _Sample("portfolio_spread_dv01", figure, (name, symbol))


def _split_samples(portfolio: Portfolio) -> Iterator[_Sample]:
    name = portfolio.portfolio
    for level in portfolio.split or []:
        splits = {"value_at_risk": level.value_at_risk, "expected_shortfall": level.expected_shortfall}
        for measure, split in splits.items():
            yield _Sample(f"portfolio_diversification_{measure}", split.diversification, (name, level.confidence))
            for child, component in split.components.items():
                labels = (name, child, level.confidence)
                yield _Sample(f"child_component_{measure}", component, labels)
                yield _Sample(f"child_standalone_{measure}", split.standalone[child], labels)


def _universe_samples(live: LiveUniverse) -> Iterator[_Sample]:
    view = live.view
    asset_statuses = Counter(asset.status for asset in live.assets)
    for status in STATUSES:
        yield _Sample("assets", asset_statuses[status], (status,))
    for outcome in OUTCOMES:
        yield _Sample("records_total", view.outcomes.get(outcome, 0), (outcome,))
    for kind in ALERT_KINDS:
        yield _Sample("alerts_total", live.alerts.get(kind, 0), (kind,))
    for outcome in _REFIT_OUTCOMES:
        yield _Sample("refits_total", live.refits.get(outcome, 0), (outcome,))
    yield _Sample("stale_prices", len(view.stale_prices))
    yield _Sample("counters_start_timestamp_seconds", _seconds(view.started_us))
    yield _Sample("doubtful_prices", len(view.doubtful_prices))
    yield _Sample("feed_silent", view.is_silent)
    yield _Sample("rejects_suppressed_total", view.suppressed_rejects)
    yield _Sample("input_lag_records", live.lag_records)
    yield _Sample("watermark_timestamp_seconds", _seconds(view.watermark_us))
    yield _Sample("last_bar_timestamp_seconds", _seconds(view.last_bar_us))
    for calendar in filter(None, view.settings.bar_calendars):
        yield _Sample("calendar_end_timestamp_seconds", _seconds(known_days(calendar).stop * DAY_US), (calendar,))
    yield _Sample("open_bars", view.open_bars)
    yield _Sample("refit_duration_seconds", live.refit_seconds)
    yield _Sample("model_version", view.model_version)


def _last_event_samples(recent: Recent) -> Iterator[_Sample]:
    """These come from the saved state. So unlike the counters, they are the same after a takeover as before it."""
    for subject, time_us in recent.alert_times_us.items():
        labels = (subject.kind, subject.state, subject.portfolio or "", subject.confidence or "")
        yield _Sample("last_alert_timestamp_seconds", _seconds(time_us), labels)
    yield _Sample("unowned_positions_timestamp_seconds", _seconds(recent.unowned_positions_us))
    verdicts = {} if recent.refit is None else recent.refit.verdicts
    refused = [count for verdict, count in verdicts.items() if verdict not in SOUND_VERDICTS]
    yield _Sample("refit_refused_estimates", sum(refused))


def _seconds(time_us: int | None) -> float | None:
    return None if time_us is None else time_us / 1e6
