"""A universe's recent past, kept with its state so that the desk page can show it straight after a restart."""

from collections import Counter
from collections.abc import Collection, Sequence

from msgspec import Struct
from msgspec.structs import replace

from .messages import Alert, AlertKind, Asset, Message, Model, Portfolio, RestatedClose, Risk
from .saving import Time

KEPT_CLOSES = 250
KEPT_ALERTS = 50


class PortfolioClose(Struct, frozen=True, array_like=True):
    """One point of a portfolio's chart."""

    as_of: str
    pnl: float | None  # hypothetical
    value_at_risk: list[tuple[float, float]]  # for the next bar, with its confidence first
    judged_against: list[tuple[float, float]] | None = None  # likewise, if the next bar's P&L is judged on another


class LastRefit(Struct, frozen=True):
    """The last refit, whatever came of it, and the age of the parameters in force."""

    as_of: str
    verdicts: dict[str, int]  # how many of each
    model_version: int
    fitted_to: str  # this and the age are of the parameters in force
    age_bars: int = -1  # until the results of the bar at which they took over


class AlertSubject(Struct, frozen=True, array_like=True):
    """What alerts have in common, whichever bar and symbol they are of."""

    kind: AlertKind
    state: str
    portfolio: str | None
    confidence: float | None


class Recent(Struct, frozen=True, omit_defaults=True):
    """It never changes, so any thread may read it. One may also hold just what is new since another."""

    closes: dict[str, tuple[PortfolioClose, ...]] = {}  # by portfolio
    alerts: tuple[Alert, ...] = ()  # of portfolios and the universe
    symbol_alerts: tuple[Alert, ...] = ()  # apart, or they would crowd those out
    refit: LastRefit | None = None
    alert_times_us: dict[AlertSubject, Time] = {}  # by the wall clock: when the last of each was raised
    unowned_positions_us: Time | None = None  # likewise: when positions of no known portfolio were last rejected

    def followed_by(self, news: "Recent") -> "Recent":
        longer = {name: (*self.closes.get(name, ()), *more)[-KEPT_CLOSES:] for name, more in news.closes.items()}
        return Recent(
            closes=self.closes | longer if longer else self.closes,
            alerts=(self.alerts + news.alerts)[-KEPT_ALERTS:],
            symbol_alerts=(self.symbol_alerts + news.symbol_alerts)[-KEPT_ALERTS:],
            refit=news.refit or self.refit,
            alert_times_us=self.alert_times_us | news.alert_times_us,
            unowned_positions_us=news.unowned_positions_us or self.unowned_positions_us,
        )


class RecentLog:
    """Owns the recent past, which it gathers from the messages that the universe gives out."""

    def __init__(self) -> None:
        self.recent = Recent()
        self._unsaved = Recent()

    def add(self, messages: Sequence[Message]) -> None:
        """All of one bar's asset messages must come together."""
        closes: dict[str, tuple[PortfolioClose, ...]] = {}
        alerts: list[Alert] = []
        symbol_alerts: list[Alert] = []
        refit = self.recent.refit
        last_bar = None
        for message in messages:
            if type(message) is Asset:
                if message.as_of != last_bar and refit is not None:
                    refit = replace(refit, age_bars=refit.age_bars + 1)
                last_bar = message.as_of
            elif type(message) is Portfolio and message.final:
                closes[message.portfolio] = (*closes.get(message.portfolio, ()), _close_of(message))
            elif type(message) is Alert and (message.symbol is None or message.portfolio is not None):
                alerts.append(message)
            elif type(message) is Alert:
                symbol_alerts.append(message)
            elif type(message) is Model:
                refit = _refit_of(message, refit)
        if closes or alerts or symbol_alerts or refit is not self.recent.refit:
            self._take(Recent(closes, tuple(alerts), tuple(symbol_alerts), refit))

    def time_alerts(self, messages: Sequence[Message], now_us: int) -> None:
        """Note that the alerts among `messages` have been raised now. Those that clear another do not count."""
        raised = [message for message in messages if type(message) is Alert and message.state != "cleared"]
        if raised:
            subjects = [AlertSubject(alert.kind, alert.state, alert.portfolio, alert.confidence) for alert in raised]
            self._take(Recent(alert_times_us=dict.fromkeys(subjects, now_us)))

    def time_unowned_positions(self, now_us: int) -> None:
        """Note that a record of positions has been rejected now, and names no portfolio that could be marked."""
        self._take(Recent(unowned_positions_us=now_us))

    def _take(self, news: Recent) -> None:
        self.recent = self.recent.followed_by(news)
        self._unsaved = self._unsaved.followed_by(news)

    def restate(self, closes: Sequence[RestatedClose], messages: Sequence[Message]) -> None:
        """In place of `add`, for the messages of a restatement. `closes` replace all from its first bar on."""
        alerts = [message for message in messages if type(message) is Alert]
        (record,) = [alert for alert in alerts if alert.changes is not None]
        # It goes last, or the exceptions that it withdraws and raises could crowd it out.
        self.add([*(alert for alert in alerts if alert.closes is None), replace(record, closes=None)])
        by_portfolio: dict[str, list[PortfolioClose]] = {}
        for close in closes:
            by_portfolio.setdefault(close.portfolio, []).append(_close_of(close))
        restated = {}
        for name, later in by_portfolio.items():
            first_as_of = record.restated_from or later[0].as_of  # which may be of a bar that has gone
            earlier = [close for close in self.recent.closes.get(name, ()) if close.as_of < first_as_of]
            restated[name] = (*earlier, *later)[-KEPT_CLOSES:]
        refit = self.recent.refit
        for model in (message for message in messages if type(message) is Model):
            refit = replace(_refit_of(model, None), age_bars=refit.age_bars if refit else 0)
        self.recent = replace(self.recent, closes=self.recent.closes | restated, refit=refit)

    def save(self, changes_only: bool) -> Recent:
        saved = self._unsaved if changes_only else self.recent
        self._unsaved = Recent()
        return saved

    def restore(self, saved: Recent, portfolios: Collection[str]) -> None:
        """Only these `portfolios` keep their closes and the times of their alerts."""
        closes = {name: each for name, each in saved.closes.items() if name in portfolios}
        alert_times_us = {
            subject: time_us
            for subject, time_us in saved.alert_times_us.items()
            if subject.portfolio is None or subject.portfolio in portfolios
        }
        self.recent = replace(saved, closes=closes, alert_times_us=alert_times_us)


def _close_of(result: Portfolio | RestatedClose) -> PortfolioClose:
    judged_against = None if result.judged_against is None else _by_level(result.judged_against)
    return PortfolioClose(result.as_of, result.hypothetical_pnl, _by_level(result.risk or []), judged_against)


def _by_level(risk: Sequence[Risk]) -> list[tuple[float, float]]:
    return [(level.confidence, level.value_at_risk) for level in risk]


def _refit_of(model: Model, previous: LastRefit | None) -> LastRefit:
    verdicts = dict(Counter(estimate.verdict for estimate in [*model.assets.values(), model.covariance]))
    if previous is not None and previous.model_version == model.model_version:  # it was refused in whole
        return replace(previous, as_of=model.as_of, verdicts=verdicts)
    return LastRefit(model.as_of, verdicts, model.model_version, model.fitted_to)
