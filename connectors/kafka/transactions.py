"""One stay of a universe on this worker: the loop's steps, gathered into transactions."""

import math
import time
from collections.abc import Callable

from ...engine.messages import Message
from ...engine.universe import RefitResult
from ..runtime.clock import now_us
from ..runtime.executors import Background
from ..runtime.loop import Loop
from ..runtime.published import PublishedTally
from ..runtime.status import LiveUniverse
from .client import TopicPartition, partition_name
from .sink import KafkaSink
from .source import KafkaSource

# A transaction ends at whichever comes first, so catching up takes bounded memory and results keep coming.
_TRANSACTION_SECONDS = 0.25
_TRANSACTION_BYTES = 4 << 20
_QUIET_COMMIT_SECONDS = 1.0  # between commits of input that has given no message
_POLL_SECONDS = 0.1
_POST_SECONDS = 0.25  # between posts of a status that no commit has changed


class Transactions:
    """Drives a recovered universe's loop, and owns when it commits and when its status is posted.

    After any error it must be dropped with its universe, which may be ahead of what was committed.
    """

    def __init__(
        self,
        loop: Loop,
        source: KafkaSource,
        sink: KafkaSink,
        refits: Background[RefitResult],
        first_messages: list[Message],
    ) -> None:
        self._loop = loop
        self._universe = loop.universe
        self._source = source
        self._sink = sink
        self._refits = refits
        self._tally = PublishedTally()
        self._tally.add(self._universe.last_results())
        self._sink.add(first_messages)
        self._committed_offsets: dict[TopicPartition, int] | None = None
        self._committed_at = -math.inf  # these are by `time.monotonic`
        self._posted_at = -math.inf

    def run_one(self, post: Callable[[LiveUniverse], None]) -> None:
        """Fetch, work for at most one transaction's worth, and commit if there is anything to."""
        steps = self._loop.turn(wait_seconds=0 if self._universe.is_snapshot_due else _POLL_SECONDS)
        begun = time.monotonic()
        closed_bar = False
        while self._sink.size_bytes <= _TRANSACTION_BYTES and time.monotonic() - begun <= _TRANSACTION_SECONDS:
            step = next(steps, None)
            if step is None:
                break
            self._sink.add(step.messages)
            closed_bar = closed_bar or step.closed_bar

        offsets = self._source.offsets()
        has_quiet_progress = offsets != self._committed_offsets and begun - self._committed_at > _QUIET_COMMIT_SECONDS
        if self._sink.size_bytes or has_quiet_progress or self._universe.is_snapshot_due:
            self._commit(offsets, begun, closed_bar)
        if begun - self._posted_at > _POST_SECONDS:
            view = self._universe.view(now_us())
            post(self._tally.status(view, self._refits.last_seconds, self._source.lag_records()))
            self._posted_at = begun

    def _commit(self, offsets: dict[TopicPartition, int], begun: float, closed_bar: bool) -> None:
        state = self._universe.save({partition_name(partition): offset for partition, offset in offsets.items()})
        published = self._sink.commit(state, offsets)
        if closed_bar:
            self._tally.add_bar_latency(time.monotonic() - begun)
        self._tally.add(published)
        self._committed_offsets = offsets
        self._committed_at = begun
        self._posted_at = -math.inf
        self._sink.trim_state()
