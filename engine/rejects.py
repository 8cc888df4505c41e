"""Reject messages, at a rate that cannot starve the results."""

from ..config.durations import SECOND_US
from .bars.timeline import Timeline
from .events import Origin
from .messages import Reject, Stamp

_PER_SECOND = 100
_AT_ONCE = 2000
_LATEST_TIMESTAMP_MS = 10**14  # a record's timestamp can be anything, and must still name a bar


class RejectLimiter:
    """Owns the count of rejected records, and the allowance of messages about them."""

    def __init__(self, stamp: Stamp, timeline: Timeline) -> None:
        self._stamp = stamp
        self._timeline = timeline
        self._allowance = float(_AT_ONCE)
        self._counted_to_us = 0  # on the monotonic clock
        self.rejected = 0
        self.suppressed = 0  # those of them that had no message

    @property
    def has_allowance(self) -> bool:
        return self._allowance >= 1

    def stamp_of(self, origin: Origin) -> Stamp:
        """Of the bar in which the record was sent."""
        timestamp_us = min(max(origin.timestamp_ms, 0), _LATEST_TIMESTAMP_MS) * 1000
        return self._stamp._replace(as_of=self._timeline.name(self._timeline.next_end_us(timestamp_us)))

    def reject(self, origin: Origin, reason: str, elapsed_us: int) -> list[Reject]:
        """Count a rejected record. Returns its message, or none if too many have just gone."""
        earned = (elapsed_us - self._counted_to_us) / SECOND_US * _PER_SECOND
        self._allowance = min(_AT_ONCE, self._allowance + earned)
        self._counted_to_us = elapsed_us
        self.rejected += 1
        if self._allowance < 1:
            self.suppressed += 1
            return []
        self._allowance -= 1
        stamp = self.stamp_of(origin)
        message = Reject(
            **stamp.header("reject", origin.topic, origin.partition, origin.offset),
            reason=reason,
            topic=origin.topic,
            partition=origin.partition,
            offset=origin.offset,
            start=origin.start.decode(errors="replace"),
        )
        return [message]
