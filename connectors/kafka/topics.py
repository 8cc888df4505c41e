"""Which topics there are, how they are made, and the names that the engine owns."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from ...config.endpoints import KafkaSettings
from ...config.settings import OUTPUT_TOPICS, Settings
from ..failures import Fatal
from .cluster import Cluster, NotCreated

Role = Literal["prices", "positions", "output", "state"]

_DAY_MS = 86_400_000
# Only the engine may delete state.
KEEP_STATE = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_SMALL_SEGMENTS = {"segment.bytes": str(64 << 20)}  # let the broker free the disk soon after it has
_CAPPED_DAYS = (365, 30, 7, 1)


class TopicPlan(NamedTuple):
    """A topic that is needed."""

    name: str
    role: Role


def all_topics(settings: Settings) -> list[TopicPlan]:
    prefix = settings.kafka.prefix
    plans = [TopicPlan(topic, "prices") for universe in settings.universes.values() for topic in universe.topics]
    plans += [TopicPlan(settings.positions_topic(name), "positions") for name in settings.universes]
    plans += [TopicPlan(topic, "output") for topic in output_topics(prefix)]
    plans += [TopicPlan(state_topic(prefix, name), "state") for name in settings.universes]
    return list(dict.fromkeys(plans))


def create_missing(cluster: Cluster, settings: KafkaSettings, plans: Iterable[TopicPlan]) -> None:
    """Raises Unavailable or Fatal."""
    by_name = {plan.name: plan for plan in plans}
    existing = cluster.find(by_name)
    missing = [name for name in by_name if name not in existing]
    for name in missing:
        create(cluster, settings, by_name[name])
    if missing:
        cluster.wait_for(missing)


def create(cluster: Cluster, settings: KafkaSettings, plan: TopicPlan, validate_only: bool = False) -> None:
    """In the best way that the cluster's policy allows. Raises Unavailable or Fatal."""
    refusal = None
    for configs in _configs_to_try(settings, plan.role):
        try:
            return cluster.create(plan.name, _options(settings, plan.role, configs), validate_only)
        except NotCreated as error:
            refusal = error
    raise Fatal(f"{refusal}; give what the cluster asks for under [kafka.topics], or have the topic made beforehand")


def given_configs(settings: KafkaSettings, role: Role) -> dict[str, str]:
    """Those that the settings have for such a topic."""
    topics = settings.topics
    return {"prices": topics.input, "positions": topics.input, "output": topics.output, "state": topics.state}[role]


def _configs_to_try(settings: KafkaSettings, role: Role) -> Iterator[dict[str, str]]:
    """The best first. What the settings give is in all of them."""
    given = given_configs(settings, role)
    if role != "state":
        yield {"cleanup.policy": "delete"} | given  # a broker's default could be to compact
        yield given
        return
    for retention_ms in (-1, *(days * _DAY_MS for days in _CAPPED_DAYS)):
        kept = KEEP_STATE | {"retention.ms": str(retention_ms)}
        yield kept | _SMALL_SEGMENTS | given
        yield kept | given
        del kept["retention.bytes"]
        yield kept | given


def _options(settings: KafkaSettings, role: Role, configs: dict[str, str]) -> dict[str, Any]:
    """As kafka-python takes them, with -1 for the broker's default. One partition keeps a topic's records in order."""
    topics = settings.topics
    partitions = {"prices": topics.input_partitions or -1, "output": topics.output_partitions}.get(role, 1)
    return {"num_partitions": partitions, "replication_factor": topics.replication or -1, "configs": configs}


def output_topics(prefix: str) -> list[str]:
    return [f"{prefix}.{topic}" for topic in OUTPUT_TOPICS.values()]


def state_topic(prefix: str, universe: str) -> str:
    return f"{prefix}.state.{universe}"


def workers_group(prefix: str) -> str:
    return f"{prefix}.workers"


def writer_id(prefix: str, universe: str) -> str:
    """The transactional id of a universe's owner, and the group under which its input offsets show."""
    return f"{prefix}.universe.{universe}"
