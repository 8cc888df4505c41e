"""The alerts on prices that have grown too old. A symbol has one at a time, whether its age or a bar first shows it."""

from .market.alerts import has_long_gap
from .market.statuses import old_price_in_words
from .messages import Alert, Message, Stamp, rfc3339
from .storage.owners import Owners


def judge_ages(owners: Owners, time_us: int, stamp: Stamp) -> tuple[list[Message], bool]:
    """Look at every price's age at that event time. Returns the alerts, and whether any symbol's state has changed."""
    freshness = owners.bars.freshness
    held_back = freshness.held_back
    changed = owners.bars.judge_ages(time_us)
    forecast = owners.market.forecast
    has_alert = has_long_gap(forecast) if changed and forecast is not None else None  # for bars without a price
    alerts: list[Message] = []
    for symbol in changed:
        is_stale = symbol in freshness.stale
        if is_stale and has_alert is not None and has_alert[symbol] and freshness.stale[symbol] < owners.market.end_us:
            continue
        name = owners.symbols.names[symbol]
        alert = Alert(
            **stamp.header("alert", "stale", "age", freshness.changes, "symbol", name),
            kind="stale",
            state="breach" if is_stale else "cleared",
            symbol=name,
            time=rfc3339(freshness.time_us),
            reason=old_price_in_words(freshness.stale[symbol]) if is_stale else None,
        )
        alerts.append(alert)
    return alerts, bool(changed) or held_back != freshness.held_back


def without_repeats(owners: Owners, alerts: list[Alert]) -> list[Alert]:
    """A close's alerts, less the `stale` ones of symbols whose age keeps such an alert standing."""
    names = {owners.symbols.names[symbol] for symbol in owners.bars.freshness.stale}
    return [alert for alert in alerts if alert.kind != "stale" or alert.symbol not in names]
