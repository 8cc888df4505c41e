"""What is unwise in a topic that exists, though the engine can run on it."""

from collections.abc import Iterator, Mapping

from ...config.endpoints import KafkaSettings
from .cluster import Topic, TopicConfig
from .retention import retention_seconds
from .topics import TopicPlan, given_configs

_SAFE_REPLICATION = 3
_RECORD_BYTES = 1_000_000
_HARM_OF_COMPACTION = {
    "prices": "prices that have not been read, as after an outage, can vanish without a trace",
    "positions": "trades that have not been read, as after an outage, can vanish without a trace",
    "output": "a reader that falls behind misses results",
}


def advice_on(
    settings: KafkaSettings, plan: TopicPlan, topic: Topic, configs: Mapping[str, TopicConfig], broker_count: int
) -> list[str]:
    """Each names the topic. `configs` is empty if they may not be seen."""
    values = {name: config.value for name, config in configs.items()}
    advice = list(_on_differences(settings, plan, topic, values))
    if plan.role != "state" and "compact" in values.get("cleanup.policy", ""):
        advice.append(f"is compacted, so {_HARM_OF_COMPACTION[plan.role]}")
    if plan.role == "positions" and len(topic.leaders) > 1:
        advice.append(
            "has several partitions, among which only the timestamps keep records in order; key them by portfolio"
        )
    if plan.role in ("state", "output"):
        advice += _on_own_topic(topic, values, broker_count)
    if plan.role == "state":
        advice += _on_state(topic, configs)
    return [f"{plan.name} {each}" for each in advice]


def _on_differences(settings: KafkaSettings, plan: TopicPlan, topic: Topic, values: dict[str, str]) -> Iterator[str]:
    if settings.topics.replication not in (None, topic.replication):
        yield f"has replication {topic.replication}, and the settings do not alter a topic that exists"
    for name, value in given_configs(settings, plan.role).items():
        if values.get(name, value) != value:
            yield f"has {name}={values[name]}, and the settings do not alter a topic that exists"


def _on_own_topic(topic: Topic, values: dict[str, str], broker_count: int) -> Iterator[str]:
    if topic.replication < min(broker_count, _SAFE_REPLICATION):
        yield f"has replication {topic.replication} on {broker_count} brokers; it is only as safe as its replicas"
    elif topic.replication >= _SAFE_REPLICATION and values.get("min.insync.replicas") == "1":
        yield "has min.insync.replicas=1, so a commit can be lost with one broker; make it 2"
    if topic.replication > 1 and values.get("unclean.leader.election.enable") == "true":
        yield "has unclean.leader.election.enable=true, so an election can lose commits; make it false"
    if int(values.get("max.message.bytes", _RECORD_BYTES)) < _RECORD_BYTES:
        yield f"has max.message.bytes={values['max.message.bytes']}, so a larger record fails its universe; allow 1 MiB"


def _on_state(topic: Topic, configs: Mapping[str, TopicConfig]) -> Iterator[str]:
    retention = retention_seconds(configs)
    if not configs:
        yield "may lose the state, for all that can be seen; grant DescribeConfigs on it"
    elif retention is not None:
        yield f"loses the state if no worker runs for {retention / 3600:.3g} hours"
    if len(topic.leaders) > 1:
        yield "has several partitions; only the first is used, and the workers may share the universes unevenly"


def lack_of_replicas(name: str, topic: Topic, configs: Mapping[str, TopicConfig]) -> str | None:
    """Why the topic takes no writes just now, if so. Neither client's errors say it."""
    wanted = configs.get("min.insync.replicas")
    if wanted is None or topic.in_sync >= min(int(wanted.value), topic.replication):
        return None
    return f"{name} takes no writes: it has {topic.in_sync} replicas in sync, and min.insync.replicas={wanted.value}"
