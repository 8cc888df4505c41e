"""Which topics there are, and the names that the engine owns."""

from typing import Any

from ...config.settings import OUTPUT_TOPICS, Settings

_BROKER_DEFAULTS: dict[str, Any] = {}
_ONE_PARTITION = {"num_partitions": 1}  # which keeps a topic's records in order
# Only the engine may delete state. Small segments let the broker free the disk soon after it has.
_KEEP = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(32 << 20)}
_STATE = {**_ONE_PARTITION, "configs": _KEEP}


def all_topics(settings: Settings) -> dict[str, dict[str, Any]]:
    """What to create where it is missing: each topic's name, and the client's options for it."""
    prefix = settings.kafka.prefix
    topics = {topic: _BROKER_DEFAULTS for universe in settings.universes.values() for topic in universe.topics}
    topics |= {settings.positions_topic(name): _ONE_PARTITION for name in settings.universes}
    topics |= {f"{prefix}.{topic}": _ONE_PARTITION for topic in OUTPUT_TOPICS.values()}
    topics |= {state_topic(prefix, name): _STATE for name in settings.universes}
    return {name: dict(options) for name, options in topics.items()}


def state_topic(prefix: str, universe: str) -> str:
    return f"{prefix}.state.{universe}"


def writer_id(prefix: str, universe: str) -> str:
    """The transactional id of a universe's owner, and the group under which its input offsets show."""
    return f"{prefix}.universe.{universe}"
