"""Reject messages, at a rate that cannot starve the results."""

from ...engine.messages import Reject, Stamp
from ...engine.universe import Universe
from ..clock import elapsed_us
from .client import Record

_PER_SECOND, _BURST = 100, 2000


class Rejects:
    def __init__(self, universe: Universe) -> None:
        self._universe = universe
        self._allowance, self._allowed_us = float(_BURST), elapsed_us()

    def of(self, record: Record, reason: str) -> list[Reject]:
        """Count a rejected record. Returns its message, or none if too many have just gone."""
        bars, elapsed = self._universe.bars, elapsed_us()
        earned, self._allowed_us = (elapsed - self._allowed_us) / 1e6 * _PER_SECOND, elapsed
        self._allowance = min(_BURST, self._allowance + earned)
        bars.counts["rejected"] += 1
        if self._allowance < 1:
            bars.counts["suppressed"] += 1
            return []
        self._allowance -= 1
        as_of = bars.timeline.name(bars.timeline.following(min(max(record.timestamp, 0), 10**14) * 1000))
        where = record.topic, record.partition, record.offset
        start = (record.value or b"")[:200].decode(errors="replace")
        return [Reject(*Stamp(self._universe.name, as_of).header("reject", *where), reason, *where, start)]
