"""What is wrong in a universe now. It is read from the present state, so it lasts as long as its cause does."""

from collections.abc import Iterator, Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from ...config.durations import SECOND_US
from ...engine.messages import Alert, LimitUse, rfc3339
from ..runtime.published import SOUND_VERDICTS
from ..runtime.status import LiveUniverse
from .prices import count_books

Severity = Literal["breach", "warning", "notice"]
SEVERITIES: tuple[Severity, ...] = ("breach", "warning", "notice")
_MOST_APART = 3  # more symbols with one kind of trouble make one incident between them
_UNOWNED_POSITIONS_US = 3600 * SECOND_US  # for which such a record is shown, as nothing can put it right
_FEED_TROUBLE: dict[str, tuple[Severity, str]] = {
    "silent": ("breach", "the feed is silent"),
    "too_old": ("breach", "every price is too old"),
    "overdue": ("warning", "the next bar should have closed by now"),
    "behind": ("warning", "many records are still unread"),
    "quiet": ("warning", "no price has come lately"),
}


class Incident(Struct, frozen=True, omit_defaults=True):
    """Fields that do not apply to its kind are absent."""

    kind: str
    severity: Severity
    portfolio: str | None = None
    symbols: list[str] = []
    books: int | None = None  # of one symbol: how many depend on it
    since: str | None = None  # a time, or a bar
    reason: str | None = None
    limit: LimitUse | None = None
    confidence: float | None = None  # these three of an exception
    loss: float | None = None
    value_at_risk: float | None = None


def incidents(live: LiveUniverse, feed_state: str) -> list[Incident]:
    """The worst first."""
    of_data = [*_feed(live, feed_state), *_positions(live), *_symbols(live, feed_state)]
    is_explained = any(each.severity != "notice" for each in of_data)
    found = [*_limits(live), *_exceptions(live), *of_data, *([] if is_explained else _statuses(live))]
    return sorted(found, key=lambda each: (SEVERITIES.index(each.severity), each.kind != "feed"))


def exception_alerts(live: LiveUniverse, portfolio: str) -> list[Alert]:
    """Its latest that stand, oldest first. After a restart, they are those among the saved alerts."""
    saved = [each for each in live.view.recent.alerts if each.portfolio == portfolio and each.kind == "exception"]
    withdrawn = {each.withdraws for each in saved}
    alerts = {each.id: each for each in (*saved, *live.exception_alerts.get(portfolio, ()))}
    standing = [each for each in alerts.values() if each.state != "cleared" and each.id not in withdrawn]
    return sorted(standing, key=lambda each: (each.as_of, each.confidence))


def _limits(live: LiveUniverse) -> Iterator[Incident]:
    began = {alert.id: alert.time or alert.as_of for alert in live.view.recent.alerts}
    uses = [(result.portfolio, use) for result in live.portfolios for use in result.limits if use.state != "ok"]
    for portfolio, use in sorted(uses, key=lambda each: -(each[1].utilisation or 0.0)):
        since = None if use.incident is None else began.get(use.incident, use.incident.split("/")[1])
        yield Incident("limit", "breach" if use.state == "breach" else "warning", portfolio, since=since, limit=use)


def _exceptions(live: LiveUniverse) -> Iterator[Incident]:
    """One for each portfolio and bar, at the highest level that was passed.

    One at a lower level than the highest is only a warning. So is the last close's, once the next bar has moved.
    """
    view = live.view
    if view.portfolios is None or not live.assets:
        return
    positions = view.portfolios.positions
    last_close = live.assets[0].as_of
    for portfolio, standing in positions.exceptions.items():
        alerts = exception_alerts(live, portfolio)
        for is_of_open_bar in (True, False):
            levels = [each.confidence for each in standing if each.is_of_open_bar == is_of_open_bar]
            if not levels:
                continue
            confidence = max(levels)
            is_grave = confidence == max(view.settings.confidence) and is_of_open_bar == positions.is_of_open_bar
            severity = "breach" if is_grave else "warning"
            if is_of_open_bar:
                raised = [each for each in alerts if each.confidence == confidence and each.as_of > last_close]
                yield _open_exception(portfolio, severity, confidence, raised[-1] if raised else None)
            else:
                yield _closed_exception(live, portfolio, severity, confidence, last_close)


def _open_exception(portfolio: str, severity: Severity, confidence: float, alert: Alert | None) -> Incident:
    """After a restart its alert may be gone, and with that its time and figures."""
    incident = Incident("exception", severity, portfolio, confidence=confidence)
    if alert is None:
        return incident
    return replace(incident, since=alert.time, reason=alert.reason, loss=alert.loss, value_at_risk=alert.value_at_risk)


def _closed_exception(
    live: LiveUniverse, portfolio: str, severity: Severity, confidence: float, as_of: str
) -> Incident:
    """Its loss is the close's, after any restatement."""
    close = live.closes.get(portfolio)
    loss = None if close is None or close.hypothetical_pnl is None else -close.hypothetical_pnl
    return Incident("closing_exception", severity, portfolio, since=as_of, confidence=confidence, loss=loss)


def _feed(live: LiveUniverse, state: str) -> Iterator[Incident]:
    if state in _FEED_TROUBLE:
        severity, reason = _FEED_TROUBLE[state]
        yield Incident("feed", severity, reason=reason)
    for hold in live.holds:
        yield Incident("held_up", "warning", reason=hold)
    if live.view.is_restating:
        yield Incident("restatement", "warning", reason="a correction has come, and is not in the figures yet")


def _positions(live: LiveUniverse) -> Iterator[Incident]:
    view = live.view
    doubts = dict.fromkeys(sorted(view.rejected_positions), "its last record of positions was rejected")
    if view.portfolios is not None:
        doubts |= view.portfolios.positions.doubts
    for book, reason in doubts.items():
        yield Incident("positions", "breach", book, reason=reason)
    for result in live.portfolios:
        if result.unpriced and not result.children:
            yield Incident("unpriced", "warning", result.portfolio, result.unpriced)
    rejected_us = view.recent.unowned_positions_us
    if rejected_us is not None and view.now_us - rejected_us < _UNOWNED_POSITIONS_US:
        reason = "a record of positions was rejected, and names no book"
        yield Incident("positions", "warning", since=rfc3339(rejected_us), reason=reason)


def _symbols(live: LiveUniverse, feed_state: str) -> Iterator[Incident]:
    view = live.view
    model = view.market and view.market.model
    doubtful = dict.fromkeys(sorted(view.doubtful_prices), "its latest price is not believed")
    stale = dict(view.stale_prices) if feed_state != "too_old" else {}
    if not view.is_silent and not view.is_restating:  # or else every status is `stale`, for that one reason
        for asset in live.assets:
            if asset.status in ("stale", "nonpositive") and asset.symbol not in view.stale_prices:
                of_its_kind = doubtful if asset.symbol in doubtful else stale
                of_its_kind[asset.symbol] = "; ".join(asset.reasons)
    refused = {
        symbol: f"its last refit was refused ({estimate.verdict})"
        for symbol, estimate in (model.assets.items() if model else ())
        if estimate.verdict not in SOUND_VERDICTS
    }
    if doubtful or stale or refused:
        books = dict(zip(view.settings.symbols, count_books(view), strict=True))
        for kind, reasons in (("doubt", doubtful), ("stale", stale), ("refit", refused)):
            yield from _of_symbols(kind, reasons, books, has_portfolios=bool(view.settings.portfolios))
    if model and model.covariance.verdict not in SOUND_VERDICTS:
        reason = f"the covariance model's last refit was refused ({model.covariance.verdict})"
        yield Incident("refit", "warning", reason=reason)


def _of_symbols(
    kind: str, reasons: Mapping[str, str], books: Mapping[str, int], has_portfolios: bool
) -> Iterator[Incident]:
    """A refused refit that no book depends on is only a notice."""
    symbols = sorted(reasons, key=lambda symbol: -books.get(symbol, 0))
    groups = [symbols] if len(symbols) > _MOST_APART else [[symbol] for symbol in symbols]
    for group in groups:
        book_count = books.get(group[0], 0)
        severity = "notice" if kind == "refit" and has_portfolios and not book_count else "warning"
        if len(group) == 1:
            yield Incident(kind, severity, symbols=group, books=book_count, reason=reasons[group[0]])
        else:
            yield Incident(kind, severity, symbols=group)


def _statuses(live: LiveUniverse) -> Iterator[Incident]:
    """Whatever else keeps some figures from being `ok`."""
    doubtful = [result for result in live.portfolios if result.status != "ok"]
    if doubtful:
        first = doubtful[0]
        others = f"; and see the status of {len(doubtful) - 1} more" if len(doubtful) > 1 else ""
        reason = f"{next(iter(first.reasons), first.status)}{others}"
        yield Incident("status", "warning", first.portfolio, reason=reason)
