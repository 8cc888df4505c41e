"""The alerts that a correction could show to be false, kept for as long as their bars can be put right."""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from ..config.portfolios import LimitKey
from .messages import Alert, AlertKind, Message

_CAN_BE_FALSE = (
    "exception",
    "limit",
    "split",
    "spike",
    "gap",
    "range",
)  # the others say what the data were like then


class RaisedAlert(Struct, frozen=True, array_like=True, gc=False):
    """What it takes to judge an alert again, and to withdraw it."""

    id: str
    as_of: str
    kind: AlertKind
    state: str
    portfolio: str | None
    symbol: str | None
    confidence: float | None
    limit: LimitKey | None
    is_of_close: bool  # or else it was raised between closes

    @classmethod
    def of(cls, alert: Alert) -> "RaisedAlert":
        has_limit = alert.measure is not None and alert.confidence is not None and alert.limit is not None
        limit = LimitKey(alert.measure or "", alert.confidence or 0.0, alert.limit or 0.0) if has_limit else None
        subject = (alert.portfolio, alert.symbol, alert.confidence, limit)
        return cls(alert.id, alert.as_of, alert.kind, alert.state, *subject, is_of_close=alert.time is None)

    @property
    def claim(self) -> tuple[object, ...]:
        """Two alerts with the same claim say the same thing."""
        return self.as_of, self.kind, self.portfolio, self.symbol, self.confidence, self.limit


class AlertLog:
    """Owns the alerts that stand, which it gathers from the messages that the universe gives out."""

    def __init__(self) -> None:
        self.standing: dict[str, RaisedAlert] = {}  # by id, roughly oldest first
        self._unsaved: list[RaisedAlert] = []

    def add(self, messages: Sequence[Message]) -> bool:
        """Returns whether any withdraws another. A whole save must follow then."""
        any_withdrawn = False
        for message in messages:
            if type(message) is not Alert:
                continue
            if message.withdraws is not None:
                self.standing.pop(message.withdraws, None)
                any_withdrawn = True
            elif message.kind in _CAN_BE_FALSE and message.state != "cleared":
                self.standing[message.id] = raised = RaisedAlert.of(message)
                self._unsaved.append(raised)
        return any_withdrawn

    def of_bar(self, as_of: str) -> list[RaisedAlert]:
        return [alert for alert in self.standing.values() if alert.as_of == as_of]

    def forget_until(self, as_of: str) -> None:
        """Bars' names sort by time."""
        while self.standing and next(iter(self.standing.values())).as_of <= as_of:
            del self.standing[next(iter(self.standing))]
        self._unsaved = [alert for alert in self._unsaved if alert.as_of > as_of]

    def save(self, changes_only: bool) -> list[RaisedAlert]:
        saved = self._unsaved if changes_only else list(self.standing.values())
        self._unsaved = []
        return saved

    def restore(self, saved: Iterable[RaisedAlert]) -> None:
        self.standing = {alert.id: alert for alert in saved}
