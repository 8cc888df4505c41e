"""Committing a universe's messages and its state, which has its input offsets, together."""

import logging

import msgspec

from ...config.settings import OUTPUT_TOPICS
from ...engine.messages import Message
from ...engine.universe import StateRecords
from .client import Outgoing, Writer
from .store import StateStore

log = logging.getLogger(__name__)
_encode = msgspec.json.Encoder().encode


def outgoing(prefix: str, message: Message) -> Outgoing:
    """The message as a record on its topic. The key keeps one portfolio's or symbol's messages together."""
    subject = getattr(message, "portfolio", None) or getattr(message, "symbol", None)
    key = f"{message.universe}/{subject}" if subject else message.universe
    return Outgoing(f"{prefix}.{OUTPUT_TOPICS[message.type]}", key.encode(), _encode(message))


class KafkaSink:
    """Owns the messages of the transaction that is being gathered. None is visible until all of it is."""

    def __init__(self, universe: str, prefix: str, writer: Writer, store: StateStore) -> None:
        self._about = {"universe": universe}
        self._prefix = prefix
        self._writer = writer
        self._store = store
        self._records: list[Outgoing] = []
        self.size_bytes = 0  # of the gathered messages

    def add(self, messages: list[Message]) -> None:
        records = [outgoing(self._prefix, message) for message in messages]
        self._records += records
        self.size_bytes += sum(len(record.value) for record in records)

    def commit(self, state: StateRecords) -> int:
        """Returns the offset of the first record of `state`; a negative one if that is not known."""
        log.debug("snapshotting" if state.is_snapshot else "committing", extra=self._about)
        first_offset = self._writer.commit(self._store.outgoing(state.records) + self._records)
        log.debug("committed", extra=self._about)
        self._records = []
        self.size_bytes = 0
        return first_offset
