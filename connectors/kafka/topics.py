"""Which topics there are, and which message goes where."""

from typing import Any

import msgspec

from ...config.settings import OUTPUT_TOPICS, Settings
from ...engine.messages import Message
from .client import Outgoing

_encode = msgspec.json.Encoder().encode
# Only the engine may delete state. Small segments let the broker free the disk soon after it has.
_KEEP = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(32 << 20)}
_STATE = {"num_partitions": 1, "configs": _KEEP}


def all_topics(settings: Settings) -> dict[str, dict[str, Any]]:
    """What to create where it is missing. One partition keeps an output topic's messages in order."""
    inputs = {topic: {} for universe in settings.universes.values() for topic in universe.topics}
    inputs |= {settings.positions_topic(name): {"num_partitions": 1} for name in settings.universes}
    outputs = {f"{settings.kafka.prefix}.{topic}": {"num_partitions": 1} for topic in OUTPUT_TOPICS.values()}
    return inputs | outputs | {state_topic(settings.kafka.prefix, name): _STATE for name in settings.universes}


def state_topic(prefix: str, universe: str) -> str:
    return f"{prefix}.state.{universe}"


def writer_id(prefix: str, universe: str) -> str:
    """The transactional id of a universe's owner, and the group under which its input offsets show."""
    return f"{prefix}.universe.{universe}"


def outgoing(prefix: str, message: Message) -> Outgoing:
    subject = getattr(message, "portfolio", None) or getattr(message, "symbol", None)
    key = f"{message.universe}/{subject}" if subject else message.universe
    return Outgoing(f"{prefix}.{OUTPUT_TOPICS[message.type]}", key.encode(), _encode(message))
