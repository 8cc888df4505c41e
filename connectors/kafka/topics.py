"""Which topics there are, and which message goes where."""

from typing import Any

import msgspec

from ...config.settings import OUTPUT_TOPICS, Settings
from ...engine.messages import Message
from .client import Outgoing

_encode = msgspec.json.Encoder().encode


def all_topics(settings: Settings) -> dict[str, dict[str, Any]]:
    """What to create where it is missing. One partition keeps an output topic's messages in order."""
    inputs = {topic: {} for universe in settings.universes.values() for topic in universe.topics}
    return inputs | {f"{settings.kafka.prefix}.{topic}": {"num_partitions": 1} for topic in OUTPUT_TOPICS.values()}


def outgoing(prefix: str, message: Message) -> Outgoing:
    subject = getattr(message, "portfolio", None) or getattr(message, "symbol", None)
    key = f"{message.universe}/{subject}" if subject else message.universe
    return Outgoing(f"{prefix}.{OUTPUT_TOPICS[message.type]}", key.encode(), _encode(message))
