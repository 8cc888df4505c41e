"""A universe's input: records into bars, and finding out which partitions are idle."""

import logging
from typing import Any

from ...engine.messages import Reject, Stamp, bar_name
from ...engine.universe import Universe
from ...engine.watermark import Price, Probe
from ..clock import elapsed_us, now_us
from ..failures import Fatal
from ..records import decode
from .client import Cluster, OutOfRange, Reader, TopicPartition, place

log = logging.getLogger(__name__)

_WARN_US = 60_000_000  # between warnings of input that was left out
_SURVEY_US = 2_000_000  # between looks at the topics' partitions and ends
_OPEN_PRICES = 100_000  # in open bars, beyond which the partitions that run ahead are paused
_REJECTS_PER_SECOND, _REJECT_BURST = 100, 2000


class Intake:
    def __init__(self, universe: Universe, cluster: Cluster, reader: Reader, offsets: dict[str, int]) -> None:
        """Reads on from `offsets` (by partition's name); a partition that is not there, from its beginning."""
        self._universe, self._cluster, self._reader = universe, cluster, reader
        self._saved = offsets
        self._partitions: dict[str, TopicPartition] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._paused: set[TopicPartition] = set()
        self._probe: tuple[Probe, dict[TopicPartition, int]] | None = None
        self._allowance, self._allowed_us = float(_REJECT_BURST), elapsed_us()
        self._warned_of = self._warn_after_us = 0
        self._survey()

    def offsets(self) -> dict[TopicPartition, int]:
        return {partition: self._reader.position(partition) for partition in self._partitions.values()}

    def lag(self) -> int:
        return sum(max(0, self._ends[partition] - offset) for partition, offset in self.offsets().items())

    def _survey(self) -> None:
        """Find new partitions and the ends. It is also how a quiet universe notices that Kafka has gone."""
        partitions = self._cluster.partitions(self._universe.settings.topics)
        if partitions != list(self._partitions.values()):
            known = self._saved | {place(partition): offset for partition, offset in self.offsets().items()}
            starts = self._cluster.starts(partitions)
            self._reader.assign({partition: known.get(place(partition), starts[partition]) for partition in partitions})
            self._partitions, self._probe = {place(partition): partition for partition in partitions}, None
            self._universe.bars.watermark.watch(list(self._partitions), elapsed_us())
        self._ends, self._surveyed_us = self._cluster.ends(partitions), elapsed_us()
        counts = {outcome: self._universe.bars.counts[outcome] for outcome in ("late", "future", "rejected")}
        if sum(counts.values()) > self._warned_of and elapsed_us() > self._warn_after_us:
            log.warning("input was left out", extra={"universe": self._universe.name, **counts})
            self._warned_of, self._warn_after_us = sum(counts.values()), elapsed_us() + _WARN_US

    def read(self, wait_seconds: float) -> list[Reject]:
        """Take in one poll's records, unless sealed bars are waiting. Returns the rejects to publish."""
        if elapsed_us() - self._surveyed_us > _SURVEY_US:
            self._survey()
        bars, rejects = self._universe.bars, []
        if bars.ready:
            return []
        for partition, records in self._poll(wait_seconds).items():
            prices: list[Price] = []
            for record in records:
                if (reason := decode(record.value, prices)) is not None:
                    bars.counts["rejected"] += 1
                    if self._may_reject():
                        rejects.append(self._reject(partition, record, reason))
                    else:
                        bars.counts["suppressed"] += 1
            bars.add(place(partition), prices, now_us(), elapsed_us())
        self._hold_back()
        self._pass_idle_partitions()
        return rejects

    def _poll(self, wait_seconds: float) -> dict[TopicPartition, list[Any]]:
        try:
            return self._reader.poll(wait_seconds)
        except OutOfRange as error:
            raise Fatal(
                f"Kafka no longer holds {error}, so prices were lost unread; to carry on past them, "
                f"run `volstream reset CONFIG {self._universe.name} --skip-lost-input`"
            ) from None

    def _hold_back(self) -> None:
        """Bound the open bars. A paused partition is past the oldest of them, so it keeps none of those open."""
        bars, settings = self._universe.bars, self._universe.settings
        most, ahead = min(2000, max(16, _OPEN_PRICES // len(settings.symbols))), []
        if len(bars.ends) > most and not bars.ready:
            horizon_us = bars.ends[most // 2] + settings.grace_us
            ahead = [each for each in bars.watermark.partitions.values() if each.clock_us >= horizon_us]
        for partition in ahead:
            partition.heard_us = elapsed_us()  # silenced by us, so not idle
        if ahead or self._paused:
            self._paused = {self._partitions[partition.name] for partition in ahead}
            self._reader.pause_only(self._paused)

    def _pass_idle_partitions(self) -> None:
        """A quiet partition is idle only once it is read to an end that was asked for after the probe was made."""
        bars = self._universe.bars
        if self._probe is None and (probe := bars.probe(now_us(), elapsed_us())):
            self._probe = probe, self._cluster.ends(self._partitions[name] for name in probe.quiet)
        if self._probe is not None:
            probe, ends = self._probe
            overtaken = not bars.watermark.stayed_quiet(probe)
            if overtaken or all(self._reader.position(partition) >= end for partition, end in ends.items()):
                bars.confirm(probe)
                self._probe = None

    def _may_reject(self) -> bool:
        """A token bucket, so that a flood of bad records cannot starve the results."""
        elapsed = elapsed_us()
        earned, self._allowed_us = (elapsed - self._allowed_us) / 1e6 * _REJECTS_PER_SECOND, elapsed
        self._allowance = min(_REJECT_BURST, self._allowance + earned)
        allowed = self._allowance >= 1
        self._allowance -= allowed
        return allowed

    def _reject(self, partition: TopicPartition, record: Any, reason: str) -> Reject:
        settings = self._universe.settings
        written_us = min(max(record.timestamp, 0), 10**14) * 1000
        as_of = bar_name((written_us // settings.bar_us + 1) * settings.bar_us, settings.daily)
        header = Stamp(self._universe.name, as_of).header("reject", *partition, record.offset)
        start = (record.value or b"")[:200].decode(errors="replace")
        return Reject(*header, reason, partition.topic, partition.partition, record.offset, start)
