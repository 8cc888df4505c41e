"""Alerts on a portfolio's holdings: those that cannot be valued, and records of them that could not be read."""

from typing import Literal

from msgspec import Struct

from ..messages import Alert, Stamp
from ..saving import Count

_LOST = "Kafka has lost records of positions; send the whole book again"


class SavedHoldingsMonitor(Struct, frozen=True, omit_defaults=True):
    """The fields of HoldingsMonitor."""

    unvalued: dict[str, str] = {}
    unreadable: str | None = None
    alert_count: Count = 0
    has_lost_records: bool = False


class HoldingsMonitor:
    """Owns what is wrong with one portfolio's holdings. It alerts when a fault begins, and when it ends."""

    def __init__(self, portfolio: str) -> None:
        self._portfolio = portfolio
        self.unvalued: dict[str, str] = {}  # the reason, by the holding's name
        self.unreadable: str | None = None  # what was wrong with its last record, if that was malformed
        self.has_lost_records = False  # whether some may be missing since its last whole book
        self._alert_count = 0  # keeps their ids apart

    @property
    def doubt(self) -> str | None:
        """Why the holdings may not be the true ones."""
        return _LOST if self.has_lost_records else self.unreadable

    def judge(self, stamp: Stamp, unvalued: dict[str, str]) -> list[Alert]:
        """`unvalued` has the reason for each holding that cannot be valued now."""
        if unvalued == self.unvalued:
            return []
        begun = {name: reason for name, reason in unvalued.items() if self.unvalued.get(name) != reason}
        ended = [name for name in self.unvalued if name not in unvalued]
        self.unvalued = unvalued
        alerts = [self._alert(stamp, "breach", name, reason) for name, reason in begun.items()]
        return alerts + [self._alert(stamp, "cleared", name, "it is valued now, or no longer held") for name in ended]

    def note_record(self, stamp: Stamp, fault: str | None) -> list[Alert]:
        """A record of this portfolio has come. `fault` says what is wrong with it, if anything."""
        was_unreadable = self.unreadable is not None
        self.unreadable = None if fault is None else f"its last record of positions was rejected: {fault}"
        if self.unreadable is not None and not was_unreadable:
            return [self._alert(stamp, "breach", None, self.unreadable)]
        if self.unreadable is None and was_unreadable:
            return [self._alert(stamp, "cleared", None, "a good record of positions has come")]
        return []

    def _alert(self, stamp: Stamp, state: Literal["breach", "cleared"], symbol: str | None, reason: str) -> Alert:
        self._alert_count += 1
        return Alert(
            **stamp.header("alert", "positions", self._alert_count, "portfolio", self._portfolio),
            kind="positions",
            state=state,
            portfolio=self._portfolio,
            symbol=symbol,
            reason=reason,
        )

    def save(self) -> SavedHoldingsMonitor:
        return SavedHoldingsMonitor(self.unvalued, self.unreadable, self._alert_count, self.has_lost_records)

    def restore(self, saved: SavedHoldingsMonitor) -> None:
        self.unvalued = saved.unvalued
        self.unreadable = saved.unreadable
        self._alert_count = saved.alert_count
        self.has_lost_records = saved.has_lost_records
