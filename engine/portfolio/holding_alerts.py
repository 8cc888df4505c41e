"""Alerts on a portfolio's holdings: those that cannot be valued, and records of them that could not be read."""

from typing import Literal

from msgspec import Struct

from ..messages import Alert, Stamp
from ..saving import Count, Time

_LOST = "Kafka has lost records that the holdings rest on; send the whole book again"


class SavedHoldingsMonitor(Struct, frozen=True, omit_defaults=True):
    """The fields of HoldingsMonitor."""

    unvalued: dict[str, str] = {}
    unreadable: str | None = None
    alert_count: Count = 0
    books_from_us: Time | None = None


class HoldingsMonitor:
    """Owns what is wrong with one portfolio's holdings. It alerts when a fault begins, and when it ends."""

    def __init__(self, portfolio: str) -> None:
        self._portfolio = portfolio
        self.unvalued: dict[str, str] = {}  # the reason, by the holding's name
        self.unreadable: str | None = None  # what was wrong with its last record, if that was malformed
        self._books_from_us: int | None = None  # if records may be missing: a book sent from then on makes up for them
        self._alert_count = 0  # keeps their ids apart

    @property
    def doubt(self) -> str | None:
        """Why the holdings may not be the true ones."""
        return self.unreadable if self._books_from_us is None else _LOST

    def note_lost_records(self, books_from_us: int) -> None:
        self._books_from_us = max(books_from_us, self._books_from_us or 0)

    def note_whole_book(self, sent_us: int | None) -> bool:
        """Returns whether it makes up for lost records. One that was sent before them does not."""
        if self._books_from_us is None or (sent_us is not None and sent_us < self._books_from_us):
            return False
        self._books_from_us = None
        return True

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
        return SavedHoldingsMonitor(self.unvalued, self.unreadable, self._alert_count, self._books_from_us)

    def restore(self, saved: SavedHoldingsMonitor) -> None:
        self.unvalued = saved.unvalued
        self.unreadable = saved.unreadable
        self._alert_count = saved.alert_count
        self._books_from_us = saved.books_from_us
